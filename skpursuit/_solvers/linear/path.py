"""The ever larger models that a pursuit passes, and the choice among them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._utils import report
from .problem import ScaledProblem, SparseModel


@dataclass(frozen=True)
class SizeRule:
    """Picks the model with the least score, and says when to stop looking."""

    score: Callable[[SparseModel], float]
    #: The score may rise by this much for each column while the search goes on.
    slack: float = 0.0
    patience: int = 10
    max_size: float = np.inf


class Path:
    """Collects, for each k, the model at which a pursuit with a cap of k would stop.

    That is the last iterate before a new column joins k others. Where the columns
    have groups, it is those that count.
    """

    def __init__(
        self,
        problem: ScaledProblem,
        cap: float,
        residual_tol: float | None,
        rule: SizeRule | None,
        forced: Any = (),
    ) -> None:
        self.problem, self.residual_tol, self.rule = problem, residual_tol, rule
        # These count toward the cap even while their coefficients are zero.
        self._forced = set(problem.group_of(np.array(forced, np.intp)).tolist())
        self.cap = min(cap, rule.max_size) if rule else cap
        self.models: list[SparseModel] = []
        #: The objective at the start and after each iteration, and the length that this
        #: list had at each of the models.
        self.curve: list[float] = []
        self.lengths: list[int] = []
        #: Whether a limit on the model, rather than convergence, ended the pursuit.
        self.cut = False
        #: That of the last iterate over all columns, from a first-order engine.
        self.optimality = np.nan
        #: What the rule makes of each model.
        self.scores: list[float] = []
        self._columns: set[int] = set()
        self._build: Callable[[], SparseModel] | None = None

    def _close(self) -> None:
        """Make the current iterate the entry for its size."""
        if self._build is None:
            return
        model, self._build = self._build(), None
        count = max(len(self._columns) + 1 - len(self.models), 1)
        self.models += [model] * count
        self.lengths += [len(self.curve)] * count
        self.cut |= len(self.models) > self.cap
        if self.rule:
            scores, patience = self.scores, self.rule.patience
            scores += [self.rule.score(model)] * count
            if len(scores) - 1 - self.best() >= patience:
                rise = scores[-1] - scores[-1 - patience]
                self.cut |= not self.rule.slack or rise >= patience * self.rule.slack

    def offer(
        self,
        columns: np.ndarray,
        objective: float,
        build: Callable[[], SparseModel],
        settled: bool,
    ) -> bool:
        """Take the next iterate, and say whether to stop.

        `settled` says that it is the best on its columns, so a new one must come next.
        """
        names = self._forced.union(self.problem.group_of(columns).tolist())
        if len(self._columns) >= len(self.models) and not names <= self._columns:
            self._close()
        if self.cut:
            return True
        self._columns, self._build = names, build
        self.curve.append(objective)
        report(objective, len(columns))
        if self.residual_tol is not None:
            norm = self.problem.residual_norm(self.problem.predictions(build()))
            self.cut = norm <= self.residual_tol
        if self.cut or (settled and len(names) >= len(self.models)):
            self._close()
        return self.cut

    def finish(self) -> None:
        """End the path at the current iterate, unless it was cut."""
        if not self.cut:
            self._close()
            self.cut = False

    def best(self) -> int:
        """The entry that the rule picks, or the last."""
        return int(np.argmin(self.scores)) if self.rule else len(self.models) - 1

    def entry(self, index: int) -> tuple[SparseModel, list[float]]:
        """Return a model, and the objective along the way to it."""
        return self.models[index], self.curve[: self.lengths[index]]

    def is_cut_at(self, index: int) -> bool:
        """Say whether the pursuit would have gone on from an entry."""
        return self.cut or self.models[index] is not self.models[-1]

    def ran_out(self, max_iter: int) -> bool:
        """Say whether a limit on the iterations ended the pursuit."""
        return len(self.curve) > max_iter and not self.cut
