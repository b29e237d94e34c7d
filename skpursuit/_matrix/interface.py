"""The matrix interface."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

Result = TypeVar("Result")

# Elements in a block of work: small enough to stay in a core's own cache.
BLOCK_SIZE = 2**15


class Selection(NamedTuple):
    """Stands for ``row_scale[:, None] * (X[:, columns] - shift) * scale``."""

    columns: np.ndarray
    shift: np.ndarray
    scale: np.ndarray
    row_scale: np.ndarray


class Matrix(ABC):
    """Data that is read in place and never changed.

    `map_product` works in the precision of its factor. The methods that take a shift
    work in float64, and hold vectors as rows.
    """

    shape: tuple[int, int]
    dtype: np.dtype
    #: The stored entries, as an array of any shape.
    values: np.ndarray

    @property
    @abstractmethod
    def T(self) -> "Matrix":
        """The transpose."""

    @abstractmethod
    def scaled(self, factor: float) -> "Matrix":
        """Return a copy of the matrix times a number."""

    @abstractmethod
    def map_product(
        self,
        factor: np.ndarray,
        function: Callable[[slice, np.ndarray], Result],
        row_work: float = 0,
    ) -> list[Result]:
        """Call ``function(rows, X[rows] @ factor)`` on blocks of rows, in parallel.

        The whole product is never held. The rows of `factor` must be contiguous, and
        its precision no lower than that of X. `row_work` is what `function` costs for
        each row, in multiply-adds.
        """

    @abstractmethod
    def rows(self, index: slice | np.ndarray) -> np.ndarray:
        """Return some rows as a dense array, which must not be written to."""

    @abstractmethod
    def moments(
        self, shift: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return ``weights @ (X - shift)`` and ``weights @ (X - shift)**2``."""

    @abstractmethod
    def take(self, selection: Selection, rows: slice | np.ndarray) -> np.ndarray:
        """Return some rows of the selection, dense and transposed."""

    @abstractmethod
    def correlate(self, selection: Selection, vectors: np.ndarray) -> np.ndarray:
        """Return ``vectors @ selection``, for a selection of all columns in order."""

    @abstractmethod
    def combine(self, selection: Selection, weights: np.ndarray) -> np.ndarray:
        """Return ``weights @ selection.T``."""

    @abstractmethod
    def gram(self, selection: Selection, first: int) -> np.ndarray:
        """Return ``selection[:, first:].T @ selection``."""

    def sparse_gram(self, selection: Selection) -> Any:
        """Return the selection's Gram matrix before the shift, if it may be sparse."""
        return None

    def without_offset(
        self, offset: np.ndarray, spread: np.ndarray
    ) -> tuple["Matrix", np.ndarray]:
        """Prepare for a shift by `offset` of columns that vary by about `spread`.

        Returns a matrix and a shift with the same difference, on which the methods
        above lose no accuracy to cancellation.
        """
        return self, offset
