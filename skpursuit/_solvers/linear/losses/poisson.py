"""Half the Poisson deviance, with a log link."""

import numpy as np

from ...._kernels import PoissonRows
from .base import LogLinkLoss, Loss, Predictor


class CountLoss(Loss):
    """What the losses of counts share."""

    positive_targets = True

    @classmethod
    def strata(cls, y: np.ndarray) -> np.ndarray:
        return (y > 0).astype(np.intp)

    def deviance_factor(self, value: float, predict: Predictor) -> float:
        # The mean deviance of rare events is far below their variance.
        variance = self.dispersion(value, predict)
        return 2 * value / variance if variance > 2 * value > 0 else 1.0


class PoissonLoss(CountLoss, LogLinkLoss):
    """For counts and rates. The dispersion is estimated, as in quasi-likelihood."""

    def __init__(self, y: np.ndarray, weights: np.ndarray, fit_intercept: bool) -> None:
        super().__init__(y, weights, fit_intercept)
        if y.min() < 0:
            raise ValueError(
                "y has negative values, for which the Poisson loss is not defined; use "
                "counts or rates, or another loss."
            )
        self.kernel = PoissonRows(y[None])
        if fit_intercept:
            self.intercept = np.log([weights @ y or 1])

    @classmethod
    def check_targets(cls, y: np.ndarray, weights: np.ndarray) -> None:
        if y.min() >= 0 and weights @ y == 0:
            raise ValueError(
                "y is all zeros; loss='poisson' needs at least one positive value."
            )
