"""The weighted squared error of a low-rank model."""

import math
from typing import Any

import numpy as np

from ...._matrix import Observed, observe
from ...._utils import chunks
from ..constraint import FactorProblem
from .base import EntryLoss, Function
from .exact_codes import column_norms, least_squares_codes, non_negative_codes
from .hals import FactorUpdate

# The most elements of a temporary array.
_BLOCK_SIZE = 2**16
# A loss below this many roundings of the data's squared norm has under five digits.
_CLOSE_FIT = 1e5


class SquaredEntryLoss(EntryLoss):
    """The weighted sum of squared errors."""

    degree, entry_cost, exchange_iterations, summary_rows = 2, 1, 56, 16

    def observe(self, X: Any, weights: Any) -> Observed:
        return observe(X, weights)

    def scale(self, data: Observed) -> float:
        return data.total

    def row_scales(self, data: Observed) -> np.ndarray:
        return data.row_squares.astype(np.float64)

    def column_sizes(self, factor: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            sizes = column_norms(factor)
        is_safe = 1e-100 < sizes.max() < 1e100
        return sizes if is_safe else np.hypot.reduce(factor, axis=0, dtype=np.float64)

    def value(self, data: Observed, W: np.ndarray, H: np.ndarray) -> float:
        if not W.shape[1]:
            return data.total
        overlaps = data.map_product(
            H, lambda rows, XH: np.einsum("ij,ij->", XH, W[rows], dtype=np.float64)
        )
        return max(float(data.total - 2 * sum(overlaps) + data.energy(W, H)), 0)

    def row_values(self, data: Observed, W: np.ndarray, H: np.ndarray) -> np.ndarray:
        overlaps = np.einsum("ij,ij->i", data.product(H), W)
        return np.maximum(data.row_squares - 2 * overlaps + data.row_energies(W, H), 0)

    def refined_value(
        self, data: Observed, W: np.ndarray, H: np.ndarray, value: float
    ) -> float:
        X = data.values
        is_close = value < _CLOSE_FIT * np.finfo(W.dtype).eps * data.total
        # The residual of a very sparse matrix would cost far more than the fit.
        is_cheap = math.prod(X.shape) < 100 * X.values.size + 1e7
        if not (is_close and is_cheap and data.is_complete and data.shift is None):
            return value
        value = 0.0
        for rows in chunks(len(W), _BLOCK_SIZE // len(H)):
            residual = X.rows(rows) - W[rows] @ H.T
            value += np.einsum("ij,ij->", residual, residual, dtype=float)
        return value

    def initial_codes(self, data: Observed, H: np.ndarray) -> np.ndarray:
        return np.zeros((data.shape[0], H.shape[1]))

    def improve(
        self, problem: FactorProblem, first: int, relaxation: float
    ) -> tuple[float, np.ndarray]:
        constraint, factor = problem.constraint, problem.factor
        # A new atom can enter a sparse code only in place of an old one.
        free = constraint.free(
            first if constraint.max_nonzeros is None else 0, factor.shape[1]
        )
        if not len(free):
            return 0.0, factor.T @ factor
        update = FactorUpdate(problem, free, relaxation)
        return update.by_rows() if constraint.project is None else update.by_columns()

    def solve(self, problem: FactorProblem) -> None:
        data, factor, fixed_factor, _, constraint, _ = problem
        if data.is_complete and not (
            constraint.max_nonzeros or constraint.ridge or constraint.frozen
        ):
            solver = non_negative_codes if constraint.positive else least_squares_codes
            solver(data, fixed_factor, factor)
        else:
            free = constraint.free(0, factor.shape[1])
            factor[:, free] = 0
            exact = FactorUpdate(problem, free, 1.0)
            data.map_product(
                exact.moving,
                lambda rows, part: exact.update_each_row(
                    rows, exact.with_ridge_term(part)
                ),
                100 * exact.rank**2 + 4000,
            )

    def of_weights(self, data: Observed, W: np.ndarray, H: np.ndarray) -> Function:
        overlaps = np.einsum("ij,ij->j", data.product(H), W)
        base, free = data.base_grams(H, H.T @ H), np.arange(H.shape[1])
        if data.is_complete:
            gram = base[0] * (W.T @ W)
        else:
            gram = sum(
                np.einsum("ia,ib,iab->ab", W[r], W[r], data.row_grams(r, H, base, free))
                for r in chunks(len(W), _BLOCK_SIZE // len(free) ** 2)
            )

        def function(weights: np.ndarray) -> tuple[float, np.ndarray]:
            half_gradient = gram @ weights - overlaps
            return float(weights @ (half_gradient - overlaps)), 2 * half_gradient

        return function
