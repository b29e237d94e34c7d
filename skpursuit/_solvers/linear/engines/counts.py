"""The engine for the divergence, on the compiled pursuit where that is enough."""

import math
from collections.abc import Iterator

import numpy as np

from ...counts import solve_counts
from ..divergence import count_features
from ..group_search import GroupSearch
from ..newton import Fit
from ..path import Path
from ..result import LinearFit
from ..task import Task
from .incremental import NewtonEngine

# The compiled pursuit copies the columns, so it takes no more elements than this.
_MAX_SIZE = 2**21


class CountEngine(NewtonEngine):
    """Gradient selection that ends with trades, as `solve_counts` does."""

    def _exchanges(self, path: Path, entry: int) -> Iterator[Fit]:
        plan, model = self.plan, path.models[entry]
        if plan.residual_tol is not None or not path.is_cut_at(entry):
            return
        search = GroupSearch(path.problem, plan.forced, plan.tol)
        fit, cap = search.begin(model), max(entry, len(model.columns))
        while cap and (better := search.trade(fit, cap)):
            fit = better
            yield fit

    def fit(self, task: Task, start: np.ndarray | None = None) -> LinearFit:
        plan, samples = self.plan, task.samples
        is_cut = task.size_rule or plan.residual_tol is not None or plan.cap == 0
        has_more = task.ridge or task.constraint.has_bounds or len(plan.forced)
        is_large = math.prod(samples.X.shape) > _MAX_SIZE
        if is_cut or has_more or is_large or start is not None:
            return super().fit(task, start)
        # Weights only scale the rows of both sides.
        features, shares = count_features(samples), samples.shares
        atoms = features.take(slice(None)) * np.sqrt(shares)
        if samples.center:
            atoms = np.vstack([shares, atoms])
        signals = samples.targets() * shares
        found = solve_counts(atoms, signals, plan.cap, plan.max_iter, samples.center)
        coef = found.weights[:, int(samples.center) :]
        return LinearFit(
            coef * features.scale * math.sqrt(samples.total),
            found.weights[:, 0] * samples.center,
            float(found.optimality.max()),
            found.loss_curve / len(signals),
            exhausted=len(found.loss_curve) - 1 if found.exhausted else None,
        )
