"""The ever larger models that a pursuit passes, and the choice among them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._utils import report
from ...optimize import Huber
from .task import SparseModel, Task


@dataclass(frozen=True)
class SizeRule:
    """Picks the model with the least score, and says when to stop looking."""

    score: Callable[[SparseModel], float]
    #: The score may rise by this much for each column while the search goes on.
    slack: float = 0.0
    patience: int = 10
    max_size: float = np.inf


def information_criterion(task: Task, n_samples: float, known_scale: bool) -> SizeRule:
    """``deviance + k (log n + 2 log p)``, which holds for more features than samples.

    Where the scale of the noise is unknown, ``n log(loss)`` stands for the deviance.
    """
    per_column = max(task.n_outputs - 1, 1) * math.log(max(n_samples, 2))
    search = 2 * math.log(max(int(np.count_nonzero(task.features.norms)), 1))

    def score(model: SparseModel) -> float:
        loss = model.loss
        if isinstance(task.loss, Huber):
            # Outliers would swamp the loss itself, but not the clipped residuals.
            slopes = task.loss.gradient(task.predictions(model)) * task.row_factors
            loss = np.square(slopes).sum()
        # A loss this small beside that of a unit-norm target is rounding.
        loss = max(loss, 1e-26 if task.target is not None else 1e-300)
        fit = 2 * loss if known_scale else math.log(loss)
        return n_samples * fit + len(model.columns) * (per_column + search)

    # A column of noise gains less than `search`. While columns gain more, true ones may
    # be hiding each other, and the score can fall again after it has risen.
    return SizeRule(score, slack=per_column, max_size=max(n_samples // 2, 1))


class Path:
    """Collects, for each k, the model at which a pursuit with a cap of k would stop.

    That is the last iterate before a new column joins k others.
    """

    def __init__(
        self,
        task: Task,
        cap: float,
        residual_tol: float | None,
        rule: SizeRule | None,
        forced: Any = (),
    ) -> None:
        self.task, self.residual_tol, self.rule = task, residual_tol, rule
        # These count toward the cap even while their coefficients are zero.
        self._forced = set(map(int, forced))
        self.cap = min(cap, rule.max_size) if rule else cap
        self.models: list[SparseModel] = []
        #: The objective at the start and after each iteration, and the length that this
        #: list had at each of the models.
        self.curve: list[float] = []
        self.lengths: list[int] = []
        #: Whether a limit on the model, rather than convergence, ended the pursuit.
        self.cut = False
        self._scores: list[float] = []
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
            scores, patience = self._scores, self.rule.patience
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
        names = self._forced.union(columns.tolist())
        if len(self._columns) >= len(self.models) and not names <= self._columns:
            self._close()
        if self.cut:
            return True
        self._columns, self._build = names, build
        self.curve.append(objective)
        report(objective, len(columns))
        if self.residual_tol is not None:
            norm = self.task.residual_norm(self.task.predictions(build()))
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
        return int(np.argmin(self._scores)) if self.rule else len(self.models) - 1
