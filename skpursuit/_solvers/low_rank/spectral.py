"""Without structure or gaps, the best atoms are singular vectors or eigenvectors."""

from contextlib import suppress

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from ..._matrix import Observed
from .factors import CODES, COMPONENTS, Factors


def _leading_eigenvectors(chain: list[Observed], rank: int) -> np.ndarray:
    """Those of the product of some matrices, by the size of their eigenvalues."""
    size = chain[0].shape[1]

    def apply(vectors: np.ndarray) -> np.ndarray:
        vectors = vectors.reshape(size, -1)
        for matrix in chain:
            # ARPACK's tolerance is absolute for small values.
            vectors = matrix.product(vectors) / (np.sqrt(matrix.total) or 1)
        return vectors

    if size <= max(2 * rank + 1, 20):
        values, vectors = np.linalg.eigh(apply(np.eye(size)))
    else:
        operator = LinearOperator((size, size), apply, dtype=np.float64)
        start = np.random.RandomState(0).standard_normal(size)
        values, vectors = eigsh(operator, rank, v0=start, tol=1e-13)
    return vectors[:, np.argsort(-np.abs(values))[:rank]]


def start_at_optimum(factors: Factors, rank: int, symmetric: bool) -> bool:
    """Assign the best factors of a rank, if they have a closed form; say if so."""
    data = factors.data
    if not (factors.is_unconstrained and data[CODES].is_complete):
        return False
    # ARPACK gives up on some degenerate matrices, which the pursuit then fits.
    with suppress(ArpackError):
        if symmetric:
            V = _leading_eigenvectors([data[CODES]], rank)
            values = np.einsum("ij,ij->j", V, data[CODES].product(V))
            V *= np.sqrt(np.abs(values))
            factors.assign([V * np.sign(values), V])
            return True
        long = CODES if data[CODES].shape[0] >= data[CODES].shape[1] else COMPONENTS
        V = _leading_eigenvectors([data[long], data[1 - long]], rank)
        factors.assign([data[long].product(V), V][:: 1 if long == CODES else -1])
        return True
    return False
