"""Choose the `Matrix` for the way that data is stored."""

from typing import Any

import scipy.sparse as sp

from .dense import DenseMatrix
from .interface import Matrix
from .sparse import SparseMatrix


def as_matrix(X: Any) -> Matrix:
    """Wrap a two-dimensional float32 or float64 array or sparse matrix."""
    return SparseMatrix(X) if sp.issparse(X) else DenseMatrix(X)
