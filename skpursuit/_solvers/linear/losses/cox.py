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
        """Return what some rows add to the loss of the training rows.

        That is the cross-validated partial likelihood of Verweij and van Houwelingen,
        which is defined however few rows are held out.
        """
        training = self.weights * weights[self.weights > 0].sum()
        joint = training.copy()
        joint[rows] += weights[rows]
        losses, gradient, _ = self.kernel.evaluate(raw, joint)
        # They also enlarge the risk sets of the training events. Each row is charged
        # for that in proportion to its expected number of events.
        increase = training @ (losses - self.kernel.evaluate(raw, training)[0])
        expected = gradient[0, rows] / joint[rows] + self.y[rows, 1]
        return losses[rows] + increase * expected / (weights[rows] @ expected or 1)

    def total_curvature(self, raw: np.ndarray) -> float:
        return float(self.weights @ self.y[:, 1])

    def log_cumulative_hazard(self, raw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the distinct times, and the logarithm of the baseline's at each."""
        return self._plain.log_cumulative_hazard((raw + self.offset)[0], self.weights)
