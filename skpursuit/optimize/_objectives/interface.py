"""The objective interface, users' objectives, and composition with a linear map."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, svds
from sklearn.utils import check_array


class Objective(ABC):
    """A smooth convex function.

    A subclass defines :meth:`value` and :meth:`gradient`. The rest is optional, and
    makes the solvers faster or safer.

    Attributes
    ----------
    shape : tuple of int or None
        The shape of the argument, if known.
    is_quadratic : bool
        Whether the Hessian is constant, so that a line search has a closed form.
    """

    shape: tuple[int, ...] | None = None
    is_quadratic = False

    @abstractmethod
    def value(self, x: np.ndarray) -> float:
        """Return the value at x."""

    @abstractmethod
    def gradient(self, x: np.ndarray) -> np.ndarray:
        """Return the gradient at x."""

    @property
    def smoothness(self) -> float | None:
        """A Lipschitz constant of the gradient, or None if none is known."""
        return None

    def hessian_product(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray | None:
        """Return ``rows @ hessian`` for flattened directions, or None if unknown."""
        return None

    def contains(self, x: np.ndarray) -> bool:
        """Say whether x is in the domain."""
        return True

    def max_step(self, x: np.ndarray, direction: np.ndarray) -> float:
        """Return how far x may go along a direction and stay in the domain."""
        return np.inf


class _Adapter(Objective):
    """A user's function, or an object that has only a part of the interface."""

    def __init__(self, source: Any) -> None:
        self._source = source
        self._has_methods = hasattr(source, "value") and hasattr(source, "gradient")
        if not (self._has_methods or callable(source)):
            raise TypeError(
                "objective must be a function that returns (value, gradient), or have "
                f"the methods value and gradient; got {type(source).__name__}."
            )
        self._x: np.ndarray | None = None
        for name in (
            "shape",
            "is_quadratic",
            "hessian_product",
            "contains",
            "max_step",
        ):
            if hasattr(source, name):
                setattr(self, name, getattr(source, name))

    @property
    def smoothness(self) -> float | None:
        return getattr(self._source, "smoothness", None)

    def _both(self, x: np.ndarray) -> tuple[Any, Any]:
        # The solvers never change an array in place, so identity is a safe key.
        if x is not self._x:
            pair = self._source(x)
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise TypeError("The objective must return a pair (value, gradient).")
            self._x, self._pair = x, (pair[0], pair[1])
        return self._pair

    def value(self, x: np.ndarray) -> float:
        return float(self._source.value(x) if self._has_methods else self._both(x)[0])

    def gradient(self, x: np.ndarray) -> np.ndarray:
        found = self._source.gradient(x) if self._has_methods else self._both(x)[1]
        gradient = np.array(found, dtype=np.float64)
        if gradient.shape != x.shape:
            raise ValueError(
                f"The objective's gradient has shape {gradient.shape}; it must have "
                f"the shape of x, {x.shape}."
            )
        return gradient


def as_objective(objective: Any) -> Objective:
    """Give a user's objective the whole interface."""
    return objective if isinstance(objective, Objective) else _Adapter(objective)


class Composed(Objective):
    """An objective behind a linear map: ``objective(matrix @ x.ravel())``.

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
        return np.bincount(matrix.indices[entries], values, matrix.shape[0]) * 1.0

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
        if tall.shape[1] <= 50:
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
