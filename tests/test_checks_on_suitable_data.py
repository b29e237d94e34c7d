"""What scikit-learn's checks ask, of the settings that their data does not suit.

That data has any width, is never symmetric or a tensor, has no column names, and has
negative targets where there are several.
"""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from estimators import assert_close, output
from joblib import hash as fingerprint
from numpy.testing import assert_array_equal
from sklearn.base import clone, is_regressor
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.utils import get_tags
from sklearn.utils.validation import has_fit_parameter

import skpursuit as sk

RNG = np.random.default_rng(0)
TABLE, ATOMS = RNG.random((40, 6)), RNG.random((5, 6))
LINE = 2 * TABLE[:, 0] + TABLE[:, 1] + 0.1 * RNG.standard_normal(40)
COUNTS = RNG.poisson(np.exp(1 + 2 * TABLE[:, :2]))
TIMES = np.linspace(0, 4, 40)[:, None]
DECAY = 3 * np.exp(-TIMES[:, 0]) + 1 + 0.02 * RNG.standard_normal(40)

POISSON = {
    "matching": sk.MatchingPursuitRegressor(2, loss="poisson"),
    "non-negative": sk.NonNegativeMatchingPursuitRegressor(2, loss="poisson"),
    "blended": sk.BlendedPursuitRegressor(2, loss="poisson"),
    "frank-wolfe": sk.FrankWolfeRegressor(2, loss="poisson"),
    "garrote": sk.NonNegativeGarroteRegressor(0.01, loss="poisson"),
}
CASES = {
    f"poisson {name}": (model, TABLE, COUNTS) for name, model in POISSON.items()
} | {
    "simplex": (sk.FrankWolfeRegressor(3, constraint="simplex"), TABLE, LINE),
    "included by name": (
        sk.MatchingPursuitRegressor(3, always_include=["x5"]),
        pd.DataFrame(TABLE).add_prefix("x"),
        LINE,
    ),
    "one variable": (sk.ExponentialSumRegressor(1, fit_intercept=True), TIMES, DECAY),
    "fixed components": (sk.GreedyNMF(3, fixed_components=ATOMS[:1]), TABLE, None),
    "symmetric": (sk.MatrixPursuit(2, symmetric=True), TABLE @ TABLE.T, None),
    "tensor": (sk.GreedyNTF(2), TABLE.reshape(40, 2, 3), None),
    "dictionary": (
        sk.PursuitCoder(ATOMS, n_nonzero_coefs=2, selection="swap"),
        TABLE,
        None,
    ),
    "sparse codes": (
        sk.PursuitCoder(ATOMS, domain="hull", sparse_output=True),
        TABLE,
        None,
    ),
}


@pytest.fixture(params=CASES)
def case(request):
    estimator, X, y = CASES[request.param]
    return clone(estimator), X, y


def dense_output(fitted, X):
    found = output(fitted, X)
    return found.toarray() if sp.issparse(found) else found


def rows(X, index):
    return X.iloc[index] if isinstance(X, pd.DataFrame) else X[index]


def test_fit_changes_no_input_or_parameter_and_adds_only_fitted_attributes(case):
    estimator, X, y = case
    before, names = fingerprint((estimator.get_params(), X, y)), set(vars(estimator))
    assert estimator.fit(X, y) is estimator
    assert fingerprint((estimator.get_params(), X, y)) == before
    assert all("_" in (name[0], name[-1]) for name in set(vars(estimator)) - names)
    state = fingerprint(vars(estimator))
    output(estimator, X)
    assert fingerprint(vars(estimator)) == state


def test_a_refit_a_pickle_and_a_pipeline_give_the_same_output(case):
    estimator, X, y = case
    expected = dense_output(estimator.fit(X, y), X)
    assert_array_equal(dense_output(pickle.loads(pickle.dumps(estimator)), X), expected)
    assert_close(dense_output(estimator.fit(X, y), X), expected, 1e-9)
    pipeline = make_pipeline(clone(estimator))
    if is_regressor(estimator):
        assert pipeline.fit(X, y).score(X, y) == pytest.approx(estimator.score(X, y))
        assert estimator.score(X, y) > 0.5
    else:
        codes = sp.csr_array(pipeline.fit_transform(X)).toarray()
        assert_close(codes, expected, 1e-7)


def test_a_rows_output_depends_on_no_other_row(case):
    estimator, X, y = case
    expected = dense_output(estimator.fit(X, y), X)
    for index in [7], np.arange(len(X))[::-1]:
        assert_close(dense_output(estimator, rows(X, index)), expected[index], 1e-7)


def test_an_unfitted_estimator_another_width_and_infinity_are_refused(case):
    estimator, X, y = case
    if get_tags(estimator).requires_fit:
        with pytest.raises(NotFittedError):
            output(estimator, X)
    assert estimator.fit(X, y).n_features_in_ == X.shape[1]
    wider = X.assign(more=1) if isinstance(X, pd.DataFrame) else np.hstack([X, X])
    with pytest.raises(ValueError, match="feature"):
        output(estimator, wider)
    with pytest.raises(ValueError, match="infinity"):
        output(estimator, X + np.inf)


@pytest.mark.parametrize(
    "name",
    [name for name in CASES if has_fit_parameter(CASES[name][0], "sample_weight")],
)
def test_whole_weights_are_repeats(name, rng):
    estimator, X, y = CASES[name]
    weights = rng.integers(0, 4, len(y))
    repeated = np.arange(len(y)).repeat(weights)
    expected = clone(estimator).fit(rows(X, repeated), y[repeated]).predict(X)
    found = clone(estimator).fit(X, y, sample_weight=weights).predict(X)
    assert_close(found, expected, 1e-4)


@pytest.mark.parametrize("name", POISSON)
def test_several_targets_of_counts_are_fitted_each_on_its_own(name):
    found = clone(POISSON[name]).fit(TABLE, COUNTS).predict(TABLE)
    expected = [clone(POISSON[name]).fit(TABLE, y).predict(TABLE) for y in COUNTS.T]
    assert (found.shape, found.dtype) == (COUNTS.shape, np.float64)
    assert_close(found, np.transpose(expected), 1e-6)
