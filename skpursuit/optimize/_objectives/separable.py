"""Objectives that are a weighted sum of one loss for each entry."""

from abc import abstractmethod
from typing import Any

import numpy as np
from scipy.special import expit, kl_div, xlogy

from ..._numerics import feasible_step
from ..._utils import check_above, check_finite_array
from .interface import BuiltInLoss

# Fraction-to-boundary rule: a step stops short of where the loss is infinite.
_FRACTION_TO_BOUNDARY = 0.99
# A small curvature on the linear parts of the Huber loss keeps the Hessian invertible.
_LINEAR_CURVATURE = 1e-4
# Where y is zero, x may reach zero, and rounding may take it just below: by this
# fraction of the largest entry, or by a tiny amount if all are zero.
_ZERO_ROUNDING = 1e-12
_TINY = 1e-300


class _Separable(BuiltInLoss):
    """A weighted sum of one loss for each entry."""

    #: A bound on the second derivative of one loss.
    _max_curvature: float | None = None

    def __init__(self, y: Any, *, weights: Any = None) -> None:
        self.y = check_finite_array("y", y)
        self.shape = self.y.shape
        self.weights = check_finite_array("weights", 1 if weights is None else weights)
        if self.weights.shape not in ((), self.shape) or self.weights.min() < 0:
            raise ValueError(
                f"weights must be non-negative: one number, or of shape {self.shape}."
            )
        self._check_targets()

    def _check_targets(self) -> None:
        """Refuse targets for which the loss is not defined."""

    @abstractmethod
    def _loss(self, x: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _derivative(self, x: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _curvature(self, x: np.ndarray) -> Any: ...

    def value(self, x: np.ndarray) -> float:
        """Return the value at x."""
        return float((self.weights * self._loss(x)).sum())

    def gradient(self, x: np.ndarray) -> np.ndarray:
        """Return the gradient at x."""
        return self.weights * self._derivative(x)

    def hessian_product(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return ``rows @ hessian`` for flattened directions."""
        return rows * (self.weights * self._curvature(x)).ravel()

    @property
    def smoothness(self) -> float | None:
        """A Lipschitz constant of the gradient, or None if there is none."""
        bound = self._max_curvature
        return None if bound is None else bound * float(self.weights.max())


class SquaredError(_Separable):
    """Half the squared error: ``sum(weights * (x - y)**2) / 2``.

    Parameters
    ----------
    y : array-like
        The target, of any shape.
    weights : float or array-like, default=None
        Non-negative weights of the entries. Zeros leave entries out.
    """

    is_quadratic = True
    _max_curvature = 1.0

    def _value_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        # On a large matrix each new array costs more than the arithmetic.
        error = x - self.y
        value = self._weighted_squares(error) / 2
        error *= self.weights
        return value, error

    def _weighted_squares(self, array: np.ndarray) -> float:
        if self.weights.ndim == 0:
            return float(self.weights * np.vdot(array, array))
        flat = array.ravel()
        return float(np.einsum("i,i,i", self.weights.ravel(), flat, flat))

    def _loss(self, x: np.ndarray) -> np.ndarray:
        return np.square(x - self.y) / 2

    def _derivative(self, x: np.ndarray) -> np.ndarray:
        return x - self.y

    def _curvature(self, x: np.ndarray) -> float:
        return 1.0


class Huber(_Separable):
    """Half the squared error up to a threshold, and linear beyond it.

    Parameters
    ----------
    y : array-like
        The target, of any shape.
    threshold : float, default=1.0
        The absolute error, in the units of y, at which the loss becomes linear.
    weights : float or array-like, default=None
        Non-negative weights of the entries.
    """

    _max_curvature = 1.0

    def __init__(self, y: Any, *, threshold: float = 1.0, weights: Any = None) -> None:
        check_above("threshold", threshold, 0)
        super().__init__(y, weights=weights)
        self.threshold = threshold

    def _loss(self, x: np.ndarray) -> np.ndarray:
        derivative = self._derivative(x)
        return derivative * (x - self.y - derivative / 2)

    def _derivative(self, x: np.ndarray) -> np.ndarray:
        return np.maximum(np.minimum(x - self.y, self.threshold), -self.threshold)

    def _curvature(self, x: np.ndarray) -> np.ndarray:
        excess = np.abs(x - self.y) / self.threshold
        return np.where(excess <= 1, 1, _LINEAR_CURVATURE / np.maximum(excess, 1))


class Logistic(_Separable):
    """The logistic loss of log-odds x: ``sum(weights * (log(1 + exp(x)) - y * x))``.

    Parameters
    ----------
    y : array-like
        Labels 0 and 1, or probabilities.
    weights : float or array-like, default=None
        Non-negative weights of the entries.
    """

    _max_curvature = 0.25

    def _check_targets(self) -> None:
        if self.y.min() < 0 or self.y.max() > 1:
            raise ValueError("y must lie in [0, 1]; code the two classes as 0 and 1.")

    def _loss(self, x: np.ndarray) -> np.ndarray:
        return np.log1p(np.exp(-np.abs(x))) + (np.maximum(x, 0) - self.y * x)

    def _derivative(self, x: np.ndarray) -> np.ndarray:
        return expit(x) - self.y

    def _curvature(self, x: np.ndarray) -> np.ndarray:
        odds = np.exp(-np.abs(x))
        return odds / np.square(1 + odds)


class _Counts(_Separable):
    def _check_targets(self) -> None:
        if self.y.min() < 0:
            raise ValueError(
                f"y has negative values, for which the {type(self).__name__} loss is "
                "not defined; use counts or rates, or another loss."
            )


class Poisson(_Counts):
    """Half the Poisson deviance of the means ``exp(x)``.

    For means that are x itself, use :class:`KullbackLeibler`.

    Parameters
    ----------
    y : array-like
        Non-negative counts or rates.
    weights : float or array-like, default=None
        Non-negative weights of the entries.
    """

    # Beyond this, squares of the means overflow.
    _MAX_LOG = 300.0

    def _loss(self, x: np.ndarray) -> np.ndarray:
        return np.exp(x) - self.y * (x + 1) + xlogy(self.y, self.y)

    def _derivative(self, x: np.ndarray) -> np.ndarray:
        return np.exp(x) - self.y

    def _curvature(self, x: np.ndarray) -> np.ndarray:
        return np.exp(x)

    def contains(self, x: np.ndarray) -> bool:
        """Say whether the means are far from overflow."""
        return bool(x.max() <= self._MAX_LOG)

    def max_step(self, x: np.ndarray, direction: np.ndarray) -> float:
        """Return how far x may go before the means near overflow."""
        return _FRACTION_TO_BOUNDARY * feasible_step(self._MAX_LOG - x, -direction)


class KullbackLeibler(_Counts):
    """The generalized Kullback-Leibler divergence.

    It is ``sum(weights * (y * log(y / x) - y + x))``. It needs x > 0 wherever y > 0.

    Parameters
    ----------
    y : array-like
        The non-negative target.
    weights : float or array-like, default=None
        Non-negative weights of the entries.
    """

    def _ratio(self, numerator: np.ndarray, x: np.ndarray) -> np.ndarray:
        return np.divide(numerator, x, out=np.zeros(x.shape), where=self.y > 0)

    def _loss(self, x: np.ndarray) -> np.ndarray:
        return kl_div(self.y, np.maximum(x, 0))

    def _derivative(self, x: np.ndarray) -> np.ndarray:
        return 1 - self._ratio(self.y, x)

    def _curvature(self, x: np.ndarray) -> np.ndarray:
        return self._ratio(self._ratio(self.y, x), x)

    def _margins(self, x: np.ndarray) -> np.ndarray:
        """How far each entry may fall."""
        to_below_zero = x + _ZERO_ROUNDING * np.abs(x).max() + _TINY
        return np.where(self.y > 0, _FRACTION_TO_BOUNDARY * x, to_below_zero)

    def contains(self, x: np.ndarray) -> bool:
        """Say whether x is non-negative, and positive where y is."""
        return bool(self._margins(x).min() > 0)

    def max_step(self, x: np.ndarray, direction: np.ndarray) -> float:
        """Return how far x may go along a direction and stay in the domain."""
        return max(feasible_step(self._margins(x), direction), 0)
