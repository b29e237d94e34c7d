"""Every estimator reads data as users have it.

The conversion of each container is tested once. Every estimator is then fitted on the
memory layouts that conversion lets through, and on a frame; slow tests do the rest.
"""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse as sp
import xarray as xr
from estimators import (
    ESTIMATORS,
    NUMERIC,
    SELECTORS,
    assert_close,
    output,
    problem,
    result,
)
from helpers import slow
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, clone
from sklearn.utils import get_tags

import skpursuit
from skpursuit import GreedyNMF, MatrixPursuitImputer, PursuitSelector, nnls
from skpursuit._utils import check_samples, check_values


def frame(X):
    return pd.DataFrame(X).add_prefix("x")


def mixed(X):
    types = ["UInt8", "object", "double[pyarrow]", "int16", "category", "boolean"]
    return frame(X).astype(dict(zip(frame(X), types, strict=False)))


def flagged(X):
    return frame(X).astype({"x5": bool} if X.shape[1] > 5 else int)


def polars(X):
    types = [pl.UInt8, pl.Float32, pl.Int64, pl.Float64, pl.Int8, pl.Boolean]
    table = pl.DataFrame(X)
    return table.cast(dict(zip(table.columns, types, strict=False)))


def arrow(X):
    return pa.Table.from_pandas(frame(X))


def sparse_frame(X, fill):
    return frame(X).astype(pd.SparseDtype(float, fill))


def unaligned(X):
    return np.frombuffer(b"." + X.tobytes(), offset=1).reshape(X.shape)


def untidy(X):
    """Unsorted 64-bit indices, each entry in two parts, and all zeros stored."""
    n, p = X.shape
    data = np.hstack([X[:, ::-1] - 1, np.ones(X.shape)]).ravel()
    matrix = sp.csr_array((n, p))
    matrix.data, matrix.indptr = data, 2 * p * np.arange(n + 1)
    matrix.indices = np.tile(np.r_[p - 1 : -1 : -1, :p], n)
    return matrix


def repeated_int8(X):
    """The parts of an entry sum to 256 too much, then as much too little."""
    rows, columns = np.indices(X.shape).reshape(2, -1)
    data = np.r_[X.ravel(), np.repeat([100, -100], X.size)].astype(np.int8)
    return sp.coo_array((data, (np.tile(rows, 3), np.tile(columns, 3))))


DENSE = {
    "nullable": lambda X: frame(X).astype("Int64"),
    "arrow": lambda X: frame(X).astype("int32[pyarrow]"),
    "mixed": mixed,
    "boolean": flagged,
    "polars": polars,
    "pyarrow": lambda X: polars(X).to_arrow(),
    "sparse around 0": lambda X: sparse_frame(X, 0),
    "sparse around 1": lambda X: sparse_frame(X, 1),
    "sparse around NaN": lambda X: sparse_frame(X, np.nan),
    "one sparse column": lambda X: frame(X).astype({"x0": pd.SparseDtype(float, 0)}),
    "xarray": xr.DataArray,
    "matrix": lambda X: X.view(np.matrix),
    "list": lambda X: X.tolist(),
    "object": lambda X: X.astype(object),
    "int8": lambda X: X.astype(np.int8),
    "uint8": lambda X: X.astype(np.uint8),
    "float16": lambda X: X.astype(np.float16),
    "fortran": np.asfortranarray,
    "strided": lambda X: X.repeat(2, axis=0).repeat(3, axis=1)[::2, ::3],
    "reversed": lambda X: X[::-1, ::-1].copy()[::-1, ::-1],
    "big-endian": lambda X: X.astype(">f8"),
    "unaligned": unaligned,
    "nothing masked": np.ma.array,
}
SPARSE = {
    f"{name}_{kind}": getattr(sp, f"{name}_{kind}")
    for name in ["csr", "csc", "coo", "lil", "dok", "bsr", "dia"]
    for kind in ["array", "matrix"]
} | {
    "untidy": untidy,
    "untidy csc": lambda X: untidy(X.T).T,
    "repeated int8": repeated_int8,
}
MISSING = {
    "nullable": lambda X: frame(X).astype("Float64"),
    "arrow": lambda X: frame(X).astype("Float64").astype("double[pyarrow]"),
    "objects": lambda X: frame(X).astype("Float64").astype(object),
    "polars": lambda X: pl.DataFrame(X).fill_nan(None),
    "pyarrow": arrow,
    "sparse around 0": lambda X: sparse_frame(X, 0),
    "sparse around NaN": lambda X: sparse_frame(X, np.nan),
    "xarray": xr.DataArray,
    "masked": lambda X: np.ma.array(np.nan_to_num(X, nan=7), mask=np.isnan(X)),
    "masked rows": lambda X: list(MISSING["masked"](X)),
    "None": lambda X: np.where(np.isnan(X), None, X).tolist(),
}
FLOAT32 = {
    "native": np.float32,
    "big-endian": lambda X: X.astype(">f4"),
    "frame": lambda X: frame(X).astype(np.float32),
    "nullable": lambda X: frame(X).astype("Float32"),
    "polars": lambda X: pl.DataFrame(np.float32(X)),
    "pyarrow": lambda X: arrow(np.float32(X)),
}
FORMS = {"dense": DENSE, "sparse": SPARSE, "missing": MISSING, "float32": FLOAT32}


