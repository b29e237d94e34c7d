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
        logs = np.log(y)
        self.kernel, self._exponents = GammaRows(logs[None]), [(-1, logs)]
        if fit_intercept:
            self.intercept = np.log([weights @ y])
