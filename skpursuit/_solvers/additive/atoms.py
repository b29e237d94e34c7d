"""The functions of one column from which a model is built, as tables over its bins."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .binning import Bins


class Atoms(NamedTuple):
    """Each is a row of `tables`, which has the entries of all columns side by side."""

    tables: Any
    columns: np.ndarray
    #: Whether a linear model would have it: a line, or an indicator.
    is_linear: np.ndarray
    #: 1 if it rises with its column, -1 if it falls, and 0 for an indicator.
    directions: np.ndarray

    def take(self, kept: np.ndarray) -> "Atoms":
        return Atoms._make(each[kept] for each in self)


def _number_atoms(bins: Bins, has_missing: bool) -> tuple[Any, np.ndarray, np.ndarray]:
    """A line, both hinges at each inner knot, and a ramp on each inner interval."""
    assert bins.knots is not None
    # Halving first keeps the range finite.
    t = bins.knots / 2 - bins.knots[0] / 2
    t /= t[-1] or 1
    inner, steps = t[1:-1, None], np.arange(len(t))
    rising = [t[None], np.maximum(t - inner, 0), steps > steps[1:-2, None]]
    tables = np.vstack([*rising, np.maximum(inner - t, 0)])
    tables /= np.maximum(tables.max(axis=1, keepdims=True), 1e-300)
    directions = np.where(np.arange(len(tables)) < len(tables) - len(inner), 1, -1)
    is_linear = np.arange(len(tables)) == 0
    tables = np.column_stack([tables, tables @ bins.fallback])
    if has_missing:
        tables = np.vstack([tables, np.append(0 * t, 1)])
        is_linear, directions = np.append(is_linear, True), np.append(directions, 0)
    places = np.nonzero(tables)
    return (tables[places], *places), is_linear, directions


def _level_atoms(bins: Bins) -> tuple[Any, np.ndarray, np.ndarray]:
    count = len(bins.fallback)
    if not count:
        # One atom of zeros, which never enters, keeps the dictionary from being empty.
        return (np.zeros(1), *np.zeros((2, 1), int)), np.ones(1, bool), np.zeros(1, int)
    # Of two indicators, each mirrors the other, and rounding would choose between them.
    levels = np.arange(count) if count != 2 else np.array([bins.fallback.argmin()])
    size = len(levels)
    rows, places = np.tile(np.arange(size), 2), np.append(levels, np.full(size, count))
    values = np.append(np.ones(size), bins.fallback[levels])
    return (values, rows, places), np.ones(size, bool), np.zeros(size, int)


def make_atoms(all_bins: list[Bins], has_missing: np.ndarray) -> Atoms:
    """Return the atoms of all columns."""
    parts, is_linear, directions = zip(
        *(
            _level_atoms(bins) if bins.knots is None else _number_atoms(bins, flag)
            for bins, flag in zip(all_bins, has_missing, strict=True)
        ),
        strict=True,
    )
    values, rows, places = map(np.concatenate, zip(*parts, strict=True))
    counts, owners = (
        [*map(len, is_linear)],
        np.repeat(np.arange(len(parts)), [len(each[0]) for each in parts]),
    )
    first_rows = np.cumsum([0, *counts])
    starts = np.cumsum([0, *(bins.n_entries for bins in all_bins)])
    positions = rows + first_rows[owners], places + starts[owners]
    return Atoms(
        sp.csr_array((values, positions), (first_rows[-1], starts[-1])),
        np.repeat(np.arange(len(parts)), counts),
        np.concatenate(is_linear),
        np.concatenate(directions),
    )
