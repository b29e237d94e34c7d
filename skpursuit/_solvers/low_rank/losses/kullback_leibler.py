"""The generalized Kullback-Leibler divergence, at a cost that follows the non-zeros."""

from dataclasses import dataclass, replace

import numpy as np

from ...._kernels import descend_counts, sample
from ...._matrix import Observed, SparseMatrix, entry_rows, sum_over_entries
from ...._numerics import keep_largest
from ...._utils import parallel_map, split
from ..constraint import FactorProblem, Function


def _counts(data: Observed) -> SparseMatrix:
    assert isinstance(data.values, SparseMatrix)
    return data.values


@dataclass(frozen=True)
class KLEntryLoss:
    """``x log(x / m) - x + m`` for a model m, on sparse float64 data."""

    #: The model is mixed with this fraction of the weighted x. So an entry that no atom
    #: covers costs much, but not everything.
    floor: float = 1e-12
    #: Whether a zero in a factor stays zero.
    keep_zeros: bool = False
    n_passes: int = 1
    relaxation: float = 1.0
    tol: float = 0.0
    #: The ridge of the factor that is being swept.
    ridge: float = 0.0

    is_quadratic = False

    def scale(self, data: Observed) -> float:
        return float(data.values.values.sum())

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

    def _sweep(self, problem: FactorProblem, sums: np.ndarray) -> float:
        X, W, H = _counts(problem.data).csr, problem.factor, problem.fixed_factor
        settings = replace(self, ridge=problem.constraint.ridge)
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
            gain = replace(self, relaxation=relaxation)._sweep(problem, sums)
        return gain, factor.T @ factor

    def solve(self, problem: FactorProblem) -> None:
        data, factor, fixed_factor, _, constraint, _ = problem
        sums = data.weight_product(fixed_factor)
        totals = data.product(np.ones((len(fixed_factor), 1)))
        # At the start, each atom that can explains an equal fraction of a row's total.
        masses = np.maximum(sums * sums.shape[1], 1e-300)
        factor[:] = np.where(sums > 0, totals, 0) / masses
        thorough = replace(
            self, keep_zeros=False, n_passes=1000, relaxation=1.3, tol=1e-11
        )
        thorough._sweep(problem, sums)
        if constraint.max_nonzeros is not None:
            factor *= keep_largest(factor * sums, constraint.max_nonzeros)
            replace(thorough, keep_zeros=True)._sweep(problem, sums)

    def of_weights(self, data: Observed, W: np.ndarray, H: np.ndarray) -> Function:
        X = _counts(data).csr
        atoms = W[entry_rows(X)] * H[X.indices]
        masses = np.einsum("ij,ij->j", W, data.weight_product(H))

        def function(weights: np.ndarray) -> tuple[float, np.ndarray]:
            model = np.maximum(atoms @ weights, 0) + (self.floor * X.data + 1e-300)
            value = masses @ weights - X.data @ np.log(model)
            return float(value), masses - (X.data / model) @ atoms

        return function
