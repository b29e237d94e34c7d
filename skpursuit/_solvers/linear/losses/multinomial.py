"""The log loss of more than two classes."""

import numpy as np
from scipy.special import softmax

from ...._kernels import MultinomialRows
from ...._utils import require_memory
from .base import Loss


class MultinomialLoss(Loss):
    """`y` holds the indices of the classes, each of which has an output."""

    fixed_dispersion = True

    def __init__(
        self,
        y: np.ndarray,
        weights: np.ndarray,
        fit_intercept: bool,
        n_classes: int | None = None,
    ) -> None:
        super().__init__(y, weights, fit_intercept)
        self.n_outputs = n_classes = n_classes or int(y.max()) + 1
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

    @classmethod
    def options_for_part(cls, y: np.ndarray) -> dict[str, int]:
        return {"n_classes": int(y.max()) + 1}

    @property
    def n_parameters(self) -> int:
        return self.n_outputs - 1

    def total_curvature(self, raw: np.ndarray) -> float:
        squares = np.square(softmax(raw + self.offset, axis=0))
        return float(self.weights @ (1 - squares.sum(axis=0)))
