"""The information criterion, which picks a size from the training loss alone."""

import math

import numpy as np

from ...optimize import Huber, Poisson
from .path import SizeRule
from .problem import ScaledProblem, SparseModel


def dispersion(problem: ScaledProblem, model: SparseModel) -> float:
    """The variance of the noise: the mean squared slope over the mean curvature.

    For least squares that is the mean squared residual, and for counts Pearson's.
    """
    if problem.target is not None:
        return 2 * model.loss
    predictions = problem.predictions(model)
    slopes = problem.loss.gradient(predictions) * problem.row_factors
    curvature = problem.curvature(predictions).sum(axis=2).trace()
    return float(np.square(slopes).sum() / max(curvature, 1e-300))


class Criterion:
    """``deviance + k (log n + 2 log p)``, which holds for more features than samples.

    Where the scale of the noise is unknown, ``n log(loss)`` stands for the deviance.
    Where it is known, uneven weights leave only a share `efficiency` of the evidence.
    """

    def __init__(
        self, problem: ScaledProblem, n_samples: float, efficiency: float = 1.0
    ) -> None:
        self.problem, self.n_samples, self.efficiency = problem, n_samples, efficiency
        self.n_columns = max(int(np.count_nonzero(problem.features.norms)), 1)
        #: The parameters that a column brings.
        self.width = max(problem.n_outputs - 1, 1)
        self._estimation = self.width * math.log(max(n_samples, 2))
        #: What a column adds to the criterion.
        self.cost = self._estimation + 2 * math.log(self.n_columns)
        self.max_size = max(n_samples // 2, 1)
        self._last: tuple[SparseModel | None, float] = None, 0.0

    def _deviance(self, model: SparseModel) -> float:
        problem, loss = self.problem, model.loss
        if problem.known_scale:
            return 2 * self.n_samples * self.efficiency * loss
        if model is self._last[0]:
            return self._last[1]
        if isinstance(problem.loss, Huber):
            # Outliers would swamp the loss itself, but not the clipped residuals.
            slopes = problem.loss.gradient(problem.predictions(model))
            loss = float(np.square(slopes * problem.row_factors).sum())
        # A loss this small beside that of a unit-norm target is rounding.
        loss = max(loss, 1e-26 if problem.target is not None else 1e-300)
        self._last = model, self.n_samples * math.log(loss)
        return self._last[1]

    def deviance_change(self, before: SparseModel, after: SparseModel) -> float:
        """Return what going from one model to another adds to the deviance."""
        change = -self._deviance(before) + self._deviance(after)
        if isinstance(self.problem.loss, Poisson):
            # The mean deviance of rare events is far below their variance.
            closer = min(before, after, key=lambda model: model.loss)
            variance = dispersion(self.problem, closer)
            if variance > 2 * closer.loss > 0:
                change *= 2 * closer.loss / variance
        return change

    def change(self, before: SparseModel, after: SparseModel) -> float:
        """Return what going from one model to another adds to the criterion."""
        growth = len(after.columns) - len(before.columns)
        return self.deviance_change(before, after) + growth * self.cost

    def rule(self) -> SizeRule:
        """Return the rule for one path. It scores models against the first."""
        previous, total = None, 0.0

        def score(model: SparseModel) -> float:
            nonlocal previous, total
            if previous is not None:
                total += self.change(previous, model)
            previous = model
            return total

        # A column of noise gains less than 2 log p. While columns gain more, true ones
        # may be hiding each other, and the score can fall again after it has risen.
        return SizeRule(score, slack=self._estimation, max_size=self.max_size)
