"""What holds for every linear estimator."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import linear_problem as problem
from numpy.testing import assert_allclose
from sklearn.base import clone, is_classifier
from sklearn.feature_selection import SelectFromModel

import skpursuit as sk

REGRESSORS = [
    sk.MatchingPursuitRegressor(),
    sk.MatchingPursuitRegressor(selection="swap"),
    sk.MatchingPursuitRegressor(solver="plain"),
    sk.MatchingPursuitRegressor(loss="huber", selection="forward"),
    sk.NonNegativeMatchingPursuitRegressor(),
    sk.NonNegativeMatchingPursuitRegressor(solver="pairwise"),
    sk.BlendedPursuitRegressor(),
    sk.NonNegativeGarroteRegressor(),
]
UNITLESS = [
    *REGRESSORS,
    sk.MatchingPursuitClassifier(),
    sk.NonNegativeGarroteClassifier(),
]
ALL = [*UNITLESS, sk.FrankWolfeRegressor(5.0)]


@pytest.mark.parametrize("estimator", ALL, ids=repr)
def test_path_entry_equals_the_fit_with_that_cap(estimator):
    X, y = problem(estimator)
    weights = np.resize([1, 2, 0, 3], len(y))
    path = clone(estimator).set_params(n_nonzero_coefs=6).path(X, y, weights)
    assert 4 <= len(path.coef) <= 7
    for cap in [1, 2, 4, 6]:
        model = clone(estimator).set_params(n_nonzero_coefs=cap).fit(X, y, weights)
        entry = min(cap, len(path.coef) - 1)
        assert len(model.support_) <= cap
        assert_allclose(path.coef[entry], model.coef_, atol=1e-7)
        assert_allclose(path.intercept[entry], model.intercept_, atol=1e-7)


@pytest.mark.parametrize("estimator", UNITLESS, ids=repr)
def test_units_and_storage_do_not_matter(estimator):
    X, y = problem(estimator)
    units, unit = (
        np.resize([1e-12, 1, 1e12], 9),
        1 if is_classifier(estimator) else 1e-9,
    )
    plain = clone(estimator).fit(X, y)
    scaled = clone(estimator).fit(sp.csr_array(X * units), y * unit)
    assert_allclose(scaled.coef_ * units / unit, plain.coef_, atol=1e-5)
    assert plain.score(X, y) > 0.7


@pytest.mark.parametrize("estimator", ALL, ids=repr)
def test_constant_and_zero_columns_get_no_weight(estimator):
    X, y = problem(estimator)
    padded = np.column_stack([X, np.full(len(X), 0.1), np.zeros(len(X))])
    model = clone(estimator).fit(padded, y)
    assert_allclose(model.coef_[..., :9], clone(estimator).fit(X, y).coef_, atol=1e-5)
    assert model.support_.max() < 9


@pytest.mark.parametrize("estimator", [*REGRESSORS, sk.FrankWolfeRegressor()], ids=repr)
def test_constant_target(estimator):
    model = clone(estimator).fit(problem(estimator)[0], np.ones(120))
    assert not model.coef_.any()
    assert model.intercept_ == 1


@pytest.mark.parametrize("estimator", ALL, ids=repr)
def test_selects_features_and_keeps_float32(estimator):
    X, y = problem(estimator)
    selector = SelectFromModel(
        clone(estimator).set_params(n_nonzero_coefs=2), threshold=1e-9
    )
    assert selector.fit_transform(X.astype(np.float32), y).shape == (120, 2)
    assert selector.estimator_.coef_.dtype == np.float32


@pytest.mark.parametrize(
    "estimator",
    [
        sk.MatchingPursuitClassifier(10, alpha=0.1),
        sk.MatchingPursuitRegressor(10, solver="plain"),
    ],
    ids=repr,
)
def test_cap_holds_when_it_is_not_below_the_number_of_samples(estimator, rng):
    assert len(estimator.fit(rng.random((10, 80)), np.arange(10) % 2).support_) == 10


@pytest.mark.parametrize("solver", ["fully_corrective", "pairwise"])
def test_forced_feature_with_no_weight_counts_toward_the_cap(solver, rng):
    X = rng.standard_normal((50, 4))
    model = sk.NonNegativeMatchingPursuitRegressor(2, solver=solver, always_include=[0])
    assert list(model.fit(X, X @ [-1, 3, 2, 1]).support_) == [1]
