"""The engine for plain greedy least squares, on the compiled pursuit."""

from dataclasses import replace

import numpy as np

from ...._matrix import Ridged, standardized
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
        features, target, shrinkage = problem.features, problem.target, 1.0
        if problem.ridge:
            features = Ridged(features, problem.ridge, features.shape[1])
            target = np.hstack([target, np.zeros((1, features.shape[1]))])
            shrinkage = features.shrinkage
        previous: list[int] | None = None

        def watch(weights: np.ndarray, rss: float) -> bool:
            nonlocal previous
            columns, objective = weights.nonzero()[0], rss / 2
            # Each round begins by refining the iterate that the last one ended on.
            if columns.tolist() == previous:
                return False
            previous = columns.tolist()
            coef = weights[None, columns] * shrinkage
            loss = objective - problem.ridge / 2 * float(np.vdot(coef, coef))
            model = SparseModel(columns, coef, np.zeros(1), loss, objective)
            return path.offer(columns, objective, lambda: model, True)

        limits = self.plan.limits(features.shape, problem.variables.domain)
        trace_least_squares(features, target, replace(limits, greedy=True), watch)
        path.finish()

    def fit(self, task: Task, start: np.ndarray | None = None) -> LinearFit:
        # The compiled solver would count the penalty as part of the residual.
        if task.size_rule or (task.ridge and self.plan.residual_tol is not None):
            return super().fit(task, start)
        # Only the end of each path is wanted, so all targets can go at once.
        samples = task.samples
        features, Y = samples.features, samples.y.reshape(len(samples.y), -1)
        targets = standardized(Y, samples.weights, samples.center, name="y")
        if task.ridge:
            targets = Ridged(targets, 0, features.shape[1])
            features = Ridged(features, task.ridge, features.shape[1])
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
            exhausted=limits.max_iter if solution.exhausted else None,
        )
