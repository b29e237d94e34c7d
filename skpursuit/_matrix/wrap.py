"""Choose the `Matrix` for the way that data is stored."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .dense import DenseMatrix
from .interface import Matrix
from .sparse import SparseMatrix


def as_matrix(X: Any) -> Matrix:
    """Wrap a two-dimensional float32 or float64 array or sparse matrix."""
    return SparseMatrix(X) if sp.issparse(X) else DenseMatrix(X)


def stack_rows(top: Any, bottom: Any, dtype: np.dtype) -> Any:
    """Return a copy of two matrices as one, which is CSR if the bottom is sparse."""
    if sp.issparse(bottom):
        parts = [sp.csr_array(top), sp.csr_array(bottom)]
        return sp.csr_array(sp.vstack(parts, format="csr", dtype=dtype))
    return np.concatenate(
        [top.toarray() if sp.issparse(top) else top, bottom], dtype=dtype
    )
