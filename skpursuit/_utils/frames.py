"""Frames and series of any library, read through narwhals.

pandas is read directly, since narwhals does not know its sparse columns, and takes a
column of objects for text.
"""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import scipy.sparse as sp
from narwhals.dependencies import is_into_dataframe, is_into_series

from .entries import not_numbers, only_numbers
from .optional import is_instance

# The most labels that an error lists.
_MAX_LISTED = 5


def _is_pandas(value: Any) -> bool:
    return is_instance(value, "pandas", "DataFrame", "Series")


def is_frame(value: Any) -> bool:
    """Test for a table with labelled columns that is in memory."""
    return not isinstance(value, np.ndarray) and is_into_dataframe(value)


def is_series(value: Any) -> bool:
    """Test for one column of such a table."""
    return not isinstance(value, np.ndarray) and is_into_series(value)


def column_names(X: Any) -> list[Any] | None:
    """Return the labels of the columns of a frame, local or of Dask; else None."""
    if is_instance(X, "pandas", "DataFrame") or is_instance(
        X, "dask.dataframe", "DataFrame"
    ):
        return X.columns.tolist()
    return nw.from_native(X).columns if is_frame(X) else None


def _listed(labels: Sequence[Any]) -> str:
    more = ", ..." if len(labels) > _MAX_LISTED else ""
    return ", ".join(map(repr, labels[:_MAX_LISTED])) + more


def check_same_columns(name: str, given: Any, of_X: Any) -> None:
    """Refuse a frame that does not line up with the columns of X, labelled `of_X`."""
    labels = column_names(given)
    if labels is None or of_X is None or labels == list(of_X):
        return
    of_X = list(of_X)
    if set(labels) == set(of_X):
        raise ValueError(
            f"The columns of {name} ({_listed(labels)}) are those of X "
            f"({_listed(of_X)}) in another order. Put them in the same order."
        )
    # pandas numbers the columns that were given no labels.
    if list(range(len(labels))) not in (labels, of_X):
        raise ValueError(
            f"The columns of {name} ({_listed(labels)}) are not those of X "
            f"({_listed(of_X)}). Rename them, or pass {name} as an array to match them "
            "by position."
        )


def has_missing_labels(y: Any) -> bool:
    """Say whether a frame or series, of any type, has a null."""
    if _is_pandas(y):
        return bool(y.isna().to_numpy().any())
    if is_series(y):
        return bool(nw.from_native(y, series_only=True).null_count())
    return any(nw.from_native(y, eager_only=True).null_count().row(0))


def _precision(dtypes: Sequence[np.dtype]) -> type:
    single = all(dtype.kind == "f" and dtype.itemsize == 4 for dtype in dtypes)
    return np.float32 if single else np.float64


def _as_floats(values: np.ndarray, name: str, label: Any, dtype: Any) -> np.ndarray:
    values = only_numbers(values, name, label)
    if values.ndim != 1 or values.dtype.kind not in "biufO":
        raise not_numbers(name, label, dtype)
    try:
        return values.astype(_precision([values.dtype]), copy=False)
    except (TypeError, ValueError):
        raise not_numbers(name, label, dtype) from None


def _column(series: Any, name: str, label: Any) -> np.ndarray:
    """Read a series of pandas or narwhals as float32, if it is so, or as float64."""
    dtype = series.dtype
    if not _is_pandas(series):
        if dtype.is_temporal() or dtype.is_nested():
            raise not_numbers(name, label, dtype)
        return _as_floats(series.to_numpy(), name, label, dtype)
    if dtype.kind in "biuf":
        stored = getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype))
        return series.to_numpy(_precision([stored]), na_value=np.nan)
    if dtype.kind != "O":
        raise not_numbers(name, label, dtype)
    return _as_floats(series.to_numpy(object), name, label, dtype)


def series_values(series: Any, name: str) -> np.ndarray:
    """Return a series as floats."""
    if not _is_pandas(series):
        series = nw.from_native(series, series_only=True)
    return _column(series, name, None)


def _omits_only_zeros(dtype: Any) -> bool:
    if not (is_instance(dtype, "pandas", "SparseDtype") and dtype.kind in "biuf"):
        return False
    # The fill value may be pandas.NA, which cannot be compared.
    return isinstance(dtype.fill_value, Real | np.bool_) and dtype.fill_value == 0


def frame_values(frame: Any, name: str, keep_sparse: bool = False) -> Any:
    """Return a frame as floats, with NaN for what is missing.

    They are float32 if every column is. With `keep_sparse`, columns that are all sparse
    around zero give a sparse matrix.
    """
    if _is_pandas(frame):
        dtypes = list(set(frame.dtypes))
        if all(isinstance(each, np.dtype) and each.kind in "biuf" for each in dtypes):
            return frame.to_numpy(_precision(dtypes))
        if keep_sparse and all(map(_omits_only_zeros, dtypes)):
            return sp.csc_array(frame.sparse.to_coo())
        labelled = frame.items()
    else:
        frame = nw.from_native(frame, eager_only=True)
        if set(frame.schema.dtypes()) in ({nw.Float64()}, {nw.Float32()}):
            return frame.to_numpy()
        labelled = zip(frame.columns, frame.iter_columns(), strict=True)
    columns = [_column(series, name, label) for label, series in labelled]
    dtype = _precision([column.dtype for column in columns])
    return np.array(columns, dtype).reshape(frame.shape[::-1]).T


def check_finite_columns(values: Any, frame: Any, name: str, allow_nan: bool) -> None:
    """Refuse infinity, and perhaps NaN, in the values of a frame, by column."""
    with np.errstate(all="ignore"):
        suspects = np.flatnonzero(~np.isfinite(values.sum(axis=0)))
    for position in suspects:
        column = (
            values[:, [position]].data if sp.issparse(values) else values[:, position]
        )
        if np.isinf(column).any():
            found, remedy = "infinity", "Drop or replace those values"
        elif not allow_nan and np.isnan(column).any():
            found = "NaN"
            remedy = "Drop those rows, or impute them, as MatrixPursuitImputer does"
        else:
            continue
        label = (column_names(frame) or [])[position]
        raise ValueError(
            f"Input {name} contains {found} in column {label!r}. {remedy}."
        )
