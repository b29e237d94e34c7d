"""Data as users have it, turned into float arrays and sparse matrices."""

import datetime
import sys
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data

# Other types are converted to the first.
FLOAT_DTYPES = [np.float64, np.float32]

_NOT_NUMBERS = str, bytes, datetime.date, datetime.time, datetime.timedelta


def is_instance(value: Any, module: str, *names: str) -> bool:
    """Test for a type of an optional package, without importing that."""
    found = sys.modules.get(module)
    return any(isinstance(value, getattr(found, name, ())) for name in names)


def is_dask(value: Any) -> bool:
    """Test for a Dask collection, without importing Dask."""
    return hasattr(type(value), "__dask_graph__")


def no_dask_path(what: str, remedy: str) -> ValueError:
    """Return the error for an option that cannot work on parts of the data."""
    return ValueError(
        f"{what} has no Dask path. {remedy}, or pass X.compute() if it fits in memory."
    )


def refuse_dask(**inputs: Any) -> None:
    """Raise where going on would gather a Dask collection in this process."""
    for name, value in inputs.items():
        if is_dask(value):
            raise TypeError(
                f"{name} is a Dask collection, and this call has no Dask path for it. "
                f"If it fits in memory, pass {name}.compute()."
            )


def _refuse(name: str, column: Any, dtype: Any) -> ValueError:
    where = name if column is None else f"Column {column!r} of {name}"
    return ValueError(
        f"{where} holds strings or dates ({dtype}), not numbers. Drop it, or encode it "
        "as numbers, for example in a ColumnTransformer."
    )


def _from_objects(values: np.ndarray, name: str, column: Any = None) -> np.ndarray:
    for index, value in np.ndenumerate(values):
        if isinstance(value, _NOT_NUMBERS):
            column = index[1] if values.ndim > 1 else column
            raise _refuse(name, column, type(value).__name__)
    if "pandas" in sys.modules:
        values = np.where(sys.modules["pandas"].isna(values), np.nan, values)
    return values


def _from_pandas(frame: Any, name: str) -> Any:
    result = frame
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind in "biufc":
            continue
        column = frame.columns[position]
        if dtype.kind != "O":
            raise _refuse(name, column, dtype)
        values = _from_objects(frame.iloc[:, position].to_numpy(object), name, column)
        result = frame.copy(deep=False) if result is frame else result
        result.isetitem(position, values.astype(np.float64))
    return result


def _from_polars(frame: Any, name: str) -> Any:
    polars = sys.modules["polars"]
    for column, dtype in frame.schema.items():
        if not (dtype.is_numeric() or dtype in (polars.Boolean, polars.Null)):
            raise _refuse(name, column, dtype)
    same = all(dtype == polars.Float32 for dtype in frame.dtypes)
    return frame if same else frame.cast(polars.Float64)


def _from_sparse(X: Any) -> Any:
    """Convert integers before any duplicates are summed, which could overflow."""
    if X.dtype.kind not in "iu" or X.ndim != 2:
        return X
    if X.format in ("csr", "csc", "bsr"):
        return type(X)((X.data.astype(np.float64), X.indices, X.indptr), X.shape)
    if X.format == "coo":
        return type(X)((X.data.astype(np.float64), (X.row, X.col)), X.shape)
    return X


def as_numbers(X: Any, name: str = "X") -> Any:
    """Make every kind of missing value NaN, and refuse text and dates by column.

    A frame stays a frame. The input is never changed, and is returned if it is clean.
    """
    refuse_dask(**{name: X})
    if sp.issparse(X):
        return _from_sparse(X)
    if is_instance(X, "pandas", "DataFrame"):
        return _from_pandas(X, name)
    if is_instance(X, "polars", "DataFrame"):
        return _from_polars(X, name)
    if is_instance(X, "pandas", "Series") or is_instance(X, "polars", "Series"):
        frame = as_numbers(X.to_frame(), name)
        return frame.iloc[:, 0] if hasattr(frame, "iloc") else frame.to_series()
    if not isinstance(X, np.ndarray | list | tuple):
        return X
    if isinstance(X, list | tuple) and len(X) and np.ma.isMaskedArray(X[0]):
        X = np.ma.array(X)
    array = np.asanyarray(X)
    if array.dtype.kind in "USmM" and not isinstance(X, np.ndarray):
        array = np.array(X, dtype=object)
    if array.dtype.kind in "USmM":
        raise _refuse(name, None, array.dtype)
    if np.ma.isMaskedArray(array):
        array = np.where(np.ma.getmask(array), np.nan, np.ma.getdata(array))
    if array.dtype.kind == "O":
        return _from_objects(array, name)
    return array if array.dtype.isnative else array.astype(array.dtype.newbyteorder())


def as_labels(y: Any) -> Any:
    """Refuse labels or targets of which some are missing."""
    refuse_dask(y=y)
    if is_instance(y, "pandas", "Series", "DataFrame"):
        missing = y.isna().to_numpy().any()
    elif is_instance(y, "polars", "Series"):
        missing = y.null_count()
    else:
        missing = np.ma.is_masked(y)
    if missing:
        raise ValueError("Input y contains NaN or missing values; drop those samples.")
    return y


def check_values(X: Any, name: str, **options: Any) -> Any:
    """`check_array` for any input of numbers; by default to float32 or float64."""
    if type(X) in (str, dict, object, float, int):
        raise ValueError(f"{name} must be an array of at least 1 dimension; got {X!r}.")
    options.setdefault("dtype", FLOAT_DTYPES)
    return check_array(as_numbers(X, name), input_name=name, **options)


def check_samples(estimator: Any, X: Any, **options: Any) -> Any:
    """`validate_data` for any table of numbers, dense or CSR or CSC by default."""
    options = {"accept_sparse": ["csr", "csc"], "dtype": FLOAT_DTYPES} | options
    return validate_data(estimator, as_numbers(X), **options)
