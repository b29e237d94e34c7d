"""The Kullback-Leibler divergence, for counts whose mean is the combination itself."""

from typing import Any

import numpy as np

from ...._kernels import DivergenceRows, count_merits
from ...._matrix import Standardized, as_matrix, standardized
from ...._utils import chunks, warn
from ...counts import COUNT_FLOOR
from ..design import Design
from .poisson import CountLoss

# A count below this fraction of the mean is none: its inverse square would overflow.
_NEGLIGIBLE = 1e-100
# The elements of the columns that are held at a time.
_BLOCK_SIZE = 2**18


class KullbackLeiblerLoss(CountLoss):
    """The counts are scaled to a mean of 1. The intercept is a background, at least 0.

    Columns are ranked as in `solve_counts`: the gradient alone would favour a column
    with one spike where the model is too low.
    """

    positive_features = ranks_columns = True

    def __init__(self, y: np.ndarray, weights: np.ndarray, fit_intercept: bool) -> None:
        super().__init__(y, weights, fit_intercept)
        mean = float(weights @ y)
        self.unit = mean or 1.0
        self._counts = np.where(y > _NEGLIGIBLE * self.unit, y / self.unit, 0)
        self.kernel = DivergenceRows(self._counts[None], COUNT_FLOOR)
        if fit_intercept:
            self.intercept = np.array([mean / self.unit])

    @classmethod
    def standardize(
        cls, X: Any, y: np.ndarray, weights: np.ndarray | None, fit_intercept: bool
    ) -> Standardized:
        features = standardized(X, weights)
        for name, values in ("X", as_matrix(X).values), ("y", y):
            if values.min(initial=0) < 0:
                raise ValueError(
                    "Negative values in data: loss='kullback-leibler' needs a "
                    f"non-negative {name}. For counts over features of either sign, "
                    "use loss='poisson'."
                )
        if not fit_intercept:
            sums, _ = features.residuals(
                np.zeros((1, len(y))), np.ones((1, X.shape[1]))
            )
            is_uncovered = (sums[0] == 0) & y.reshape(len(y), -1).any(axis=1)
            is_uncovered &= True if weights is None else weights > 0
            if is_uncovered.any():
                warn(
                    f"{is_uncovered.sum()} rows have counts, but only zeros in X, so "
                    "no model explains them. Drop them, or set fit_intercept=True."
                )
        return features

    @property
    def value_unit(self) -> float:
        return self.unit

    def gradient_unit(self, design: Design) -> float:
        # A gradient is a pure number. Where no column covers a count it is huge.
        return 1.0

    def null_curvature(self) -> float:
        # That of the best constant, even if the model may not have one.
        return 1.0

    def _single_likelihoods(self, design: Design) -> np.ndarray:
        """The likelihood of the counts under each column alone."""
        counts, parts = self.weights * self._counts, []
        counts /= counts.sum()
        for part in chunks(design.n_columns, _BLOCK_SIZE // len(counts)):
            block = design.block(np.arange(part.start, part.stop)) * self.weights
            block /= np.maximum(block.sum(axis=1, keepdims=True), 1e-300)
            parts.append(np.log(block + (COUNT_FLOOR * counts + 1e-300)) @ counts)
        return np.concatenate(parts)

    def column_gains(
        self, design: Design, raw: np.ndarray, gradient: np.ndarray
    ) -> np.ndarray:
        if not raw.any():
            return self._single_likelihoods(design)
        y, weights = self._counts, self.weights
        masses = np.maximum(design.correlate(weights[None])[0], 1e-150)
        means = np.maximum(raw[0], 0) + (COUNT_FLOOR * y + 1e-150)
        by_row = weights * y / means**2 * np.square(design.row_factors)
        curvatures = design.features.squares(by_row) / masses**2 * (weights @ y)
        return count_merits(1 - gradient[0] / masses, curvatures)
