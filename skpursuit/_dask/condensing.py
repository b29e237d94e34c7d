"""Reduce rows of any number to a few that pose the same least-squares problems."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._solvers.linear import are_repeats
from .._utils import check_offset, check_values, chunks, require_memory, threads
from .blocks import RowBlocks, check_weights, offset_keyword
from .pairing import map_paired
from .tasks import FAN_IN, merge_in_tree, shared

# A table with so few rows for each column is kept as it is, up to this many numbers:
# its size is like that of its factor, and choosing a model on it takes folds.
_FEW_ROWS_PER_COLUMN, _MAX_KEPT = 40, 2**22


class Condensed(NamedTuple):
    """Rows on which every linear model has the weighted squared error of the data."""

    X: np.ndarray
    y: np.ndarray
    weights: np.ndarray
    #: The number of samples, where whole weights count as repeats.
    size: float
    #: The number of rows of the data that have weight.
    n_rows: int
    #: The fold that each row stands for, or None if these are the data's own rows.
    folds: np.ndarray | None


class _Moments(NamedTuple):
    """The weighted mean of some rows, and a factor R of their scatter ``R.T @ R``."""

    weight: float
    #: The rows that have weight.
    n_rows: int
    #: Whether all weights are whole numbers.
    has_repeats: bool
    mean: np.ndarray
    factor: np.ndarray
    target_shape: tuple[int, ...]
    #: The rows themselves, each followed by its weight, for as long as they are few.
    kept: np.ndarray | None


def _are_few(n_rows: int, width: int) -> bool:
    return n_rows <= _FEW_ROWS_PER_COLUMN * width and n_rows * width <= _MAX_KEPT


def _triangle(rows: np.ndarray) -> np.ndarray:
    """Unlike the Gram matrix, R of a QR factorization keeps the condition number."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


def _merge_fold(*parts: _Moments | None, n_folds: int) -> _Moments | None:
    found = [part for part in parts if part is not None]
    if len(found) <= 1:
        return found[0] if found else None
    weights = np.array([part.weight for part in found])
    mean, spread = _centre(np.array([part.mean for part in found]), weights)
    factor = _triangle(np.vstack([*(part.factor for part in found), spread]))
    count = sum(part.n_rows for part in found)
    repeats = all(part.has_repeats for part in found)
    kept = None
    if _are_few(count * n_folds, len(mean)):
        kept = np.vstack([part.kept for part in found if part.kept is not None])
    shape = found[0].target_shape
    return _Moments(weights.sum(), count, repeats, mean, factor, shape, kept)


