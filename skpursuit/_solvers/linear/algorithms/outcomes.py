"""An algorithm for one target, and how an entry of its path becomes a result."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from ...._utils import report
from ..problem import SparseModel
from ..result import Outcome, SizeCurve
from .path import Path


class Algorithm(NamedTuple):
    """A way to pursue."""

    #: Fills a path from a start, and returns it; or declines by returning None.
    trace: Callable[[Path, SparseModel | None], Path | None]
    #: Yields ever better models of the size of an entry.
    exchanges: Callable[[Path, int], Iterator[SparseModel]] | None = None

    def outcome(self, path: Path, entry: int, measure: bool = True) -> Outcome:
        """Finish an entry of a path. Without `measure` its optimality may be NaN."""
        problem, (model, curve) = path.problem, path.entry(entry)
        is_cut = path.is_cut_at(entry) and not (path.ran_out and measure)
        if not np.isnan(path.optimality):
            # A first-order solver is cut off before it is the best on its columns.
            model = model if is_cut else replace(model, optimality=path.optimality)
            return Outcome(problem, model, curve, check_convergence=not is_cut)
        exchanges = self.exchanges(path, entry) if self.exchanges else ()
        for other in islice(exchanges, path.task.iteration_limit):
            rise = problem.rounding_loss(other)
            if rise and other.objective + rise > (
                model.objective + problem.rounding_loss(model)
            ):
                break
            model = other
            curve.append(model.reported)
            report(model.reported, len(model.columns))
        if measure:
            model = replace(model, optimality=problem.optimality(model, is_cut))
        return Outcome(problem, model, curve)

    def _best_after_exchanges(self, path: Path) -> int:
        """Exchanges can make a feature useless, so the rule gets smaller sizes too."""
        best = path.best()
        if not (path.rule and self.exchanges):
            return best
        score, least = path.rule.scorer(), np.inf
        for entry in range(best, -1, -1):
            value = score(self.outcome(path, entry, measure=False).model)
            if value > least:
                break
            best, least = entry, value
        return best

    def conclude(self, path: Path) -> Outcome:
        """Finish the entry that a path's rule picks, or its last."""
        outcome = self.outcome(path, self._best_after_exchanges(path))
        if path.ran_out:
            outcome = replace(outcome, exhausted=path.task.iteration_limit)
        if path.rule is not None:
            curve = SizeCurve(np.arange(len(path.scores)), np.array(path.scores))
            outcome = replace(outcome, validation=curve)
        return outcome
