"""Standardized columns, of which some groups are written in another basis."""

from typing import Any

import numpy as np

from .unit_columns import Columns, Rows, Standardized

_ALL = slice(None)


class Rotated(Standardized):
    """``X @ rotation``, for a CSC array whose columns are orthonormal or zero.

    A rotation changes neither the span of a group nor a ridge penalty. The new columns
    need not have unit norm, and `norms` only tells which of them are zero.
    """

    def __init__(self, X: Standardized, rotation: Any) -> None:
        self._X, self._rotation, self._transpose = X, rotation, rotation.T
        self.shape, self.n_stored, self.is_centred = X.shape, X.n_stored, X.is_centred
        self.offset = X.offset
        self.norms = (abs(self._transpose) @ X.norms > 0).astype(float)

    def take(self, columns: Columns, rows: Rows = _ALL) -> np.ndarray:
        mixtures = self._transpose[columns]
        used = np.unique(mixtures.indices)
        return mixtures[:, used] @ self._X.take(used.astype(np.intp), rows)

    def correlate(self, vectors: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray((self._transpose @ self._X.correlate(vectors).T).T)

    def residuals(
        self, targets: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        weights = np.ascontiguousarray((self._rotation @ weights.T).T)
        return self._X.residuals(targets, weights)

    def gram(self, columns: Columns, first: int = 0) -> np.ndarray:
        block = self.take(columns)
        return block[first:] @ block.T
