"""The ever larger models that a pursuit passes, and the choice among them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...._utils import report, set_loss_unit
from ..problem import ScaledProblem, SparseModel
from ..task import Task


@dataclass(frozen=True)
class SizeRule:
    """Picks the model with the least score. An infinite score ends the search."""

    #: Makes a function that scores the models of a path, one after another.
    scorer: Callable[[], Callable[[SparseModel], float]]
    #: The search ends so many features past the best model...
    patience: float = 10
    #: ...unless the score has risen by less than this for each of them.
    slack: float = 0.0
    max_size: float = np.inf
    #: An iterate whose objective is this low ends the search.
    goal: float = -np.inf


class Path:
    """Collects, for each k, the model at which a pursuit of k features would stop.

    That is the last iterate before a new column joins k others. Where the columns
    have groups, it is those that count. A model that would fit worse than the one
    before, once both are rounded to the user's precision, gives its place to that one.
    """

    def __init__(
        self, task: Task, problem: ScaledProblem, rule: SizeRule | None
    ) -> None:
        self.task, self.problem, self.rule = task, problem, rule
        set_loss_unit(problem.loss.value_unit)
        # These count as features even while their coefficients are zero.
        self._forced = set(problem.group_of(task.forced).tolist())
        limit = np.inf if task.max_features is None else task.max_features
        largest = (
            problem.max_useful_size if task.is_fully_corrective else problem.n_groups
        )
        limit = limit if limit < largest else np.inf
        self.max_size = min(limit, rule.max_size) if rule else limit
        self.models: list[SparseModel] = []
        #: The objective at the start and after each iteration, and the length that this
        #: list had at each of the models.
        self.curve: list[float] = []
        self.lengths: list[int] = []
        #: Whether a limit on the model, rather than convergence, ended the pursuit.
        self.cut = False
        #: That of the last iterate over all columns, from a first-order algorithm.
        self.optimality = np.nan
        #: What the rule makes of each model.
        self.scores: list[float] = []
        self._score = rule.scorer() if rule else None
        self._columns: set[int] = set()
        #: The objective of the last entry after rounding, and whether it stands in.
        self._rounded, self._is_stand_in = np.inf, False
        self._build: Callable[[], SparseModel] | None = None

    def _close(self) -> None:
        """Make the current iterate the entry for its size."""
        if self._build is None:
            return
        model, self._build = self._build(), None
        count = max(len(self._columns) + 1 - len(self.models), 1)
        self._append(model, len(self.curve), count)

    def _append(self, model: SparseModel, length: int, count: int) -> None:
        rise = self.problem.rounding_loss(model)
        self._is_stand_in = rise > 0 and model.objective + rise > self._rounded
        if self._is_stand_in:
            model, length = self.models[-1], self.lengths[-1]
        else:
            self._rounded = model.objective + rise
        self.models += [model] * count
        self.lengths += [length] * count
        self.cut |= len(self.models) > self.max_size
        if self.rule and self._score:
            scores, patience, slack = self.scores, self.rule.patience, self.rule.slack
            scores += [self._score(model)] * count
            self.cut |= math.isinf(scores[-1])
            if len(scores) - 1 - self.best() >= patience:
                rise = scores[-1] - scores[-1 - int(patience)]
                self.cut |= slack <= 0 or rise >= patience * slack

    def _meets_goal(self, objective: float, build: Callable[[], SparseModel]) -> bool:
        if self.rule is not None and objective <= self.rule.goal:
            return True
        tol = self.task.residual_tol
        return tol is not None and self.problem.residual_norm(build()) <= tol

    def offer(
        self,
        columns: np.ndarray,
        objective: float,
        build: Callable[[], SparseModel],
        is_refitted: bool,
    ) -> bool:
        """Take the next iterate, and say whether to stop.

        `is_refitted` says that it is the best on its columns, so a new one comes next.
        """
        names = self._forced.union(self.problem.group_of(columns).tolist())
        if len(self._columns) >= len(self.models) and not names <= self._columns:
            self._close()
        if self.cut:
            return True
        self._columns, self._build = names, build
        self.curve.append(objective)
        report(objective, len(columns))
        self.cut = self._meets_goal(objective, build)
        if self.cut or (is_refitted and len(names) >= len(self.models)):
            self._close()
        return self.cut

    def offer_refit(self, model: SparseModel) -> bool:
        """Take a model that is the best on its columns, and say whether to stop."""
        return self.offer(model.columns, model.reported, lambda: model, True)

    def offer_entry(self, model: SparseModel, length: int) -> bool:
        """Take the entry for the next size, which so much of the curve leads to."""
        self.cut = self._meets_goal(model.reported, lambda: model)
        self._append(model, length, 1)
        return self.cut

    def finish(self) -> "Path":
        """End the path at the current iterate, unless it was cut."""
        if not self.cut:
            self._close()
            self.cut = False
        return self

    def end_at(self, model: SparseModel) -> None:
        """Make a model the only entry, for an algorithm that has no path of sizes."""
        self.models, self.lengths = [model], [len(self.curve)]

    def best(self) -> int:
        """The entry that the rule picks, or the last."""
        scores = self.scores
        return scores.index(min(scores)) if self.rule else len(self.models) - 1

    def entry(self, index: int) -> tuple[SparseModel, list[float]]:
        """Return a model, and the objective along the way to it."""
        return self.models[index], self.curve[: self.lengths[index]]

    def is_cut_at(self, index: int) -> bool:
        """Say whether the pursuit would have gone on from an entry."""
        is_last = self.models[index] is self.models[-1] and not self._is_stand_in
        return self.cut or not is_last

    @property
    def ran_out(self) -> bool:
        """Whether the limit on the iterations ended the pursuit."""
        return len(self.curve) > self.task.iteration_limit and not self.cut
