"""Sequential minimization of models: Algorithms 1 and 2 of Malitsky and Ochs."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._utils import check_share
from .._atoms import AtomSet
from .splitting import Proposal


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


@dataclass(frozen=True)
class Armijo:
    """The backtracking line search of :func:`minimize_model`.

    Parameters
    ----------
    decrease : float, default=0.25
        A step must lower the objective by this share of the model improvement, times
        its length. It lies between 0 and 1.
    shrink : float, default=0.5
        The factor by which a step is cut until it does, between 0 and 1.
    initial : float, default=1.0
        The first step tried, as a share of the way to the model's minimizer.
    """

    decrease: float = 0.25
    _: KW_ONLY
    shrink: float = 0.5
    initial: float = 1.0

    def __post_init__(self) -> None:
        for name in ("decrease", "shrink", "initial"):
            check_share(name, getattr(self, name))
            if name != "initial" and getattr(self, name) == 1:
                raise ValueError(f"{name} must be below 1; got 1.")

    def _search(
        self, model: Model, x: np.ndarray, value: float, proposal: Proposal
    ) -> tuple[np.ndarray, float, float] | None:
        """Return the next point, its value and the step, or None if none descends."""
        step, direction = self.initial, proposal.point - x
        while step * proposal.improvement > 2e-16 * abs(value) and step > 1e-30:
            trial = proposal.point if step == 1 else x + step * direction
            reached = _evaluate(model, trial)
            if value - reached >= self.decrease * step * proposal.improvement:
                return trial, reached, step
            step *= self.shrink
        return None


class Point(NamedTuple):
    """An iterate of `descend`."""

    x: np.ndarray
    value: float
    #: The model improvement, with the subproblem's error added.
    gap: float
    optimality: float
    #: The length of the step that led here.
    step: float
    n_solves: int


def _evaluate(model: Model, x: np.ndarray) -> float:
    value = float(model.value(x))
    if not value > -np.inf:
        raise ValueError(
            f"The objective returned {'NaN' if math.isnan(value) else value} at a "
            "feasible point. Shrink the set to where it is defined, or return "
            "infinity outside its domain."
        )
    return value


def _solve(model: Model, x: np.ndarray, atoms: AtomSet, tolerance: float) -> Proposal:
    found = model.solve(x, atoms, tolerance)
    if not isinstance(found, tuple | list) or len(found) not in (2, 3):
        raise TypeError("The model's solve must return (y, improvement[, error]).")
    proposal = Proposal(np.array(found[0], np.float64), *map(float, found[1:]))
    if proposal.point.shape != x.shape:
        raise ValueError(
            f"The model returned a point of shape {proposal.point.shape}; it must "
            f"have the shape of x, {x.shape}."
        )
    if not (np.isfinite(proposal.point).all() and math.isfinite(sum(proposal[1:]))):
        raise ValueError("The model returned NaN or infinity from its method solve.")
    # A minimizer that differs from x by rounding alone shows that x is stationary.
    if np.all(np.abs(proposal.point - x) <= 1e-14 * np.abs(x)):
        return Proposal(x, 0.0, proposal.error)
    return proposal._replace(improvement=max(proposal.improvement, 0.0))


def descend(
    model: Model,
    atoms: AtomSet,
    x: np.ndarray,
    tol: float,
    scale: Callable[[float], float],
    search: Armijo | None = None,
) -> Iterator[Point]:
    """Yield the start and each iterate, until one meets `tol` or no step descends.

    `scale` maps a value of the objective to the gap that is an optimality of 1.
    """
    search, value = search or Armijo(), _evaluate(model, x)
    if value == np.inf:
        raise ValueError(
            "The objective is infinite at the start; pass a start inside its domain."
        )
    tolerance, step, n_solves = 0.01 * (scale(value) or 1), 0.0, 0
    while True:
        unit = scale(value)
        for _ in range(8):
            proposal = _solve(model, x, atoms, tolerance)
            gap, n_solves = proposal.improvement + proposal.error, n_solves + 1
            # Assumption 3: the tolerance falls with the improvement, and so to zero.
            tolerance = min(tolerance, gap / 5)
            if proposal.error <= 4 * proposal.improvement or gap <= tol * unit:
                break
        optimality = gap / (unit or gap or 1)
        yield Point(x, value, gap, optimality, step, n_solves)
        if optimality <= tol:
            return
        found = search._search(model, x, value, proposal)
        if found is None:
            return
        x, value, step = found
