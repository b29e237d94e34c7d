"""The engine that refits all coefficients after each move, under any loss."""

from dataclasses import replace
from functools import partial
from itertools import islice

from ...._utils import report
from ..path import Path
from ..problem import ScaledProblem, SparseModel
from ..result import Outcome
from ..subsets import SubsetSearch
from .interface import Engine


class SubsetEngine(Engine):
    """Gradient, forward or swap selection over the span or the cone."""

    def _search(self, problem: ScaledProblem) -> SubsetSearch:
        return SubsetSearch(problem, self.plan.forced, self.plan.tol)

    def _most_columns(self, problem: ScaledProblem) -> int:
        is_plain = not problem.ridge and problem.variables.bounds is None
        if problem.target is not None and is_plain:
            # Plain least squares uses no more columns than there are rows.
            return min(problem.features.shape)
        return super()._most_columns(problem)

    def trace(
        self, problem: ScaledProblem, path: Path, start: SparseModel | None
    ) -> None:
        # Exchanges wait until the size is known.
        selection = "gradient" if self.plan.selection == "gradient" else "forward"
        search = self._search(problem)
        fit = search.begin(start)
        for remaining in range(self.plan.iteration_limit, -1, -1):
            model = fit.model
            build = partial(replace, model)
            if path.offer(model.columns, model.objective, build, True) or not remaining:
                break
            better = search.improve(fit, selection)
            if better is None:
                break
            fit = better
        path.finish()

    def outcome(self, path: Path, entry: int, measure: bool = True) -> Outcome:
        plan, problem = self.plan, path.problem
        model, curve = path.entry(entry)
        if plan.selection == "swap":
            exchanges = self._search(problem).exchange(model)
            for fit in islice(exchanges, plan.iteration_limit):
                model = fit.model
                curve.append(model.objective)
                report(model.objective, len(model.columns))
        if measure:
            search = self._search(problem)
            fit = search.fit(model.columns, model)
            cut = path.is_cut_at(entry) and not path.ran_out(plan.iteration_limit)
            model = replace(fit.model, optimality=search.optimality(fit, cut))
        return Outcome(problem, model, curve, accountable=True)
