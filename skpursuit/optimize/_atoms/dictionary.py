"""Atoms that are listed as the rows of a matrix."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog
from scipy.spatial import ConvexHull
from sklearn.utils import check_array
from sklearn.utils.extmath import row_norms, safe_sparse_dot

from ..._utils import chunks
from .finite import FiniteSet

# The most facets, by the upper bound theorem, for which a convex hull is computed.
_MAX_FACETS = 3e7
# The Gram matrix is formed in blocks of 8 MB, so that many atoms need little memory.
_GRAM_BLOCK_ENTRIES = 2**20
# Singular values below this fraction of the largest are rounding.
_RANK_TOL = 1e-12


class Dictionary(FiniteSet):
    """Atoms that are the rows of a matrix. They are not normalized.

    Parameters
    ----------
    matrix : {array-like, sparse matrix} of shape (n_atoms, n_features)
        One atom in each row.
    """

    def __init__(self, matrix: Any) -> None:
        self.matrix = check_array(
            matrix, accept_sparse="csr", dtype=np.float64, input_name="atoms"
        )
        self.shape = self.matrix.shape[1:]

    def __len__(self) -> int:
        return self.matrix.shape[0]

    def _scores(self, gradient: np.ndarray) -> np.ndarray:
        return self.matrix @ gradient

    def inner(self, atoms: Sequence[int], gradient: np.ndarray) -> np.ndarray:
        """Return the inner product of each of some atoms with the gradient."""
        # Copying more than a quarter of the rows costs more than scoring them all.
        if 4 * len(atoms) > len(self):
            return super().inner(atoms, gradient)
        return self.matrix[np.array(atoms, np.intp)] @ gradient

    def combine(self, atoms: Sequence[int], weights: np.ndarray) -> np.ndarray:
        """Return the weighted sum of one or more atoms."""
        return weights @ self.matrix[np.array(atoms, np.intp)]

    def _gram_blocks(self) -> Any:
        for rows in chunks(len(self), _GRAM_BLOCK_ENTRIES // len(self)):
            gram = safe_sparse_dot(self.matrix[rows], self.matrix.T, dense_output=True)
            yield rows, gram

    def _radius(self) -> float:
        return float(row_norms(self.matrix).max())

    def _diameter(self) -> float:
        # Without an offset, the squared distances below do not cancel.
        points = self
        if not sp.issparse(self.matrix):
            points = Dictionary(self.matrix - self.matrix[0])
        squares = row_norms(points.matrix, squared=True)
        largest = 0.0
        for rows, gram in points._gram_blocks():
            squared_distances = squares[rows, None] + squares - 2 * gram
            largest = max(squared_distances.max(initial=0), largest)
        return math.sqrt(largest)

    def _norm(self, x: np.ndarray) -> float:
        size, radius = np.abs(x).max(), self._radius() or 1
        if size == 0:
            return 0.0
        result = linprog(np.ones(len(self)), A_eq=self.matrix.T / radius, b_eq=x / size)
        return result.fun * size / radius if result.success else np.inf

    def _span(self) -> np.ndarray:
        """The atoms' coordinates in an orthonormal basis of their span."""
        dense = self.matrix.toarray() if sp.issparse(self.matrix) else self.matrix
        _, values, basis = np.linalg.svd(dense, full_matrices=False)
        basis = basis[values > _RANK_TOL * values[0]]
        return dense @ basis.T

    def _min_width(self) -> float:
        points = self._span()
        count, dimension = points.shape
        if dimension == 0:
            return 0.0
        if dimension == 1:
            nearer_end = min(points.max(), -points.min())
            return float(max(nearer_end, 0))
        if math.comb(count - (dimension + 1) // 2, dimension // 2) > _MAX_FACETS:
            raise ValueError(
                f"The exact width of {count} atoms in {dimension} dimensions needs too "
                "large a convex hull; estimate_minimal_directional_width gives an "
                "upper bound."
            )
        # The width is the distance from the origin to the nearest facet.
        hull = ConvexHull(np.vstack([points, np.zeros(dimension)]))
        return max(float(-hull.equations[:, -1].max()), 0.0)
