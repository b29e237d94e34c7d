"""Engines for gradient selection under any loss, on the compiled Newton's method."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...._kernels import NewtonFit
from ...._numerics import kkt_violation
from ...least_squares import ROUNDING
from ..growing import GrowingFit, SharedColumns
from ..newton import Fit, fit_intercept
from ..path import Path
from ..problem import ScaledProblem, SparseModel
from ..result import LinearFit, Outcome
from ..subsets import SubsetSearch
from ..task import Plan, Task
from .corrective import SubsetEngine
from .interface import Engine

# The fewest columns that enter at a time where their order does not matter.
_LEAST_BATCH = 16
# Least squares on up to this many columns, and more rows, takes in all that can help.
_ALL_AT_ONCE = 1000


def _grow(
    problem: ScaledProblem,
    plan: Plan,
    path: Path,
    floor: Callable[[np.ndarray], float],
    in_batches: bool = False,
) -> None:
    """Add the steepest column and refit, until none is above the gradient's floor."""
    shared, forced = SharedColumns(problem), plan.forced.tolist()
    growing = GrowingFit(shared, problem)
    shared.fetch(forced)
    for column in forced:
        growing.add(column)
    before, uses_gram = np.inf, in_batches and problem.target is not None
    for remaining in range(plan.iteration_limit, -1, -1):
        growing.fit.optimize(plan.refit_share)
        if not in_batches:
            growing.drop_unused(forced)
        model = growing.model()
        if model.objective >= before:
            break
        build, before = partial(replace, model), model.objective
        if path.offer(model.columns, model.reported, build, True) or not remaining:
            break
        gradient = growing.fit.slopes()
        count = max(_LEAST_BATCH, len(growing.columns) // 2) if in_batches else 1
        if uses_gram and problem.n_groups <= min(
            problem.features.shape[0], _ALL_AT_ONCE
        ):
            count = problem.n_groups
        columns = growing.choose(problem.backward(gradient), count, floor(gradient))
        if not columns:
            break
        shared.fetch(columns)
        for column in columns:
            growing.add(column)
        if uses_gram and isinstance(growing.fit, NewtonFit):
            known = len(growing.columns) - len(columns)
            gram = problem.features.gram(np.array(growing.columns, np.intp), known)
            growing.fit.extend_hessian(gram)
    path.finish()


class NewtonEngine(SubsetEngine):
    """The same models as its base class finds, with one Hessian for many steps."""

    def __init__(self, plan: Plan, in_batches: bool = False) -> None:
        super().__init__(plan)
        self._in_batches = in_batches

    def fit(self, task: Task, start: np.ndarray | None = None) -> LinearFit:
        plan = self.plan
        is_cut = task.size_rule or plan.cap is not None or plan.residual_tol is not None
        is_bounded = task.constraint.has_bounds or task.family.is_divergence
        if is_bounded and not (is_cut or self._in_batches):
            # Only the optimum is wanted, and the order of the columns does not matter.
            return type(self)(plan, in_batches=True).fit(task, start)
        return super().fit(task, start)

    def trace(
        self, problem: ScaledProblem, path: Path, start: SparseModel | None
    ) -> None:
        if start is not None:
            super().trace(problem, path, start)
            return
        unit = problem.slope_norm(fit_intercept(problem).predictions)
        # Least squares is finite, so it runs to rounding error.
        tol = self.plan.tol if problem.target is None else 0.0
        floor = partial(problem.least_slope, tol, unit)
        _grow(problem, self.plan, path, floor, self._in_batches)

    def _final_fit(self, search: SubsetSearch, model: SparseModel) -> Fit:
        if not self._in_batches:
            return super()._final_fit(search, model)
        # The model is exact already, and a new Hessian of so many columns is dear.
        return Fit(model, np.empty(0), search.problem.predictions(model))


class GarroteEngine(Engine):
    """Fully corrective pursuit over non-negative multiples of given coefficients."""

    @staticmethod
    def _unit(problem: ScaledProblem) -> float:
        """The variables are pure numbers, so a slope along one is a loss."""
        return abs(fit_intercept(problem).model.loss) or 1.0

    def trace(
        self, problem: ScaledProblem, path: Path, start: SparseModel | None
    ) -> None:
        floor = max(self.plan.tol, ROUNDING) * self._unit(problem)
        _grow(problem, self.plan, path, lambda gradient: floor)

    def outcome(self, path: Path, entry: int, measure: bool = True) -> Outcome:
        problem, (model, curve) = path.problem, path.entry(entry)
        if measure:
            gradient = problem.loss.gradient(problem.predictions(model))
            slopes = problem.backward(gradient) * problem.variables.factors
            slopes = slopes.sum(axis=0) + problem.variables.l1
            variables = np.zeros(len(slopes))
            variables[model.columns] = model.variables
            if path.is_cut_at(entry) and not path.ran_out(self.plan.iteration_limit):
                slopes[variables == 0] = 0
            gap = kkt_violation(variables, slopes, "cone")
            model = replace(model, optimality=gap / self._unit(problem))
        return Outcome(problem, model, curve, accountable=True)
