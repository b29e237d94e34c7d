"""Exact codes of the rows of a complete matrix, for a few components."""

import numpy as np

from ...._kernels import (
    NOISE,
    ActiveSet,
    GramActiveSet,
    OrthogonalActiveSet,
    dense_product,
    hals,
    pivot,
)
from ...._matrix import Observed

# Up to this condition number of the Gram matrix, codes keep ten digits.
_MAX_CONDITION = 1e6
# HALS passes nearly find the support, and block principal pivoting (Kim and Park 2011)
# then finishes. With few atoms a pivot costs little more than a pass.
_MAX_PASSES = 20
# A row that is still unsolved after this many pivots goes to the active set method.
_MAX_PIVOTS = 6
# With more atoms, the vectorized factorization of that method is the quicker.
_MAX_PIVOTED_RANK = 64


def column_norms(factor: np.ndarray) -> np.ndarray:
    """Return the Euclidean norm of each column, summed in float64."""
    return np.sqrt(np.einsum("ij,ij->j", factor, factor, dtype=np.float64))


def reciprocals(norms: np.ndarray) -> np.ndarray:
    """Return one over each norm, and zero for zero."""
    return np.where(norms > 0, 1 / np.maximum(norms, 1e-300), 0)


def _unit_columns(factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a factor with columns of norm 1 or 0, and what it was multiplied by."""
    scale = reciprocals(column_norms(factor))
    return np.multiply(factor, scale, order="C"), scale


def _is_well_conditioned(gram: np.ndarray) -> bool:
    eigenvalues = np.linalg.eigvalsh(gram)
    return bool(eigenvalues[-1] < _MAX_CONDITION * eigenvalues[0])


def least_squares_codes(X: Observed, factor: np.ndarray, out: np.ndarray) -> None:
    """Set each row w of `out` to minimize ``||x - factor @ w||``."""
    cutoff = 100 * np.finfo(factor.dtype).eps
    factor, scale = _unit_columns(factor)
    gram = factor.T @ factor
    if _is_well_conditioned(gram):
        inverse = factor @ (np.linalg.inv(gram) * scale)
    else:
        inverse = np.multiply(np.linalg.pinv(factor, cutoff).T, scale, order="C")
    X.map_product(inverse, lambda rows, codes: np.copyto(out[rows], codes))


def non_negative_codes(X: Observed, factor: np.ndarray, out: np.ndarray) -> None:
    """Set each row w of `out` to minimize ``||x - factor @ w||`` over ``w >= 0``.

    X enters through one product, so the cost follows its stored entries.
    """
    factor, units = _unit_columns(factor)
    rank = factor.shape[1]
    atoms = factor.T @ factor
    form: type[ActiveSet] = GramActiveSet
    if not _is_well_conditioned(atoms):
        factor, triangle = np.linalg.qr(factor)
        form, atoms = OrthogonalActiveSet, np.ascontiguousarray(triangle.T)

    def by_active_set(targets: np.ndarray, codes: np.ndarray) -> np.ndarray:
        scale = np.abs(targets).max(axis=1, keepdims=True, initial=1e-300)
        targets, codes = targets / scale, codes / scale
        if form is GramActiveSet:
            targets -= dense_product(codes, atoms)
        form(atoms, rank, rank + 1, False).solve_many(
            targets,
            codes,
            np.tile([np.inf, 0, 0], (len(targets), 1)),
            np.zeros(len(targets), np.intp),
            np.zeros(30 * rank + 100),
        )
        return codes * scale

    def solve(rows: slice, targets: np.ndarray) -> None:
        codes, unsolved = np.zeros((len(targets), rank)), np.ones(len(targets), bool)
        if form is GramActiveSet:
            hals(codes, targets, atoms, min(rank, _MAX_PASSES), 1.0)
            if rank <= _MAX_PIVOTED_RANK:
                unsolved = pivot(codes, targets, atoms, _MAX_PIVOTS, NOISE)
        if unsolved.any():
            codes[unsolved] = by_active_set(targets[unsolved], codes[unsolved])
        np.multiply(codes, units, out=out[rows], casting="same_kind")

    X.map_product(factor, solve, row_work=1000 + 100 * rank**2)
