"""The `Refit` whose rows stay on the workers."""

from typing import Any

import numpy as np

from ..._kernels import TaylorFit
from ..._solvers.linear import ScaledProblem, SparseModel
from ..._solvers.linear.refit import CompiledRefit, RowRefit
from .design import RemoteDesign, row_gradient
from .lookahead import Lookahead
from .newton import RemoteNewton


class RemoteRefit(CompiledRefit, RowRefit):
    """It is solved once its result is asked for, with all others that are waiting."""

    def __init__(self, problem: ScaledProblem, fold: int | None = None) -> None:
        design, loss = problem.design, problem.loss
        assert isinstance(design, RemoteDesign)
        kernel = TaylorFit(problem.settings, loss.n_outputs, loss.intercept)
        self._passes = design.passes
        self.newton = RemoteNewton(
            design.passes, kernel, design.n_columns, problem.n_samples
        )
        self._begin(problem, kernel)
        null: Any = loss.null
        if fold is None:
            self.newton.start_at(null.raw)
            design.latest = self.newton
        else:
            self.newton.fold = fold
            kernel.move_to(np.zeros(null.raw.gradient.shape), null.intercept)

    @property
    def kernel(self) -> Any:
        self._passes.finish()
        return self.newton.kernel

    @kernel.setter
    def kernel(self, kernel: Any) -> None:
        self.newton.kernel = kernel

    def expect_single_columns(self, max_size: float) -> None:
        self.newton.lookahead = Lookahead(self.problem, max_size)

    def add(self, columns: np.ndarray, is_forced: bool = False) -> None:
        if self.selects and not is_forced:
            self.newton.candidates = columns
        else:
            self.kernel.add(columns, is_forced)

    def move_to(self, start: SparseModel) -> None:
        self.kernel.move_to(self.problem.full(start), start.intercept)

    def solve(self, rtol: float = 0) -> None:
        self.newton.solve(rtol)

    def raw_predictions(self) -> Any:
        return self.newton.here

    def row_gradient(self) -> np.ndarray:
        return row_gradient(self.newton.here)

    def held_out(self, out: np.ndarray) -> None:
        """Write the weighted sum of the held-out losses of each cluster."""
        out[:] = self.newton.here.means.held_out
