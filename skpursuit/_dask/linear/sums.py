"""A pass over one block: the loss of several models, and its derivatives."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._matrix import Selection, as_matrix
from ..._solvers.linear import Loss
from ..._utils import chunks
from .block import N_CLUSTERS, Block, Layout

# The numbers that are worked on at a time, and the fewest rows.
_CHUNK_SIZE, _MIN_ROWS = 2**19, 256


class Query(NamedTuple):
    """A model to evaluate. Its Hessian is wanted on `columns`, which are sorted."""

    columns: np.ndarray
    #: For each output, the coefficients of those columns and then the intercept.
    point: np.ndarray
    #: The fold whose training rows count, or None for all rows.
    fold: int | None = None
    #: A model, and by how much a held-out row's loss may exceed what it has there.
    ceiling: tuple["Query", float] | None = None
    #: Whether more is wanted than the loss on all rows.
    has_derivatives: bool = True


class RowSums(NamedTuple):
    """Weighted sums over the rows, for one query."""

    loss: Any
    #: For each output, along all columns and then the intercept.
    gradient: Any = 0
    #: In the entries of the query's point.
    hessian: Any = 0
    #: The sum of the squared gradients of the rows' losses.
    variance: Any = 0
    #: The held-out loss of each cluster.
    held_out: Any = 0


class LossSetup(NamedTuple):
    """The loss, and what standardizes the columns."""

    make_loss: Callable[[np.ndarray, np.ndarray], Loss]
    mean: np.ndarray
    deviation: np.ndarray


def _hessian(columns: np.ndarray, curvatures: np.ndarray) -> np.ndarray:
    """`curvatures` has the weighted second derivatives for each pair of outputs."""
    n_outputs, width = len(curvatures), len(columns)
    hessian = np.empty((n_outputs, width, n_outputs, width))
    for k, own in enumerate(curvatures):
        # BLAS finds the product of a matrix with itself in half the time.
        scaled = columns * np.sqrt(np.abs(own[k]))
        hessian[k, :, k] = scaled @ scaled.T
        for other in range(k):
            product = (columns * own[other]) @ columns.T
            hessian[k, :, other] = hessian[other, :, k] = product
    return hessian.reshape(n_outputs * width, -1)


class _Chunk:
    """Some rows of a block, with the columns that the queries use made dense."""

    def __init__(
        self, block: Block, rows: slice, setup: LossSetup, used: np.ndarray
    ) -> None:
        mean, deviation = setup.mean, setup.deviation
        self._matrix, shift = as_matrix(block.X[rows]).without_offset(mean, deviation)
        self._weights, self._used = block.weights[rows], used
        self._loss = setup.make_loss(block.y[rows], self._weights)
        self._offset = 0 if block.offset is None else block.offset[:, rows]
        scale = np.divide(1, deviation, out=np.zeros(len(mean)), where=deviation > 0)
        ones = np.ones(len(self._weights))
        self._all = Selection(np.arange(len(mean)), shift, scale, ones)
        self._dense = np.ones((len(used) + 1, len(ones)))
        if len(used):
            some = Selection(used, shift[used], scale[used], ones)
            self._dense[:-1] = self._matrix.take(some, slice(None))

    def _evaluate(self, query: Query, weights: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return a query's columns, and each row's loss, gradient and curvature."""
        columns = self._dense[np.append(self._used.searchsorted(query.columns), -1)]
        raw = query.point @ columns + self._offset
        return columns, *self._loss.kernel.evaluate(raw, weights)

    def sums(
        self, queries: Sequence[Query], folds: np.ndarray, clusters: np.ndarray
    ) -> list[RowSums]:
        """Answer the queries. Their gradients share one product with X."""
        if not any(query.has_derivatives for query in queries):
            weights = self._weights
            return [RowSums(weights @ self._evaluate(q, weights)[1]) for q in queries]
        found, n_outputs = [], self._loss.n_outputs
        shifts = np.eye(n_outputs)[:, :, None] * np.ones(len(folds))
        for query in queries:
            is_held = folds == (-1 if query.fold is None else query.fold)
            weights = np.where(is_held, 0, self._weights)
            columns, losses, gradient, curvature = self._evaluate(query, weights)
            curvatures = self._loss.kernel.hessian_product(curvature, weights, shifts)
            held = losses[is_held]
            if query.ceiling:
                baseline, excess = query.ceiling
                ceilings = self._evaluate(baseline, weights)[1][is_held] + excess
                held = np.fmin(held, ceilings)
            squares = np.square(gradient).sum(axis=0) / np.where(weights, weights, 1)
            held *= self._weights[is_held]
            parts = np.bincount(clusters[is_held], held, N_CLUSTERS)
            hessian = _hessian(columns, curvatures)
            found.append(
                RowSums(weights @ losses, gradient, hessian, squares.sum(), parts)
            )
        by_row = np.concatenate([each.gradient for each in found])
        gradients = self._matrix.correlate(self._all, by_row)
        gradients = np.column_stack([gradients, by_row.sum(axis=1)])
        pairs = zip(found, np.split(gradients, len(found)), strict=True)
        return [each._replace(gradient=gradient) for each, gradient in pairs]


def add_sums(*parts: list[RowSums]) -> list[RowSums]:
    """Add the answers of several sets of rows. An empty set has none."""
    with np.errstate(all="ignore"):
        return [
            RowSums._make(map(sum, zip(*answers, strict=True)))
            for answers in zip(*filter(None, parts), strict=True)
        ]


def sum_block(
    inputs: tuple[Any, ...],
    number: int,
    layout: Layout,
    setup: LossSetup,
    queries: Sequence[Query],
) -> list[RowSums]:
    """Answer the queries for one block."""
    totals: list[RowSums] = []
    if not inputs[0].shape[0]:
        return totals
    if all(query.fold is None for query in queries):
        layout = layout._replace(n_folds=0)
    block = Block(inputs, number, layout)
    folds, clusters = block.deal()
    baselines = [query.ceiling[0] for query in queries if query.ceiling]
    used = np.unique(np.concatenate([q.columns for q in [*queries, *baselines]]))
    n_outputs = len(queries[0].point)
    width = len(used) + n_outputs * (len(queries) + n_outputs)
    # A step that is too long may overflow, and is then shortened.
    with np.errstate(all="ignore"):
        for rows in chunks(len(folds), max(_CHUNK_SIZE // width, _MIN_ROWS)):
            chunk = _Chunk(block, rows, setup, used)
            totals = add_sums(totals, chunk.sums(queries, folds[rows], clusters[rows]))
    return totals
