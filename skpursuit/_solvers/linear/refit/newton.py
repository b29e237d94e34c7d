"""The refit for any loss, by Newton's method on the rows."""

import numpy as np

from ...._kernels import NewtonFit
from ..problem import ScaledProblem, SparseModel
from .base import CompiledRefit, RowRefit
from .multi_target import MultiTargetRefit

# From this many new columns on, BLAS finds their Gram matrix sooner than the kernel.
_MANY_COLUMNS = 16
# With more variables than this, conjugate gradients are tried before a Hessian.
_MAX_DIRECT = 100
# The same for columns on which they are known to converge slowly.
_MAX_DIRECT_IF_ILL_CONDITIONED = 600


class NewtonRefit(CompiledRefit, RowRefit):
    """The refits of one design share its pool of columns."""

    kernel: NewtonFit

    def __init__(self, problem: ScaledProblem) -> None:
        loss, pool = problem.loss, problem.design.pool
        kernel = NewtonFit(
            pool, loss.kernel, loss.weights, problem.settings, loss.intercept
        )
        kernel.n_samples = problem.n_samples
        self._begin(problem, kernel)

    def prefer_conjugate_gradients(self) -> None:
        is_slow = self.problem.design.features.is_ill_conditioned
        self.kernel.max_direct = (
            _MAX_DIRECT_IF_ILL_CONDITIONED if is_slow else _MAX_DIRECT
        )

    def add(self, columns: np.ndarray, is_forced: bool = False) -> None:
        problem, design = self.problem, self.problem.design
        design.fetch(columns)
        super().add(columns, is_forced)
        is_direct = self.kernel.n_variables <= self.kernel.max_direct
        if len(columns) >= _MANY_COLUMNS and is_direct and not self.selects:
            is_gram = (
                problem.loss.is_quadratic and problem.loss.weights is design.weights
            )
            if is_gram and problem.constraint.directions is None:
                _, active, _ = self.kernel.solution()
                known = len(active) - len(columns)
                self.kernel.extend_hessian(design.features.gram(active, known))

    def move_to(self, start: SparseModel) -> None:
        self.kernel.move_to(self.problem.full(start), start.intercept)

    def raw_predictions(self) -> np.ndarray:
        return self.kernel.raw_predictions()

    def row_gradient(self) -> np.ndarray:
        return self.kernel.row_gradient()

    def held_out(self, out: np.ndarray) -> None:
        loss, weights = self.problem.loss, self.problem.design.weights
        if loss.couples_rows:
            out[:] = loss.held_out(self.raw_predictions(), self.held_rows, weights)
        else:
            self.kernel.row_losses(self.held_rows, out)

    @property
    def cost(self) -> float:
        rows = self.problem.design.n_rows
        return rows * (20 * self.kernel.n_variables + 200 * self.problem.loss.n_outputs)


def row_refit(problem: ScaledProblem) -> RowRefit:
    """Return a refit of a problem on its rows, with no columns yet."""
    if problem.design.own_refit:
        return problem.design.own_refit(problem)
    if problem.loss.shares_support:
        return MultiTargetRefit(problem)
    return NewtonRefit(problem)