def for_forms(forms, *quick):
    """Run a test on the named forms, and as a slow test on all the others."""
    chosen = {name: forms[name] for name in quick}
    others = {name: form for name, form in forms.items() if name not in quick}
    cases = [pytest.param(chosen, id="main"), slow(others, id="others")]
    return pytest.mark.parametrize("forms", cases)


class Reader(BaseEstimator):
    """An estimator that allows NaN, and only converts its input."""

    def read(self, X):
        return check_samples(self, X, ensure_all_finite="allow-nan")

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def contents(X):
    if sp.issparse(X) and X.format in ("csr", "csc"):
        return pickle.dumps([X.data, X.indices, X.indptr])
    return pickle.dumps(X.toarray() if sp.issparse(X) else np.asarray(X).tolist())


def assert_same_from(forms, estimator):
    X, y = problem(estimator)
    expected = result(estimator, X, y)
    for name, convert in forms.items():
        given = convert(X)
        before, fitted = contents(given), clone(estimator).fit(given, y)
        # The selector's transform is scikit-learn's, and does not convert its input.
        is_selector = isinstance(fitted, SELECTORS)
        found = X[:, fitted.support_] if is_selector else output(fitted, given)
        assert found.dtype == np.float64, name
        assert_allclose(found, expected, 0, 1e-6 * abs(expected).max(), err_msg=name)
        assert contents(given) == before, name


def test_every_estimator_is_listed():
    assert {*ESTIMATORS, "nnls"} == set(skpursuit.__all__)


@pytest.mark.parametrize(
    ("kind", "name"),
    [(kind, name) for kind, forms in FORMS.items() for name in forms],
)
def test_each_container_is_read_as_its_numbers_and_left_unchanged(kind, name):
    X, _ = problem(Reader())
    if kind == "missing":
        X[[3, 11], 0] = np.nan
    given = FORMS[kind][name](X)
    before, found = contents(given), Reader().read(given)
    assert found.dtype == (np.float32 if kind == "float32" else np.float64)
    if kind == "sparse":
        assert found.format in ("csr", "csc")
    assert sp.issparse(found) or type(found) is np.ndarray
    assert_array_equal(found.toarray() if sp.issparse(found) else found, X)
    assert contents(given) == before


@for_forms(DENSE, "mixed", "fortran", "strided", "reversed", "unaligned")
def test_dense_forms_give_the_same_result(estimator, forms):
    assert_same_from(forms, estimator)


@for_forms(SPARSE, "csr_array", "csc_matrix", "untidy", "untidy csc")
def test_sparse_forms_give_the_same_result_or_are_refused(estimator, forms):
    X, y = problem(estimator)
    if not get_tags(estimator).input_tags.sparse:
        with pytest.raises(TypeError, match="dense data is required"):
            estimator.fit(sp.csr_array(X), y)
    elif isinstance(estimator, MatrixPursuitImputer):
        # What is not stored is missing, and a stored zero is observed.
        incomplete = result(estimator, np.where(X == 0, np.nan, X), y)
        for name, convert in forms.items():
            full = name.startswith(("untidy", "repeated", "bsr"))
            if not name.startswith("bsr"):
                assert_close(
                    result(estimator, convert(X), y), X if full else incomplete, 1e-9
                )
    else:
        assert_same_from(forms, estimator)


