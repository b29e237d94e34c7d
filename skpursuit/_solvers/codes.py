"""Exact non-negative codes of the rows of a matrix, for a few unit-norm components."""

import numpy as np

from .._kernels.active_set import ActiveSet, GramActiveSet, OrthogonalActiveSet
from .._matrix import Matrix

# Up to this condition number of the Gram matrix, codes keep ten digits.
_MAX_CONDITION = 1e6


def non_negative_codes(X: Matrix, factor: np.ndarray, out: np.ndarray) -> None:
    """Set each row w of `out` to minimize ``||x - factor @ w||`` over ``w >= 0``.

    X enters through one product, so the cost follows its stored entries.
    """
    factor = np.ascontiguousarray(factor, dtype=np.float64)
    rank = factor.shape[1]
    atoms = factor.T @ factor
    eigenvalues = np.linalg.eigvalsh(atoms)
    form: type[ActiveSet] = GramActiveSet
    if eigenvalues[-1] > _MAX_CONDITION * eigenvalues[0]:
        factor, triangle = np.linalg.qr(factor)
        form, atoms = OrthogonalActiveSet, np.ascontiguousarray(triangle.T)

    def solve(rows: slice, targets: np.ndarray) -> None:
        scale = np.abs(targets).max(axis=1, keepdims=True, initial=1e-300)
        targets /= scale
        codes = np.zeros((len(targets), rank))
        form(atoms, rank, rank + 1, False).solve_many(
            targets,
            codes,
            np.tile([np.inf, 0, 0], (len(targets), 1)),
            np.zeros(len(targets), np.intp),
            np.zeros(30 * rank + 100),
        )
        np.multiply(codes, scale, out=out[rows], casting="same_kind")

    X.map_product(factor, solve, row_work=4000 + 100 * rank**2)
