"""The bins of a column. Any function of the column is a table with an entry for each.

Numbers have an entry for each knot, and are interpolated between them. Categories have
one for each level. The last entry is for a missing number, or for an unknown level.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._kernels import locate_numbers

# The quantiles divide a column into so many intervals.
_N_INTERVALS = 16
# The outer intervals are the widest. These quantiles divide them, where so many
# distinct values lie beyond.
_TAILS, _MIN_TAIL = np.array([1, 4, 252, 255]) / 256, 50


class Categories(NamedTuple):
    """A column of labels: the distinct ones, and each row's index among them."""

    #: None stands for a missing label.
    levels: Sequence[Any]
    codes: np.ndarray


#: Numbers, with NaN for a missing one, or labels.
Column = np.ndarray | Categories


def take_rows(column: Column, rows: Any) -> Column:
    """Return some rows of a column."""
    if isinstance(column, Categories):
        return Categories(column.levels, column.codes[rows])
    return column[rows]


class Bins(NamedTuple):
    """Either `knots` or `levels` is None."""

    knots: np.ndarray | None
    levels: list[Any] | None
    #: The weights of the other entries whose average the last entry is by default.
    fallback: np.ndarray

    @property
    def n_entries(self) -> int:
        return len(self.fallback) + 1

    def locate(self, column: Column) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's entry, and how far it is on the way to the next."""
        last = len(self.fallback)
        if isinstance(column, Categories):
            known = {level: index for index, level in enumerate(self.levels or ())}
            entries = np.array(
                [known.get(each, last) for each in column.levels], np.intc
            )
            return entries[column.codes], np.zeros(len(column.codes))
        assert self.knots is not None
        values = column if column.dtype.kind == "f" else column.astype(float)
        return locate_numbers(values, self.knots)


def _number_bins(values: np.ndarray, weights: np.ndarray) -> Bins:
    is_known = (weights > 0) & ~np.isnan(values)
    knots, inverse = np.unique(values[is_known].astype(float), return_inverse=True)
    if not len(knots):
        return Bins(np.zeros(1), None, np.ones(1))
    totals = np.bincount(inverse, weights[is_known]).cumsum()
    levels = np.linspace(0, 1, _N_INTERVALS + 1) * totals[-1] * (1 - 1e-12)
    quantiles = knots[np.searchsorted(totals, levels)]
    if len(knots) > _N_INTERVALS + 1:
        # After a value that fills several quantiles, such as zero, the next matters.
        heavy = np.flatnonzero(np.diff(totals, prepend=0) > totals[-1] / 4)
        tails = np.searchsorted(totals, _TAILS * totals[-1] * (1 - 1e-12))
        tails = tails[np.minimum(tails, len(knots) - 1 - tails) >= _MIN_TAIL]
        knots = np.union1d(
            np.append(quantiles, knots[tails]),
            knots[np.minimum(np.append(heavy + 1, len(knots)), len(knots) - 1)],
        )
    return Bins(knots, None, (knots == quantiles[_N_INTERVALS // 2]).astype(float))


def _category_bins(column: Categories, weights: np.ndarray) -> Bins:
    # A level that occurs once says nothing about another row, so identifiers drop out.
    counts = np.bincount(column.codes, weights > 0, len(column.levels))
    kept = sorted(
        np.flatnonzero(counts > 1).tolist(), key=lambda i: str(column.levels[i])
    )
    totals = np.bincount(column.codes, weights, len(column.levels))[kept]
    return Bins(None, [column.levels[i] for i in kept], totals / (totals.sum() or 1))


def make_bins(column: Column, weights: np.ndarray) -> Bins:
    """Bin a column. A missing number is its median, an unknown level the average."""
    if isinstance(column, Categories):
        return _category_bins(column, weights)
    return _number_bins(column, weights)