def test_read_only_memory_map_gives_the_same_result(estimator, tmp_path):
    def mapped(X):
        np.save(tmp_path / "X.npy", X)
        return np.load(tmp_path / "X.npy", mmap_mode="r")

    assert_same_from({"mapped": mapped}, estimator)


@for_forms(FLOAT32, "native", "frame")
def test_float32_stays_float32(estimator, forms):
    X, y = problem(estimator)

    def fitted_output(X):
        fitted = clone(estimator).fit(X, y)
        # A selector's transform is scikit-learn's, so look at the model inside.
        if isinstance(fitted, skpursuit.StabilitySelector):
            pytest.skip("it keeps no model")
        is_selector = isinstance(fitted, PursuitSelector)
        return output(fitted.estimator_ if is_selector else fitted, X)

    expected = fitted_output(X)
    for name, convert in forms.items():
        found = fitted_output(convert(X))
        assert found.dtype == np.float32, name
        assert_close(found, expected, 1e-4)


# The two columns of a survival target have their own test.
@pytest.mark.parametrize("name", [n for n in ESTIMATORS if n != "MatchingPursuitCox"])
def test_targets_and_weights_take_the_same_forms(name):
    estimator = clone(ESTIMATORS[name])
    X, y = problem(estimator)
    if not get_tags(estimator).target_tags.required:
        assert_array_equal(result(estimator, X, None), result(estimator, X, y))
        return
    weights = np.arange(len(y)) % 3 + 1
    expected = output(clone(estimator).fit(X, y, sample_weight=weights), X)
    for convert in [
        lambda v: pd.Series(v).astype("Int64"),
        lambda v: pd.Series(v).astype("int8[pyarrow]"),
        lambda v: pl.Series(v).cast(pl.UInt8),
        lambda v: v.astype(">i2"),
        lambda v: pa.chunked_array([v]),
        xr.DataArray,
        np.ma.array,
        list,
    ]:
        estimator.fit(X, convert(y), sample_weight=convert(weights))
        assert_close(output(estimator, X), expected, 1e-9)
    is_missing = np.arange(len(y)) == 3
    for incomplete in [
        np.ma.array(y, mask=is_missing),
        pd.Series(y).astype("Int64").mask(is_missing),
        pl.Series(np.where(is_missing, None, y).tolist()),
        pa.chunked_array([pa.array(y, mask=is_missing)]),
    ]:
        with pytest.raises(ValueError, match="y contains NaN"):
            estimator.fit(X, incomplete)
        if not isinstance(estimator, SELECTORS):
            with pytest.raises(ValueError, match="NaN"):
                estimator.score(X, incomplete)
        with pytest.raises(ValueError, match="sample_weight contains NaN"):
            estimator.fit(X, y, sample_weight=incomplete)


@pytest.mark.filterwarnings("ignore:X has feature names")
@for_forms(MISSING, "nullable", "masked")
def test_missing_values_count_as_missing_or_are_refused(estimator, forms):
    X, y = problem(estimator)
    fitted = clone(estimator).fit(X, y)
    X[[3, 11], 0] = np.nan
    allowed = get_tags(estimator).input_tags.allow_nan
    expected = result(estimator, X, y) if allowed else None
    for name, convert in forms.items():
        if allowed:
            # NMF fills a dense array by EM, and can end at another, equal minimum.
            is_other = "sparse" in name and isinstance(estimator, GreedyNMF)
            rtol = 1e-2 if is_other else 1e-9
            assert_close(result(estimator, convert(X), y), expected, rtol)
            continue
        with pytest.raises(ValueError, match="NaN"):
            estimator.fit(convert(X), y)
        if not isinstance(estimator, SELECTORS):
            with pytest.raises(ValueError, match="NaN"):
                output(fitted, convert(X))


