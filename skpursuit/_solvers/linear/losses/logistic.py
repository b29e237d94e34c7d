"""The log loss of two classes."""

import numpy as np

from ...._kernels import LogisticRows
from .base import Loss


class LogisticLoss(Loss):
    """`y` holds 0 and 1, and the one output is the log-odds of 1."""

    fixed_dispersion = True

    def __init__(self, y: np.ndarray, weights: np.ndarray, fit_intercept: bool) -> None:
        super().__init__(y, weights, fit_intercept)
        self.kernel = LogisticRows(y[None])
        if fit_intercept:
            priors = np.maximum([weights @ (1 - y), weights @ y], 1e-20)
            self.intercept = np.diff(np.log(priors))

    @classmethod
    def strata(cls, y: np.ndarray) -> np.ndarray:
        return y.astype(np.intp)
