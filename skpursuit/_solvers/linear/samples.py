"""The training data of a linear fit, and how much it counts."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.utils import assert_all_finite

from ..._matrix import Standardized, standardized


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
        weights = np.ones(len(self.y)) if self.weights is None else self.weights
        return weights / self.total

    def targets(self) -> np.ndarray:
        """Return a regression's targets as rows."""
        assert_all_finite(self.y, input_name="y")
        return self.y.reshape(len(self.y), -1).T.astype(np.float64)


def weighted_median(values: np.ndarray, shares: np.ndarray) -> float:
    """The median, with weights that sum to 1 and count as repeats do."""
    order = np.argsort(values)
    middle = np.searchsorted(shares[order].cumsum(), [0.5 - 1e-12, 0.5 + 1e-12])
    return float(values[order[middle]].mean())