def test_the_selector_refuses_to_transform_masked_values():
    X, y = problem(selector := PursuitSelector())
    selector.fit(X, y)
    X[[3, 11], 0] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        selector.transform(MISSING["masked"](X))


@pytest.mark.parametrize("name", NUMERIC)
def test_text_and_date_columns_are_refused_by_name(name):
    estimator = clone(ESTIMATORS[name])
    X, y = problem(estimator)
    days = pd.Series(pd.date_range("2020-01-01", periods=len(X)))
    for column in [
        days,
        days.dt.tz_localize("UTC"),
        days - days[0],
        days.dt.date,
        days.astype(str),
        days.dt.day.astype(str).astype(object),
        days.astype(str).astype("category"),
    ]:
        table = frame(X).assign(x0=column).rename(columns={"x0": "visit"})
        for given in table, pl.from_pandas(table), pa.Table.from_pandas(table):
            with pytest.raises(ValueError, match=r"Column 'visit' of X.*encode"):
                estimator.fit(given, y)


@pytest.mark.parametrize("name", NUMERIC)
def test_other_columns_that_are_not_numbers_are_refused_by_name(name):
    estimator = clone(ESTIMATORS[name])
    X, y = problem(estimator)
    for column in [
        pd.period_range("2020-01", periods=len(X), freq="M"),
        pd.interval_range(0, len(X)),
        pd.cut(X[:, 0], 3),
        [[1, 2]] * len(X),
        X[:, 0] * 1j,
    ]:
        with pytest.raises(ValueError, match=r"Column 'x0' of X.*encode"):
            estimator.fit(frame(X).assign(x0=column), y)


@pytest.mark.parametrize("convert", [frame, arrow, lambda X: sparse_frame(X, 0)])
def test_nan_and_infinity_in_a_frame_are_refused_by_column(estimator, convert):
    X, y = problem(estimator)
    column = f"column 'x{X.shape[1] - 1}'"
    X[5, -1] = np.inf
    with pytest.raises(ValueError, match=f"infinity in {column}. Drop or replace"):
        estimator.fit(convert(X), y)
    X[5, -1] = np.nan
    if not get_tags(estimator).input_tags.allow_nan:
        with pytest.raises(ValueError, match=f"NaN in {column}. Drop those rows"):
            estimator.fit(convert(X), y)


def test_containers_that_cannot_be_read_name_the_remedy(estimator):
    X, y = problem(estimator)
    with pytest.raises(TypeError, match=r"3 dimensions.*X\.toarray\(\)"):
        estimator.fit(sp.coo_array(X[:, :, None]), y)
    with pytest.raises(TypeError, match=r"X\.collect\(\)"):
        estimator.fit(pl.DataFrame(X).lazy(), y)


def test_frames_are_neither_copied_nor_made_dense():
    table = frame(np.eye(300))
    assert np.shares_memory(check_values(table, "X"), table.to_numpy())
    values = check_values(sparse_frame(np.eye(300), 0), "X", accept_sparse="csr")
    assert values.nnz == 300


def test_fixed_components_and_entry_weights_in_another_order_are_refused():
    table = frame(problem(skpursuit.GreedyNMF())[0])
    model = skpursuit.GreedyNMF(2, fixed_components=table.iloc[:1, ::-1])
    with pytest.raises(ValueError, match=r"fixed_components.*another order"):
        model.fit(table)
    model = skpursuit.GreedyNMF(2).fit(table, entry_weight=table + 1)
    for method in model.fit, model.transform, model.score:
        with pytest.raises(ValueError, match=r"entry_weight.*another order"):
            method(table, entry_weight=table.iloc[:, ::-1] + 1)


def test_nnls_takes_the_same_forms():
    A, b = problem(skpursuit.MatchingPursuitRegressor())
    for name, convert in (DENSE | SPARSE).items():
        found = nnls(convert(A), pd.Series(b).astype("Int64"))[0]
        assert_allclose(found, nnls(A, b)[0], atol=1e-12, err_msg=name)
    A[0, 0] = np.nan
    for convert in MISSING.values():
        with pytest.raises(ValueError, match="A contains NaN"):
            nnls(convert(A), b)
