"""Half the Gamma deviance, with a log link."""

import numpy as np

from ...._kernels import GammaRows
from .base import LogLinkLoss


class GammaLoss(LogLinkLoss):
    """For positive amounts whose noise is in proportion to their mean."""

    def __init__(self, y: np.ndarray, weights: np.ndarray, fit_intercept: bool) -> None:
        super().__init__(y, weights, fit_intercept)
        if y.min() <= 0:
            raise ValueError(
                "y has zero or negative values, for which the Gamma loss is not "
                "defined; use positive amounts, or another loss."
            )
        self._logs = np.log(y)
        self.kernel = GammaRows(self._logs[None])
        if fit_intercept:
            self.intercept = np.log([weights @ y])

    # This loss overflows where a mean is far too small.
    def contains(self, raw: np.ndarray) -> bool:
        return super().contains(self._logs - raw)

    def max_step(self, raw: np.ndarray, direction: np.ndarray) -> float:
        return super().max_step(self._logs - raw, -direction)
