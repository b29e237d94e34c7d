"""Read a table of numbers, labels and dates as it is, column by column."""

import datetime
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from .._solvers.additive import Categories, Column
from .._utils import check_values, column_names, is_frame, is_instance

_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)


class RawColumn(NamedTuple):
    """Dates are seconds since 1970, and durations are seconds."""

    values: Column
    is_date: bool = False


class _UnreadableError(Exception):
    """A column has entries that are neither numbers, labels nor dates."""


def _is_missing(item: Any) -> bool:
    return item is None or type(item).__name__ == "NAType" or bool(item != item)


def _seconds(item: Any) -> float:
    if isinstance(item, datetime.timedelta):
        return item.total_seconds()
    if not isinstance(item, datetime.datetime):
        item = datetime.datetime(item.year, item.month, item.day)
    return (item.replace(tzinfo=item.tzinfo or datetime.UTC) - _EPOCH).total_seconds()


def _factorized(items: Any) -> Categories:
    numbers: dict[Any, int] = {}
    try:
        codes = [numbers.setdefault(item, len(numbers)) for item in items]
    except TypeError:
        raise _UnreadableError from None
    if any(isinstance(level, tuple | complex) for level in numbers):
        raise _UnreadableError
    levels = [None if _is_missing(level) else level for level in numbers]
    # There are several ways to be missing, and no two NaN need be equal.
    first = {level: index for index, level in enumerate(dict.fromkeys(levels))}
    merged = np.array([first[level] for level in levels], np.intp)
    return Categories(list(first), merged[np.array(codes, np.intp)])


def _as_numbers(column: Categories) -> RawColumn | None:
    """Return labels as numbers, if they all are numbers or all are dates."""
    known = [level for level in column.levels if level is not None]
    for kinds, convert in [
        (Real | Decimal | np.bool_, float),
        (datetime.date, _seconds),
        (datetime.timedelta, _seconds),
    ]:
        if all(isinstance(level, kinds) for level in known):
            values = [
                np.nan if each is None else convert(each) for each in column.levels
            ]
            return RawColumn(np.array(values)[column.codes], kinds is datetime.date)
    return None


def _from_objects(items: Any) -> RawColumn:
    column = _factorized(items)
    return _as_numbers(column) or RawColumn(column)


def _from_array(values: np.ndarray) -> RawColumn:
    kind = values.dtype.kind
    if kind in "mM":
        origin = np.datetime64(0, "s") if kind == "M" else np.timedelta64(0, "s")
        return RawColumn((values - origin) / np.timedelta64(1, "s"), kind == "M")
    if kind in "biuf":
        is_float = values.dtype in (np.float32, np.float64)
        return RawColumn(values if is_float else values.astype(np.float64))
    return _from_objects(values.tolist())


def _from_pandas(series: Any, keeps_categories: bool) -> RawColumn:
    dtype = series.dtype
    if dtype.name == "category":
        levels = [*dtype.categories, None]
        column = Categories(levels, series.cat.codes.to_numpy(np.intp) % len(levels))
        return (not keeps_categories and _as_numbers(column)) or RawColumn(column)
    if is_instance(dtype, "pandas", "PeriodDtype"):
        return _from_array(series.dt.to_timestamp().to_numpy())
    if is_instance(dtype, "pandas", "DatetimeTZDtype"):
        return _from_array(series.dt.tz_convert(None).to_numpy())
    if isinstance(dtype, np.dtype) or dtype.kind not in "biuf":
        return _from_array(
            series.to_numpy(None if isinstance(dtype, np.dtype) else object)
        )
    stored = np.dtype(getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", float)))
    precision = np.float32 if stored == np.float32 else np.float64
    return RawColumn(series.to_numpy(precision, na_value=np.nan))


def _from_narwhals(series: Any) -> RawColumn:
    dtype = series.dtype
    if dtype.is_nested():
        raise _UnreadableError
    if dtype.is_numeric() or dtype == nw.Boolean:
        precision = nw.Float32 if dtype == nw.Float32 else nw.Float64
        return RawColumn(series.cast(precision).to_numpy())
    if dtype in (nw.Date, nw.Datetime):
        stamps = series.dt.timestamp("us").cast(nw.Float64).to_numpy()
        return RawColumn(stamps / 1e6, is_date=True)
    return _from_objects(series.to_list())


def _sources(X: Any, keeps_categories: bool) -> list[Any]:
    """Return a function and its arguments for each column."""
    if is_instance(X, "pandas", "DataFrame"):
        return [(_from_pandas, series, keeps_categories) for _, series in X.items()]
    if is_frame(X):
        frame = nw.from_native(X, eager_only=True)
        return [(_from_narwhals, series) for series in frame.iter_columns()]
    array = X
    if isinstance(X, list | tuple) and np.asarray(X).dtype.kind in "US":
        # One string would make strings of all.
        array = np.array(X, dtype=object)
    elif isinstance(X, list | tuple) and np.asarray(X).dtype.kind == "O":
        array = np.asarray(X)
    if not (
        type(array) is np.ndarray and array.dtype.kind in "OUSmM" and array.ndim == 2
    ):
        array = check_values(X, "X", ensure_all_finite=False)
    return [(_from_array, values) for values in array.T]


def read_table(X: Any, keeps_categories: bool) -> list[RawColumn]:
    """Return the columns of X, or raise an error that names all that are unusable."""
    sources = _sources(X, keeps_categories)
    names = column_names(X) or range(len(sources))
    if not (sources and len(sources[0][1])):
        raise ValueError("X must have at least 1 sample and 1 feature.")
    columns, unreadable, infinite = [], [], []
    for name, (read, *arguments) in zip(names, sources, strict=True):
        try:
            columns.append(column := read(*arguments))
        except _UnreadableError:
            unreadable.append(name)
            continue
        if isinstance(column.values, np.ndarray) and np.isinf(column.values).any():
            infinite.append(name)
    faults = []
    if infinite:
        listed = f"column{'s' * (len(infinite) > 1)} {', '.join(map(repr, infinite))}"
        faults += [
            f"Input X contains infinity in {listed}. Drop or replace those values."
        ]
    if unreadable:
        faults += [
            f"Columns {unreadable} of X hold lists or other objects, but each entry of "
            "that argument must be a string, a date or a number. Encode or drop them."
        ]
    if faults:
        raise (TypeError if unreadable else ValueError)(" ".join(faults))
    return columns


def as_kind(column: Column, is_categorical: bool, name: Any) -> Column:
    """Return a column as labels, or as numbers."""
    if isinstance(column, Categories) == is_categorical:
        return column
    if not isinstance(column, Categories):
        values, codes = np.unique(column, return_inverse=True)
        return Categories([None if v != v else v for v in values.tolist()], codes)
    if numbers := _as_numbers(column):
        return numbers.values
    raise ValueError(
        f"Column {name!r} of X had numbers or dates in fit, and now has other labels. "
        "Convert it as it was converted then."
    )
