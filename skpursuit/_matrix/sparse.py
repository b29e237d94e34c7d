"""SciPy sparse matrices and arrays."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._kernels import sparse_moments, sparse_product
from .._utils import checkpoint, chunks, parallel_map, split
from .interface import BLOCK_SIZE, Matrix, Result, Selection

# A stored entry takes about as long as this many dense multiply-adds.
_ENTRY_COST = 4
# A column whose offset is this many times its spread has almost no zeros.
_LARGE_OFFSET = 30
# With one entry in this many stored, or more, BLAS beats a sparse product.
_MAX_SPARSITY_FOR_BLAS = 12
# A sparse Gram matrix is formed only if it takes no more multiply-adds for each entry.
_MAX_OVERLAP = 500


class SparseMatrix(Matrix):
    """A sparse matrix. At most one copy is made, in the other of CSR and CSC."""

    def __init__(self, X: Any) -> None:
        if X.format not in ("csr", "csc"):
            X = X.tocsr()
        X = sp.csr_array(X) if X.format == "csr" else sp.csc_array(X)
        if not X.has_canonical_format:
            X = X.copy()
            X.sum_duplicates()
        # The kernels take both index arrays in one type.
        index = np.result_type(X.indices, X.indptr)
        for name, dtype in ("data", None), ("indices", index), ("indptr", index):
            setattr(X, name, np.ascontiguousarray(getattr(X, name), dtype))
        self._given = X
        self._formats = {X.format: X}
        self.values, self.shape, self.dtype = X.data, X.shape, X.dtype

    def _as(self, format: str) -> Any:
        if format not in self._formats:
            self._formats[format] = self._given.asformat(format)
        return self._formats[format]

    @property
    def csr(self) -> Any:
        """The matrix as a canonical CSR array, which must not be written to."""
        return self._as("csr")

    @property
    def stored_rows(self) -> np.ndarray:
        """The row of each of the `values`."""
        X = self._given
        if X.format == "csc":
            return X.indices
        return np.repeat(np.arange(X.shape[0]), np.diff(X.indptr))

    @cached_property
    def T(self) -> "SparseMatrix":
        transpose = SparseMatrix(self._given.T)
        transpose._formats["csr"] = self._as("csc").T
        return transpose

    def scaled(self, factor: float) -> "SparseMatrix":
        return SparseMatrix(self._given * self.dtype.type(factor))

    def map_product(
        self,
        factor: np.ndarray,
        function: Callable[[slice, np.ndarray], Result],
        row_work: float = 0,
    ) -> list[Result]:
        X, n_rows, width = self._as("csr"), self.shape[0], factor.shape[1]

        def multiply(rows: slice) -> Result:
            indptr = X.indptr[rows.start : rows.stop + 1]
            entries = slice(indptr[0], indptr[-1])
            data = X.data[entries].astype(factor.dtype, copy=False)
            product = sparse_product(
                data, X.indices[entries], indptr - indptr[0], factor
            )
            return function(rows, product)

        work = (X.nnz / n_rows + 1) * _ENTRY_COST * (width + 4) + row_work
        # Rows differ in length, so each thread gets several blocks.
        size = min(BLOCK_SIZE // width, max(n_rows // 8, int(4e6 / work)))
        return parallel_map(multiply, split(n_rows, work, size))

    def rows(self, index: slice | np.ndarray) -> np.ndarray:
        return self._as("csr")[index].toarray()

    def moments(
        self, shift: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        X = self._given
        sums, squares, stored, counts = sparse_moments(
            X.data, X.indices, X.indptr, X.format == "csr", shift, weights
        ).T
        # The weight of a column's zeros: exactly none if it has none.
        rest = np.maximum(weights.sum() - stored, 0)
        rest[counts == np.count_nonzero(weights)] = 0
        return sums - rest * shift, squares + rest * shift * shift

    def without_offset(
        self, offset: np.ndarray, spread: np.ndarray
    ) -> tuple[Matrix, np.ndarray]:
        # The shift is subtracted after each product, which cancels if it dwarfs the
        # spread. Such a column has next to no zeros, so shifting it now fills in none.
        large = np.where(
            (np.abs(offset) > _LARGE_OFFSET * spread) & (spread > 0), offset, 0
        )
        if not large.any():
            return self, offset
        ones = sp.csc_array(np.ones((self.shape[0], 1)))
        shifted = self._as("csc") - ones @ sp.csc_array(large[None])
        return SparseMatrix(shifted), offset - large

    def select(self, selection: Selection) -> tuple[Any, np.ndarray]:
        """Return the selection as ``part - outer(row_scale, shift)``, part sparse."""
        checkpoint()
        part = self._as("csc")[:, selection.columns].astype(np.float64, copy=False)
        part.data *= np.repeat(selection.scale, np.diff(part.indptr))
        part.data *= selection.row_scale[part.indices]
        return part, selection.shift * selection.scale

    def take(self, selection: Selection, rows: slice | np.ndarray) -> np.ndarray:
        columns, shift, scale, row_scale = selection
        block = self._as("csc")[:, columns][rows].toarray()
        return ((block - shift) * scale).T * row_scale[rows]

    def correlate(self, selection: Selection, vectors: np.ndarray) -> np.ndarray:
        weighted = np.multiply(vectors.T, selection.row_scale[:, None], order="C")
        totals = vectors @ selection.row_scale
        result = np.empty((len(vectors), self.shape[1]))

        def fill(columns: slice, part: np.ndarray) -> None:
            part -= np.outer(selection.shift[columns], totals)
            np.multiply(part.T, selection.scale[columns], out=result[:, columns])

        self.T.map_product(weighted, fill)
        return result

    def combine(self, selection: Selection, weights: np.ndarray) -> np.ndarray:
        part, shift = self.select(selection)
        result = np.ascontiguousarray((part @ weights.T).T)
        result -= np.outer(weights @ shift, selection.row_scale)
        return result

    def sparse_gram(self, selection: Selection) -> Any:
        lengths = np.diff(self.csr.indptr).astype(float)
        if lengths @ lengths > _MAX_OVERLAP * lengths.sum():
            return None
        part, _ = self.select(selection)
        fullest = abs(part[:, [np.diff(part.indptr).argmax()]])
        if (abs(part).T @ fullest).nnz > part.shape[1] / 2:
            return None
        return sp.csr_array(part.T @ part)

    def gram(self, selection: Selection, first: int) -> np.ndarray:
        part, shift = self.select(selection)
        row_scale = selection.row_scale
        sums = part.T @ row_scale
        n_rows, width = part.shape
        if _MAX_SPARSITY_FOR_BLAS * part.nnz < n_rows * width:
            result = (part[:, first:].T @ part).toarray()
        else:
            # These columns are full enough for BLAS to win, a block of rows at a time.
            part, result = part.tocsr(), np.zeros((width - first, width))
            for rows in chunks(n_rows, max(BLOCK_SIZE // width, 128)):
                checkpoint()
                block = part[rows].toarray()
                result += block[:, first:].T @ block
        if shift.any():
            result -= np.outer(sums[first:], shift)
            result -= np.outer(shift[first:], sums - (row_scale @ row_scale) * shift)
        return result
