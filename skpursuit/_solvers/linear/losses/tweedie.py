"""Half the Tweedie deviance, with a log link."""

import numpy as np

from ...._kernels import TweedieRows
from .base import LogLinkLoss
from .poisson import CountLoss


class TweedieLoss(CountLoss, LogLinkLoss):
    """For amounts that are often zero. The variance is the mean to some power."""

    parameters = ("power",)

    def __init__(
        self, y: np.ndarray, weights: np.ndarray, fit_intercept: bool, power: float
    ) -> None:
        super().__init__(y, weights, fit_intercept)
        if y.min() < 0:
            raise ValueError(
                "y has negative values, for which the Tweedie loss is not defined; use "
                "amounts of at least 0, or another loss."
            )
        self._power, self._exponents = power, [(2 - power, 0), (1 - power, 0)]
        self.kernel = TweedieRows(y[None], power)
        if fit_intercept:
            self.intercept = np.log([weights @ y or 1])

    @classmethod
    def check_targets(cls, y: np.ndarray, weights: np.ndarray) -> None:
        if y.min() >= 0 and weights @ y == 0:
            raise ValueError(
                "y is all zeros; loss='tweedie' needs at least one positive value."
            )

    def on_other_rows(self, y: np.ndarray) -> "TweedieLoss":
        return TweedieLoss(y, np.full(len(y), 1 / len(y)), False, self._power)
