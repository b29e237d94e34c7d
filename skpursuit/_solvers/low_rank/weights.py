"""Set the weights of the atoms found so far, by a general solver of `optimize`."""

from functools import partial

import numpy as np

from ...optimize import Simplex
from ...optimize._objectives import as_objective
from ...optimize._pursuit import Monitor, Problem, begin, make_solver, run
from .factors import Reweigh
from .losses import Function

# The problem has one unknown for each atom, so it is cheap to solve to rounding.
_TOL = 1e-12
# A full correction takes in one atom at each step, and some leave and come back.
_STEPS_PER_ATOM = 10


def _reweigh(
    domain: str, solver: str, function: Function, weights: np.ndarray
) -> np.ndarray:
    """Take one step of a general solver, over the atoms that the oracle has found."""
    problem = Problem(as_objective(function), Simplex(len(weights)), domain)
    state, scale = begin(problem, (range(len(weights)), weights))
    n_steps = _STEPS_PER_ATOM * len(weights) if solver == "fully_corrective" else 1
    method = make_solver(problem, solver, "line_search")
    return run(state, method, Monitor(_TOL, n_steps, scale)).x


def weight_solver(domain: str, solver: str = "fully_corrective") -> Reweigh:
    """Return the `Reweigh` for a solver of `optimize`."""
    return partial(_reweigh, domain, solver)
