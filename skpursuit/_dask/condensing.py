"""Reduce rows of any number to a few that pose the same least-squares problems."""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._solvers.linear import are_repeats
from .._utils import check_values, chunks, require_memory, threads
from .blocks import RowBlocks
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
    #: The number of rows of the data, or None if these are its very rows.
    n_rows: int | None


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


def _merge(*parts: _Moments | None) -> _Moments | None:
    found = [part for part in parts if part is not None]
    if len(found) <= 1:
        return found[0] if found else None
    weights = np.array([part.weight for part in found])
    mean, spread = _centre(np.array([part.mean for part in found]), weights)
    factor = _triangle(np.vstack([*(part.factor for part in found), spread]))
    count = sum(part.n_rows for part in found)
    repeats = all(part.has_repeats for part in found)
    kept = None
    if _are_few(count, len(mean)):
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


def _summarize(X: Any, y: Any, weights: Any, predict: Any) -> _Moments | None:
    length = X.shape[0]
    if weights is None or isinstance(weights, Real):
        weights = np.full(length, 1.0 if weights is None else weights)
    if not length:
        return None
    if predict is not None:
        X = predict(X).reshape(length, -1)
    X = check_values(X, "X", accept_sparse="csr")
    y = check_values(y, "y", ensure_2d=False)
    weights = check_values(weights, "sample_weight", dtype=np.float64, ensure_2d=False)
    if weights.ndim > 1 or weights.min() < 0:
        raise ValueError("sample_weight must be one weight of 0 or more for each row.")
    width, total = X.shape[1] + y[0].size, None
    for rows in chunks(length, max(2**20 // width, 4 * width)):
        w = weights[rows]
        if w.any():
            block = X[rows].toarray() if sp.issparse(X) else X[rows]
            table = np.empty((len(w), width), order="F")
            table[:, : X.shape[1]] = block
            table[:, X.shape[1] :] = y[rows].reshape(len(w), -1)
            count, kept = int(np.count_nonzero(w)), None
            if _are_few(count, width):
                kept = np.column_stack([table, w])[w > 0]
            mean, table = _centre(table, w)
            summary = mean, _triangle(table), y.shape[1:], kept
            total = _merge(total, _Moments(w.sum(), count, are_repeats(w), *summary))
    return total


def _equivalent_rows(moments: _Moments) -> tuple[np.ndarray, np.ndarray]:
    """Return rows of equal weight that have some moments, and those weights."""
    # Helmert's contrasts turn the k rows of the factor into k + 1 whose sum is zero.
    ranks = np.arange(1.0, len(moments.factor) + 1)[:, None]
    terms = moments.factor / np.sqrt(ranks * (ranks + 1))
    rows = np.zeros((len(terms) + 1, terms.shape[1]))
    rows[:-1] = terms[::-1].cumsum(axis=0)[::-1]
    rows[1:] -= ranks * terms
    share = moments.weight / len(rows)
    rows = moments.mean + rows / math.sqrt(share)
    return rows, np.full(len(rows), share)


def condense(
    X: RowBlocks, y: Any, sample_weight: Any, predict: Callable[..., Any] | None = None
) -> Condensed:
    """Return rows, targets and weights with the means and covariances of the data.

    It takes one pass. With `predict`, its results for the rows of X take their place.
    """
    width = X.example.shape[1] if predict is None else predict(X.example).size
    remedy = "Dask input can be tall but not this wide; select features first."
    # A merge holds the factors of its parts and their spread, and QR copies them.
    require_memory(
        (2 * (FAN_IN + 1), width, width), "Merging the blocks' factors", remedy
    )
    parts = map_paired(_summarize, X, shared(predict), y=y, sample_weight=sample_weight)
    # Tasks on this process's threads cannot hold BLAS themselves.
    with threads(1):
        moments = merge_in_tree(_merge, parts).compute()
    if moments is None:
        raise ValueError("X has no rows, or sample_weight is zero for all of them.")

    n_rows = None
    if moments.kept is None:
        (rows, weights), n_rows = _equivalent_rows(moments), moments.n_rows
    else:
        rows, weights = moments.kept[:, :-1], moments.kept[:, -1].copy()
    return Condensed(
        np.ascontiguousarray(rows[:, :width]),
        rows[:, width:].reshape(len(rows), *moments.target_shape),
        weights,
        float(moments.weight if moments.has_repeats else moments.n_rows),
        n_rows,
    )
