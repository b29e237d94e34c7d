"""`Observed` data for validation: folds, samples, and columns in like units."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from .dense import DenseMatrix
from .observed import Observed, entry_rows, inner, with_data
from .sparse import SparseMatrix

#: A fold holds one entry in this many.
N_FOLDS = 10
# By rows and by columns, a stored entry takes three times the room of a dense one.
_DENSE_FRACTION = 1 / 3

#: Takes the rows and the columns of entries, which broadcast together.
_OfEntries = Callable[[np.ndarray, np.ndarray], np.ndarray]


class EntrySplit(NamedTuple):
    """Data that is split in two."""

    #: For each axis, the unfolding of what a fit may see.
    train: list[Observed]
    #: The other entries, unfolded along the first axis.
    held: Observed


def _times(X: Any, factors: _OfEntries) -> Any:
    """Return a copy of a `Matrix` in float64, with each entry multiplied."""
    if isinstance(X, SparseMatrix):
        csr = X.csr
        data = np.multiply(csr.data, factors(entry_rows(csr), csr.indices), dtype=float)
        return SparseMatrix(with_data(csr, data))
    rows, columns = np.ogrid[: X.shape[0], : X.shape[1]]
    return DenseMatrix(np.multiply(X.values, factors(rows, columns), dtype=float))


def _select(
    data: Observed, groups: tuple[np.ndarray, np.ndarray], chosen: np.ndarray
) -> Observed:
    """Keep the entries whose pair of groups is chosen."""

    def is_kept(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return chosen[groups[0][rows], groups[1][columns]]

    values, plain, extra = _times(data.values, is_kept), data.unweighted, None
    if data.extra is not None:
        listed = _times(data.extra, is_kept).csr.copy()
        listed.eliminate_zeros()
        extra = SparseMatrix(listed)
    total = inner(values.values, values.values if plain is None else plain)
    part = replace(data, values=values, total=total, extra=extra)
    if not data.base.any():
        return part
    return replace(part, base=chosen.astype(np.float64), groups=groups)


def folds(
    unfoldings: Sequence[Observed], count: int, seed: int, symmetric: bool = False
) -> Iterator[EntrySplit]:
    """Yield up to `N_FOLDS` splits of a matrix or tensor, none sharing a held entry.

    Each position along each axis gets a label, and the sum of an entry's labels says
    which fold holds it. So long rows and columns lose equal fractions, and the zeros
    of a sparse matrix are held out without being listed.
    """
    random_state = np.random.RandomState(seed)
    # Which columns leave together bears on the result, so the seed moves only the rows.
    orders = [random_state.permutation(unfoldings[0].shape[0])]
    orders += [np.random.RandomState(0).permutation(X.shape[0]) for X in unfoldings[1:]]
    # On Windows a permutation is int32, and the kernels take intp.
    labels = [order.astype(np.intp) % N_FOLDS for order in orders]
    if symmetric:
        labels = [labels[0], labels[0]]
    groups = [
        (
            own,
            reduce(np.add.outer, labels[:axis] + labels[axis + 1 :]).ravel() % N_FOLDS,
        )
        for axis, own in enumerate(labels)
    ]
    sums = np.add.outer(np.arange(N_FOLDS), np.arange(N_FOLDS)) % N_FOLDS
    for fold in range(count):
        train = [_select(unfoldings[0], groups[0], sums != fold)]
        if len(unfoldings) == 2:
            train.append(train[0].T)
        else:
            others = zip(unfoldings[1:], groups[1:], strict=True)
            train += [_select(X, pair, sums != fold) for X, pair in others]
        yield EntrySplit(train, _select(unfoldings[0], groups[0], sums == fold))


def sample_rows(
    data: Observed, count: int, random_state: np.random.RandomState
) -> Observed:
    """Return a copy of some random rows, or the data itself if it has no more."""
    if count >= data.shape[0]:
        return data
    return take_rows(data, np.sort(random_state.permutation(data.shape[0])[:count]))


def _take(data: Observed, lines: np.ndarray, axis: int) -> Observed:
    X, plain = data.values, data.unweighted
    index = (slice(None), lines) if axis else lines
    if isinstance(X, SparseMatrix):
        if plain is not None:
            plain = with_data(X.csr, plain)[index].data
        X = SparseMatrix(X.csr[index])
    else:
        # `take` is the quicker, but would first copy all of a strided array.
        is_by_rows = X.values.flags.c_contiguous
        part = X.values.take(lines, axis) if is_by_rows else X.values[index]
        X = DenseMatrix(np.ascontiguousarray(part))
        plain = None if plain is None else plain[index]
    extra = None if data.extra is None else SparseMatrix(data.extra.csr[index])
    total = inner(X.values, X.values if plain is None else plain)
    return replace(data, values=X, total=total, unweighted=plain, extra=extra)


def take_rows(data: Observed, rows: np.ndarray) -> Observed:
    """Return a copy of some rows."""
    return _take(data, rows, 0)


def take_columns(data: Observed, columns: np.ndarray) -> Observed:
    """Return a copy of some columns, which are given in increasing order."""
    return _take(data, columns, 1)


def densified(data: Observed) -> Observed:
    """Return complete data as an array, if that is no larger than its sparse forms."""
    if data.is_array or data.n_nonzero < _DENSE_FRACTION * math.prod(data.shape):
        return data
    return replace(data, values=DenseMatrix(data.values.rows(slice(None))))


def in_single_precision(data: Observed) -> Observed:
    """Return a complete array in float32, in a unit that is safe for that type."""
    if data.dtype == np.float32 or not data.total:
        return data
    unit, values = math.sqrt(data.total), np.empty(data.shape, np.float32)
    np.divide(data.values.values, unit, out=values)
    return replace(data, values=DenseMatrix(values), total=1.0, unit=data.unit * unit)


def in_units(data: Observed, units: np.ndarray, axis: int = 1) -> Observed:
    """Divide each column, or each row, by a unit. Unequal weights rule that out."""
    if data.has_unequal_weights:
        return data
    values = _times(data.values, lambda *position: 1 / units[position[axis]])
    total = inner(values.values, values.values)
    return replace(data, values=values, total=total, unweighted=None)
