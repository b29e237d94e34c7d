"""The interface of an objective."""

from abc import ABC, abstractmethod

import numpy as np


class Objective(ABC):
    """Base class for a smooth convex function.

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


class BuiltInLoss(Objective):
    """A non-negative objective that knows its domain."""
