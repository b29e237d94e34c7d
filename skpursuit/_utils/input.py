"""Data as users have it, turned into float arrays and sparse matrices."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.utils import check_array, check_X_y, get_tags
from sklearn.utils.validation import validate_data

from .entries import only_numbers
from .frames import (
    check_finite_columns,
    frame_values,
    has_missing_labels,
    is_frame,
    is_series,
    series_values,
)
from .optional import is_instance

# Other types are converted to the first.
FLOAT_DTYPES = [np.float64, np.float32]


def is_dask(value: Any) -> bool:
    """Test for a Dask collection, without importing Dask."""
    if is_instance(value, "xarray", "DataArray", "Dataset", "Variable"):
        # These have Dask's methods also when their data is in memory.
        return value.__dask_graph__() is not None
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


def _from_sparse(X: Any, name: str) -> Any:
    """Convert integers before any duplicates are summed, which could overflow."""
    if X.ndim > 2:
        raise TypeError(
            f"{name} is a sparse array of {X.ndim} dimensions, but only matrices may "
            f"be sparse. Pass {name}.toarray()."
        )
    if X.dtype.kind not in "iu" or X.ndim != 2:
        return X
    if X.format in ("csr", "csc", "bsr"):
        return type(X)((X.data.astype(np.float64), X.indices, X.indptr), X.shape)
    if X.format == "coo":
        return type(X)((X.data.astype(np.float64), (X.row, X.col)), X.shape)
    return X


def _from_dense(X: Any, name: str) -> np.ndarray:
    if isinstance(X, list | tuple) and len(X) and np.ma.isMaskedArray(X[0]):
        X = np.ma.array(X)
    array = np.asarray(X)
    if array.dtype.kind in "USmM" and isinstance(X, list | tuple):
        # One string makes strings of all; as objects, its column can be named.
        array = np.array(X, dtype=object)
    if np.ma.isMaskedArray(X) and array.dtype.kind not in "USmM":
        array = np.where(np.ma.getmask(X), np.nan, array)
    array = only_numbers(array, name)
    return array if array.dtype.isnative else array.astype(array.dtype.newbyteorder())


def as_numbers(X: Any, name: str = "X") -> Any:
    """Return an array or sparse matrix, with NaN for every kind of missing value.

    Text and dates are refused by column. The input is never changed, nor copied if it
    is clean. What is no container is returned as it is.
    """
    refuse_dask(**{name: X})
    if sp.issparse(X):
        return _from_sparse(X, name)
    if isinstance(X, np.ndarray | list | tuple):
        return _from_dense(X, name)
    if is_frame(X):
        return frame_values(X, name)
    if is_series(X):
        return series_values(X, name)
    if is_instance(X, "polars", "LazyFrame"):
        raise TypeError(f"{name} is a lazy frame; pass {name}.collect().")
    if is_instance(X, "sparse", "SparseArray"):
        raise TypeError(
            f"{name} is a sparse array that is not SciPy's. Pass {name}.todense(), or "
            f"{name}.tocsr() if it is a matrix."
        )
    is_array = hasattr(X, "__array__") and not np.isscalar(X)
    return _from_dense(X, name) if is_array else X


def as_labels(y: Any) -> Any:
    """Refuse labels or targets of which some are missing."""
    refuse_dask(y=y)
    missing = has_missing_labels(y) if is_frame(y) or is_series(y) else None
    if missing or (np.ma.isMaskedArray(y) and np.ma.is_masked(y)):
        raise ValueError("Input y contains NaN or missing values; drop those samples.")
    return np.asarray(y) if isinstance(y, np.matrix) else y


def check_values(X: Any, name: str, **options: Any) -> Any:
    """`check_array` for any input of numbers; by default to float32 or float64."""
    if type(X) in (str, dict, object, float, int):
        raise ValueError(f"{name} must be an array of at least 1 dimension; got {X!r}.")
    options.setdefault("dtype", FLOAT_DTYPES)
    if not is_frame(X):
        return check_array(as_numbers(X, name), input_name=name, **options)
    values = frame_values(X, name, keep_sparse=bool(options.get("accept_sparse")))
    if finite := options.get("ensure_all_finite", True):
        check_finite_columns(values, X, name, allow_nan=finite == "allow-nan")
    return check_array(
        values, input_name=name, **options | {"ensure_all_finite": False}
    )


def check_samples(
    estimator: Any, X: Any, *, unstored_is_missing: bool = False, **options: Any
) -> Any:
    """`validate_data` for any table of numbers, dense or CSR or CSC by default.

    With `unstored_is_missing` a frame is never made a sparse matrix, which would turn
    its zeros into missing values.
    """
    options = {"accept_sparse": ["csr", "csc"], "dtype": FLOAT_DTYPES} | options
    if not is_frame(X):
        return validate_data(estimator, as_numbers(X), **options)
    validate_data(estimator, X, reset=options.pop("reset", True), skip_check_array=True)
    # Later, where an array is checked, the names of the columns are no longer known.
    allow_nan = get_tags(estimator).input_tags.allow_nan
    options["ensure_all_finite"] = "allow-nan" if allow_nan else True
    if unstored_is_missing:
        options["accept_sparse"] = False
    if "y" not in options:
        return check_values(X, "X", estimator=estimator, **options)
    values = check_values(X, "X", accept_sparse=options["accept_sparse"])
    return check_X_y(values, estimator=estimator, **options)
