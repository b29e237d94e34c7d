"""The engine behind "auto": the criterion's model, unless another predicts better."""

import math
from dataclasses import replace

import numpy as np

from ..criterion import Criterion
from ..engines import Engine, SubsetEngine
from ..group_search import subset_search
from ..path import Path, SizeRule
from ..problem import ScaledProblem, SparseModel
from ..result import LinearFit, Outcome
from ..subsets import SubsetSearch
from ..task import Task
from .fold_fits import MAX_COEFFICIENTS
from .folds import Evidence
from .greedy_paths import Grid
from .judge import Judge
from .pruning import is_clear_cut, pruned
from .search import ridges_to_try, search

# Under a ridge, a small table can use two columns for each sample, up to this many. A
# large one gets a column for every four samples.
_SMALL_TABLE_SIZE = 100
# With no ridge to share the work, a column is useless if it gains less than Akaike's 2.
_USELESS = 2.0
# The steps that a first-order solver gets, and about how many columns they can fit.
_FIRST_ORDER_STEPS, _FIRST_ORDER_SIZE = 200, 40


def _largest_size(problem: ScaledProblem, n_samples: int) -> int:
    """The size beyond which no model is tried."""
    size = max(min(2 * n_samples, _SMALL_TABLE_SIZE), n_samples // 4)
    size = min(size, MAX_COEFFICIENTS // (1 if problem.is_joint else problem.n_outputs))
    return math.ceil(size * problem.n_groups / problem.features.shape[1])


class ValidatingEngine(Engine):
    """Chooses a size, and perhaps a ridge, for the models of another engine.

    Only `greedy`, the fully corrective pursuit by gradient, is quick enough to
    validate. So the model of the `wanted` engine is refitted on its columns, and is
    taken if it is as good as the one that was validated.
    """

    def __init__(self, wanted: Engine, greedy: Engine) -> None:
        super().__init__(wanted.plan)
        self._wanted, self._greedy = wanted, greedy

    def trace(
        self, problem: ScaledProblem, path: Path, start: SparseModel | None
    ) -> None:
        self._wanted.trace(problem, path, start)

    def fit_each_cap(self, task: Task) -> list[list[Outcome]]:
        return self._wanted.fit_each_cap(task)

    def _search(self, problem: ScaledProblem) -> SubsetSearch:
        return subset_search(problem, self.plan.forced, self.plan.tol)

    def _settle(self, outcome: Outcome, criterion: Criterion, cost: float) -> Outcome:
        """Refit a model on its columns, and drop those that gain less than `cost`."""
        search = self._search(outcome.problem)
        fit = search.begin(outcome.model)
        if cost:
            fit = pruned(search, fit, criterion, cost)
        model = replace(fit.model, optimality=search.optimality(fit, cut=True))
        curve = outcome.curve
        if abs(model.reported - curve[-1]) > 1e-9 * abs(curve[0]):
            curve = [*curve, model.reported]
        return Outcome(outcome.problem, model, curve, accountable=True)

    def _has_rival(self, size: int) -> bool:
        """Say whether the wanted engine is another, and could reach some size."""
        if isinstance(self._wanted, SubsetEngine):
            return self.plan.selection != "gradient"
        return size <= _FIRST_ORDER_SIZE or self.plan.max_iter is not None

    def _rival(self, problem: ScaledProblem, rule: SizeRule) -> Outcome:
        """Run the wanted engine."""
        plan = self.plan
        if plan.max_iter is None and not isinstance(self._wanted, SubsetEngine):
            plan = replace(plan, max_iter=_FIRST_ORDER_STEPS)
        engine = type(self._wanted)(plan)
        path = engine.run(problem, rule)
        return engine.outcome(path, path.best(), measure=False)

    def _criterions_model(self, path: Path, criterion: Criterion) -> Outcome:
        found = self._greedy.outcome(path, path.best(), measure=False)
        greedy = self._settle(found, criterion, criterion.cost)
        if not self._has_rival(path.best()):
            return greedy
        found = self._rival(path.problem, criterion.rule())
        rival = self._settle(found, criterion, criterion.cost)
        excess = criterion.change(greedy.model, rival.model)
        return rival if excess <= 1e-6 else greedy

    def _validated_model(
        self, problem: ScaledProblem, size: int, criterion: Criterion
    ) -> Outcome:
        engine = type(self._greedy)(replace(self._greedy.plan, cap=size))
        path = engine.run(problem, None)
        if path.ran_out(self.plan.iteration_limit):
            return engine.conclude(path)
        entry = min(size, path.best())
        found = engine.outcome(path, entry, measure=False)
        if self._has_rival(size):
            # A closer fit than the validated one would only be closer to the noise.
            goal = found.model.objective + 1e-9 * abs(found.model.objective)
            rule = SizeRule(lambda model: max(model.objective, goal), max_size=size)
            rival = self._settle(self._rival(problem, rule), criterion, 0)
            found = rival if rival.model.objective <= goal else found
        cost = 0 if problem.ridge or problem.known_scale else _USELESS
        return self._settle(found, criterion, cost)

    def _choose(self, task: Task, problem: ScaledProblem, target: int) -> Outcome:
        evidence = Evidence(problem, task.samples, target)
        if task.tunes_ridge:
            problem.ridge = evidence.least_ridge
        criterion = evidence.criterion()
        path = self._greedy.run(problem, criterion.rule())
        if path.ran_out(self.plan.iteration_limit):
            return self._greedy.conclude(path)
        base = self._criterions_model(path, criterion)
        is_clear = is_clear_cut(self._search(problem), base.model, criterion)
        judge = Judge(evidence, criterion, base.model, is_clear)

        size = 0 if judge.is_settled else _largest_size(problem, int(evidence.size))
        if judge.expects_better(base.model.loss):
            size = problem.n_groups
        # A ridge seldom overturns what several targets agree on.
        is_agreed = is_clear and problem.is_joint and len(base.model.columns) > 0
        tunes = task.tunes_ridge and not (judge.is_settled or is_agreed)
        grid = Grid(
            problem,
            evidence.shares,
            evidence.folds or [evidence.whole],
            ridges_to_try(problem) if tunes else [problem.ridge],
            self.plan.forced,
            max_size=min(max(size, len(path.models)), problem.n_groups),
        )
        choice = search(grid, judge, path.best())
        if choice.size is not None:
            penalized = replace(problem, ridge=choice.ridge)
            base = self._validated_model(penalized, choice.size, criterion)
        return replace(base, validation=choice.curve)

    def fit(self, task: Task, start: np.ndarray | None = None) -> LinearFit:
        problems = enumerate(task.problems())
        return LinearFit.of([self._choose(task, each, i) for i, each in problems])
