"""Backward elimination: from the optimum, drop the lightest feature and refit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...._utils import report
from ..problem import ScaledProblem, SparseModel
from .forward import first_refit, select_by_gradient, solve_by_working_set
from .path import Path


def _ever_smaller(
    problem: ScaledProblem, forced: np.ndarray, model: SparseModel
) -> Iterator[SparseModel]:
    """Drop the group with the least standardized coefficients, while one may leave."""
    refit = first_refit(problem, forced, model)
    while (is_free := ~np.isin(model.columns, forced)).any():
        columns = model.columns[is_free]
        _, groups = np.unique(problem.group_of(columns), return_inverse=True)
        squares = np.bincount(groups, np.square(model.coef[:, is_free]).sum(axis=0))
        refit.remove(columns[groups == squares.argmin()])
        refit.solve()
        model = refit.remove_unused(forced)
        report(model.reported, len(model.columns))
        yield model


def select_backward(path: Path, start: SparseModel | None) -> Path:
    """Give each size the first model of the elimination that is no larger."""
    task, problem = path.task, path.problem
    whole = Path(replace(task, max_features=None, residual_tol=None), problem, None)
    solve = solve_by_working_set if problem.groups is None else select_by_gradient
    solve(whole, start)
    optimum, curve = whole.entry(-1)
    models = [optimum, *_ever_smaller(problem, task.forced, optimum)]
    path.curve = curve + [model.reported for model in models[1:]]
    sizes = [problem.size(np.union1d(each.columns, task.forced)) for each in models]
    step = len(models) - 1
    for size in range(sizes[0] + 1):
        if step and sizes[step - 1] <= size:
            step -= 1
        if path.offer_entry(models[step], len(curve) + step):
            break
    return path
