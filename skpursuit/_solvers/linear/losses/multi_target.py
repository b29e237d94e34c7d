"""The squared errors of several targets on the same columns."""

import numpy as np

from .base import Predictor
from .squared import SquaredLoss


class MultiTargetLoss(SquaredLoss):
    """Each target counts relative to its own variance. `y` has a column for each."""

    shares_support = True

    def __init__(self, y: np.ndarray, weights: np.ndarray, fit_intercept: bool) -> None:
        super().__init__(y, weights, fit_intercept)
        self._largest = float(self.unit.max()) or 1.0
        variances = np.square(self.unit[:, 0] / self._largest)
        self._mean_variance = float(variances.mean()) or 1.0
        #: The targets' variances over the mean one.
        self.relative_variances = variances / self._mean_variance

    @classmethod
    def separate_targets(cls, y: np.ndarray) -> list[np.ndarray]:
        return [y]

    @classmethod
    def summary(cls, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        scores = cls(y, weights, True).targets
        # The square tells rows apart whose targets sum to a constant. Rounding makes
        # the sum the same for equal rows, whatever the order and units of the targets.
        return np.round(np.sum(scores + scores * scores / 4, axis=0), 9)

    @property
    def value_unit(self) -> float:
        return self._largest * self._largest * self._mean_variance / self.n_outputs

    def n_targets(self, predict: Predictor, degrees_of_freedom: float) -> float:
        """Satterthwaite's number, less the bias that a finite sample gives it."""
        errors = (predict() - self.targets) * np.sqrt(self.weights)
        errors = errors.T if len(errors) > errors.shape[1] else errors
        products = errors @ errors.T
        inverse = np.square(products / (products.trace() or 1)).sum()
        return 1 / max(inverse - 1 / max(degrees_of_freedom, 1), 1 / self.n_outputs)
