"""Minus Cox's log partial likelihood, with Efron's handling of ties."""

import numpy as np

from ...._kernels import CoxRows
from .base import Loss


class CoxLoss(Loss):
    """`y` has a column of times and one of events. Scores may be shifted freely."""

    fixed_dispersion = couples_rows = True

    def __init__(self, y: np.ndarray, weights: np.ndarray, fit_intercept: bool) -> None:
        # The columns are centred, but no intercept is fitted, also on a fold.
        super().__init__(y, weights, False)
        self.kernel = self._plain = CoxRows(y[:, 0], y[:, 1])

    @classmethod
    def separate_targets(cls, y: np.ndarray) -> list[np.ndarray]:
        return [y]

    @classmethod
    def check_targets(cls, y: np.ndarray, weights: np.ndarray) -> None:
        if not weights @ y[:, 1]:
            raise ValueError(
                "y has no event with a positive weight, so nothing to fit."
            )

    @classmethod
    def summary(cls, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        ranks = np.unique(y[:, 0], return_inverse=True)[1] + 1.0
        return np.where(y[:, 1], ranks, -ranks)

    @classmethod
    def strata(cls, y: np.ndarray) -> np.ndarray:
        return (y > 0).astype(np.intp)

    def held_out(
        self, raw: np.ndarray, rows: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        # The held-out rows are ranked among themselves.
        own = np.zeros(len(weights))
        own[rows] = weights[rows]
        return self.kernel.evaluate(raw, own)[0][rows]

    def total_curvature(self, raw: np.ndarray) -> float:
        return float(self.weights @ self.y[:, 1])

    def log_cumulative_hazard(self, raw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the distinct times, and the logarithm of the baseline's at each."""
        return self._plain.log_cumulative_hazard((raw + self.offset)[0], self.weights)
