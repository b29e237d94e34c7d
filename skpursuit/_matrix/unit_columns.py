"""Weighted, centred, unit-norm views of a matrix."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy.linalg import qr_multiply
from sklearn.utils import assert_all_finite

from .._kernels import standardize, subtract_atoms
from .._utils import chunks
from .band_gram import BandGram
from .dense import matmul
from .interface import BLOCK_SIZE, Matrix, Selection
from .sparse import SparseMatrix
from .wrap import as_matrix

Rows = slice | np.ndarray
Columns = slice | np.ndarray
_ALL = slice(None)
# A matrix of at most this many elements (1 MB) is copied rather than wrapped.
_MAX_EXPLICIT = 2**17
# Beyond these, a sum of squares has overflowed or lost digits to underflow.
_MIN_SQUARES, _MAX_SQUARES = 1e-280, 1e280


def _refuse_non_finite(values: np.ndarray, name: str) -> None:
    assert_all_finite(values, input_name=name)
    raise ValueError(f"{name} has a column whose norm is not finite; rescale it.")


class Standardized(ABC):
    """``sqrt(weights)[:, None] * (X - offset) / norms``.

    Solvers see columns of unit norm, or of zeros, whatever the units of the data.
    All results are float64, with vectors as rows.
    """

    shape: tuple[int, int]
    #: The number of entries that a pass over the matrix reads.
    n_stored: int
    is_centred: bool
    #: The weighted means of the columns if they are centred, otherwise zeros.
    offset: np.ndarray
    #: Zero for a column that is zero or, if centred, constant.
    norms: np.ndarray
    #: Some columns and their Gram matrix, which a solver may leave for `recall_gram`.
    last_gram: tuple[np.ndarray, np.ndarray] | None = None
    #: Whether many columns are nearly parallel by construction.
    is_ill_conditioned = False

    @property
    def scale(self) -> np.ndarray:
        """The reciprocals of the norms, with zero for zero."""
        return np.where(self.norms > 0, 1 / np.maximum(self.norms, 1e-307), 0)

    @abstractmethod
    def take(self, columns: Columns, rows: Rows = _ALL) -> np.ndarray:
        """Return some columns as the rows of an array, which must not be written to."""

    @abstractmethod
    def correlate(self, vectors: np.ndarray) -> np.ndarray:
        """Return the inner product of each vector with each column."""

    @abstractmethod
    def residuals(
        self, targets: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return ``targets - weights @ X.T`` and the sum of squares of each row."""

    @abstractmethod
    def gram(self, columns: Columns, first: int = 0) -> np.ndarray:
        """Return the rows from `first` on of the Gram matrix of some columns."""

    def recall_gram(self, columns: np.ndarray) -> np.ndarray | None:
        """Return the Gram matrix of some columns, if `last_gram` has them all."""
        if self.last_gram is None:
            return None
        known, gram = self.last_gram
        places = np.full(self.shape[1], -1)
        places[known] = np.arange(len(known))
        own = places[columns]
        return None if (own < 0).any() else gram.take(own, axis=0).take(own, axis=1)

    def ignore(self, column: int) -> None:
        """Make a column one of zeros."""
        raise NotImplementedError

    def take_sparse(
        self, columns: np.ndarray, row_factors: np.ndarray
    ) -> tuple[Any, np.ndarray] | None:
        """If X is sparse, return some columns as a CSC array and a shift to subtract.

        The rows are multiplied by factors that make their weights equal, or zero.
        """
        return None

    def band_gram(self) -> BandGram | None:
        """Return the whole Gram matrix, if it is a narrow band but for centring."""
        return None

    def squares(self, weights: np.ndarray) -> np.ndarray:
        """Return the sum of squares of each column, under weights of the rows."""
        parts = chunks(self.shape[1], 8 * BLOCK_SIZE // self.shape[0])
        return np.concatenate([np.square(self.take(part)) @ weights for part in parts])

    def reduce(
        self, columns: np.ndarray, vectors: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Write some columns, and vectors, in an orthonormal basis of their span.

        Least squares on the result has the same solution, and at most twice as many
        equations as unknowns.
        """
        n_rows, width = self.shape[0], len(columns)
        if n_rows <= 2 * width:
            return self.take(columns), vectors
        atoms, reduced = np.empty((width, 0)), np.empty((len(vectors), 0))
        for rows in chunks(n_rows, max(4 * width, 8 * BLOCK_SIZE // width)):
            atoms = np.hstack([atoms, self.take(columns, rows)])
            reduced = np.hstack([reduced, vectors[:, rows]])
            reduced, triangle = qr_multiply(atoms.T, reduced, overwrite_a=True)
            atoms = triangle.T
        return np.ascontiguousarray(atoms), np.ascontiguousarray(reduced)


class Explicit(Standardized):
    """A copy, for a matrix so small that working around one would cost more."""

    def __init__(
        self, X: np.ndarray, weights: np.ndarray | None, center: bool, name: str
    ) -> None:
        self.shape, self.n_stored = X.shape, X.size
        self.is_centred = center
        self._atoms, self.offset, self.norms = standardize(X, weights, center)
        if not math.isfinite(self.norms.max()):
            _refuse_non_finite(X, name)

    def ignore(self, column: int) -> None:
        self._atoms[column] = self.norms[column] = 0

    def take(self, columns: Columns, rows: Rows = _ALL) -> np.ndarray:
        return self._atoms[columns][:, rows]

    def correlate(self, vectors: np.ndarray) -> np.ndarray:
        return matmul(vectors, self._atoms.T)

    def residuals(
        self, targets: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return subtract_atoms(targets, weights, self._atoms)

    def gram(self, columns: Columns, first: int = 0) -> np.ndarray:
        atoms = self._atoms[columns]
        return atoms[first:] @ atoms.T


class Implicit(Standardized):
    """The data where it lies: weights, offset and scale are applied as it is read."""

    def __init__(
        self, matrix: Matrix, weights: np.ndarray | None, center: bool, name: str
    ) -> None:
        self.shape, self.n_stored = matrix.shape, matrix.values.size
        self.is_centred = center
        weights = np.ones(self.shape[0]) if weights is None else weights
        total = weights.sum()
        self._row_scale = np.sqrt(weights)
        self.offset = np.zeros(self.shape[1])
        with np.errstate(all="ignore"):
            if center:
                # Measured from one of its own entries, a constant column is exactly
                # zero and a large offset does not cancel.
                self.offset += matrix.rows(np.array([weights.argmax()]))[0]
            sums, squares = matrix.moments(self.offset, weights)
            if not np.isfinite(sums).all():
                _refuse_non_finite(matrix.values, name)
            is_tiny = (squares < _MIN_SQUARES) & (sums != 0)
            extreme = is_tiny | (squares >= _MAX_SQUARES) | np.isnan(squares)
            if center:
                self.offset += sums / total
                squares = np.maximum(squares - sums * (sums / total), 0)
        self.norms = np.sqrt(squares)
        for column in np.flatnonzero(extreme)[:, None]:
            # The squares overflow or underflow, which hypot does not.
            raw = Selection(column, self.offset[column], np.ones(1), self._row_scale)
            self.norms[column] = np.hypot.reduce(matrix.take(raw, _ALL)[0], initial=0)

        self._matrix, self._shift = matrix, self.offset
        if center:
            spread = self.norms / np.sqrt(total)
            spread[spread <= np.finfo(matrix.dtype).eps / 2 * np.abs(self.offset)] = 0
            self.norms[spread == 0] = 0
            self._matrix, self._shift = matrix.without_offset(self.offset, spread)
        self._scale = self.scale

    def ignore(self, column: int) -> None:
        self._scale[column] = self.norms[column] = 0

    def _select(self, columns: Columns) -> Selection:
        if isinstance(columns, slice):
            columns = np.arange(*columns.indices(self.shape[1]))
        return Selection(
            columns, self._shift[columns], self._scale[columns], self._row_scale
        )

    def take(self, columns: Columns, rows: Rows = _ALL) -> np.ndarray:
        return np.ascontiguousarray(self._matrix.take(self._select(columns), rows))

    def correlate(self, vectors: np.ndarray) -> np.ndarray:
        return self._matrix.correlate(self._select(_ALL), vectors)

    def residuals(
        self, targets: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        residuals, used = targets, np.flatnonzero(weights.any(axis=0))
        if len(used):
            residuals = self._matrix.combine(self._select(used), weights[:, used])
            np.subtract(targets, residuals, out=residuals)
        return residuals, np.einsum("ij,ij->i", residuals, residuals)

    def gram(self, columns: Columns, first: int = 0) -> np.ndarray:
        return np.ascontiguousarray(self._matrix.gram(self._select(columns), first))

    def take_sparse(
        self, columns: np.ndarray, row_factors: np.ndarray
    ) -> tuple[Any, np.ndarray] | None:
        if not isinstance(self._matrix, SparseMatrix):
            return None
        row_scale = self._row_scale * row_factors
        selection = self._select(columns)._replace(row_scale=row_scale)
        part, shift = self._matrix.select(selection)
        return part, shift * row_scale.max()

    def band_gram(self) -> BandGram | None:
        sparse = self._matrix.sparse_gram(self._select(_ALL))
        if sparse is None:
            return None
        gram = BandGram(
            sparse, self._shift * self._scale * np.linalg.norm(self._row_scale)
        )
        return gram if gram.is_narrow else None

    def squares(self, weights: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            _, sums = self._matrix.moments(self._shift, weights * self._row_scale**2)
        is_usual = (sums < _MAX_SQUARES) & ((sums > _MIN_SQUARES) | (sums == 0))
        if not is_usual.all():
            return super().squares(weights)
        return sums * self._scale * self._scale


def standardized(
    X: Any, weights: np.ndarray | None = None, center: bool = False, name: str = "X"
) -> Standardized:
    """View X with unit-norm columns. NaN or infinity is an error that cites `name`."""
    if isinstance(X, np.ndarray) and X.size <= _MAX_EXPLICIT:
        return Explicit(X, weights, center, name)
    return Implicit(as_matrix(X), weights, center, name)
