"""The information criterion, which picks a size from the training loss alone."""

import math
from typing import Any

import numpy as np

from ...optimize import Huber
from .path import SizeRule
from .problem import ScaledProblem, SparseModel

# What each parameter of a group adds to the criterion, beyond the first. That is just
# above the far quantiles of noise, so a large group enters by chance no more often than
# a column does. It is also above Akaike's 2, so none enters that would not help.
_FURTHER_PARAMETER = 3.0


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


def _closer(first: SparseModel, second: SparseModel) -> SparseModel:
    return min(first, second, key=lambda model: model.loss)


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
        self.n_groups = max(problem.size(np.flatnonzero(problem.features.norms)), 1)
        self.width = problem.width
        self._estimation = self.width * math.log(max(n_samples, 2))
        #: What a column adds to the criterion.
        self.cost = self._estimation + 2 * math.log(self.n_groups)
        self.max_size = max(n_samples // 2, 1)
        self._last: tuple[SparseModel | None, float] = None, 0.0
        self._last_targets: tuple[SparseModel | None, float] = None, 1.0

    def n_targets(self, model: SparseModel) -> float:
        """How many independent targets of equal noise a model's residuals are worth.

        This is Satterthwaite's number, less the bias that a finite sample gives it.
        """
        problem = self.problem
        if not problem.is_joint:
            return 1.0
        if model is not self._last_targets[0]:
            errors = problem.loss.gradient(problem.predictions(model))
            errors = errors.T if len(errors) > errors.shape[1] else errors
            products = errors @ errors.T
            unevenness = np.square(products / (products.trace() or 1)).sum()
            unevenness -= 1 / max(self.n_samples - len(model.columns) - 1, 1)
            self._last_targets = model, 1 / max(unevenness, 1 / problem.n_outputs)
        return self._last_targets[1]

    def surcharge(self, n_groups: Any, n_coefficients: Any, n_targets: float) -> Any:
        """What some groups cost beyond as many single columns for one target."""
        further = n_coefficients * n_targets - n_groups
        return _FURTHER_PARAMETER * self.width * further

    def surcharge_change(self, before: SparseModel, after: SparseModel) -> float:
        problem = self.problem
        if problem.groups is None:
            return 0.0
        return self.surcharge(
            problem.size(after.columns) - problem.size(before.columns),
            after.n_coefficients - before.n_coefficients,
            self.n_targets(_closer(before, after)),
        )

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
        closer = _closer(before, after)
        if self.problem.has_counts:
            # The mean deviance of rare events is far below their variance.
            variance = dispersion(self.problem, closer)
            if variance > 2 * closer.loss > 0:
                change *= 2 * closer.loss / variance
        return change * self.n_targets(closer)

    def change(self, before: SparseModel, after: SparseModel) -> float:
        """Return what going from one model to another adds to the criterion."""
        growth = self.problem.size(after.columns) - self.problem.size(before.columns)
        cost = growth * self.cost + self.surcharge_change(before, after)
        return self.deviance_change(before, after) + cost

    def rule(self) -> SizeRule:
        """Return the rule for one path. It scores models against the first."""
        previous, total = None, 0.0

        def score(model: SparseModel) -> float:
            nonlocal previous, total
            if previous is not None:
                # A few large groups could fit any target.
                if model.n_coefficients > self.max_size:
                    return math.inf
                total += self.change(previous, model)
            previous = model
            return total

        # A column of noise gains less than 2 log p. While columns gain more, true ones
        # may be hiding each other, and the score can fall again after it has risen.
        return SizeRule(score, slack=self._estimation, max_size=self.max_size)
