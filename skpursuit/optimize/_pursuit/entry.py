"""`minimize`: validate the arguments, build the solver, and run it."""

import copy
import warnings
from collections.abc import Callable
from typing import Any

from sklearn.exceptions import ConvergenceWarning

from ..._utils import check_count, check_fraction, check_non_negative, check_option
from .._atoms import as_atom_set
from .._objectives import as_objective
from .blended import Blended
from .corrective import FullyCorrective, NormCorrective
from .first_order import (
    Away,
    BlendedPairwise,
    FrankWolfe,
    MatchingPursuit,
    NonNegativeMatchingPursuit,
    Pairwise,
)
from .loop import Monitor, run
from .problem import Problem
from .result import Iterate, Result
from .solver import Solver
from .start import begin
from .step_rules import STEPS, Step

_CORRECTIVE = NormCorrective, FullyCorrective
_FAMILIES: dict[str, tuple[type[Solver], ...]] = {
    "span": (MatchingPursuit, Blended, *_CORRECTIVE),
    "cone": (NonNegativeMatchingPursuit, Away, Pairwise, *_CORRECTIVE),
    "hull": (FrankWolfe, Away, Pairwise, BlendedPairwise, *_CORRECTIVE),
}
SOLVERS = {
    domain: {solver.name: solver for solver in family}
    for domain, family in _FAMILIES.items()
}


def make_solver(problem: Problem, solver: str | Solver, step: str | Step) -> Solver:
    """Pair a solver with a step rule, or refuse and name the choices that fit."""
    domain = problem.domain
    if isinstance(solver, Solver):
        if not isinstance(solver, _FAMILIES[domain]):
            raise ValueError(
                f"A {type(solver).__name__} is not a solver for domain={domain!r};"
                f" use one of {', '.join(map(repr, SOLVERS[domain]))}."
            )
        solver = copy.copy(solver)
    else:
        check_option(f"With domain={domain!r}, solver", solver, SOLVERS[domain])
        solver = SOLVERS[domain][solver]()
    name = step.name if isinstance(step, Step) else step
    context = f"With domain={domain!r} and solver={solver.name!r}, step"
    check_option(context, name, solver._steps(domain))
    rule = copy.copy(step) if isinstance(step, Step) else STEPS[step]()
    rule._prepare(problem)
    solver._prepare(rule)
    return solver


def minimize(
    objective: Any,
    atoms: Any,
    *,
    domain: str = "span",
    solver: str | Solver = "fully_corrective",
    step: str | Step = "line_search",
    max_atoms: int | None = None,
    tol: float = 1e-6,
    max_iter: int = 10_000,
    callback: Callable[[Iterate], Any] | None = None,
    start: Any = None,
    correct_atoms: Callable[..., Any] | None = None,
) -> Result:
    """Minimize a smooth convex function by Frank-Wolfe or matching pursuit.

    The solution is a weighted sum of a few atoms: vectors or matrices from a given set.
    Each iteration asks the set's oracle for the atom best aligned with the negative
    gradient, adds it, and updates the weights.

    Read more in the :ref:`user guide <optimize>`.

    Parameters
    ----------
    objective : Objective, object or callable
        A built-in objective, an object with methods ``value(x)`` and ``gradient(x)``,
        or a function that returns ``(value, gradient)``.
    atoms : array-like, sparse matrix, AtomSet or object
        A matrix whose rows are the atoms, a built-in set, or an object whose method
        ``best(gradient)`` returns the atom with the least inner product.
    domain : {"span", "cone", "hull"}, default="span"
        Any weights, non-negative weights, or non-negative weights that sum to 1.
    solver : str or Blended, default="fully_corrective"
        "plain", "norm_corrective" or "fully_corrective" for any domain; "away" or
        "pairwise" for the cone and the hull; "blended" for the span and the hull.
    step : str, ShortStep, DiameterStep or CurvatureStep, default="line_search"
        "line_search", "short" or "backtracking"; for the plain solver also "curvature",
        and over the hull "diameter" and "open_loop", which is ``2 / (t + 2)``. The
        fully corrective solver takes only the default.
    max_atoms : int, default=None
        Stop when a step would need more active atoms than this. None is no limit.
    tol : float, default=1e-6
        Stop when the result's `gap`, which over the hull is the duality gap, is at most
        this fraction of what a 100% error in x would cause. That does not depend on
        units, a constant in the objective or a bad start. See :ref:`optimize_stopping`.
    max_iter : int, default=10000
        The maximum number of iterations. At the limit the best point is returned, with
        a :class:`~sklearn.exceptions.ConvergenceWarning`.
    callback : callable, default=None
        Called with an :class:`Iterate` after each iteration. It stops the run by
        returning True or raising ``StopIteration``.
    start : pair (atoms, weights), default=None
        The first point, in the form of a result's `atoms` and `weights`. The default is
        the origin, or one atom over the hull. If that is outside the domain of the
        objective, it is one atom, or else the mean of a finite set.
    correct_atoms : callable, default=None
        Called as ``correct_atoms(atoms, weights)`` after each step. It may return a new
        such pair, which is kept if it does not raise the objective.

    Returns
    -------
    result : Result
        The point, its atoms and weights, why the run stopped, and its history.

    Examples
    --------
    The point of a triangle that is nearest to (1, 1):

    >>> from skpursuit.optimize import SquaredError, minimize
    >>> corners = [[0, 0], [1, 0], [0, 1]]
    >>> result = minimize(SquaredError([1, 1]), corners, domain="hull")
    >>> result.x, result.atoms, result.status
    (array([0.5, 0.5]), [1, 2], 'converged')
    """
    check_option("domain", domain, SOLVERS)
    check_count("max_atoms", max_atoms, optional=True)
    check_non_negative("tol", tol)
    check_count("max_iter", max_iter)
    for name, function in (("callback", callback), ("correct_atoms", correct_atoms)):
        if not (function is None or callable(function)):
            raise TypeError(f"{name} must be a function or None; got {function!r}.")
    problem = Problem(as_objective(objective), as_atom_set(atoms), domain)
    check_fraction("The oracle's delta", problem.atom_set.delta)
    solver = make_solver(problem, solver, step)
    state, scale = begin(problem, start)
    if max_atoms is not None:
        state.max_atoms = max_atoms
    if len(state.atoms) > state.max_atoms:
        raise ValueError(
            f"The start has {len(state.atoms)} atoms, above max_atoms={max_atoms}; "
            "raise that, or pass a start with fewer."
        )
    result = run(state, solver, Monitor(tol, max_iter, scale, callback), correct_atoms)
    if not result.success:
        advice = "Raise max_iter or tol, or use a corrective solver."
        if result.status == "stalled":
            advice = "No step lowers the objective; raise tol, or check the gradient."
        warnings.warn(
            f"minimize stopped after {result.n_iter} iterations at optimality "
            f"{result.optimality:.1e}, above tol={tol:g}. {advice}",
            ConvergenceWarning,
            stacklevel=2,
        )
    return result
