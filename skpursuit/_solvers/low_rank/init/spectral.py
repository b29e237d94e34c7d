"""Without structure or missing values, the best atoms are singular vectors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from ...._matrix import Observed
from ..factors import CODES, COMPONENTS
from .task import Started, StartTask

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


def _optimum(data: Sequence[Observed], rank: int, symmetric: bool) -> list[np.ndarray]:
    rows, columns = data[CODES], data[COMPONENTS]
    if symmetric:
        V = _leading_eigenvectors([rows], rank)
        values = np.einsum("ij,ij->j", V, rows.product(V))
        V *= np.sqrt(np.abs(values))
        return [V * np.sign(values), V]
    # The eigenvectors over the shorter side are the cheaper to find.
    if rows.shape[0] >= rows.shape[1]:
        H = _leading_eigenvectors([rows, columns], rank)
        return [rows.product(H), H]
    W = _leading_eigenvectors([columns, rows], rank)
    return [W, columns.product(W)]


def applies(task: StartTask) -> bool:
    factors = task.factors
    is_free = factors.is_unconstrained and not (factors.alpha or factors.rank)
    return is_free and factors.data[CODES].is_complete


def start(task: StartTask) -> Started:
    """Return the truncated SVD or eigendecomposition, which needs no correction."""
    try:
        task.factors.assign(_optimum(task.factors.data, task.rank, task.symmetric))
    except ArpackError:
        # ARPACK gives up on some degenerate matrices, which the loop then fits.
        return task.factors, task.options
    return task.factors, replace(task.options, correct_atoms=False, exact_codes=False)
