"""The generalized KL divergence, at a cost that follows the non-zeros.

Updates are Newton steps on one coordinate at a time (Hsieh and Dhillon 2011).
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...._kernels import descend_counts, sample
from ...._matrix import Observed, SparseMatrix, entry_rows, observe, sum_over_entries
from ...._numerics import keep_largest
from ...._utils import parallel_map, split
from ..constraint import FactorProblem
from .base import EntryLoss, Function
from .exact_codes import reciprocals


def _counts(data: Observed) -> SparseMatrix:
    assert isinstance(data.values, SparseMatrix)
    return data.values


@dataclass(frozen=True)
class KLEntryLoss(EntryLoss):
    """``x log(x / m) - x + m`` for a model m, on sparse float64 data."""

    #: The model is mixed with this fraction of the weighted x. So an entry that no atom
    #: covers costs much, but not everything.
    floor: float = 1e-12
    #: Whether the zeros of a factor that has a sparsity constraint stay zero.
    keep_zeros: bool = False
    n_passes: int = 1
    relaxation: float = 1.0
    tol: float = 0.0
    #: The `tol` of `solve`.
    solve_tol: float = 1e-11
    #: The ridge of the factor that is being updated.
    ridge: float = 0.0

    # Iterations are expensive, and the least-squares start has had its own exchanges.
    degree, entry_cost, exchange_iterations, summary_rows = 1, 10, 20, 10

    def observe(self, X: Any, weights: Any) -> Observed:
        data = observe(sp.csr_array(X, dtype=np.float64), weights)
        if data.values.values.min(initial=0) < 0:
            raise ValueError(
                "Negative values in data passed to GreedyNMF: "
                "beta_loss='kullback-leibler' needs a non-negative X. Clip it at zero, "
                "or use beta_loss='frobenius'."
            )
        return data

    def for_validation(self) -> EntryLoss:
        # One held-out count that no atom covers must not outweigh all the others.
        return KLEntryLoss(floor=1e-2)

    def with_rough_solve(self) -> EntryLoss:
        return replace(self, solve_tol=1e-6)

    def scale(self, data: Observed) -> float:
        return float(data.values.values.sum())

    def row_scales(self, data: Observed) -> np.ndarray:
        return data.product(np.ones((data.shape[1], 1)))[:, 0]

    def column_sizes(self, factor: np.ndarray) -> np.ndarray:
        return factor.sum(axis=0, dtype=np.float64)

    def value(self, data: Observed, W: np.ndarray, H: np.ndarray) -> float:
        def log_ratios(counts: np.ndarray, model: np.ndarray) -> float:
            model += self.floor * (counts - model) + 1e-300
            return counts @ np.log(model, out=model)

        mass = np.einsum("ij,ij->", W, data.weight_product(H)) if W.size else 0
        fit = sum_over_entries(_counts(data).csr, W, H, log_ratios)
        mass += self.floor * (self.scale(data) - mass)
        return max(data.entropy - fit + float(mass), 0)

    def row_values(self, data: Observed, W: np.ndarray, H: np.ndarray) -> np.ndarray:
        X = _counts(data).csr
        model, rows = sample(X.indices, X.indptr, W, H), entry_rows(X)
        model += self.floor * (X.data - model) + 1e-300
        terms = X.data * (self.floor - np.log(model))
        masses = (1 - self.floor) * np.einsum("ij,ij->i", W, data.weight_product(H))
        values = data.row_entropies + np.bincount(rows, terms, len(W)) + masses
        return np.maximum(values, 0)

    def metric_grams(
        self, factors: list[np.ndarray], grams: list[np.ndarray]
    ) -> list[np.ndarray]:
        # The chi-square metric: a mean is about its row's total times its column's.
        W, H = factors
        return [A.T * reciprocals(A @ B.sum(axis=0)) @ A for A, B in [(W, H), (H, W)]]

    def count_uncovered(self, data: Observed, W: np.ndarray, H: np.ndarray) -> int:
        def count(counts: np.ndarray, model: np.ndarray) -> float:
            return float(np.count_nonzero((model == 0) & (counts > 0)))

        return int(sum_over_entries(_counts(data).csr, W, H, count))

    def initial_codes(self, data: Observed, H: np.ndarray) -> np.ndarray:
        # Each atom that can explains an equal fraction of a row's total.
        sums = data.weight_product(H)
        totals = np.where(sums > 0, self.row_scales(data)[:, None], 0)
        return totals / np.maximum(sums * H.shape[1], 1e-300)

    def _descend(self, problem: FactorProblem, sums: np.ndarray) -> float:
        X, W, H = _counts(problem.data).csr, problem.factor, problem.fixed_factor
        constraint = problem.constraint
        is_sparse = bool(constraint.max_nonzeros or constraint.project)
        keep_zeros = self.keep_zeros and is_sparse
        settings = replace(self, ridge=constraint.ridge, keep_zeros=keep_zeros)
        if problem.centre is not None:
            sums = sums - 2 * settings.ridge * problem.centre[-sums.shape[1] :]

        def run(rows: slice) -> float:
            indptr = X.indptr[rows.start : rows.stop + 1]
            return descend_counts(X, indptr, W[rows], H, sums[rows], settings)

        work = (X.nnz / len(W) + 16) * W.shape[1] * 20 * min(self.n_passes, 30)
        size = min(max(len(W) // 8, int(4e6 / work)), int(1e9 / work))
        return sum(parallel_map(run, split(len(W), work, size)))

    def improve(
        self, problem: FactorProblem, first: int, relaxation: float
    ) -> tuple[float, np.ndarray]:
        data, factor, fixed_factor, _, constraint, _ = problem
        free, gain = constraint.free(first, factor.shape[1]), 0.0
        if len(free):
            sums = data.weight_product(fixed_factor[:, free[0] :])
            gain = replace(self, relaxation=relaxation)._descend(problem, sums)
        return gain, factor.T @ factor

    def solve(self, problem: FactorProblem) -> None:
        data, factor, fixed_factor, _, constraint, _ = problem
        sums = data.weight_product(fixed_factor)
        factor[:] = self.initial_codes(data, fixed_factor)
        thorough = replace(
            self, keep_zeros=False, n_passes=1000, relaxation=1.3, tol=self.solve_tol
        )
        thorough._descend(problem, sums)
        if constraint.max_nonzeros is not None:
            factor *= keep_largest(factor * sums, constraint.max_nonzeros)
            replace(thorough, keep_zeros=True)._descend(problem, sums)

    def of_weights(self, data: Observed, W: np.ndarray, H: np.ndarray) -> Function:
        X = _counts(data).csr
        atoms = W[entry_rows(X)] * H[X.indices]
        masses = np.einsum("ij,ij->j", W, data.weight_product(H))

        def function(weights: np.ndarray) -> tuple[float, np.ndarray]:
            model = np.maximum(atoms @ weights, 0) + (self.floor * X.data + 1e-300)
            value = masses @ weights - X.data @ np.log(model)
            return float(value), masses - (X.data / model) @ atoms

        return function
