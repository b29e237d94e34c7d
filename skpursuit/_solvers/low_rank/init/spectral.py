"""Without structure or gaps, the best atoms are singular vectors or eigenvectors."""

from contextlib import suppress

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from ...._matrix import Observed
from ..factors import CODES, COMPONENTS, Factors

# ARPACK's basis has at least this many vectors, so it saves nothing on a smaller size.
_MIN_ARPACK_BASIS = 20


def _leading_eigenvectors(chain: list[Observed], rank: int) -> np.ndarray:
    """Those of the product of some matrices, by the size of their eigenvalues."""
    size = chain[0].shape[1]

    def apply(vectors: np.ndarray) -> np.ndarray:
        vectors = vectors.reshape(size, -1)
        for matrix in chain:
            # ARPACK's tolerance is absolute for small values.
            vectors = matrix.product(vectors) / (np.sqrt(matrix.total) or 1)
        return vectors

    if size <= max(2 * rank + 1, _MIN_ARPACK_BASIS):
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
        # The eigenvectors over the shorter side are the cheaper to find.
        rows, columns = data[CODES], data[COMPONENTS]
        if rows.shape[0] >= rows.shape[1]:
            H = _leading_eigenvectors([rows, columns], rank)
            W = rows.product(H)
        else:
            W = _leading_eigenvectors([columns, rows], rank)
            H = columns.product(W)
        factors.assign([W, H])
        return True
    return False
