"""The log loss of more than two classes."""

import numpy as np
from scipy.special import softmax

from ...._kernels import MultinomialRows
from ...._utils import require_memory
from .base import Loss


class MultinomialLoss(Loss):
    """`y` holds the indices of the classes, each of which has an output."""

    fixed_dispersion = True

    def __init__(self, y: np.ndarray, weights: np.ndarray, fit_intercept: bool) -> None:
        super().__init__(y, weights, fit_intercept)
        self.n_outputs = n_classes = int(y.max()) + 1
        require_memory(
            (n_classes, n_classes, len(y)),
            f"The curvature of the loss for {n_classes} classes",
            "Merge rare classes, or fit each with OneVsRestClassifier.",
        )
        indicators = (y == np.arange(n_classes)[:, None]).astype(float)
        self.kernel = MultinomialRows(indicators)
        if fit_intercept:
            priors = np.log(np.maximum(indicators @ weights, 1e-20))
            self.intercept = priors - priors.mean()

    @classmethod
    def strata(cls, y: np.ndarray) -> np.ndarray:
        return y.astype(np.intp)

    @property
    def n_parameters(self) -> int:
        return self.n_outputs - 1

    def total_curvature(self, raw: np.ndarray) -> float:
        return float(self.weights @ (1 - np.square(softmax(raw, axis=0)).sum(axis=0)))
