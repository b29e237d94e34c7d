"""Half the squared error."""

import copy
import math
from typing import Self

import numpy as np

from ...._kernels import SquaredRows
from ...._matrix import standardized
from ..design import inverse_roots
from .base import Loss, Predictor


class SquaredLoss(Loss):
    """The target is standardized. Centring takes the place of an intercept."""

    is_quadratic = True

    def __init__(self, y: np.ndarray, weights: np.ndarray, fit_intercept: bool) -> None:
        super().__init__(y, weights, fit_intercept)
        view = standardized(y.reshape(len(y), -1), weights, fit_intercept, name="y")
        #: The standardized targets, as rows.
        self.targets = view.take(slice(None)) * inverse_roots(weights)
        self.kernel, self.n_outputs = SquaredRows(self.targets), len(self.targets)
        self.baseline = view.offset
        self.unit = float(view.norms[0]) if y.ndim == 1 else view.norms[:, None]

    @property
    def value_unit(self) -> float:
        return self.unit * self.unit

    def whitened(self, weights: np.ndarray | None) -> Self:
        view = standardized(
            self.y.reshape(len(self.y), -1), weights, self.fit_intercept
        )
        other = copy.copy(self)
        other.__dict__.pop("null", None)
        other.weights, other.targets = np.ones(len(self.y)), view.take(slice(None))
        other.kernel = SquaredRows(other.targets)
        return other

    # On short vectors, NumPy is quicker at these than a call of the kernel.
    def evaluate(self, raw: np.ndarray) -> tuple[float, np.ndarray]:
        errors = raw - self.targets
        gradient = errors * self.weights
        return float(np.vdot(errors, gradient)) / 2, gradient

    def hessian_product(self, raw: np.ndarray, changes: np.ndarray) -> np.ndarray:
        return changes * self.weights

    def null_curvature(self) -> float:
        return 1.0

    def root_mean_square(self, raw: np.ndarray) -> float:
        squares = np.square(raw - self.targets) @ self.weights
        return float(np.max(np.ravel(self.unit) * np.sqrt(squares)))

    def dispersion(self, value: float, predict: Predictor) -> float:
        return 2 * value

    def deviance(self, value: float, predict: Predictor) -> float:
        # Beside a standardized target, a smaller loss than this is rounding.
        return math.log(max(value, 1e-26))
