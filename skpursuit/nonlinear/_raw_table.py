"""Read a table of numbers, labels and dates as it is, column by column."""

import datetime
import re
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from .._solvers.additive import Categories, Column
from .._utils import check_values, column_names, is_frame, is_instance

_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
# How a number or a date begins when it is written out.
_NUMBER_OR_DATE = re.compile(
    r"\s*([-+]?[\d,]*\.?\d+(e[-+]?\d+)?\s*$|\d{4}-\d\d-\d\d|\d\d?/\d\d?/\d\d)",
    re.IGNORECASE,
)
# As labels, so few distinct numbers or dates lose little. So many are examined.
_FEW_LEVELS, _N_EXAMINED = 20, 1000


class RawColumn(NamedTuple):
    """Dates are seconds since 1970, and durations and times of day are seconds."""

    values: Column
    is_date: bool = False
    #: Whether it holds labels, though its dtype is not categorical.
    is_text: bool = False


class _UnreadableError(Exception):
    """A column has entries that are neither numbers, labels nor dates."""


def _is_missing(item: Any) -> bool:
    return item is None or type(item).__name__ == "NAType" or bool(item != item)


def _array_seconds(values: Any) -> Any:
    origin = np.zeros((), f"{values.dtype.kind}8[s]")
    return (values - origin) / np.timedelta64(1, "s")


def _seconds(item: Any) -> float:
    if isinstance(item, datetime.timedelta):
        return item.total_seconds()
    if isinstance(item, np.datetime64 | np.timedelta64):
        return float(_array_seconds(item))
    if isinstance(item, datetime.time):
        item = datetime.datetime.combine(_EPOCH, item)
    if not isinstance(item, datetime.datetime):
        item = datetime.datetime(item.year, item.month, item.day)
    return (item.replace(tzinfo=item.tzinfo or datetime.UTC) - _EPOCH).total_seconds()


_DATES = datetime.date | np.datetime64
# The kinds of objects that are read as numbers. A timedelta64 is also a Real.
_CONVERSIONS: list[tuple[Any, Callable[[Any], float]]] = [
    (datetime.timedelta | np.timedelta64, _seconds),
    (Real | Decimal | np.bool_, float),
    (_DATES, _seconds),
    (datetime.time, _seconds),
]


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
    for kinds, convert in _CONVERSIONS:
        if all(isinstance(level, kinds) for level in known):
            values = [
                np.nan if each is None else convert(each) for each in column.levels
            ]
            return RawColumn(np.array(values)[column.codes], kinds is _DATES)
    return None


def _from_objects(items: Any) -> RawColumn:
    column = _factorized(items)
    return _as_numbers(column) or RawColumn(column, is_text=True)


def _from_array(values: np.ndarray) -> RawColumn:
    kind = values.dtype.kind
    if kind in "mM":
        return RawColumn(_array_seconds(values), kind == "M")
    if kind in "biuf":
        # Integers may be codes, which floats could not tell apart.
        is_kept = kind in "iu" or values.dtype in (np.float32, np.float64)
        return RawColumn(values if is_kept else values.astype(np.float64))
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
    if dtype in (nw.Int64, nw.UInt64) and not series.null_count():
        return RawColumn(series.to_numpy())
    if dtype in (nw.Categorical, nw.Enum):
        return RawColumn(_factorized(series.to_list()))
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
        type(array) is np.ndarray and array.dtype.kind in "iuOUSmM" and array.ndim == 2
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


def is_unparsed(column: RawColumn) -> bool:
    """Say whether a column of text is mostly numbers or dates that were not parsed."""
    if not (column.is_text and isinstance(column.values, Categories)):
        return False
    levels = column.values.levels[:_N_EXAMINED]
    texts = [str(level) for level in levels if level is not None]
    # Digits alone are codes, or a parser would have read them.
    if len(texts) <= _FEW_LEVELS or all(map(str.isdigit, texts)):
        return False
    return sum(bool(_NUMBER_OR_DATE.match(text)) for text in texts) > 0.9 * len(texts)


def as_labels(column: Column) -> Categories:
    """Return a column with each distinct number as a label."""
    if isinstance(column, Categories):
        return column
    values, codes = np.unique(column, return_inverse=True)
    return Categories([None if v != v else v for v in values.tolist()], codes)


def _meaning(label: Any) -> Any:
    """Return what 1, 1.0 and "1" have in common, or True and "True"."""
    if isinstance(label, bool | np.bool_):
        return str(label)
    for kinds, convert in [*_CONVERSIONS, (str, float)]:
        if isinstance(label, kinds):
            with suppress(ValueError):
                return convert(label)
    return label


def as_known_labels(column: Column, known: list[Any]) -> Categories:
    """Return a column as labels, in the types that the `known` ones have.

    A parser reads a batch of "1" and "2" as numbers, if no "3+" happens to be in it.
    """
    levels, codes = as_labels(column)
    unknown = set(levels).difference(known)
    if not unknown:
        return Categories(levels, codes)
    by_meaning, renamed = {_meaning(level): level for level in known}, {}
    for level in unknown:
        match = by_meaning.get(_meaning(level), level)
        if type(match) is not type(level):
            renamed[level] = match
    return Categories([renamed.get(level, level) for level in levels], codes)


def as_numbers(column: RawColumn, is_date: bool, name: Any) -> np.ndarray:
    """Return a column that had dates in the fit, or had other numbers."""
    found = column
    if isinstance(column.values, Categories):
        found = _as_numbers(column.values) or column
    if isinstance(found.values, Categories):
        now = "other labels"
    elif found.is_date != is_date and not np.isnan(found.values).all():
        now = "dates" if found.is_date else "numbers"
    else:
        return found.values
    raise ValueError(
        f"Column {name!r} of X had {'dates' if is_date else 'numbers'} in fit, and now "
        f"has {now}. Convert it as it was converted then."
    )
