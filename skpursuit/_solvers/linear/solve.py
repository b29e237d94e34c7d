"""Fit a task. The two tables of routes are the only place that chooses an algorithm.

The first route that applies is tried. It may decline once it has seen the data, and
then the next one is.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ..._utils import require_memory
from ...optimize import Blended
from ...optimize._pursuit import SOLVERS
from .algorithms import (
    Algorithm,
    Path,
    SizeRule,
    batch,
    blend,
    pursue_generally,
    select_backward,
    select_by_gradient,
    select_by_loss,
    solve_by_working_set,
    swaps,
    trades,
)
from .losses import KullbackLeiblerLoss, SquaredLoss
from .problem import ScaledProblem, SparseModel
from .result import LinearFit, Outcome
from .task import Task
from .tuning import Prepared, fold_warning, prepare

Run = TypeVar("Run")

# The compiled pursuits on a simplex and for counts copy X, up to so many elements.
_MAX_SIMPLEX_SIZE, _MAX_COUNTS_SIZE = 2**19, 2**21
# Another algorithm's model is as good as the validated one if it is at least as large,
# and its objective is at most this many times as high; or at any size, the second.
_AS_GOOD, _EQUAL = 1.05, 1.001
# A path shows at least so many features more than cross-validation chose.
_PAST_THE_CHOICE = 3


class Route(NamedTuple, Generic[Run]):
    """`applies` looks at the task alone."""

    name: str
    applies: Callable[[Task], bool]
    run: Run


def _refits(task: Task) -> bool:
    """Whether each iterate is the optimum on its columns, over a span, cone or box."""
    return task.is_fully_corrective and task.constraint.domain != "hull"


def _is_plain(task: Task) -> bool:
    """Whether single columns are chosen by the gradient, with at most an even ridge."""
    penalty = task.penalty
    is_even = not penalty.l1 and (penalty.factor is None or not penalty.ridge)
    has_columns = task.groups is None and task.garrote is None
    return _refits(task) and task.selection == "gradient" and is_even and has_columns


def _is_least_squares(task: Task) -> bool:
    return task.samples.loss is SquaredLoss and _is_plain(task)


def _is_least_squares_batch(task: Task) -> bool:
    if task.selection == "backward":
        task = replace(task, selection="gradient")
    # The compiled solver would count the ridge as part of the residual.
    is_confused = task.penalty.ridge and task.residual_tol is not None
    return (
        _is_least_squares(task) and task.constraint.bounds is None and not is_confused
    )


def _is_small_simplex(task: Task) -> bool:
    (n_rows, n_columns), constraint = task.samples.X.shape, task.constraint
    size = n_columns * (n_rows + n_columns * bool(task.penalty.ridge))
    is_simplex = constraint.domain == "hull" and not constraint.signed
    is_simple = task.samples.loss is SquaredLoss and task.is_fully_corrective
    return (
        is_simplex
        and is_simple
        and task.residual_tol is None
        and size <= _MAX_SIMPLEX_SIZE
    )


def _is_counts(task: Task) -> bool:
    return task.samples.loss is KullbackLeiblerLoss and task.selection == "gradient"


def _is_small_counts(task: Task) -> bool:
    has_more = (
        task.penalty.ridge or task.constraint.bounds is not None or len(task.forced)
    )
    is_cut = task.residual_tol is not None or task.max_features == 0
    is_small = math.prod(task.samples.X.shape) <= _MAX_COUNTS_SIZE
    return (
        _is_counts(task) and _is_plain(task) and is_small and not (has_more or is_cut)
    )


def _wants_optimum(task: Task) -> bool:
    """Whether the order of the columns plays no part, so many can enter at once."""
    if not _refits(task) or task.groups is not None or task.samples.loss.shares_support:
        return False
    if task.garrote:
        return task.wants_optimum
    if task.penalty.l1:
        # The lasso is also the best model under a limit on the size that it meets.
        return replace(task, max_features=None).wants_optimum
    is_bounded = task.constraint.bounds is not None or _is_counts(task)
    return task.wants_optimum and is_bounded and task.selection == "gradient"


#: The compiled shortcuts for all targets at once, where no size is to be chosen.
BATCH_ROUTES: list[Route[Callable[[Task, np.ndarray | None], LinearFit | None]]] = [
    Route("least-squares batch", _is_least_squares_batch, batch.least_squares),
    Route("simplex batch", _is_small_simplex, batch.simplex),
    Route("counts batch", _is_small_counts, batch.counts),
]
_WORKING_SET = Route("working set", _wants_optimum, Algorithm(solve_by_working_set))
#: The algorithms for one target.
ROUTES: list[Route[Algorithm]] = [
    Route("blended", lambda task: isinstance(task.solver, Blended), Algorithm(blend)),
    Route("general", lambda task: not _refits(task), Algorithm(pursue_generally)),
    _WORKING_SET,
    Route(
        "swap",
        lambda task: task.selection == "swap",
        Algorithm(select_by_loss, swaps),
    ),
    Route(
        "forward",
        lambda task: task.selection == "forward",
        Algorithm(select_by_loss),
    ),
    Route(
        "backward",
        lambda task: task.selection == "backward",
        Algorithm(select_backward),
    ),
    Route("counts", _is_counts, Algorithm(select_by_gradient, trades)),
    Route(
        "least-squares path",
        lambda task: _is_least_squares(task) and not len(task.forced),
        Algorithm(batch.least_squares_path),
    ),
    Route("gradient", lambda task: True, Algorithm(select_by_gradient)),
]


def solver_names(domain: str) -> list[str]:
    """List the solvers that a task may name over a domain."""
    return list(SOLVERS[domain])


def _check(task: Task) -> None:
    samples, (n_rows, n_columns) = task.samples, task.samples.X.shape
    shape = samples.y.size // n_rows, n_columns
    require_memory(shape, "The coefficients", "Fit fewer targets at a time.")
    # Over the span, data with any noise uses all the features that it may.
    stops_early = task.chooses_size or task.residual_tol is not None or task.penalty.l1
    if task.constraint.domain == "span" and _refits(task) and not stops_early:
        size = n_columns if task.penalty.ridge else min(n_rows, n_columns)
        size = size if task.max_features is None else min(size, task.max_features)
        remedy = "Lower n_nonzero_coefs, or set residual_tol."
        require_memory((size, size), "The Gram matrix of the model", remedy)


def _trace(
    task: Task,
    problem: ScaledProblem,
    rule: SizeRule | None,
    start: SparseModel | None,
    routes: list[Route[Algorithm]] = ROUTES,
) -> tuple[Route[Algorithm], Path]:
    for route in routes:
        if route.applies(task):
            path = Path(task, problem, rule)
            is_small = start is not None and (
                problem.size(np.union1d(start.columns, task.forced)) <= path.max_size
            )
            if route.run.trace(path, start if is_small else None):
                return route, path
    raise AssertionError("The last route takes every task.")


def _solve(
    task: Task, problem: ScaledProblem, rule: SizeRule | None, start: SparseModel | None
) -> Outcome:
    route, path = _trace(task, problem, rule, start)
    return replace(route.run.conclude(path), route=route.name)


def _as_good_as(validated: Outcome) -> SizeRule:
    """End another algorithm at its first model that fits as well as the validated one.

    A closer fit would only be closer to the noise.
    """
    problem, goal = validated.problem, validated.model.objective
    goal += 1e-24 * problem.loss.null.value
    size = problem.size(validated.model.columns)

    def score(model: SparseModel) -> float:
        factor = _AS_GOOD if problem.size(model.columns) >= size else _EQUAL
        return -np.inf if model.objective <= factor * goal else model.objective

    return SizeRule(lambda: score, patience=np.inf, goal=_EQUAL * goal)


def fit_prepared(prepared: Prepared, first: SparseModel | None) -> Outcome:
    """Make the final fit of a target that `prepare` has yielded, from any start."""
    task, problem, rule, curve, _ = prepared
    is_default = task.is_fully_corrective and task.selection == "gradient"
    if curve is not None and not is_default:
        default = replace(
            task, solver="fully_corrective", selection="gradient", max_iter=None
        )
        if not task.garrote:
            rule = _as_good_as(_solve(default, problem, None, None))
            task = replace(task, max_features=None, size_rule=lambda *_: rule)
        elif task.wants_optimum:
            first = _solve(default, problem, None, None).model
    outcome = _solve(task, problem, rule, first)
    if curve is None:
        return outcome
    size = problem.size(outcome.model.columns)
    return replace(outcome, validation=curve.with_choice_at(size))


def fit(
    task: Task, start: np.ndarray | None = None, in_batch: bool = True
) -> LinearFit:
    """Fit all targets; `start` holds the user's coefficients to begin with.

    Without `in_batch`, the result is sure to have each target's outcome.
    """
    _check(task)
    for route in BATCH_ROUTES if in_batch and not task.chooses_size else []:
        if route.applies(task) and (found := route.run(task, start)):
            return replace(found, route=route.name)
    outcomes = []
    for target, prepared in enumerate(prepare(task)):
        rows = prepared.problem.loss.n_outputs
        own = None if start is None else start[target * rows : (target + 1) * rows]
        first = None if own is None else prepared.problem.scaled_model(own)
        outcome = fit_prepared(prepared, first)
        doubt = fold_warning(task.samples, target, task.validation, outcome)
        outcomes.append(replace(outcome, fold_warning=doubt))
    return LinearFit.of(outcomes)


def _target_path(prepared: Prepared) -> list[Outcome]:
    task, problem, rule, *_ = prepared
    optimum = None
    if problem.penalty.l1 and not task.garrote and _WORKING_SET.applies(task):
        route, path = _trace(task, problem, None, None)
        if route is _WORKING_SET:
            optimum = route.run.outcome(path, 0, measure=False)
            task = replace(task, max_features=len(optimum.model.columns))
    greedy = [route for route in ROUTES if route is not _WORKING_SET]
    route, path = _trace(task, problem, rule, None, greedy)
    outcomes = [
        route.run.outcome(path, i, measure=False) for i in range(len(path.models))
    ]
    if optimum is None:
        return outcomes
    size = len(optimum.model.columns)
    return [*(outcomes + outcomes[-1:] * size)[:size], optimum]


def _by_size(by_target: list[list[Outcome]]) -> list[list[Outcome]]:
    return [
        [outcomes[min(size, len(outcomes) - 1)] for outcomes in by_target]
        for size in range(max(map(len, by_target)))
    ]


def path(task: Task) -> list[list[Outcome]]:
    """Return the outcomes of all targets for each number of features from 0 on."""
    _check(task)
    return _by_size([_target_path(prepared) for prepared in prepare(task)])


def path_through_fit(task: Task) -> tuple[list[list[Outcome]], list[int]]:
    """Return a path under the penalties that `fit` takes, and each target's entry.

    Those entries are the models of `fit`. The path goes on a little past a number of
    features that was cross-validated.
    """
    _check(task)
    by_target, chosen = [], []
    for prepared in prepare(task):
        own, curve = prepared.task, prepared.curve
        if not task.chooses_size:
            by_target.append(_target_path(prepared))
            chosen.append(len(by_target[-1]) - 1)
            continue
        outcome = fit_prepared(prepared, None)
        size = prepared.problem.size(np.union1d(outcome.model.columns, task.forced))
        if curve is not None and own.max_features != task.max_features:
            own = replace(own, max_features=size + size // 4 + _PAST_THE_CHOICE)
        outcomes = _target_path(prepared._replace(task=own))
        outcomes += outcomes[-1:] * (size + 1 - len(outcomes))
        by_target.append([*outcomes[:size], outcome, *outcomes[size + 1 :]])
        chosen.append(size)
    return _by_size(by_target), chosen
