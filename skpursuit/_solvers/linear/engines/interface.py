"""What every engine offers, written in terms of the one method in which they differ."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from ...._utils import set_loss_unit
from ..path import Path, SizeRule
from ..problem import ScaledProblem, SizeCurve, SparseModel
from ..result import LinearFit, Outcome
from ..task import Plan, Task


class Engine(ABC):
    """A way to pursue. It offers iterates to a `Path`, which applies the limits."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    @abstractmethod
    def trace(
        self, problem: ScaledProblem, path: Path, start: SparseModel | None
    ) -> None:
        """Offer iterates to a path until it has enough, and finish it."""

    def _most_columns(self, problem: ScaledProblem) -> int:
        """A cap of this many columns is no cap."""
        return problem.n_groups

    def run(
        self,
        problem: ScaledProblem,
        rule: SizeRule | None,
        start: SparseModel | None = None,
    ) -> Path:
        """Return the path of one problem."""
        plan = self.plan
        set_loss_unit(problem.loss_unit)
        cap = np.inf if plan.cap is None else plan.cap
        if cap >= self._most_columns(problem):
            cap = np.inf
        if (
            start is not None
            and problem.size(np.union1d(start.columns, plan.forced)) > cap
        ):
            start = None
        path = Path(problem, cap, plan.residual_tol, rule, plan.forced)
        self.trace(problem, path, start)
        return path

    def outcome(self, path: Path, entry: int, measure: bool = True) -> Outcome:
        """Finish an entry of a path. Without `measure` its optimality may be NaN."""
        model, curve = path.entry(entry)
        ran_out = path.ran_out(self.plan.iteration_limit)
        if path.is_cut_at(entry) and not (ran_out and measure):
            # A first-order solver is cut off before it is the best on its columns.
            return Outcome(path.problem, model, curve, accountable=False)
        model = replace(model, optimality=path.optimality)
        return Outcome(path.problem, model, curve, accountable=True)

    def conclude(self, path: Path) -> Outcome:
        """Finish the entry that a path's rule picks, or its last."""
        outcome, limit = self.outcome(path, path.best()), self.plan.iteration_limit
        if path.ran_out(limit):
            outcome = replace(outcome, exhausted=limit)
        if path.rule is not None:
            curve = SizeCurve(np.arange(len(path.scores)), np.array(path.scores))
            outcome = replace(outcome, validation=curve)
        return outcome

    def fit(self, task: Task, start: np.ndarray | None = None) -> LinearFit:
        """Fit all targets; `start` holds the user's coefficients to begin with."""
        outcomes = []
        for target, problem in enumerate(task.problems()):
            rule, rows = task.rule(problem, target), problem.n_outputs
            first = None
            if start is not None:
                first = problem.scaled_model(start[target * rows : (target + 1) * rows])
            elif rule is None and self.plan.cap is None:
                first = problem.guess
            outcomes.append(self.conclude(self.run(problem, rule, first)))
        return LinearFit.of(outcomes)

    def fit_each_cap(self, task: Task) -> list[list[Outcome]]:
        """Return the outcomes of all targets for each cap from 0 on."""
        by_target = []
        for target, problem in enumerate(task.problems()):
            path = self.run(problem, task.rule(problem, target))
            entries = range(len(path.models))
            by_target.append([self.outcome(path, i, measure=False) for i in entries])
        return [
            [outcomes[min(cap, len(outcomes) - 1)] for outcomes in by_target]
            for cap in range(max(map(len, by_target)))
        ]
