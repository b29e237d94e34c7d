import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import orthogonal_mp

from skpursuit import (
    MatchingPursuitRegressor,
    NonNegativeMatchingPursuitRegressor,
    PursuitCoder,
    optimize,
)

DOMAINS = ["span", "cone", "hull"]


@pytest.fixture
def atoms(rng):
    return rng.standard_normal((70, 24)) * rng.uniform(0.5, 2, (70, 1)) + 0.3


@pytest.fixture
def signals(rng):
    return rng.standard_normal((12, 24))


def test_span_is_orthogonal_matching_pursuit(atoms, signals, layout, dtype):
    signals, norms = signals.astype(dtype), norm(atoms, axis=1)
    codes = PursuitCoder(atoms, n_nonzero_coefs=9).transform(layout(signals))
    expected = orthogonal_mp(
        atoms.T / norms, signals.T.astype(float), n_nonzero_coefs=9
    )
    assert codes.dtype == dtype
    assert_allclose(codes, expected.T / norms, rtol=1e-6)


@pytest.mark.parametrize(
    "stop", [{"n_nonzero_coefs": 5}, {"residual_tol": 2.5}], ids=str
)
@pytest.mark.parametrize("selection", ["gradient", "forward", "swap"])
@pytest.mark.parametrize("domain", ["span", "cone"])
def test_codes_are_those_of_the_regressors(atoms, signals, domain, selection, stop):
    regressor = (
        MatchingPursuitRegressor
        if domain == "span"
        else NonNegativeMatchingPursuitRegressor
    )
    expected = regressor(selection=selection, fit_intercept=False, **stop).fit(
        atoms.T, signals.T
    )
    coder = PursuitCoder(atoms, domain=domain, selection=selection, **stop)
    assert_allclose(coder.transform(signals), expected.coef_, atol=1e-9)


@pytest.mark.parametrize("max_atoms", [None, 1, 4])
def test_hull_is_fully_corrective_frank_wolfe(atoms, signals, max_atoms):
    codes = PursuitCoder(atoms, domain="hull", n_nonzero_coefs=max_atoms).transform(
        signals
    )
    assert codes.min() == 0
    assert_allclose(codes.sum(axis=1), 1, rtol=1e-15)
    for signal, code in zip(signals, codes, strict=True):
        start = [norm(atoms - signal, axis=1).argmin()], [1]
        options = {
            "domain": "hull",
            "max_atoms": max_atoms,
            "tol": 1e-12,
            "start": start,
        }
        expected = optimize.minimize(optimize.SquaredError(signal), atoms, **options)
        assert_allclose(code @ atoms, expected.x, atol=1e-9)


def test_hull_stops_at_the_residual(atoms, rng):
    signals = rng.dirichlet(np.ones(70), 5) @ atoms
    codes = PursuitCoder(atoms, domain="hull", residual_tol=1.0).transform(signals)
    errors = norm(codes @ atoms - signals, axis=1)
    assert 0.5 < errors.min() <= errors.max() <= 1


@pytest.mark.filterwarnings("ignore:1 of the 12 rows")
@pytest.mark.parametrize("domain", DOMAINS)
def test_missing_entries_are_left_out(atoms, signals, rng, domain):
    signals[2:8][rng.random((6, 24)) < 0.3] = np.nan
    signals[8:10, 3] = signals[11] = np.nan
    options = {"domain": domain, "n_nonzero_coefs": 4}
    codes = PursuitCoder(atoms, **options).transform(signals)
    for signal, code in zip(signals[:11], codes, strict=False):
        seen = ~np.isnan(signal)
        assert_allclose(
            code, PursuitCoder(atoms[:, seen], **options).transform([signal[seen]])[0]
        )
    assert codes[11].sum() == (domain == "hull")
    sparse = PursuitCoder(atoms, sparse_output=True, **options).transform(signals)
    assert_array_equal(sparse.toarray(), codes)
    assert sparse.nnz == np.count_nonzero(codes)


@pytest.mark.parametrize("domain", DOMAINS)
@pytest.mark.parametrize("unit", [1e-150, 1, 1e150])
def test_exact_mixtures_give_true_zeros_in_any_units(atoms, domain, unit):
    true = (np.eye(70)[:9] + 3 * np.eye(70)[20:29]) / 4
    coder = PursuitCoder(atoms * unit, domain=domain, n_nonzero_coefs=15)
    assert_allclose(coder.transform(coder.inverse_transform(true)), true, rtol=1e-10)


def test_nearly_dependent_atoms_lose_no_accuracy(rng):
    atoms = np.exp(-np.linspace(0.5, 3, 8)[:, None] * np.linspace(0, 2, 40))
    true = rng.standard_normal((5, 8))
    codes = PursuitCoder(atoms, residual_tol=1e-14).transform(true @ atoms)
    assert norm((codes - true) @ atoms) < 1e-12


def test_bad_requests_are_named(atoms, signals):
    with pytest.raises(ValueError, match="dictionary has 70 columns and X has 24"):
        PursuitCoder(atoms.T).fit(signals)
    with pytest.raises(ValueError, match="selection must be one of 'gradient'"):
        PursuitCoder(atoms, domain="hull", selection="swap").fit(signals)


def test_rows_with_nothing_observed_are_counted_over_the_hull(atoms, signals, layout):
    signals[[2, 7]] = signals[4, :-1] = np.nan
    with pytest.warns(UserWarning, match="2 of the 12 rows of X have no") as caught:
        PursuitCoder(atoms, domain="hull").transform(layout(signals))
    assert [warning.filename for warning in caught] == [__file__]


LIBRARY = pd.DataFrame(
    [[4.0, 3, 1], [1, 1, 4]], index=["soil", "water"], columns=["red", "green", "blue"]
)


@pytest.mark.filterwarnings("ignore:X has feature names")
@pytest.mark.parametrize(
    ("dictionary", "X"),
    [
        (LIBRARY, LIBRARY.iloc[:, ::-1]),
        (pl.from_pandas(LIBRARY), LIBRARY.iloc[:, ::-1]),
        (LIBRARY, LIBRARY.rename(columns={"red": "infrared"})),
        (
            LIBRARY.set_axis([700, 550, 450], axis=1),
            LIBRARY.set_axis([450, 550, 700], axis=1),
        ),
    ],
)
def test_columns_that_differ_from_the_dictionarys_are_refused(dictionary, X):
    coder = PursuitCoder(dictionary)
    with pytest.raises(ValueError, match="The columns of dictionary"):
        coder.fit(X)
    with pytest.raises(ValueError, match="The columns of dictionary"):
        coder.transform(X)


def test_unlabelled_columns_are_matched_by_position():
    unlabelled = pd.DataFrame(LIBRARY.to_numpy())
    for dictionary, X in (LIBRARY, unlabelled), (unlabelled, LIBRARY):
        assert_allclose(
            PursuitCoder(dictionary).fit_transform(X), np.eye(2), atol=1e-12
        )


def test_the_atoms_name_the_codes():
    coder = PursuitCoder(LIBRARY, domain="cone").set_output(transform="pandas")
    codes = coder.fit_transform(LIBRARY)
    assert list(codes) == ["soil", "water"]
    assert_allclose(coder.inverse_transform(codes), LIBRARY)
    with pytest.raises(ValueError, match="atoms in the order"):
        coder.inverse_transform(codes[["water", "soil"]])
    numbered = PursuitCoder(LIBRARY.reset_index(drop=True)).get_feature_names_out()
    assert list(numbered) == ["pursuitcoder0", "pursuitcoder1"]
