"""The one route of a linear fit: from a task to the engine that suits it."""

from dataclasses import replace

from ..._utils import require_memory
from ...optimize import Blended
from ...optimize._pursuit import SOLVERS
from .engines import (
    BlendedEngine,
    CountEngine,
    Engine,
    GarroteEngine,
    GeneralEngine,
    LeastSquaresEngine,
    NewtonEngine,
    SimplexEngine,
    SubsetEngine,
)
from .hull import Hull
from .selection import ValidatingEngine
from .task import Plan, Task

# The model that "auto" ends on is refitted, so those before it need fewer digits.
_REFIT_SHARE = 1e-6


def solver_names(domain: str) -> list[str]:
    """List the solvers that a plan may name over a domain."""
    return list(SOLVERS[domain])


def _require_memory(task: Task) -> None:
    plan, (n_rows, n_columns) = task.plan, task.samples.X.shape
    shape = task.samples.y.size // n_rows, n_columns
    require_memory(shape, "The coefficients", "Fit fewer targets at a time.")
    # Over the span, data with any noise uses all the features that it may.
    runs_to_cap = task.size_rule is None and plan.residual_tol is None
    if task.constraint.domain == "span" and task.searches_subsets and runs_to_cap:
        size = n_columns if task.ridge else min(n_rows, n_columns)
        size = size if plan.cap is None else min(size, plan.cap)
        remedy = "Lower n_nonzero_coefs, or set residual_tol."
        require_memory((size, size), "The Gram matrix of the model", remedy)


def _solver_engine(task: Task, plan: Plan) -> Engine:
    if isinstance(plan.solver, Blended):
        return BlendedEngine(plan)
    if plan.solver != "fully_corrective":
        return GeneralEngine(plan)
    if isinstance(task.constraint, Hull):
        is_simple = task.family.is_least_squares and not task.constraint.signed
        return SimplexEngine(plan) if is_simple else GeneralEngine(plan)
    if task.constraint.scales_columns:
        return GarroteEngine(plan)
    if plan.selection != "gradient":
        return SubsetEngine(plan)
    if task.family.is_divergence:
        return CountEngine(plan)
    is_grouped = task.groups is not None or task.family.is_joint
    if task.constraint.has_bounds or is_grouped or not task.family.is_least_squares:
        return NewtonEngine(plan)
    return SubsetEngine(plan) if len(plan.forced) else LeastSquaresEngine(plan)


def pick_engine(task: Task) -> Engine:
    """Return the fastest engine that does what a task asks."""
    _require_memory(task)
    engine = _solver_engine(task, task.plan)
    if not task.validates:
        return engine
    greedy = replace(
        task.plan,
        solver="fully_corrective",
        selection="gradient",
        refit_share=_REFIT_SHARE,
    )
    return ValidatingEngine(engine, _solver_engine(task, greedy))
