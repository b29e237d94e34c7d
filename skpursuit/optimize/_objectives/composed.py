"""An objective behind a linear map."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, svds
from sklearn.utils import check_array

from .adapter import as_objective
from .interface import Objective

# Up to this many rows or columns, a whole SVD is quicker than an iterative one.
_MAX_DENSE_SVD = 50


class Composed(Objective):
    """A loss of a linear model: ``objective(matrix @ x.ravel())``.

    The solvers keep ``matrix @ x`` up to date, so a line search costs no product with
    the matrix, and an iteration on sparse atoms costs one rather than two.

    Parameters
    ----------
    objective : Objective, object or callable
        A function of a vector with one entry for each row of `matrix`.
    matrix : {array-like, sparse matrix, LinearOperator} of shape (m, n)
        The linear map.
    """

    def __init__(self, objective: Any, matrix: Any) -> None:
        self.objective = as_objective(objective)
        if not isinstance(matrix, LinearOperator):
            matrix = check_array(
                matrix, accept_sparse="csc", dtype=np.float64, input_name="matrix"
            )
        if self.objective.shape not in (None, matrix.shape[:1]):
            raise ValueError(
                f"matrix has {matrix.shape[0]} rows, but the objective takes an array "
                f"of shape {self.objective.shape}; give one row for each entry."
            )
        self.matrix, self._transpose = matrix, matrix.T
        self.shape, self.is_quadratic = matrix.shape[1:], self.objective.is_quadratic

    def _forward(self, x: np.ndarray) -> np.ndarray:
        x, matrix = x.ravel(), self.matrix
        used = (x != 0).nonzero()[0]
        if len(used) != 1 or isinstance(matrix, LinearOperator):
            return matrix @ x
        column = used[0]
        if not sp.issparse(matrix):
            return matrix[:, column] * x[column]
        entries = slice(*matrix.indptr[column : column + 2])
        values = matrix.data[entries] * x[column]
        image = np.bincount(matrix.indices[entries], values, matrix.shape[0])
        # For an empty column, bincount gives integers.
        return image.astype(np.float64, copy=False)

    def _backward(self, gradient: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        return (self._transpose @ gradient).reshape(shape)

    def value(self, x: np.ndarray) -> float:
        """Return the value at x."""
        return self.objective.value(self._forward(x))

    def gradient(self, x: np.ndarray) -> np.ndarray:
        """Return the gradient at x."""
        return self._backward(self.objective.gradient(self._forward(x)), x.shape)

    @cached_property
    def smoothness(self) -> float | None:
        """The inner objective's, times the squared norm of the matrix."""
        if self.objective.smoothness is None:
            return None
        tall = max(self.matrix, self._transpose, key=lambda side: side.shape[0])
        if tall.shape[1] <= _MAX_DENSE_SVD:
            norm = np.linalg.norm(tall @ np.eye(tall.shape[1]), 2)
        else:
            start = np.random.default_rng(0).standard_normal(tall.shape[1])
            norm = svds(tall, 1, v0=start, return_singular_vectors=False)[0]
        return self.objective.smoothness * float(norm) ** 2

    def hessian_product(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray | None:
        """Return ``rows @ hessian``, or None if the inner objective has none."""
        inner = self.objective.hessian_product(
            self._forward(x), (self.matrix @ rows.T).T
        )
        return None if inner is None else (self._transpose @ inner.T).T

    def contains(self, x: np.ndarray) -> bool:
        """Say whether x is in the domain."""
        return self.objective.contains(self._forward(x))

    def max_step(self, x: np.ndarray, direction: np.ndarray) -> float:
        """Return how far x may go along a direction and stay in the domain."""
        return self.objective.max_step(self._forward(x), self._forward(direction))
