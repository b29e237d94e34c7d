"""Sequential minimization of models: Algorithms 1 and 2 of Malitsky and Ochs."""

import math
from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np

from ..._utils import check_fraction
from .._atoms import AtomSet
from .interface import Model, Proposal

# The line search gives up once the predicted decrease is below the rounding of the
# value, or, if the value is zero, once the step is too short to matter.
_VALUE_ROUNDING = 2e-16
_MIN_STEP = 1e-30
# A move below this, relative to each entry, is rounding error.
_POINT_ROUNDING = 1e-14
# The first subproblem is solved roughly: to this fraction of the scale of the
# objective.
_FIRST_TOLERANCE = 0.01
# A proposal is used once its error is at most this many times its improvement.
# Otherwise the subproblem is solved again to a tighter tolerance, a few times at most.
_ERROR_RATIO = 4
_MAX_SOLVES = 8


@dataclass(frozen=True)
class Armijo:
    """The backtracking line search of :func:`minimize_model`.

    Parameters
    ----------
    decrease : float, default=0.25
        A step must lower the objective by this fraction of the model improvement, times
        its length. It lies between 0 and 1.
    shrink : float, default=0.5
        The factor by which a step is cut until it does, between 0 and 1.
    initial : float, default=1.0
        The first step tried, as a fraction of the way to the model's minimizer.
    """

    decrease: float = 0.25
    _: KW_ONLY
    shrink: float = 0.5
    initial: float = 1.0

    def __post_init__(self) -> None:
        for name in ("decrease", "shrink", "initial"):
            check_fraction(name, getattr(self, name))
            if name != "initial" and getattr(self, name) == 1:
                raise ValueError(f"{name} must be below 1; got 1.")

    def _search(
        self, model: Model, x: np.ndarray, value: float, proposal: Proposal
    ) -> tuple[np.ndarray, float, float] | None:
        """Return the next point, its value and the step, or None if none descends."""
        step, direction = self.initial, proposal.point - x
        rounding = _VALUE_ROUNDING * abs(value)
        while step * proposal.improvement > rounding and step > _MIN_STEP:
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
    if np.all(np.abs(proposal.point - x) <= _POINT_ROUNDING * np.abs(x)):
        return Proposal(x, 0.0, proposal.error)
    return proposal._replace(improvement=max(proposal.improvement, 0.0))


def descend(
    model: Model,
    atoms: AtomSet,
    x: np.ndarray,
    tol: float,
    scale: Callable[[float], float],
    search: Armijo | None = None,
    local_scale: Callable[[np.ndarray, float], float] | None = None,
) -> Iterator[Point]:
    """Yield the start and each iterate, until one meets `tol` or no step descends.

    `scale` maps a value of the objective to the gap that is an optimality of 1. Before
    the run ends, `local_scale` may lower that; it is given the point and the value.
    """
    search, value = search or Armijo(), _evaluate(model, x)
    if value == np.inf:
        raise ValueError(
            "The objective is infinite at the start; pass a start inside its domain."
        )
    tolerance = _FIRST_TOLERANCE * (scale(value) or 1)
    step, n_solves = 0.0, 0
    while True:
        unit = scale(value)
        for _ in range(_MAX_SOLVES):
            proposal = _solve(model, x, atoms, tolerance)
            n_solves += 1
            gap = proposal.improvement + proposal.error
            # Assumption 3: the tolerance falls with the improvement, and so to zero.
            tolerance = min(tolerance, gap / (_ERROR_RATIO + 1))
            if local_scale is not None and 0 < gap <= tol * unit:
                unit = min(unit, local_scale(x, value))
            is_useful = proposal.error <= _ERROR_RATIO * proposal.improvement
            if is_useful or gap <= tol * unit:
                break
        if unit != 0:
            optimality = gap / unit
        elif gap != 0:
            optimality = 1.0
        else:
            optimality = 0.0
        yield Point(x, value, gap, optimality, step, n_solves)
        if optimality <= tol:
            return
        found = search._search(model, x, value, proposal)
        if found is None:
            return
        x, value, step = found
