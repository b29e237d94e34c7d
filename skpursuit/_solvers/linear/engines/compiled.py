"""The engine for plain greedy least squares, on the compiled pursuit."""

from dataclasses import replace

import numpy as np

from ...._matrix import standardized
from ...._utils import set_loss_unit
from ...least_squares import solve_least_squares, trace_least_squares
from ..path import Path
from ..problem import ScaledProblem, SparseModel
from ..result import LinearFit
from ..task import Task
from .corrective import SubsetEngine


class LeastSquaresEngine(SubsetEngine):
    """The same models as its base class finds by gradient selection, much sooner."""

    def trace(
        self, problem: ScaledProblem, path: Path, start: SparseModel | None
    ) -> None:
        assert problem.target is not None
        previous = None

        def watch(weights: np.ndarray, rss: float) -> bool:
            nonlocal previous
            columns, loss = np.flatnonzero(weights), rss / 2
            # Each round begins by refining the iterate that the last one ended on.
            if previous is not None and np.array_equal(previous, columns):
                return False
            previous = columns
            model = SparseModel(
                columns, weights[None, columns], np.zeros(1), loss, loss
            )
            return path.offer(columns, loss, lambda: model, True)

        limits = self.plan.limits(problem.features.shape, problem.variables.domain)
        greedy = replace(limits, greedy=True)
        trace_least_squares(problem.features, problem.target, greedy, watch)
        path.finish()

    def fit(self, task: Task, start: np.ndarray | None = None) -> LinearFit:
        if task.size_rule is not None:
            return super().fit(task, start)
        # Only the end of each path is wanted, so all targets can go at once.
        samples = task.samples
        features, Y = samples.features, samples.y.reshape(len(samples.y), -1)
        targets = standardized(Y, samples.weights, samples.center, name="y")
        largest = float(targets.norms.max())
        set_loss_unit(largest * largest / samples.total)
        limits = self.plan.limits(features.shape, task.constraint.domain)
        solution = solve_least_squares(features, targets, limits, start)
        # The intercept makes up for the rounding of float32 coefficients.
        coef = solution.coef.astype(samples.dtype, copy=False)
        return LinearFit(
            coef,
            targets.offset - coef @ features.offset,
            float(solution.optimality.max()),
            solution.rss_curve / (2 * samples.total * Y.shape[1]),
        )
