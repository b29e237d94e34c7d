"""The one rule for what counts as a number, in an array or in a column of a frame."""

import datetime
import sys
from typing import Any

import numpy as np

# NumPy would read some of these as numbers: "12", or a date as its nanoseconds.
_TEXT_AND_TIME = (
    str,
    bytes,
    datetime.date,
    datetime.time,
    datetime.timedelta,
    np.datetime64,
    np.timedelta64,
)


def not_numbers(name: str, column: Any, found: Any) -> ValueError:
    """Return the error for an input, or one of its columns, of the type `found`."""
    where = name if column is None else f"Column {column!r} of {name}"
    return ValueError(
        f"{where} holds values of type {found}, not real numbers. Drop it, or encode "
        "strings, dates and the like as numbers, for example in a ColumnTransformer."
    )


def _refused_types() -> tuple[type, ...]:
    pandas = sys.modules.get("pandas")
    if pandas is None:
        return _TEXT_AND_TIME
    return (*_TEXT_AND_TIME, pandas.Period, pandas.Interval)


def only_numbers(values: np.ndarray, name: str, column: Any = None) -> np.ndarray:
    """Refuse text and dates, and replace objects that mean "missing" by NaN."""
    if values.dtype.kind in "USTmM":
        raise not_numbers(name, column, values.dtype)
    if values.dtype.kind != "O":
        return values
    refused = _refused_types()
    if any(issubclass(kind, refused) for kind in set(map(type, values.flat))):
        index, value = next(
            entry for entry in np.ndenumerate(values) if isinstance(entry[1], refused)
        )
        column = index[1] if values.ndim > 1 else column
        raise not_numbers(name, column, type(value).__name__)
    if (pandas := sys.modules.get("pandas")) is not None:
        values = np.where(pandas.isna(values), np.nan, values)
    return values
