"""The one loop: choose columns by the gradient, add them, and refit.

With one column at a time this is orthogonal matching pursuit, for any loss. With many
it is a working-set method, which cross-validation runs on all its folds at once.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...._utils import chunks, map_items, report
from ..problem import ScaledProblem, SparseModel
from ..refit import CompiledRefit, Refit, RowRefit, row_refit
from ..task import Task
from .path import Path
from .ranking import best_columns

#: Given a refit and its gradient, returns the columns to add, or None if none helps.
Chooser = Callable[[Any, np.ndarray], np.ndarray | None]

# The elements of the gradients that one product with X may yield.
_MAX_GRADIENTS = 2**20
# A working set grows by at least so many columns at a time.
_MIN_BATCH = 16
# Least squares on up to this many columns, and more rows, takes in all that can help.
_ALL_AT_ONCE = 1000
# Until the lasso's columns are nearly all in, a refit may leave this fraction undone.
_ROUGH = 1e-2


def gradients(refits: Sequence[Refit]) -> Iterator[np.ndarray]:
    """Yield the gradient of each refit. Those on rows share their passes over X."""
    on_rows = [refit for refit in refits if isinstance(refit, RowRefit)]
    if len(on_rows) < max(len(refits), 2):
        yield from (refit.gradient() for refit in refits)
        return
    design, n_outputs = on_rows[0].problem.design, on_rows[0].problem.loss.n_outputs
    size = n_outputs * max(design.n_rows, design.n_columns)
    for part in chunks(len(on_rows), _MAX_GRADIENTS // size):
        block = np.concatenate([refit.row_gradient() for refit in on_rows[part]])
        yield from design.correlate(block).reshape(-1, n_outputs, design.n_columns)


def forward_path(
    refits: Sequence[Refit], choose: Chooser, rtol: float = 0
) -> Iterator[None]:
    """Yield after each round of refits, for as long as any of them gets a column.

    The refits share one design. Between rounds the caller may change their penalties
    and limits, or drop some from the list.
    """
    while True:
        map_items(lambda refit: refit.solve(rtol), refits, refits[-1].cost)
        yield
        asking = [refit for refit in refits if not refit.has_all_candidates]
        chosen = [
            (refit, columns)
            for refit, gradient in zip(asking, gradients(asking), strict=True)
            if (columns := choose(refit, gradient)) is not None
        ]
        if not chosen and len(asking) == len(refits):
            return
        if len(chosen) > 1 and isinstance(refits[0], RowRefit):
            refits[0].problem.design.fetch(np.concatenate([c for _, c in chosen]))
        for refit, columns in chosen:
            refit.add(columns)


def _resume(refit: RowRefit, forced: np.ndarray, start: SparseModel | None) -> None:
    if start is not None:
        refit.add(np.setdiff1d(refit.problem.whole_groups(start.columns), forced))
        refit.move_to(start)


def first_refit(
    problem: ScaledProblem, forced: np.ndarray, start: SparseModel | None
) -> RowRefit:
    """Return a refit that holds the forced columns, and is at the start."""
    refit = row_refit(problem)
    if len(forced):
        refit.add(forced, is_forced=True)
    _resume(refit, forced, start)
    return refit


def first_model(
    problem: ScaledProblem, forced: np.ndarray, start: SparseModel | None
) -> SparseModel:
    """Return the best model on the forced columns and those of the start."""
    refit = first_refit(problem, forced, start)
    refit.solve()
    return refit.remove_unused(forced)


def min_violation(task: Task, refit: RowRefit) -> float:
    """Return the violation of the KKT conditions below which no column enters."""
    # Least squares is finite, so it runs to rounding error.
    problem = refit.problem
    is_finite = problem.loss.is_quadratic and not (task.garrote or problem.penalty.l1)
    return problem.min_violation(0 if is_finite else task.tol, refit.row_gradient())


def follow(path: Path, refit: RowRefit, choose: Chooser) -> Path:
    """Offer a path each refit of `forward_path`, until it has enough."""
    task, before = path.task, np.inf
    for _ in forward_path([refit], choose):
        model = refit.remove_unused(task.forced)
        if model.objective >= before or path.offer_refit(model) or path.ran_out:
            break
        before = model.objective
    return path.finish()


def _steepest(task: Task, refit: RowRefit, gradient: np.ndarray) -> np.ndarray | None:
    return best_columns(refit, gradient, min_violation(task, refit))


def select_by_gradient(path: Path, start: SparseModel | None) -> Path:
    """Add the column, or group, that most violates the KKT conditions, and refit."""
    refit = first_refit(path.problem, path.task.forced, start)
    refit.expect_single_columns(path.max_size)
    return follow(path, refit, partial(_steepest, path.task))


def _working_set(
    path: Path, rtol: float, refit: CompiledRefit, gradient: np.ndarray
) -> np.ndarray | None:
    """Return the columns that are nearest to entering, unless none would."""
    assert isinstance(refit, RowRefit)
    kernel, problem, design = refit.kernel, path.problem, path.problem.design
    floor = kernel.min_violation = min_violation(path.task, refit)
    if refit.size > 2 * path.max_size + _MIN_BATCH:
        # The optimum will have more features than it may.
        return None
    count = max(_MIN_BATCH, refit.size // 2)
    if refit.selects:
        if not len(kernel.worst_violators(gradient, 1, max(floor, rtol * kernel.l1))):
            return None
        # Candidates cost little until they enter.
        return kernel.worst_violators(gradient, 2 * (count + _MIN_BATCH), -np.inf)
    if problem.loss.is_quadratic and design.n_columns <= min(
        design.n_rows, _ALL_AT_ONCE
    ):
        count = design.n_columns
    columns = kernel.worst_violators(gradient, count, floor)
    return columns if len(columns) else None


def _descend(path: Path, refit: CompiledRefit, rtol: float) -> None:
    """Renew the working set for as long as that lowers the objective."""
    assert isinstance(refit, RowRefit)
    refit.kernel.min_violation, before = min_violation(path.task, refit), np.inf
    for _ in forward_path([refit], partial(_working_set, path, rtol), rtol):
        if refit.objective >= before:
            break
        before = refit.objective
        if not path.curve or before < path.curve[-1]:
            path.curve.append(before)
            report(before, refit.size)
        if path.ran_out:
            break


def solve_by_working_set(path: Path, start: SparseModel | None) -> Path | None:
    """Find the optimum, with many new columns at a time.

    It declines if that has too many features, or coefficients too large to be stored.
    """
    task, refit = path.task, first_refit(path.problem, path.task.forced, None)
    assert isinstance(refit, CompiledRefit)
    if path.problem.penalty.l1:
        refit.prefer_conjugate_gradients()
    _resume(refit, task.forced, start)
    if path.problem.penalty.l1:
        refit.select_columns()
        _descend(path, refit, _ROUGH)
    if not path.ran_out:
        _descend(path, refit, 0)
    path.end_at(model := refit.remove_unused(task.forced))
    is_precise = not path.problem.rounding_loss(model)
    return path if refit.size <= path.max_size and is_precise else None
