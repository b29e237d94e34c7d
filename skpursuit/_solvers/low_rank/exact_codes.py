"""Exact codes of the rows of a complete matrix, for a few components."""

import numpy as np

from ..._kernels import (
    ActiveSet,
    GramActiveSet,
    OrthogonalActiveSet,
    dense_product,
    sweep,
)
from ..._matrix import Observed

# Up to this condition number of the Gram matrix, codes keep ten digits.
_MAX_CONDITION = 1e6
# Enough sweeps to leave the active set method only a few exchanges.
_N_SWEEPS = 20


def reciprocals(norms: np.ndarray) -> np.ndarray:
    """Return one over each norm, and zero for zero."""
    return np.where(norms > 0, 1 / np.maximum(norms, 1e-300), 0)


def _unit_columns(factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a factor with columns of norm 1 or 0, and what it was multiplied by."""
    norms = np.sqrt(np.einsum("ij,ij->j", factor, factor, dtype=np.float64))
    scale = reciprocals(norms)
    return np.multiply(factor, scale, order="C"), scale


def least_squares_codes(X: Observed, factor: np.ndarray, out: np.ndarray) -> None:
    """Set each row w of `out` to minimize ``||x - factor @ w||``."""
    cutoff = 100 * np.finfo(factor.dtype).eps
    factor, scale = _unit_columns(factor)
    inverse = np.multiply(np.linalg.pinv(factor, cutoff).T, scale, order="C")
    X.map_product(inverse, lambda rows, codes: np.copyto(out[rows], codes))


def non_negative_codes(X: Observed, factor: np.ndarray, out: np.ndarray) -> None:
    """Set each row w of `out` to minimize ``||x - factor @ w||`` over ``w >= 0``.

    X enters through one product, so the cost follows its stored entries.
    """
    factor, units = _unit_columns(factor)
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
        if form is GramActiveSet:
            # Sweeps run on many rows at once, and all but find the support.
            sweep(codes, targets, atoms, _N_SWEEPS, 1.0)
            targets -= dense_product(codes, atoms)
        form(atoms, rank, rank + 1, False).solve_many(
            targets,
            codes,
            np.tile([np.inf, 0, 0], (len(targets), 1)),
            np.zeros(len(targets), np.intp),
            np.zeros(30 * rank + 100),
        )
        np.multiply(codes * units, scale, out=out[rows], casting="same_kind")

    X.map_product(factor, solve, row_work=4000 + 100 * rank**2)
