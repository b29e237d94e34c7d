"""Bounds on single coefficients, against SciPy and brute force."""

import dask.array as da
import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_diabetes, load_wine
from sklearn.preprocessing import scale

import skpursuit as sk

M = sk.MatchingPursuitRegressor


def problem(rng, shape):
    """Correlated columns in unlike units, with bounds of every kind."""
    units = 10.0 ** rng.uniform(-3, 3, shape[1])
    X = (rng.standard_normal(shape) + rng.standard_normal((shape[0], 1)) + 1) / units
    y = X @ (units * rng.standard_normal(shape[1])) + rng.standard_normal(shape[0])
    kinds = [(-0.3, 0.2), (0, np.inf), (-np.inf, 0), (0, 0.1), (-0.1, 0.1), (-0.2, 0)]
    bounds = np.resize(kinds, (shape[1], 2)).T * units
    bounds[:, 1] = 0.4 * units[1], 0.7 * units[1]
    return X, y, bounds


def scipy_rss(X, y, bounds):
    X, y = X - X.mean(axis=0), y - y.mean()
    norms = np.linalg.norm(X, axis=0)
    found = scipy.optimize.lsq_linear(
        X / norms, y, bounds * norms, "bvls", 1e-14, max_iter=9999
    )
    return 2 * found.cost


@pytest.mark.parametrize("shape", [(40, 12), (700, 200), (50, 120)], ids=str)
def test_no_cap_is_the_bounded_optimum_and_bounds_hold_exactly(rng, shape, layout):
    X, y, bounds = problem(rng, shape)
    model = M(None, bounds=bounds).fit(layout(X), y)
    rss = np.square(model.predict(X) - y).sum()
    assert rss == pytest.approx(scipy_rss(X, y, bounds), 1e-9, 1e-15 * (y @ y))
    assert_array_equal(model.coef_, model.coef_.clip(*bounds))
    near = np.isclose(model.coef_, bounds, 1e-9, 0)
    assert_array_equal(model.coef_ == bounds, near)
    assert near.any()


@pytest.mark.parametrize("seed", range(4))
def test_forward_adds_the_best_column_within_its_bounds(seed):
    X, y, bounds = problem(np.random.default_rng(seed), (40, 9))
    path = M(4, selection="forward", bounds=bounds).path(X, y)
    for before, loss in zip(path.coef[1:-1], path.loss[2:], strict=True):
        supports = [[*np.flatnonzero(before), j] for j in np.flatnonzero(before == 0)]
        assert 80 * loss <= min(
            scipy_rss(X[:, s], y, bounds[:, s]) for s in supports
        ) * (1 + 1e-9)


@pytest.mark.parametrize("selection", ["gradient", "swap"])
@pytest.mark.parametrize("size", [3, "auto", "ebic"])
def test_any_size_is_the_best_on_its_features_which_include_the_forced(
    size, selection, rng
):
    X, y, bounds = problem(rng, (60, 12))
    model = M(size, selection=selection, alpha=0, l1_alpha=0, bounds=bounds).fit(X, y)
    used = model.support_
    assert 1 in used
    assert size != 3 or len(used) == 3
    assert 120 * model.loss_curve_[-1] == pytest.approx(
        scipy_rss(X[:, used], y, bounds[:, used])
    )


def test_bounds_at_zero_are_the_cone(rng):
    X, y, _ = problem(rng, (50, 120))
    for size in 6, "auto":
        expected = sk.NonNegativeMatchingPursuitRegressor(size).fit(X, y)
        assert_allclose(M(size, bounds=(0, None)).fit(X, y).coef_, expected.coef_, 1e-7)


def test_names_weights_dask_float32_and_cross_validation(rng):
    X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    bounds, weights = (
        {"bmi": (None, 0.1), "age": (0.3, 0.7), -1: (0, 0)},
        rng.random(442),
    )
    model = M(None, bounds=bounds).fit(X, y, weights)
    assert_array_equal(model.coef_[[2, 0, 9]], [0.1, 0.3, 0])
    by_index = M(None, bounds={2: (None, 0.1), 0: (0.3, 0.7), 9: (0, 0)})
    assert_allclose(
        by_index.fit(da.from_array(X.to_numpy(), 99), y.to_numpy(), weights).coef_,
        model.coef_,
    )
    coef = model.fit(X.astype(np.float32), y).coef_.astype(float)
    assert 0.099 < coef[2] <= 0.1
    assert 0.3 <= coef[0] < 0.301
    search = sk.PursuitCV(model).fit(X, y)
    assert search.cv_results_["n_nonzero_coefs"][0] == 1
    assert search.coef_[0] == 0.3


@pytest.mark.parametrize("n_classes", [2, 3])
def test_a_classifier_meets_the_optimality_conditions(n_classes):
    X, y = load_wine(return_X_y=True)
    X, y = scale(X), y % n_classes
    model = sk.MatchingPursuitClassifier(None, alpha=0.01, bounds=(-0.2, 0.5)).fit(X, y)
    errors = model.predict_proba(X) - np.eye(n_classes)[y]
    slopes = (errors.T @ X)[-len(model.coef_) :] / len(y) + 0.01 * model.coef_
    assert_allclose((model.coef_ - slopes).clip(-0.2, 0.5), model.coef_, atol=1e-6)
    assert (model.coef_.min(), model.coef_.max()) == (-0.2, 0.5)


@pytest.mark.parametrize("loss", ["squared_error", "huber", "poisson"])
def test_bounds_hold_where_the_data_has_no_say(loss, rng):
    X = np.column_stack([rng.standard_normal(30), np.full(30, 5.0)])
    model = M(loss=loss, bounds=(0.25, 1)).fit(X, np.full(30, 3.0))
    assert_array_equal(model.coef_, [0.25, 0.25])
    assert model.predict(X).mean() == pytest.approx(3, 0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": (1, 0)}, "no value for feature 0"),
        (
            {"bounds": {"age": (0, 1)}},
            "bounds must be indices below 3, or column names",
        ),
        ({"bounds": ([0, 0], 1)}, "one for each of 3 features"),
        ({"bounds": (np.nan, 1)}, "bounds contains NaN"),
        ({"bounds": {0: 1}}, "bounds must be a pair"),
        ({"bounds": (1, 2), "n_nonzero_coefs": 2}, "bounds that exclude zero"),
        ({"bounds": (0, 1), "solver": "plain"}, "takes no bounds"),
        ({"bounds": (None, -1)}, "must not be negative"),
    ],
)
def test_bad_bounds_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sk.NonNegativeMatchingPursuitRegressor(**options).fit(np.eye(3), [1, 2, 3])


@pytest.mark.parametrize("loss", ["poisson", "gamma", "tweedie", "huber"])
def test_a_constant_target_that_the_bounds_keep_from_its_fit_converges(loss, rng):
    for count in 1, 3, 7:
        X, y = rng.standard_normal((70, 4)), np.full(70, count)
        model = M(None, loss=loss, bounds={0: (0.1, 1)}).fit(X, y)
        assert model.coef_[0] == 0.1
        assert model.optimality_ <= model.tol
