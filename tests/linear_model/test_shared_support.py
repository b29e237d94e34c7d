import dask.array as da
import numpy as np
import pytest
from helpers import scipy_nnls
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV

from skpursuit import (
    MatchingPursuitRegressor,
    NonNegativeMatchingPursuitRegressor,
    PursuitCV,
)

REGRESSORS = [MatchingPursuitRegressor, NonNegativeMatchingPursuitRegressor]


def targets(seed=0, shape=(60, 40), n_targets=6, noise=1.0):
    """The first four features matter."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal(shape) + rng.standard_normal((shape[0], 1)) / 2
    Y = X[:, :4] @ rng.uniform(0, 2, (4, n_targets))
    return X, Y + noise * rng.standard_normal(Y.shape)


def simultaneous_omp(X, Y, cap, forward):
    X, Y = ((A - A.mean(axis=0)) / A.std(axis=0) for A in (X, Y))

    def residuals(columns):
        return Y - X[:, columns] @ np.linalg.lstsq(X[:, columns], Y, rcond=None)[0]

    support = []
    for _ in range(cap):
        scores = np.linalg.norm(X.T @ (residuals(support) if support else Y), axis=1)
        if forward:
            scores = [
                -np.linalg.norm(residuals([*support, j])) for j in range(len(X.T))
            ]
        support.append(np.argmax(scores))
    return sorted(support)


@pytest.mark.parametrize("selection", ["gradient", "forward"])
def test_it_is_simultaneous_orthogonal_matching_pursuit(selection, layout):
    X, Y = targets(shape=(60, 30), noise=3)
    Y *= np.geomspace(1e-3, 1e3, 6)
    model = MatchingPursuitRegressor(9, shared_support=True, selection=selection)
    support = simultaneous_omp(X, Y, 9, selection == "forward")
    assert model.fit(layout(X), Y).support_.tolist() == support
    reference = LinearRegression().fit(X[:, support], Y)
    assert_allclose(model.coef_[:, support], reference.coef_, rtol=1e-9)
    assert_allclose(model.intercept_, reference.intercept_, rtol=1e-9)
    assert_allclose(model.loss_curve_[-1], np.mean((model.predict(X) - Y) ** 2) / 2)
    assert model.n_nonzero_coefs_.tolist() == [9] * 6


@pytest.mark.parametrize("cap", [7, None])
def test_over_the_cone_each_target_is_optimal_on_the_shared_features(cap):
    X, Y = targets()
    model = NonNegativeMatchingPursuitRegressor(
        cap, shared_support=True, fit_intercept=False
    ).fit(X, Y)
    columns = model.support_ if cap else np.arange(40)
    assert len(columns) == (cap or 40)
    expected = [scipy_nnls(X[:, columns], y)[0] for y in Y.T]
    assert_allclose(model.coef_[:, columns], expected, atol=1e-10)


def test_a_ridge_acts_on_the_standardized_coefficients():
    X, Y = targets()
    model = MatchingPursuitRegressor(5, shared_support=True, alpha=0.3).fit(X, Y)
    used = X[:, model.support_]
    reference = Ridge(0.3 * len(X)).fit(used / used.std(axis=0), Y)
    assert_allclose(model.coef_[:, model.support_] * used.std(axis=0), reference.coef_)
    assert model.alpha_.tolist() == [0.3] * 6


@pytest.mark.parametrize("regressor", REGRESSORS)
@pytest.mark.parametrize("size", ["auto", "ebic"])
@pytest.mark.parametrize("shape", [(80, 200), (1000, 20)])
def test_a_planted_support_is_recovered(regressor, size, shape):
    n_exact = 0
    for seed in range(4):
        model = regressor(size, shared_support=True).fit(*targets(seed, shape))
        assert model.support_[:4].tolist() == [0, 1, 2, 3]
        n_exact += len(model.support_) == 4
    # Among 200 columns of noise, one is now and then significant.
    assert n_exact >= 3
    if size == "auto":
        assert model.validation_loss_.shape == (6, len(model.validation_sizes_))


@pytest.mark.parametrize("size", ["auto", "ebic"])
def test_copies_of_a_target_are_no_further_evidence(size):
    X, Y = targets(shape=(100, 60), n_targets=1, noise=0.3)
    model = MatchingPursuitRegressor(size, shared_support=True)
    assert model.fit(X, Y.repeat(20, axis=1)).support_.tolist() == [0, 1, 2, 3]


def test_a_constant_target_gets_its_constant():
    X, Y = targets()
    Y[:, 0] = 7
    model = MatchingPursuitRegressor(shared_support=True).fit(X, Y)
    assert model.support_.tolist() == [0, 1, 2, 3]
    assert_array_equal(model.predict(X)[:, 0], 7)
    assert not model.fit(X, np.ones(Y.shape)).coef_.any()


def test_sharing_as_many_features_as_samples_is_warned_of():
    with pytest.warns(UserWarning, match="shared_support and n_nonzero_coefs=None"):
        NonNegativeMatchingPursuitRegressor(shared_support=True).fit(
            *targets(0, (20, 80))
        )


def test_one_target_has_nothing_to_share():
    X, Y = targets(n_targets=1)
    for y in Y, Y[:, 0]:
        model = MatchingPursuitRegressor(shared_support=True).fit(X, y)
        assert_array_equal(model.coef_, MatchingPursuitRegressor().fit(X, y).coef_)


@pytest.mark.parametrize("regressor", REGRESSORS)
@pytest.mark.parametrize("size", [2, "auto"])
def test_targets_can_share_groups(regressor, size):
    X, Y = targets(shape=(100, 40))
    X[:, 4] = X[:, 2] + X[:, 3]
    groups = np.repeat(np.arange(16), [2, 3] * 8)
    model = regressor(size, shared_support=True, feature_groups=groups).fit(X, Y)
    assert model.support_.tolist() == [0, 1, 2, 3, 4]
    assert model.n_nonzero_coefs_.tolist() == [2] * 6


def test_residual_tol_holds_for_every_target():
    X, Y = targets()
    model = MatchingPursuitRegressor(shared_support=True, residual_tol=6).fit(X, Y)
    smaller = MatchingPursuitRegressor(len(model.support_) - 1, shared_support=True)
    norms = [
        np.linalg.norm(m.predict(X) - Y, axis=0) for m in (model, smaller.fit(X, Y))
    ]
    assert norms[0].max() <= 6 < norms[1].max()


@pytest.mark.parametrize("regressor", REGRESSORS)
def test_paths_weights_warm_starts_dask_and_searches_agree_with_a_fit(regressor, rng):
    X, Y = targets(shape=(700, 8), noise=4)
    model, weights = regressor(6, shared_support=True), rng.integers(0, 3, len(X))
    path = model.path(X, Y, weights)
    for cap in range(1, 7):
        model.set_params(n_nonzero_coefs=cap)
        model.fit(X.repeat(weights, axis=0), Y.repeat(weights, axis=0))
        assert_allclose(path.coef[cap], model.coef_, atol=1e-10)
        assert_allclose(path.loss[cap], model.loss_curve_[-1])
    remote = [da.from_array(a, chunks=300) for a in (X, Y, weights)]
    assert_allclose(clone(model).fit(*remote).coef_, model.coef_, atol=1e-10)
    warm = regressor(2, shared_support=True, warm_start=True).fit(X, Y, weights)
    warm.set_params(n_nonzero_coefs=6).fit(X, Y, weights)
    assert_allclose(warm.coef_, model.coef_, atol=1e-10)
    grid = GridSearchCV(model, {"n_nonzero_coefs": range(1, 9)}).fit(X, Y)
    scores = PursuitCV(model).fit(X, Y).cv_results_["mean_test_score"]
    assert_allclose(scores[1:], grid.cv_results_["mean_test_score"])


@pytest.mark.parametrize(
    "options", [{"loss": "huber"}, {"bounds": (0, 1)}, {"solver": "plain"}]
)
def test_what_cannot_be_shared_is_refused_by_name(options):
    with pytest.raises(
        ValueError, match=f"(?=.*shared_support)(?=.*{next(iter(options))})"
    ):
        MatchingPursuitRegressor(shared_support=True, **options).fit(*targets())
