"""The Gamma and Tweedie losses, against scikit-learn."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.linear_model import GammaRegressor, TweedieRegressor
from sklearn.metrics import mean_gamma_deviance, mean_tweedie_deviance

import skpursuit as sk

M = sk.MatchingPursuitRegressor


def costs(rng, shape=(300, 12)):
    X = rng.standard_normal(shape)
    return X, rng.gamma(3, np.exp(5 + X[:, :3] @ [0.8, 0.5, 0.4]) / 3)


@pytest.mark.parametrize("alpha", [0, 0.1])
@pytest.mark.parametrize(
    "estimator",
    [M(None), M(None, solver="norm_corrective"), sk.BlendedPursuitRegressor(None)],
    ids=repr,
)
def test_the_optimum_is_that_of_scikit_learn(estimator, alpha, layout, rng):
    (X, y), weights = costs(rng), rng.uniform(0.5, 2, 300)
    X /= np.sqrt(np.cov(X.T, aweights=weights, bias=True).diagonal())
    model = clone(estimator).set_params(loss="gamma", alpha=alpha, tol=1e-8)
    model.fit(layout(X), y, weights)
    peer = GammaRegressor(alpha=alpha, solver="newton-cholesky", tol=1e-12)
    assert_allclose(model.predict(X), peer.fit(X, y, weights).predict(X), 1e-6)
    deviance = mean_gamma_deviance(y, peer.predict(X), sample_weight=weights)
    objective = (deviance + alpha * peer.coef_ @ peer.coef_) / 2
    assert model.loss_curve_[-1] == pytest.approx(objective)


@pytest.mark.parametrize(
    "estimator", [M(), M("ebic"), sk.NonNegativeGarroteRegressor()], ids=repr
)
@pytest.mark.parametrize("loss", ["gamma", "tweedie"])
def test_the_choice_does_not_depend_on_the_unit_of_y(loss, estimator, rng):
    X, y = costs(rng, (300, 100))
    estimator = clone(estimator).set_params(loss=loss)
    first, *others = (estimator.fit(X, y * unit).coef_ for unit in [1, 1e-100, 1e100])
    assert_allclose(others, [first, first], atol=1e-6)
    assert_array_equal(np.flatnonzero(first > 0.15), [0, 1, 2])


@pytest.mark.parametrize("value", [0, -1])
def test_a_target_that_is_not_positive_is_refused(value, rng):
    X, y = costs(rng)
    y[5] = value
    with pytest.raises(ValueError, match=r"y has zero or negative values.*Gamma"):
        M(loss="gamma").fit(X, y)


@pytest.mark.parametrize("power", [1.1, 1.5, 1.9])
@pytest.mark.parametrize(
    "estimator", [M(None), sk.BlendedPursuitRegressor(None)], ids=repr
)
def test_tweedie_is_that_of_scikit_learn(estimator, power, rng):
    (X, y), weights = costs(rng), rng.uniform(0.5, 2, 300)
    y *= rng.random(300) < 0.4
    model = clone(estimator).set_params(loss="tweedie", power=power, tol=1e-8)
    peer = TweedieRegressor(power=power, alpha=0, solver="newton-cholesky", tol=1e-12)
    means = peer.fit(X, y, weights).predict(X)
    assert_allclose(model.fit(X, y, weights).predict(X), means, 1e-5)
    deviance = mean_tweedie_deviance(y, means, sample_weight=weights, power=power)
    assert model.loss_curve_[-1] == pytest.approx(deviance / 2)


@pytest.mark.parametrize("kind", [M, sk.AdditivePursuitRegressor])
@pytest.mark.parametrize(
    ("power", "y", "message"),
    [
        (1, [1, 2, 3], "power"),
        (2, [1, 2, 3], "power must be above 1 and below 2"),
        (1.5, [1, -2, 3], "negative values"),
        (1.5, [0, 0, 0], "all zeros"),
    ],
)
def test_a_bad_tweedie_problem_is_named(kind, power, y, message):
    with pytest.raises(ValueError, match=message):
        kind(loss="tweedie", power=power).fit(np.eye(3), y)
