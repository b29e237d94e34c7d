"""Choose or validate the starting point."""

from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from ..._utils import check_finite_array
from .._atoms import FiniteSet
from .problem import Problem
from .state import State

# Weights that a user has normalized sum to 1 only up to rounding.
_SUM_TOL = 1e-9

Combination = tuple[Sequence[Any], np.ndarray]


def is_inside(problem: Problem, combination: Combination) -> bool:
    """Say whether a combination of atoms is in the domain of the objective."""
    return problem.loss.contains(problem.image(problem.point(*combination)))


def _candidates(problem: Problem) -> Iterator[Combination]:
    if problem.domain != "hull":
        yield [], np.empty(0)
    # The usual domain is positive, so look for the most positive atom, then for a mix.
    ones = np.ones_like(problem.image(np.zeros(problem.shape)))
    atoms = problem.atom_set
    yield [atoms.best(-problem.pull_back(ones))], np.ones(1)
    if isinstance(atoms, FiniteSet):
        yield range(len(atoms)), np.full(len(atoms), 1 / len(atoms))


def _is_usable(problem: Problem, combination: Combination) -> bool:
    """Say whether a combination is in the domain, even one that is not declared."""
    image = problem.image(problem.point(*combination))
    return problem.loss.contains(image) and problem.is_finite_at(image)


def default_start(problem: Problem) -> Combination | None:
    """The origin, one atom or the mean of all: the first that is in the domain."""
    return next((c for c in _candidates(problem) if _is_usable(problem, c)), None)


def check_combination(problem: Problem, pair: Any, name: str) -> Combination:
    """Require a pair (atoms, weights) that is feasible."""
    if not (isinstance(pair, tuple | list) and len(pair) == 2 and np.iterable(pair[0])):
        raise TypeError(f"{name} must be a pair (atoms, weights), as in a Result.")
    atoms, weights = list(pair[0]), check_finite_array(name, pair[1], empty=True)
    if weights.shape != (len(atoms),):
        raise ValueError(f"{name} must have one weight for each atom.")
    if isinstance(problem.atom_set, FiniteSet):
        count = len(problem.atom_set)
        if not all(
            isinstance(atom, Integral) and 0 <= int(atom) < count for atom in atoms
        ):
            raise ValueError(f"The atoms in {name} must be indices below {count}.")
    if problem.domain != "span" and weights.min(initial=0) < 0:
        raise ValueError(f"The weights in {name} must not be negative.")
    if problem.domain == "hull" and abs(weights.sum() - 1) > _SUM_TOL:
        raise ValueError(f"The weights in {name} must sum to 1 over the hull.")
    return atoms, weights


def begin(problem: Problem, start: Any) -> tuple[State, float]:
    """Return the first state, and the largest gap that `tol` may be relative to."""
    if start is None:
        default = default_start(problem)
        if default is None:
            raise ValueError(
                "No default start is in the domain of the objective, or else its value "
                "or gradient is not finite there. Pass start=(atoms, weights) for a "
                "point that is in it."
            )
        state = State(problem, *default)
        scale = state.gap()
    else:
        start = check_combination(problem, start, "start")
        if not is_inside(problem, start):
            raise ValueError("start is outside the domain of the objective.")
        # A given start may be nearly optimal, so its gap sets no scale.
        state, scale = State(problem, *start), np.inf
    # The gap at a vertex grows with the squared radius, so bound it by the null loss.
    if problem.domain == "hull":
        scale = min(scale, problem.null_loss() or np.inf)
    return state, scale
