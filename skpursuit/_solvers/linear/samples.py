"""Turn validated data and a loss into tasks."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import softmax

from ..._matrix import Standardized, standardized
from ..._utils import require_memory
from ...optimize import Huber, Logistic, Objective, Poisson
from .task import Task


def sample_size(weights: np.ndarray | None, n_samples: int) -> float:
    """The number of samples, where a weight above 1 counts as repeats."""
    return (
        n_samples if weights is None else float(max(weights.sum(), np.sum(weights > 0)))
    )


@dataclass
class Samples:
    """Validated training data."""

    X: Any
    y: np.ndarray
    weights: np.ndarray | None
    center: bool
    #: The sample size for an information criterion.
    size: float
    #: The precision of the results.
    dtype: np.dtype

    @cached_property
    def features(self) -> Standardized:
        return standardized(self.X, self.weights, self.center)

    @property
    def total(self) -> float:
        return len(self.y) if self.weights is None else float(self.weights.sum())

    @cached_property
    def shares(self) -> np.ndarray:
        """The weights, scaled to sum to 1."""
        return (
            np.ones(len(self.y)) if self.weights is None else self.weights
        ) / self.total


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


def least_squares_task(samples: Samples, y: np.ndarray) -> Task:
    view = standardized(y[:, None], samples.weights, samples.center, name="y")
    return Task.least_squares(samples.features, view, samples.total)


def _task(samples: Samples, loss: Any, intercept: Any, **options: Any) -> Task:
    roots = np.sqrt(samples.shares)
    return Task(
        samples.features,
        loss,
        intercept=np.atleast_1d(intercept) if samples.center else None,
        row_factors=np.divide(1, roots, out=np.zeros(len(roots)), where=roots > 0),
        coef_unit=math.sqrt(samples.total),
        **options,
    )


def _residual_norm(samples: Samples, y: np.ndarray, link: Callable[..., Any]) -> Any:
    return lambda z: math.sqrt(samples.total * samples.shares @ (link(z[0]) - y) ** 2)


def weighted_median(values: np.ndarray, shares: np.ndarray) -> float:
    """The median, with weights that sum to 1 and count as repeats do."""
    order = np.argsort(values)
    middle = np.searchsorted(shares[order].cumsum(), [0.5 - 1e-12, 0.5 + 1e-12])
    return float(values[order[middle]].mean())


def huber_task(samples: Samples, y: np.ndarray, threshold: float) -> Task:
    # Measured from its median, a target with a large offset loses no digits.
    baseline = weighted_median(y, samples.shares) * samples.center
    y = y - baseline
    loss = Huber(y[None], threshold=threshold, weights=samples.shares[None])
    norm = _residual_norm(samples, y, np.asarray)
    return _task(samples, loss, 0.0, baseline=baseline, residual_norm=norm)


def poisson_task(samples: Samples, y: np.ndarray) -> Task:
    loss, mean = Poisson(y[None], weights=samples.shares[None]), samples.shares @ y
    if mean == 0:
        raise ValueError(
            "y is all zeros; loss='poisson' needs at least one positive value."
        )
    return _task(
        samples, loss, math.log(mean), residual_norm=_residual_norm(samples, y, np.exp)
    )


def logistic_task(samples: Samples, n_classes: int, ridge: float) -> Task:
    """For class indices in ``samples.y``; two classes share one output."""
    shape = n_classes, n_classes, len(samples.y)
    remedy = "Merge rare classes, or fit each with OneVsRestClassifier."
    require_memory(shape, f"The curvature of the loss for {n_classes} classes", remedy)
    indicators = (samples.y == np.arange(n_classes)[:, None]).astype(float)
    priors = np.log(np.maximum(indicators @ samples.shares, 1e-20))
    if n_classes == 2:
        loss = Logistic(indicators[1:], weights=samples.shares[None])
        return _task(samples, loss, priors[1] - priors[0], ridge=ridge)
    many = Multinomial(indicators, samples.shares)
    return _task(
        samples, many, priors - priors.mean(), ridge=ridge, n_outputs=n_classes
    )
