"""Parameters that speak of single features, by index or by column name."""

from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from numbers import Real
from typing import Any

import numpy as np

from .._utils import as_numbers, check_finite_array, column_index, is_instance, warn

# So few groups, of more than so many columns on average, are likely to be a mistake.
_FEW_GROUPS, _LARGE_GROUP = 4, 3


def _side(given: Any, absent: float, count: int) -> np.ndarray:
    """Read a lower or an upper bound, in which None is no bound."""
    items = np.asarray(given, object)
    if items.shape not in ((), (count,)):
        wanted = (
            "a number"
            if count == 1
            else f"a number, or one for each of {count} features"
        )
        raise ValueError(
            f"Each side of bounds must be None or {wanted}; got {given!r}."
        )
    items = np.where(np.equal(items, np.array(None)), absent, items)
    try:
        values = as_numbers(np.atleast_1d(items), "bounds").astype(np.float64)
    except TypeError:
        raise TypeError(f"bounds must hold numbers or None; got {given!r}.") from None
    if np.isnan(values).any():
        raise ValueError("bounds contains NaN; use None or infinity for no bound.")
    return np.broadcast_to(values, count)


def _pair(given: Any, count: int) -> np.ndarray:
    if not (isinstance(given, tuple | list | np.ndarray) and len(given) == 2):
        raise TypeError(
            "bounds must be a pair (lower, upper), or a dict from features to such "
            f"pairs; got {given!r}."
        )
    return np.array([_side(given[0], -np.inf, count), _side(given[1], np.inf, count)])


def check_bounds(
    bounds: Any, names: Sequence[str], count: int, positive: bool
) -> np.ndarray:
    """Return a row of lower and one of upper bounds, within the cone if `positive`."""
    if isinstance(bounds, Mapping):
        table = _pair((None, None), count)
        for item, pair in bounds.items():
            table[:, [column_index("bounds", item, names, count)]] = _pair(pair, 1)
    else:
        table = _pair(bounds, count)
    lower, upper = table
    if positive:
        lower[lower <= 0] = 0
    crossed = np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf))
    if len(crossed):
        first = int(crossed[0])
        reason = ", since its coefficient must not be negative" if positive else ""
        raise ValueError(
            f"bounds leave no value for feature {names[first] if names else first!r}: "
            f"it is to lie from {lower[first]:g} to {upper[first]:g}{reason}."
        )
    return table


def check_penalty_factor(
    given: Any, names: Sequence[str], count: int, groups: np.ndarray | None
) -> np.ndarray | None:
    """Return a factor for each feature, or None if all are 1."""
    if given is None:
        return None
    if is_instance(given, "pandas", "Series") and given.index.isin(names).any():
        given = given.to_dict()
    if isinstance(given, Mapping):
        values = [1.0] * count
        for item, value in given.items():
            values[column_index("penalty_factor", item, names, count)] = value
        given = values
    factor = check_finite_array("penalty_factor", given).astype(np.float64)
    if factor.shape not in ((), (count,)) or factor.min() < 0:
        raise ValueError(
            f"penalty_factor must be a number of at least 0, one for each of {count} "
            "features, or a dict from features to such numbers."
        )
    factor = np.full(count, factor)
    if groups is not None:
        first = np.unique(groups, return_index=True)[1]
        if (factor != factor[first][groups]).any():
            raise ValueError("penalty_factor must be the same within feature_groups.")
    return None if (factor == 1).all() else factor


def group_labels(groups: Any, names: Sequence[str], count: int) -> list[Any]:
    """Return the user's label for each feature."""
    if callable(groups):
        if not names:
            raise ValueError(
                "feature_groups is a function of column names, but X has none. Pass a "
                "frame; in a pipeline, call set_output(transform='pandas')."
            )
        return [groups(name) for name in names]
    if is_instance(groups, "pandas", "Series") and groups.index.isin(names).any():
        groups = groups.to_dict()
    if isinstance(groups, Mapping):
        given = {
            column_index("The keys of feature_groups", item, names, count): label
            for item, label in groups.items()
        }
        return [given.get(column) for column in range(count)]
    if isinstance(groups, str | Set) or not isinstance(groups, Iterable):
        raise TypeError(
            "feature_groups must be a label for each feature, or a function from a "
            f"column's name to its label; got {groups!r}."
        )
    labels = list(groups)
    if len(labels) != count:
        raise ValueError(
            f"feature_groups has {len(labels)} entries; give one label for each of the "
            f"{count} features."
        )
    return labels


def check_groups(groups: Any, names: Sequence[str], count: int) -> np.ndarray:
    """Number the groups from zero. A feature whose label is missing stands alone."""
    numbers: dict[Any, int] = {}
    result = np.empty(count, np.intp)
    for column, label in enumerate(group_labels(groups, names, count)):
        if not isinstance(label, Hashable):
            raise TypeError(
                "feature_groups must give each feature a label, such as a string or a "
                f"number; got {label!r}."
            )
        is_nan = isinstance(label, Real) and np.isnan(label)
        is_missing = label is None or is_nan or type(label).__name__ == "NAType"
        result[column] = numbers.setdefault(
            object() if is_missing else label, len(numbers)
        )
    return result


def warn_of_coarse_groups(given: Any, labels: list[Any], groups: np.ndarray) -> None:
    """Warn if a function of the names leaves almost nothing to select among."""
    counts = np.bincount(groups)
    is_coarse = len(counts) <= _FEW_GROUPS and counts.mean() > _LARGE_GROUP
    if callable(given) and (is_coarse or len(counts) == 1):
        firsts = np.unique(groups, return_index=True)[1]
        sizes = [f"{labels[j]!r} has {n}" for j, n in zip(firsts, counts, strict=True)]
        warn(
            f"feature_groups makes only {len(counts)} group(s) of {len(groups)} "
            f"columns ({', '.join(sizes)}), which leaves almost nothing to select. "
            "ColumnTransformer begins each name with that of its step, so a function "
            "must not cut names at the first underscore. If the groups are as you "
            "meant, give their labels as a list."
        )


def whole_groups(
    columns: np.ndarray, groups: np.ndarray | None
) -> tuple[np.ndarray, int]:
    """Return all features of the groups that some are in, and the number of groups."""
    if groups is None:
        return columns, len(columns)
    chosen = np.unique(groups[columns])
    return np.flatnonzero(np.isin(groups, chosen)), len(chosen)


def within(coef: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Undo any rounding past the bounds that a lower precision has brought."""
    coef = np.where(coef < bounds[0], np.nextafter(coef, coef.dtype.type(np.inf)), coef)
    return np.where(
        coef > bounds[1], np.nextafter(coef, coef.dtype.type(-np.inf)), coef
    )
