"""Objectives that are a power of the distance to a point or a set."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._utils import check_above, check_finite_array
from .interface import BuiltInLoss


class NormPower(BuiltInLoss):
    """A power of an l_p distance: ``norm(x - y, p)**power / power``.

    Parameters
    ----------
    y : array-like
        The target, of any shape.
    p : float, default=2.0
        The order of the norm, above 1.
    power : float, default=2.0
        The exponent, above 1.
    """

    def __init__(self, y: Any, *, p: float = 2.0, power: float = 2.0) -> None:
        check_above("p", p, 1)
        check_above("power", power, 1)
        self.y, self.p, self.power = check_finite_array("y", y), p, power
        self.shape = self.y.shape

    def _norm(self, error: np.ndarray) -> float:
        largest = np.abs(error).max()
        if largest == 0:
            return largest
        # Scaled, the powers neither overflow nor vanish.
        return largest * np.linalg.norm(error.ravel() / largest, self.p)

    def value(self, x: np.ndarray) -> float:
        """Return the value at x."""
        return float(self._norm(x - self.y) ** self.power / self.power)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        """Return the gradient at x."""
        error = x - self.y
        norm = self._norm(error) or 1.0
        magnitudes = np.abs(error / norm) ** (self.p - 1)
        return norm ** (self.power - 1) * np.copysign(magnitudes, error)

    @property
    def smoothness(self) -> float | None:
        """``p - 1`` for a squared norm with p of at least 2, otherwise None."""
        return self.p - 1 if self.power == 2 and self.p >= 2 else None


class SquaredDistance(BuiltInLoss):
    """Half the squared Euclidean distance to a closed convex set.

    Parameters
    ----------
    project : callable
        Returns the point of the set that is nearest to its argument.
    """

    def __init__(self, project: Callable[[np.ndarray], np.ndarray]) -> None:
        if not callable(project):
            raise TypeError(f"project must be a function; got {project!r}.")
        self.project = project

    def value(self, x: np.ndarray) -> float:
        """Return the value at x."""
        return float(np.square(self.gradient(x)).sum() / 2)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        """Return the gradient at x."""
        return x - self.project(x.copy())

    @property
    def smoothness(self) -> float:
        """One."""
        return 1.0
