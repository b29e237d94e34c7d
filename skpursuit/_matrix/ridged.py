"""Standardized columns with the extra rows that make least squares a ridge fit."""

import math

import numpy as np
import scipy.sparse as sp

from .band_gram import BandGram
from .unit_columns import Columns, Rows, Standardized

_ALL = slice(None)


class Ridged(Standardized):
    """``vstack([X, sqrt(ridge) * eye(n_extra, n_columns)])``, with unit-norm columns.

    The features get one extra row for each column. Their targets get as many, with a
    ridge of zero.
    """

    def __init__(self, X: Standardized, ridge: float, n_extra: int) -> None:
        self._X, self._n_rows = X, X.shape[0]
        self.shape = X.shape[0] + n_extra, X.shape[1]
        self.n_stored, self.is_centred = X.n_stored + n_extra, X.is_centred
        #: What the given columns are multiplied by.
        self.shrinkage = 1 / math.sqrt(1 + ridge)
        self.offset, self.norms = X.offset, X.norms / self.shrinkage
        self._diagonal = math.sqrt(ridge) * self.shrinkage * (X.norms > 0)

    def take(self, columns: Columns, rows: Rows = _ALL) -> np.ndarray:
        listed = np.arange(self.shape[1])[columns]
        wanted = np.arange(self.shape[0])[rows]
        given = wanted < self._n_rows
        block = (listed[:, None] == wanted - self._n_rows) * self._diagonal[
            listed, None
        ]
        if given.any():
            block[:, given] = self._X.take(columns, wanted[given]) * self.shrinkage
        return block

    def correlate(self, vectors: np.ndarray) -> np.ndarray:
        given, extra = vectors[:, : self._n_rows], vectors[:, self._n_rows :]
        return self._X.correlate(given * self.shrinkage) + extra * self._diagonal

    def residuals(
        self, targets: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        given, extra = targets[:, : self._n_rows], targets[:, self._n_rows :]
        given, rss = self._X.residuals(given, weights * self.shrinkage)
        extra = extra - weights * self._diagonal
        return np.hstack([given, extra]), rss + np.einsum("ij,ij->i", extra, extra)

    def gram(self, columns: Columns, first: int = 0) -> np.ndarray:
        gram = self._X.gram(columns, first) * self.shrinkage**2
        rows = np.arange(len(gram))
        gram[rows, first + rows] += self._diagonal[columns][first:] ** 2
        return gram

    def band_gram(self) -> BandGram | None:
        gram = self._X.band_gram()
        if gram is None:
            return None
        sparse = gram.sparse * self.shrinkage**2 + sp.diags_array(self._diagonal**2)
        return BandGram(sparse.tocsr(), gram.shift * self.shrinkage)
