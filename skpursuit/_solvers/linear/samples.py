"""The training data of a linear fit, and how much it counts."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.utils import assert_all_finite

from ..._matrix import Standardized, standardized


def are_repeats(weights: np.ndarray) -> bool:
    """Whole weights count as repeats of their rows. Any others are relative."""
    return bool((weights == np.round(weights)).all())


def sample_size(weights: np.ndarray | None, n_rows: int) -> float:
    """The number of samples that some rows stand for."""
    if weights is None:
        return n_rows
    return float(weights.sum() if are_repeats(weights) else np.count_nonzero(weights))


def _relative_weights(given: np.ndarray, final: np.ndarray) -> np.ndarray:
    """The weight of one sample in each row, over that of the average sample."""
    counts = given if are_repeats(given) else (given > 0).astype(float)
    each = np.divide(final, counts, out=np.zeros(len(final)), where=counts > 0)
    return each / final.sum() * counts.sum()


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
    #: See `_relative_weights`.
    relative: np.ndarray | None = None
    #: Whether a weight is a number of repeats, times any weight of the class.
    has_repeats: bool = True
    #: If the rows only have the means and covariances of the data: its number of rows.
    condensed_from: int | None = None

    @classmethod
    def weighted(
        cls,
        X: Any,
        y: np.ndarray,
        given: np.ndarray,
        final: np.ndarray,
        center: bool,
        dtype: np.dtype,
    ) -> "Samples":
        """`final` are the user's `given` weights times those of the classes."""
        weights = None if (final == 1).all() else final
        size, relative = sample_size(given, len(y)), _relative_weights(given, final)
        return cls(X, y, weights, center, size, dtype, relative, are_repeats(given))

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

    @property
    def efficiency(self) -> float:
        """Kish's share of the samples that uneven weights leave effective."""
        return (
            1.0 if self.relative is None else float(1 / (self.shares @ self.relative))
        )

    @property
    def effective_size(self) -> float:
        return self.size * self.efficiency

    def targets(self) -> np.ndarray:
        """Return a regression's targets as rows."""
        assert_all_finite(self.y, input_name="y")
        return self.y.reshape(len(self.y), -1).T.astype(np.float64)
