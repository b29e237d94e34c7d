"""A weighted, centred, unit-norm view of a matrix."""

import numpy as np
from scipy.linalg import qr_multiply
from sklearn.utils import assert_all_finite

from .._parallel import chunks
from ._base import BLOCK_SIZE, Matrix, Selection

_ALL = slice(None)


class Standardized:
    """``sqrt(weights)[:, None] * (X - offset) / norms``, never formed.

    Solvers see columns of unit norm, or of zeros, whatever the units of the data.
    All results are float64, with vectors as rows. The pass that finds the norms also
    refuses NaN and infinity, in an error that calls the input `name`.

    Attributes
    ----------
    offset : ndarray of shape (n_columns,)
        The weighted means with `center`, otherwise zeros.
    norms, scale : ndarray of shape (n_columns,)
        The columns' norms and their reciprocals. Both are zero for a column that is
        zero or, with `center`, constant.
    """

    def __init__(
        self,
        matrix: Matrix,
        weights: np.ndarray | None = None,
        center: bool = False,
        name: str = "X",
    ) -> None:
        self.shape = n_rows, n_columns = matrix.shape
        self.n_stored = matrix.values.size
        weights = np.ones(n_rows) if weights is None else weights
        self._row_scale = np.sqrt(weights)
        total = weights.sum()
        self.offset = np.zeros(n_columns)
        with np.errstate(all="ignore"):
            if center:
                # Measured from one of its own entries, a constant column is exactly
                # zero and a large offset does not cancel.
                heaviest = weights.argmax()
                self.offset += matrix.rows(slice(heaviest, heaviest + 1))[0]
            sums, squares = matrix.moments(self.offset, weights)
            if not np.isfinite(squares).all():
                assert_all_finite(matrix.values, input_name=name)
            extreme = ~(squares < 1e280) | ((squares < 1e-280) & (sums != 0))
            if center:
                self.offset += sums / total
                squares = np.maximum(squares - sums * (sums / total), 0)
        self.norms = np.sqrt(squares)
        for column in np.flatnonzero(extreme):
            self.norms[column] = self._careful_norm(matrix, column)

        self._matrix, self._shift = matrix, self.offset
        if center:
            spread = self.norms / np.sqrt(total)
            spread[spread <= np.finfo(matrix.dtype).eps / 2 * np.abs(self.offset)] = 0
            self.norms[spread == 0] = 0
            self._matrix, self._shift = matrix.without_offset(self.offset, spread)
        self.scale = np.divide(
            1, self.norms, out=np.zeros(n_columns), where=self.norms > 1e-307
        )

    def _careful_norm(self, matrix: Matrix, column: int) -> float:
        """The norm of a column whose squares overflow or underflow."""
        index = np.array([column], np.intp)
        selection = Selection(index, self.offset[index], np.ones(1), self._row_scale)
        return np.hypot.reduce(matrix.take(selection, _ALL)[0], initial=0)

    def _select(self, columns: slice | np.ndarray) -> Selection:
        if isinstance(columns, slice):
            columns = np.arange(*columns.indices(self.shape[1]))
        return Selection(
            columns, self._shift[columns], self.scale[columns], self._row_scale
        )

    def take(self, columns: slice | np.ndarray) -> np.ndarray:
        """Return some columns as the rows of a dense array."""
        return np.ascontiguousarray(self._matrix.take(self._select(columns), _ALL))

    def correlate(self, vectors: np.ndarray) -> np.ndarray:
        """Return the inner product of each vector with each column."""
        return self._matrix.correlate(self._select(_ALL), vectors)

    def combine(self, columns: slice | np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return a weighted sum of some columns for each row of `weights`."""
        return self._matrix.combine(self._select(columns), weights)

    def gram(self, columns: slice | np.ndarray, first: int = 0) -> np.ndarray:
        """Return the rows from `first` on of the Gram matrix of some columns."""
        return np.ascontiguousarray(self._matrix.gram(self._select(columns), first))

    def reduce(
        self, columns: slice | np.ndarray, vectors: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Write some columns and vectors in an orthonormal basis that spans the former.

        Least squares on the result has the same solution, and at most about as many
        equations as unknowns.
        """
        selection = self._select(columns)
        n_rows, width = self.shape[0], len(selection.columns)
        if n_rows <= 2 * width:
            return self.take(columns), vectors
        atoms, reduced = np.empty((width, 0)), np.empty((len(vectors), 0))
        for rows in chunks(n_rows, max(4 * width, 8 * BLOCK_SIZE // width)):
            atoms = np.hstack([atoms, self._matrix.take(selection, rows)])
            reduced = np.hstack([reduced, vectors[:, rows]])
            reduced, triangle = qr_multiply(atoms.T, reduced, overwrite_a=True)
            atoms = triangle.T
        return np.ascontiguousarray(atoms), np.ascontiguousarray(reduced)
