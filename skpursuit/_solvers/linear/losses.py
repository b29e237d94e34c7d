"""The losses that optimize lacks, and the compiled form of every loss."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy.special import softmax

from ..._kernels import (
    DivergenceRows,
    HuberRows,
    LogisticRows,
    MultinomialRows,
    PoissonRows,
    RowLoss,
)
from ...optimize import Huber, KullbackLeibler, Logistic, Objective, Poisson
from ..counts import COUNT_FLOOR


class SampleLoss(Protocol):
    """A weighted loss of predictions of shape (n_outputs, n_samples)."""

    is_quadratic: bool

    def value(self, x: np.ndarray) -> float: ...
    def gradient(self, x: np.ndarray) -> np.ndarray: ...
    def hessian_product(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray: ...
    def contains(self, x: np.ndarray) -> bool: ...
    def max_step(self, x: np.ndarray, direction: np.ndarray) -> float: ...


@dataclass
class HalfSquares:
    y: np.ndarray
    is_quadratic: bool = True

    def value(self, x: np.ndarray) -> float:
        error = x - self.y
        return float(np.vdot(error, error)) / 2

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return x - self.y

    def hessian_product(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return rows

    def contains(self, x: np.ndarray) -> bool:
        return True

    def max_step(self, x: np.ndarray, direction: np.ndarray) -> float:
        return np.inf


class Multinomial(Objective):
    """The log loss of class scores of shape (n_classes, n_samples)."""

    def __init__(self, indicators: np.ndarray, weights: np.ndarray) -> None:
        self.indicators, self.weights = indicators, weights
        self._others = 1 - indicators

    def value(self, x: np.ndarray) -> float:
        x = x - x.max(axis=0)
        own = np.einsum("ki,ki->i", x, self.indicators)
        # With the own class apart, the loss of a confident model keeps its digits.
        others = np.einsum("ki,ki->i", np.exp(x), self._others)
        return float(self.weights @ (np.log1p(others + np.expm1(own)) - own))

    def gradient(self, x: np.ndarray) -> np.ndarray:
        wrong = softmax(x, axis=0) * self._others
        return self.weights * (wrong - self.indicators * wrong.sum(axis=0))

    def hessian_product(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        chances, moves = softmax(x, axis=0), rows.reshape(len(rows), *x.shape)
        means = np.einsum("rki,ki->ri", moves, chances)[:, None]
        return ((moves - means) * (chances * self.weights)).reshape(rows.shape)


class BoundedHuber(Huber):
    """The Huber loss, less the constant that targets beyond `reach` add to it.

    A sentinel such as 1e20 in y has no more pull than any other outlier, but its loss
    would leave no digits for the others'.
    """

    def __init__(
        self, y: np.ndarray, threshold: float, weights: np.ndarray, reach: float
    ) -> None:
        super().__init__(y, threshold=threshold, weights=weights)
        self.near = self.y.clip(-reach, reach)
        self._excess = self.y - self.near
        #: What the true loss is above the value.
        self.constant = threshold * float(np.sum(self.weights * np.abs(self._excess)))

    def _loss(self, x: np.ndarray) -> np.ndarray:
        if not self.constant:
            return super()._loss(x)
        slope = self._slope(x)
        falls_short = (np.abs(slope) == self.threshold) & (slope * self._excess < 0)
        return np.where(
            falls_short,
            slope * (x - self.near - slope / 2),
            super()._loss(x) - self.threshold * np.abs(self._excess),
        )


class FlooredDivergence(KullbackLeibler):
    """The divergence, with a trace of each count added to its mean."""

    def _means(self, x: np.ndarray) -> np.ndarray:
        return np.maximum(x, 0) + COUNT_FLOOR * self.y

    def _loss(self, x: np.ndarray) -> np.ndarray:
        return super()._loss(self._means(x))

    def _slope(self, x: np.ndarray) -> np.ndarray:
        return super()._slope(self._means(x))

    def _curvature(self, x: np.ndarray) -> np.ndarray:
        return super()._curvature(self._means(x))


def compiled_loss(loss: Any) -> tuple[RowLoss, np.ndarray]:
    """Return a loss as the kernels take it, and the weights of its rows."""
    if isinstance(loss, HalfSquares):
        return RowLoss(loss.y), np.ones(loss.y.shape[1])
    weights = np.ascontiguousarray(np.atleast_2d(loss.weights)[0])
    if isinstance(loss, Multinomial):
        return MultinomialRows(loss.indicators), weights
    if isinstance(loss, BoundedHuber):
        return HuberRows(loss.y, loss.threshold, loss.near[0]), weights
    if isinstance(loss, FlooredDivergence):
        return DivergenceRows(loss.y, COUNT_FLOOR), weights
    if isinstance(loss, Poisson):
        return PoissonRows(loss.y), weights
    return (LogisticRows if isinstance(loss, Logistic) else RowLoss)(loss.y), weights
