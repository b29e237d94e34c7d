"""The design matrix as the losses see it: columns of unit weighted variance."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..._kernels import ColumnPool
from ..._matrix import Standardized
from ..._utils import chunks

# The elements that are copied into the pool at a time.
_BLOCK_SIZE = 2**18


def inverse_roots(weights: np.ndarray) -> np.ndarray:
    """Return the factors that take the weights out of standardized rows."""
    roots = np.sqrt(weights)
    return np.divide(1, roots, out=np.zeros(len(roots)), where=roots > 0)


class Design:
    """`features` without the roots of the weights, which are left to the loss.

    `weights` sum to 1. Vectors, and blocks of columns, are held as rows.
    """

    #: Where the rows are not in memory, what makes the refit of a problem.
    own_refit: Callable[..., Any] | None = None

    def __init__(self, features: Standardized, weights: np.ndarray) -> None:
        self.features, self.weights = features, weights
        self.n_rows, self.n_columns = features.shape
        self.row_factors = inverse_roots(weights)

    @cached_property
    def pool(self) -> ColumnPool:
        """The columns that the compiled refits work on; see `fetch`."""
        return ColumnPool(self.n_rows, self.n_columns)

    def release(self) -> None:
        """Free the pool, once no refit needs it."""
        self.__dict__.pop("pool", None)

    def fetch(self, columns: np.ndarray) -> None:
        """Put columns in the pool, unless they are there."""
        new = columns[~self.pool.is_stored[columns]]
        if not len(new):
            return
        new = np.unique(new) if len(new) > 1 else new
        if sparse := self.features.take_sparse(new, self.row_factors):
            self.pool.add_sparse(new, *sparse)
            return
        # Eight columns share a cache line where X is stored by row.
        for part in chunks(len(new), max(_BLOCK_SIZE // self.n_rows, 8)):
            self.pool.add(new[part], self.block(new[part]), len(new) - part.stop)

    def block(self, columns: np.ndarray) -> np.ndarray:
        """Return some columns."""
        if not len(columns):
            return np.empty((0, self.n_rows))
        return np.multiply(self.features.take(columns), self.row_factors, order="C")

    def stored_block(self, columns: np.ndarray) -> np.ndarray:
        """Return some columns that will be needed again, by way of the pool."""
        self.fetch(columns)
        return self.pool.take(columns)

    def predict(self, coef: np.ndarray) -> np.ndarray:
        """Return the linear predictor of full rows of coefficients."""
        zeros = np.zeros((len(coef), self.n_rows))
        raw, _ = self.features.residuals(zeros, np.negative(coef, order="C"))
        return raw * self.row_factors

    def linear_predictor(self, coef: np.ndarray, intercept: np.ndarray) -> np.ndarray:
        """`predict`, with an intercept for each output."""
        return self.predict(coef) + intercept[:, None]

    def correlate(self, vectors: np.ndarray) -> np.ndarray:
        """Return the inner products of each vector with all columns."""
        return self.features.correlate(vectors * self.row_factors)

    def moments(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the columns' means and mean squares under each row of weights."""
        by_row = weights * np.square(self.row_factors)
        return self.correlate(weights), np.array([*map(self.features.squares, by_row)])

    def dual_norm(self, vectors: np.ndarray) -> float:
        """Bound the inner product of a weighted gradient with any column."""
        return float(np.linalg.norm(vectors * self.row_factors))
