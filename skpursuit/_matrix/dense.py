"""Dense arrays, in C or Fortran order."""

from collections.abc import Callable

import numpy as np

from .._kernels import add_moments, dense_product, take
from .._utils import checkpoint, chunks, parallel_map, split
from .interface import BLOCK_SIZE, Matrix, Result, Selection

# Reading an element from memory takes about as long as this many multiply-adds.
_READ_COST = 4
# Up to this width, the kernel beats BLAS on a tall result.
_NARROW = 12
# Up to this many vectors, the kernel's product with X is worth transposing.
_FEW_VECTORS = 32
# Offsets below this many norms of their columns cost a digit at most in a product.
_SMALL_OFFSET = 10
# The multiply-adds of one call of BLAS, which Ctrl-C has to wait for.
_PRODUCT_WORK = 2 * 10**9


def matmul(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return ``left @ right``. BLAS is slow when the result is tall and narrow."""
    if right.shape[1] <= _NARROW < len(left):
        return dense_product(left, np.ascontiguousarray(right))
    return left @ right


def _product(X: np.ndarray, factor: np.ndarray) -> np.ndarray:
    # BLAS repacks nothing for one column.
    return X @ factor if factor.shape[1] == 1 else dense_product(X, factor)


def _left_product(vectors: np.ndarray, X: np.ndarray) -> np.ndarray:
    """Return ``vectors @ X``. For a few vectors, BLAS mostly just repacks X."""
    if len(vectors) > _FEW_VECTORS:
        return vectors @ X
    return dense_product(X.T, np.ascontiguousarray(vectors.T)).T


class DenseMatrix(Matrix):
    """A dense array. It is copied only if neither rows nor columns are contiguous."""

    def __init__(self, X: np.ndarray) -> None:
        if X.itemsize not in X.strides or not X.flags.aligned:
            X = X.copy(order="K")
        self.values, self.shape, self.dtype = X, X.shape, X.dtype

    @property
    def T(self) -> "DenseMatrix":
        return DenseMatrix(self.values.T)

    def scaled(self, factor: float) -> "DenseMatrix":
        return DenseMatrix(self.values * self.dtype.type(factor))

    def map_product(
        self,
        factor: np.ndarray,
        function: Callable[[slice, np.ndarray], Result],
        row_work: float = 0,
    ) -> list[Result]:
        X, (n_rows, n_columns), width = self.values, self.shape, factor.shape[1]
        cost, size = width + _READ_COST, BLOCK_SIZE // width

        def multiply(rows: slice) -> Result:
            block = X[rows].astype(factor.dtype, copy=False)
            return function(rows, _product(block, factor))

        if X.dtype != factor.dtype:
            size = min(size, max(2 * BLOCK_SIZE // n_columns, 8))
        elif X.strides[1] != X.itemsize and n_rows < min(size, n_columns):
            # A few long rows that are stored by column: parallelize the inner sum.
            product, *terms = parallel_map(
                lambda inner: _product(X[:, inner], factor[inner]),
                split(n_columns, n_rows * cost),
            )
            product = sum(terms, product)
            return parallel_map(
                lambda rows: function(rows, product[rows]), split(n_rows, row_work)
            )
        return parallel_map(multiply, split(n_rows, n_columns * cost + row_work, size))

    def rows(self, index: slice | np.ndarray) -> np.ndarray:
        return self.values[index]

    def _moments(
        self, shift: np.ndarray, weights: np.ndarray, order: int
    ) -> np.ndarray:
        def accumulate(rows: slice) -> np.ndarray:
            sums = np.zeros((order, self.shape[1]))
            add_moments(self.values[rows], shift, weights[rows], *sums)
            return sums

        terms = parallel_map(
            accumulate, split(self.shape[0], self.shape[1] * _READ_COST)
        )
        return sum(terms[1:], terms[0])

    def moments(
        self, shift: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        sums, squares = self._moments(shift, weights, 2)
        return sums, squares

    def take(self, selection: Selection, rows: slice | np.ndarray) -> np.ndarray:
        checkpoint()
        columns, shift, scale, row_scale = selection
        return take(self.values[rows], columns, shift, scale, row_scale[rows])

    def _sum_over_blocks(
        self,
        selection: Selection,
        n_vectors: int,
        add: Callable[[np.ndarray, slice, np.ndarray], None],
    ) -> np.ndarray:
        """Call ``add(total, rows, block)`` on blocks of the selection's rows."""
        width = len(selection.columns)
        # A block must be deep enough to pay for its pass over the total.
        depth = max(BLOCK_SIZE // width, min(2 * n_vectors, 256), 16)

        def accumulate(part: slice) -> np.ndarray:
            total = np.zeros((n_vectors, width))
            for rows in chunks(part.stop, depth, part.start):
                add(total, rows, self.take(selection, rows))
            return total

        total, *others = parallel_map(
            accumulate, split(self.shape[0], width * (n_vectors + 4 * _READ_COST))
        )
        for other in others:
            total += other
        return total

    def _correlate_in_place(
        self, selection: Selection, vectors: np.ndarray
    ) -> np.ndarray:
        """`correlate`, with the shift taken off after the product."""
        X, (n_rows, n_columns) = self.values, self.shape
        cost = len(vectors) + _READ_COST
        weighted = vectors * selection.row_scale
        result = np.empty((len(vectors), n_columns))
        if n_rows > n_columns:
            parts = split(n_rows, n_columns * cost, _PRODUCT_WORK // (n_columns * cost))
            terms = parallel_map(lambda r: _left_product(weighted[:, r], X[r]), parts)
            np.sum(terms, axis=0, out=result)
        else:
            parts = split(n_columns, n_rows * cost, _PRODUCT_WORK // (n_rows * cost))
            parallel_map(
                lambda c: np.copyto(result[:, c], _left_product(weighted, X[:, c])),
                parts,
            )
        for row, total in zip(result, weighted.sum(axis=1), strict=True):
            row -= total * selection.shift
            row *= selection.scale
        return result

    def correlate(self, selection: Selection, vectors: np.ndarray) -> np.ndarray:
        if len(vectors) == 1:
            weights = vectors[0] * selection.row_scale
            return self._moments(selection.shift, weights, 1) * selection.scale

        offset = np.abs(selection.shift * selection.scale).max() * np.linalg.norm(
            selection.row_scale
        )
        if self.dtype == np.float64 and offset < _SMALL_OFFSET:
            # The offsets are too small to cancel anything, so X can be read as it is.
            return self._correlate_in_place(selection, vectors)

        def add(total: np.ndarray, rows: slice, block: np.ndarray) -> None:
            total += matmul(vectors[:, rows], block.T)

        return self._sum_over_blocks(selection, len(vectors), add)

    def gram(self, selection: Selection, first: int) -> np.ndarray:
        def add(total: np.ndarray, rows: slice, block: np.ndarray) -> None:
            new = block[first:]
            total[:, :first] += new @ block[:first].T
            total[:, first:] += new @ new.T

        return self._sum_over_blocks(selection, len(selection.columns) - first, add)

    def combine(self, selection: Selection, weights: np.ndarray) -> np.ndarray:
        n_vectors, width = weights.shape
        result = np.empty((n_vectors, self.shape[0]))

        def fill(rows: slice) -> None:
            np.matmul(weights, self.take(selection, rows), out=result[:, rows])

        depth = max(2 * BLOCK_SIZE // max(width, 1), min(n_vectors, 256))
        parallel_map(
            fill, split(self.shape[0], width * (n_vectors + 4 * _READ_COST), depth)
        )
        return result
