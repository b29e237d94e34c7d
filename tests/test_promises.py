"""Seeded properties that every estimator has, on ordinary and degenerate data."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from estimators import (
    ESTIMATORS,
    NUMERIC,
    SELECTORS,
    assert_close,
    output,
    problem,
    result,
)
from helpers import peak_memory, slow
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import get_tags

import skpursuit as sk
from skpursuit.optimize import UnitVectors


def degenerate(X, rng):
    """Yield awkward tables with as many columns as X, and as many rows or two."""
    n, p = X.shape
    yield np.zeros((n, p))
    yield np.full((n, p), 7.0)
    yield np.outer(rng.random(n), rng.random(p))
    yield X[:, rng.integers(0, -(-p // 2), p)] * rng.integers(0, 3, p)
    yield X[:, :1] + 1e-9 * rng.random((n, p))
    yield X * 10.0 ** rng.integers(-12, 13, p)
    yield X * 10.0 ** rng.integers(-6, 7, (n, 1))
    yield X * (rng.random((n, p)) < 0.05)
    yield X + 1e9


def in_units(estimator, unit):
    """Return an estimator whose own parameters are in other units of the target."""
    estimator = clone(estimator)
    if isinstance(estimator, sk.FrankWolfeRegressor):
        estimator.radius *= unit
    if isinstance(estimator, sk.NonNegativeGarroteRegressor):
        estimator.alpha *= unit**2
    return estimator


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_units_do_not_matter(estimator, unit, seed):
    X, y = problem(estimator, seed)
    expected = result(estimator, X, y)
    own = unit ** np.random.default_rng(seed).uniform(-1, 1, X.shape[1])
    if is_regressor(estimator):
        assert_close(
            result(in_units(estimator, unit), X, y * unit) / unit, expected, 1e-6
        )
    if isinstance(estimator, SELECTORS):
        fitted = clone(estimator).fit(X * own, y * unit)
        assert_array_equal(output(fitted, X), expected)
    elif isinstance(estimator, sk.MatrixPursuitImputer):
        X[::3, 1] = np.nan
        assert_close(result(estimator, X * own, y) / own, result(estimator, X, y), 1e-6)
    elif get_tags(estimator).transformer_tags:
        assert_close(result(estimator, X * unit, y) / unit, expected, 1e-6)
    elif not isinstance(estimator, sk.FrankWolfeRegressor):
        assert_close(result(estimator, X * own, y), expected, 1e-6)


@pytest.mark.parametrize(
    "estimator",
    [
        sk.NonNegativeMatchingPursuitRegressor(),
        sk.MatchingPursuitRegressor(),
        sk.MatchingPursuitClassifier(4),
        sk.GreedyNMF(5),
        slow(sk.GreedyNMF(3, beta_loss="kullback-leibler", tol=1e-2)),
        sk.GreedySparsePCA(n_nonzero_coefs=20, n_restarts=1),
        sk.MatrixPursuitImputer(2, alpha=0.1),
    ],
    ids=repr,
)
def test_threads_and_memory_order_change_only_rounding(estimator, rng):
    X = rng.exponential(size=(2500, 5)) @ rng.exponential(size=(5, 120))
    X += rng.random(X.shape)
    y = X[:, :6].sum(axis=1) + rng.standard_normal(len(X))
    y = y > np.median(y) if is_classifier(estimator) else y
    if get_tags(estimator).input_tags.allow_nan:
        X[::50, ::3] = np.nan
    expected = result(clone(estimator).set_params(n_jobs=1), X, y)
    found = result(clone(estimator).set_params(n_jobs=3), np.asfortranarray(X), y)
    assert_close(found, expected, 1e-6)


def assert_feasible(model, X):
    if hasattr(model, "coef_"):
        limit = getattr(model, "n_nonzero_coefs", None)
        assert_array_equal(
            model.support_, np.flatnonzero(np.atleast_2d(model.coef_).any(0))
        )
        assert not isinstance(limit, int) or len(model.support_) <= limit
    match model:
        case sk.NonNegativeMatchingPursuitRegressor():
            assert not np.signbit(model.coef_).any()
        case sk.FrankWolfeRegressor():
            assert np.abs(model.coef_).sum() <= 1 + 1e-12
        case sk.NonNegativeGarroteRegressor() | sk.NonNegativeGarroteClassifier():
            assert model.shrinkage_.min() >= 0
        case sk.GreedyNMF() | sk.GreedyNTF():
            assert min(model.components_.min(), model.transform(X).min()) >= 0
        case sk.GreedySparsePCA():
            assert np.count_nonzero(model.components_, axis=1).max() <= 4
            assert model.explained_variance_ratio_.sum() <= 1 + 1e-6
        case sk.PursuitSelector():
            assert_array_equal(model.support_, model.estimator_.support_)
            assert_feasible(model.estimator_, X)
        case sk.PursuitCoder():
            assert np.count_nonzero(model.transform(X), axis=1).max() <= 2
        case sk.ConditionalGradientFactorization():
            assert np.linalg.norm(model.components_, axis=1).max() <= 1 + 1e-12
        case sk.ExponentialSumRegressor():
            assert (model.origin_amplitudes_ > 0).all()
            assert (model.rates_ >= 0).all()


def fit_counting_warnings(estimator, X, y):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        estimator.fit(X, y)
    return [str(warning.message) for warning in caught]


@pytest.mark.filterwarnings("ignore:.*set scale_features=True")
@pytest.mark.filterwarnings("ignore:No features were selected")
@pytest.mark.parametrize("seed", range(2))
def test_degenerate_data_gives_a_finite_feasible_model(estimator, seed):
    X, y = problem(estimator, seed)
    for table in degenerate(X, np.random.default_rng(seed)):
        assert len(fit_counting_warnings(estimator, table, y)) <= 1
        assert np.isfinite(output(estimator, table)).all()
        assert_feasible(estimator, table)


# PursuitCoder has no max_iter.
@pytest.mark.parametrize("name", [n for n in NUMERIC if n != "PursuitCoder"])
def test_at_the_iteration_limit_there_is_one_warning_with_a_remedy(name):
    estimator = clone(ESTIMATORS[name])
    X, y = problem(estimator)
    changes = {"max_iter": 1, "tol": 1e-14, "n_terms": 3, "n_nonzero_coefs": 4}
    changes = {k: v for k, v in changes.items() if k in estimator.get_params()}
    if isinstance(estimator, (sk.PursuitCV, *SELECTORS)):
        # A fully corrective fit of one feature would converge in one iteration.
        inner = sk.MatchingPursuitRegressor(4, solver="plain", max_iter=1)
        changes = {"estimator": inner}
    if isinstance(estimator, sk.MatrixPursuit):
        X[::3, 1] = np.nan
    if isinstance(estimator, sk.ConditionalGradientFactorization):
        changes["loss"] = "student_t"
    if isinstance(estimator, sk.NonNegativeGarroteClassifier):
        changes["alpha"] = 1e-6
    (message,) = fit_counting_warnings(estimator.set_params(**changes), X, y)
    assert "optimality" in message
    assert "max_iter" in message
    assert_feasible(estimator, X)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("shape", [(30, 8), (2500, 60), (900, 200)], ids=str)
def test_least_squares_is_as_accurate_as_an_orthogonal_factorization(shape, seed):
    rng = np.random.default_rng(seed)
    U, _, Vt = np.linalg.svd(rng.standard_normal(shape), full_matrices=False)
    X = U * np.geomspace(1, 10.0 ** -(2 * seed + 1), shape[1]) @ Vt
    coef, units = rng.uniform(1, 2, shape[1]), 10.0 ** rng.uniform(-12, 12, shape[1])
    for kind in sk.MatchingPursuitRegressor, sk.NonNegativeMatchingPursuitRegressor:
        model = kind(None, fit_intercept=False).fit(X * units, X @ coef)
        assert_allclose(model.coef_ * units, coef, 10.0 ** (2 * seed - 12))


@pytest.mark.parametrize(
    "estimator",
    [
        sk.MatchingPursuitRegressor(3),
        sk.NonNegativeMatchingPursuitRegressor(3),
        sk.BlendedPursuitRegressor(3),
        sk.FrankWolfeRegressor(n_nonzero_coefs=3),
        sk.MatchingPursuitClassifier(3),
        sk.GreedyNMF(2, tol=1e-2),
        sk.GreedySparsePCA(1, n_nonzero_coefs=5, tol=1e-2, n_restarts=1),
    ],
    ids=repr,
)
def test_data_is_neither_copied_nor_densified(estimator, rng):
    dense = rng.random((2000, 2000), np.float32)
    sparse = sp.csr_array(dense * (dense < 0.005))
    for X in dense, sparse:
        y = (X[:, :3] @ np.ones(3) > X[:, :3].mean() * 3) * 1
        y[::20] ^= 1  # Separable classes would be warned of.
        fresh = clone(estimator).set_params(n_jobs=1)
        assert peak_memory(lambda: fresh.fit(X, y)) < dense.nbytes / 2  # noqa: B023


def test_a_bad_argument_is_named_and_the_fit_is_kept(estimator):
    X, y = problem(estimator)
    expected = output(estimator.fit(X, y), X)
    for name, good in estimator.get_params(deep=False).items():
        number = np.nan if name in ("min_value", "max_value") else -1.5
        for bad in "nonsense", number, object():
            before = {k: v for k, v in vars(estimator).items() if k != name}
            with pytest.raises((TypeError, ValueError), match=name):
                estimator.set_params(**{name: bad}).fit(X[::-1], y)
            assert all(vars(estimator)[k] is v for k, v in before.items())
            setattr(estimator, name, good)
    for table in X[:0], X[:, :0], X[:, 0], np.where(X > 50, np.inf, X):
        with pytest.raises(ValueError, match=r"sample|feature|2D|infinity"):
            estimator.fit(table, y)
    assert_array_equal(output(estimator, X), expected)


@pytest.mark.parametrize(
    "name", [name for name in NUMERIC if hasattr(ESTIMATORS[name], "max_iter")]
)
def test_max_iter_may_exceed_any_machine_integer(name):
    estimator = ESTIMATORS[name]
    X, y = problem(estimator)
    found = result(clone(estimator).set_params(max_iter=10**19), X, y)
    assert_close(found, result(estimator, X, y), 1e-9)


@pytest.mark.parametrize(
    ("estimator", "change"),
    [
        (sk.GreedyNMF(2), {"beta_loss": "kullback-leibler"}),
        (sk.GreedyNMF(2), {"n_nonzero_codes": 1}),
        (sk.MatrixPursuit(2), {"left_atoms": UnitVectors(positive=True)}),
        (sk.MatrixPursuitImputer(2), {"left_atoms": UnitVectors(positive=True)}),
        (sk.AdditivePursuitRegressor(loss="poisson"), {"loss": "squared_error"}),
    ],
    ids=repr,
)
def test_only_a_fit_changes_a_model(estimator, change):
    X, y = problem(estimator)
    model = clone(estimator).fit(X, y)
    if isinstance(model, sk.MatrixPursuitImputer):
        X[::2, 1] = np.nan
    expected = output(model, X)
    assert_array_equal(output(model.set_params(**change), X), expected)
