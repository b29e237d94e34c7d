"""Turn a user's matrix, with its NaN and weights, into `Observed` data."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .dense import DenseMatrix
from .interface import Matrix
from .observed import Observed, entry_rows, inner, with_data
from .sparse import SparseMatrix
from .wrap import as_matrix


def _squared_norm(X: Matrix) -> float:
    with np.errstate(all="ignore"):
        if isinstance(X, SparseMatrix):
            return inner(X.values, X.values)
        return float(X.moments(np.zeros(X.shape[1]), np.ones(X.shape[0]))[1].sum())


def _is_safe(squared_norm: float, dtype: np.dtype) -> bool:
    """Say whether products of such data can neither overflow nor underflow."""
    limit = float(np.finfo(dtype).max) ** 0.25
    return 1 / limit < squared_norm < limit


def safe_unit(size: float, dtype: np.dtype) -> float:
    """Return 1, or for data of an extreme size a power of two near that."""
    if size < np.finfo(dtype).tiny or _is_safe(size * size, dtype):
        return 1.0
    return 2.0 ** (math.frexp(size)[1] - 1)


def _in_safe_units(X: Matrix) -> tuple[Matrix, float]:
    """Return X, or a scaled copy if it is extreme, and its unit."""
    largest = float(max(X.values.max(initial=0), -X.values.min(initial=0)))
    if math.isinf(largest):
        raise ValueError("Input X contains infinity; replace it, with NaN if missing.")
    unit = safe_unit(largest, X.dtype)
    if unit != 1:
        X = X.scaled(1 / unit)
    return X, unit


def _listed(weights: np.ndarray) -> tuple[float, Any]:
    """Write dense weights as a base of 0 or 1 and the fewest exceptions."""
    mostly_ones = np.count_nonzero(weights != 1) < np.count_nonzero(weights) / 2
    base = 1.0 if mostly_ones else 0.0
    listed = sp.csr_array(weights != base)
    data = weights[entry_rows(listed), listed.indices].astype(np.float64) - base
    return base, with_data(listed, data)


def _dense_parts(X: np.ndarray, weights: Any) -> tuple[Matrix, Any, float, Any]:
    seen = ~np.isnan(X)
    if weights is None:
        return DenseMatrix(np.where(seen, X, 0)), None, *_listed(seen)
    if sp.issparse(weights):
        weights = weights.toarray()
    weights = np.where(seen, weights, 0)
    return DenseMatrix(np.where(weights > 0, X, 0)), weights, *_listed(weights)


def _sparse_parts(X: Any, weights: Any) -> tuple[Matrix, Any, float, Any]:
    missing, stored = np.isnan(X.data), None
    base, extra = 1.0, with_data(X, np.where(missing, -1.0, 0.0))
    if weights is not None:
        stored = np.zeros(X.nnz)
        if X.nnz:
            stored[:] = np.ravel(weights[entry_rows(X), X.indices])
        base, listed = (0.0, weights) if sp.issparse(weights) else _listed(weights)
        extra = listed - with_data(X, np.where(missing, stored, 0))
        missing |= stored == 0
    extra = extra.copy()
    extra.eliminate_zeros()
    return SparseMatrix(with_data(X, np.where(missing, 0, X.data))), stored, base, extra


def observe(X: Any, weights: Any = None) -> Observed:
    """View a float matrix in which NaN is missing. Infinity is an error.

    `weights` has the shape of X, and is a float64 array or CSR array. X is copied only
    if it has NaN or weights, or if its squares could overflow or underflow.
    """
    matrix = as_matrix(X)
    if weights is None:
        total = _squared_norm(matrix)
        if _is_safe(total, matrix.dtype):
            return Observed(matrix, total)
        if not math.isnan(total):
            matrix, unit = _in_safe_units(matrix)
            return Observed(matrix, _squared_norm(matrix), unit=unit)

    weight_unit = 1.0
    if weights is not None:
        weight_unit = float(weights.max()) or 1.0
    if weight_unit != 1:
        weights = weights / weight_unit
    if isinstance(matrix, SparseMatrix):
        matrix, stored, base, extra = _sparse_parts(matrix.csr, weights)
    else:
        matrix, stored, base, extra = _dense_parts(X, weights)
    matrix, unit = _in_safe_units(matrix)
    plain = matrix.values
    if stored is not None and isinstance(matrix, SparseMatrix):
        matrix = SparseMatrix(with_data(matrix.csr, plain * stored))
    elif stored is not None:
        matrix = DenseMatrix(plain * stored)
    data = Observed(
        matrix, inner(matrix.values, plain), None if stored is None else plain
    )
    if extra.nnz or not base:
        data = replace(data, base=np.full((1, 1), base), extra=SparseMatrix(extra))
    return replace(data, unit=unit, weight_unit=weight_unit)


def stored_entries(X: Any) -> Any:
    """List as a CSR array what a matrix holds other than NaN, stored zeros included."""
    if not sp.issparse(X):
        seen = ~np.isnan(X)
        return with_data(sp.csr_array(seen), X[seen])
    X = SparseMatrix(X).csr
    seen = ~np.isnan(X.data)
    if seen.all():
        return X
    indptr = np.append(0, seen.cumsum())[X.indptr]
    return sp.csr_array((X.data[seen], X.indices[seen], indptr), X.shape)
