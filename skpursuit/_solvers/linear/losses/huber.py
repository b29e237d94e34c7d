"""Huber's loss: quadratic up to a threshold, and linear beyond it."""

import math

import numpy as np

from ...._kernels import HuberRows
from ...._numerics import weighted_quantile
from .base import Loss, Predictor

# The median absolute deviation of a standard normal variable.
_NORMAL_MAD = 0.6745
# A target is extreme if it is this many typical deviations from the median.
_EXTREME = 1000


def _winsorizing_limit(deviations: np.ndarray, weights: np.ndarray) -> float:
    """The size beyond which an absolute deviation is extreme."""
    weights = weights * (deviations > 0)
    if not weights.any():
        return np.inf
    return _EXTREME * weighted_quantile(deviations, weights / weights.sum())


def robust_scale(residuals: np.ndarray, weights: np.ndarray) -> float:
    """Estimate a standard deviation by the MAD. It is zero only if all values agree."""
    sizes = np.abs(residuals - weighted_quantile(residuals, weights))
    if median := weighted_quantile(sizes, weights):
        return median / _NORMAL_MAD
    return float(weights @ np.minimum(sizes, _winsorizing_limit(sizes, weights)))


class HuberLoss(Loss):
    """What extreme targets add to the loss is kept apart, as its `constant`.

    A sentinel such as 1e20 in y has no more influence than any other outlier, but its
    loss would leave no digits for the others'.
    """

    needs_scale = True
    threshold: float

    def __init__(
        self, y: np.ndarray, weights: np.ndarray, fit_intercept: bool, threshold: float
    ) -> None:
        super().__init__(y, weights, fit_intercept)
        self.threshold = threshold
        if fit_intercept:
            # Measured from its median, a target with a large offset loses no digits.
            self.baseline, self.intercept = weighted_quantile(y, weights), np.zeros(1)
        y = y - self.baseline
        limit = max(_winsorizing_limit(np.abs(y), weights), threshold)
        winsorized = y.clip(-limit, limit)
        self.constant = threshold * float(weights @ np.abs(y - winsorized))
        self.kernel = HuberRows(y[None], threshold, winsorized)

    def on_other_rows(self, y: np.ndarray) -> Loss:
        return HuberLoss(y, np.full(len(y), 1 / len(y)), True, self.threshold)

    def deviance(self, value: float, predict: Predictor) -> float:
        # Outliers would swamp the loss itself, but not the clipped residuals.
        return math.log(max(self._gradient_variance(predict()), 1e-300))
