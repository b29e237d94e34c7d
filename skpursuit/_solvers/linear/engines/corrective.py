"""The engine that refits all coefficients after each move, under any loss."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

from ...._utils import report
from ..group_search import subset_search
from ..newton import Fit
from ..path import Path
from ..problem import ScaledProblem, SparseModel
from ..result import Outcome
from ..subsets import SubsetSearch
from .interface import Engine


class SubsetEngine(Engine):
    """Gradient, forward or swap selection over the span or the cone."""

    def _search(self, problem: ScaledProblem) -> SubsetSearch:
        return subset_search(problem, self.plan.forced, self.plan.tol)

    def _most_columns(self, problem: ScaledProblem) -> int:
        is_plain = not problem.ridge and problem.variables.bounds is None
        if problem.target is not None and is_plain and problem.groups is None:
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
            if path.offer(model.columns, model.reported, build, True) or not remaining:
                break
            better = search.improve(fit, selection)
            if better is None:
                break
            fit = better
        path.finish()

    def _exchanges(self, path: Path, entry: int) -> Iterator[Fit]:
        """Yield ever better models of the size of an entry."""
        if self.plan.selection == "swap":
            yield from self._search(path.problem).exchange(path.models[entry])

    def _final_fit(self, search: SubsetSearch, model: SparseModel) -> Fit:
        return search.fit(model.columns, model)

    def outcome(self, path: Path, entry: int, measure: bool = True) -> Outcome:
        plan, problem = self.plan, path.problem
        model, curve = path.entry(entry)
        for fit in islice(self._exchanges(path, entry), plan.iteration_limit):
            model = fit.model
            curve.append(model.reported)
            report(model.reported, len(model.columns))
        if measure:
            search = self._search(problem)
            fit = self._final_fit(search, model)
            cut = path.is_cut_at(entry) and not path.ran_out(plan.iteration_limit)
            model = replace(fit.model, optimality=search.optimality(fit, cut))
        return Outcome(problem, model, curve, accountable=True)
