"""`offset`, against the fits that it must be equivalent to."""

import numpy as np
import pytest
import sklearn
from helpers import need_routed_score
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.linear_model import PoissonRegressor
from sklearn.metrics import make_scorer, mean_squared_error
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skpursuit as sk

M, C = sk.MatchingPursuitRegressor, sk.MatchingPursuitClassifier


def claims(rng, shape=(1500, 30)):
    X, days = rng.standard_normal(shape), rng.integers(1, 366, shape[0])
    return (
        X,
        rng.poisson(days * np.exp(X[:, :4] @ [0.5, -0.4, 0.3, 0.3] - 5)),
        np.log(days),
    )


@pytest.mark.parametrize(
    "estimator",
    [
        M(None),
        M(None, solver="norm_corrective"),
        sk.BlendedPursuitRegressor(None),
        sk.FrankWolfeRegressor(100),
        sk.NonNegativeGarroteRegressor(0),
    ],
    ids=repr,
)
def test_a_poisson_offset_is_an_exposure(estimator, rng):
    X, y, offset = claims(rng, (400, 4))
    model = (
        clone(estimator).set_params(loss="poisson", tol=1e-8).fit(X, y, offset=offset)
    )
    peer = PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-12)
    rates = peer.fit(X, y / np.exp(offset), np.exp(offset)).predict(X)
    assert_allclose(model.predict(X, offset=0), rates, 1e-5)
    assert_allclose(model.predict(X, offset=offset), rates * np.exp(offset), 1e-5)


@pytest.mark.parametrize("loss", ["squared_error", "huber", "gamma", "tweedie", 2, 3])
def test_an_offset_takes_the_place_of_a_known_effect(loss, rng):
    X = rng.standard_normal((300, 3))
    y = rng.gamma(3, np.exp(X @ [0.5, 0.5, -0.5]))
    if isinstance(loss, int):
        y = np.argsort(np.argsort(y)) * loss // 300
        estimator, method = C(None, alpha=0), "predict_proba"
    else:
        estimator, method = M(None, loss=loss), "predict"
    whole = clone(estimator).fit(X, y)
    offset = np.outer(X[:, 0], whole.coef_[..., 0]) + 40
    rest = clone(estimator).fit(X[:, 1:], y, offset=offset)
    # The Huber threshold is estimated anew.
    tolerance = 0.1 if loss == "huber" else 1e-7
    found, expected = (
        getattr(rest, method)(X[:, 1:], offset=offset),
        getattr(whole, method)(X),
    )
    assert_allclose(found, expected, atol=tolerance)
    assert rest.score(X[:, 1:], y, offset=offset) == pytest.approx(
        whole.score(X, y), abs=tolerance
    )


@pytest.mark.parametrize(
    "estimator",
    [
        M(loss="poisson"),
        M("ebic", loss="poisson"),
        sk.PursuitSelector(M("ebic", loss="poisson")),
        sk.PursuitCV(
            M(loss="poisson"),
            max_nonzero_coefs=8,
            one_standard_error=True,
            scoring="neg_mean_poisson_deviance",
        ),
        sk.AdditivePursuitRegressor(loss="poisson"),
    ],
    ids=repr,
)
def test_whole_days_of_exposure_add_no_features(estimator, rng):
    X, y, offset = claims(rng)
    support = estimator.fit(X, y, offset=offset).support_
    assert_array_equal(support[:4], range(4))
    assert len(support) <= 7


def test_each_target_may_have_its_own(rng):
    X, y, offset = claims(rng, (200, 5))
    for loss in "poisson", "squared_error":
        offsets = np.column_stack([offset, offset / 2])
        both = M(2, loss=loss).fit(X, np.column_stack([y, y]), offset=offsets)
        alone = [M(2, loss=loss).fit(X, y, offset=each).coef_ for each in offsets.T]
        assert_allclose(both.coef_, alone, 1e-9)


def test_paths_and_searches_respect_it(rng):
    X, y, offset = claims(rng, (400, 8))
    model = M(3, loss="poisson")
    assert_allclose(
        model.path(X, y, offset=offset).coef[3], model.fit(X, y, offset=offset).coef_
    )
    own = make_scorer(mean_squared_error, greater_is_better=False)
    at_once, one_by_one = (
        sk.PursuitCV(model, max_nonzero_coefs=3, scoring=scoring).fit(
            X, y, offset=offset
        )
        for scoring in ["neg_mean_squared_error", own]
    )
    assert at_once.best_score_ == pytest.approx(one_by_one.best_score_)
    error = mean_squared_error(y, at_once.predict(X, offset=offset))
    assert at_once.score(X, y, offset=offset) == pytest.approx(-error)
    need_routed_score()
    with sklearn.config_context(enable_metadata_routing=True):
        grid = {"matchingpursuitregressor__n_nonzero_coefs": [1, 2, 3]}
        search = GridSearchCV(make_pipeline(StandardScaler(), model), grid)
        means = search.fit(X, y, offset=offset).best_estimator_.predict(
            X, offset=offset
        )
        ours = sk.PursuitCV(model, max_nonzero_coefs=3).fit(X, y, offset=offset)
    assert_allclose(means, model.predict(X, offset=offset))
    assert search.best_score_ == pytest.approx(ours.best_score_)


@pytest.mark.parametrize(
    "estimator",
    [M(2), C(2), sk.AdditivePursuitRegressor(2), sk.AdditivePursuitClassifier(2)],
    ids=repr,
)
def test_a_missing_or_bad_offset_is_named(estimator, rng):
    X, y = rng.standard_normal((30, 3)), np.arange(30) % 2
    for offset in np.ones(29), np.full(30, -np.inf), np.nan, np.ones((30, 2)):
        with pytest.raises(ValueError, match="offset"):
            estimator.fit(X, y, offset=offset)
    with pytest.raises(ValueError, match=r"fitted with an offset.*offset=0"):
        estimator.fit(X, y, offset=X[:, 0]).predict(X)
    assert estimator.fit(X, y).predict(X).shape == (30,)
