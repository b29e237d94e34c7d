"""The interface of a model function."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from .._atoms import AtomSet


class Model(ABC):
    """An objective, with a convex approximation of it around any point.

    The approximation around x must differ from the objective at y by less than any
    multiple of the distance from x to y, as that distance goes to zero. A subclass, or
    any other object, defines both methods.
    """

    @abstractmethod
    def value(self, x: np.ndarray) -> float:
        """Return the objective at x. Infinity makes the line search step back."""

    @abstractmethod
    def solve(self, x: np.ndarray, atoms: AtomSet, tolerance: float) -> tuple[Any, ...]:
        """Minimize the approximation around x over the hull of the atoms.

        Parameters
        ----------
        x : ndarray
            The centre of the approximation. It must not be changed.
        atoms : AtomSet
            The feasible set.
        tolerance : float
            How far above its minimum the approximation may stay.

        Returns
        -------
        y : ndarray
            The minimizer.
        improvement : float
            The approximation at x, less that at y.
        error : float, optional
            A bound on how far above the minimum y is. Without it, y counts as exact.
        """


class Proposal(NamedTuple):
    """An approximate minimizer of a model."""

    point: np.ndarray
    #: The model's value at its centre, less that at the point.
    improvement: float
    #: A bound on how much more the exact minimizer would improve.
    error: float = 0.0