def _centre(rows: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean, and the rows less it times the roots of the weights."""
    # Measured from one of its own entries, a constant column is exactly zero.
    origin = rows[weights.argmax()].copy()
    rows -= origin
    mean = weights / weights.sum() @ rows
    rows -= mean
    rows *= np.sqrt(weights)[:, None]
    return origin + mean, rows


def _merge(*parts: list[_Moments | None]) -> list[_Moments | None]:
    return [
        _merge_fold(*fold, n_folds=len(parts[0])) for fold in zip(*parts, strict=True)
    ]


def _moments(X: Any, y: np.ndarray, weights: np.ndarray, n_folds: int) -> _Moments:
    table = np.empty((len(y), X.shape[1] + y[0].size), order="F")
    table[:, : X.shape[1]] = X.toarray() if sp.issparse(X) else X
    table[:, X.shape[1] :] = y.reshape(len(y), -1)
    count, kept = int(np.count_nonzero(weights)), None
    if _are_few(count * n_folds, table.shape[1]):
        kept = np.column_stack([table, weights])[weights > 0]
    mean, table = _centre(table, weights)
    summary = mean, _triangle(table), y.shape[1:], kept
    return _Moments(weights.sum(), count, are_repeats(weights), *summary)


def _summarize(
    X: Any, y: Any, weights: Any, offset: Any, predict: Any, n_folds: int
) -> list[_Moments | None]:
    length = X.shape[0]
    totals: list[_Moments | None] = [None] * n_folds
    if not length:
        return totals
    if predict is not None:
        X = predict(X, **offset_keyword(offset)).reshape(length, -1)
    X = check_values(X, "X", accept_sparse="csr")
    y = check_values(y, "y", ensure_2d=False)
    offset = None if predict else check_offset(offset, length, y[0].size)
    y = y if offset is None else y - offset.T.reshape(y.shape)
    weights = check_weights(weights, length)
    width = X.shape[1] + y[0].size
    for part in chunks(length, n_folds * max(2**20 // width, 4 * width)):
        rows: Any = part
        for fold in range(n_folds):
            if n_folds > 1:
                order = np.random.default_rng(0).permutation(part.stop - part.start)
                rows = part.start + np.sort(order[fold::n_folds])
            if weights[rows].any():
                found = _moments(X[rows], y[rows], weights[rows], n_folds)
                totals[fold] = _merge_fold(totals[fold], found, n_folds=n_folds)
    return totals


def _equivalent_rows(moments: _Moments) -> tuple[np.ndarray, np.ndarray]:
    """Return rows of equal weight that have some moments, and those weights."""
    # Helmert's contrasts turn the k rows of the factor into k + 1 whose sum is zero.
    ranks = np.arange(1.0, len(moments.factor) + 1)[:, None]
    terms = moments.factor / np.sqrt(ranks * (ranks + 1))
    rows = np.zeros((len(terms) + 1, terms.shape[1]))
    rows[:-1] = terms[::-1].cumsum(axis=0)[::-1]
    rows[1:] -= ranks * terms
    weight = moments.weight / len(rows)
    rows = moments.mean + rows / math.sqrt(weight)
    return rows, np.full(len(rows), weight)


def condense(
    X: RowBlocks,
    y: Any,
    sample_weight: Any,
    offset: Any = None,
    predict: Callable[..., Any] | None = None,
    n_folds: int = 1,
) -> Condensed:
    """Return rows, targets and weights with the means and covariances of the data.

    It takes one pass. With `predict`, its results for the rows of X take their place,
    and it gets the offset. Otherwise that is subtracted from y.
    The rows of each block are dealt at random into `n_folds`, which stay apart.
    """
    width = X.example.shape[1]
    if predict is not None:
        width = predict(X.example, **offset_keyword(None if offset is None else 0)).size
    remedy = "Dask input can be tall but not this wide; select features first."
    # A merge holds the factors of its parts and their spread, and QR copies them.
    require_memory(
        ((n_folds + 1) * (FAN_IN + 1), width, width),
        "Merging the blocks' factors",
        remedy,
    )
    constants = shared(predict), n_folds
    inputs = {"y": y, "sample_weight": sample_weight, "offset": offset}
    parts = map_paired(_summarize, X, *constants, **inputs)
    # Tasks on this process's threads cannot hold BLAS themselves.
    with threads(1):
        found = [fold for fold in merge_in_tree(_merge, parts).compute() if fold]
    if not found:
        raise ValueError("X has no rows, or sample_weight is zero for all of them.")

    folds, n_rows = None, sum(fold.n_rows for fold in found)
    if len(kept := [fold.kept for fold in found if fold.kept is not None]) == len(
        found
    ):
        table = np.vstack(kept)
        rows, weights = table[:, :-1], table[:, -1].copy()
    else:
        pieces = [_equivalent_rows(fold) for fold in found]
        rows, weights = map(np.concatenate, zip(*pieces, strict=True))
        folds = np.repeat(np.arange(len(found)), [len(piece) for piece, _ in pieces])
    has_repeats = all(fold.has_repeats for fold in found)
    return Condensed(
        np.ascontiguousarray(rows[:, :width]),
        rows[:, width:].reshape(len(rows), *found[0].target_shape),
        weights,
        float(sum(fold.weight for fold in found) if has_repeats else n_rows),
        n_rows,
        folds,
    )
