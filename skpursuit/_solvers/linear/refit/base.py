"""The interface of a refit, and what its compiled forms share."""

from abc import ABC, abstractmethod

import numpy as np

from ...._kernels import ForwardFit
from ..problem import ScaledProblem, SparseModel


class Refit(ABC):
    """The optimum of a problem on some of its columns. The rows stay inside it."""

    problem: ScaledProblem
    #: The rows that `held_out` scores. They have no weight in the problem.
    held_rows: np.ndarray
    #: Whether it picks its own columns among all, and needs none to be chosen for it.
    has_all_candidates = False

    @abstractmethod
    def add(self, columns: np.ndarray, is_forced: bool = False) -> None:
        """Put columns in the model. Forced ones stay even if they get no weight."""

    @abstractmethod
    def remove(self, columns: np.ndarray) -> None:
        """Take columns out of the model."""

    @abstractmethod
    def solve(self, rtol: float = 0) -> None:
        """Minimize, but for about a fraction `rtol` of the gain."""

    @abstractmethod
    def gradient(self) -> np.ndarray:
        """Return the loss's gradient along all columns, with a row for each output."""

    @abstractmethod
    def model(self) -> SparseModel:
        """Return the present model."""

    @abstractmethod
    def held_out(self, out: np.ndarray) -> None:
        """Write the loss of each of the `held_rows`."""

    def limit(self, max_size: float, l1: float) -> None:  # noqa: B027
        """Set what ends the next `solve`, if that selects columns itself."""

    def expect_single_columns(self, max_size: float) -> None:  # noqa: B027
        """Say that the steepest column will be added at each step, up to a size."""

    @property
    @abstractmethod
    def objective(self) -> float:
        """The loss plus the penalty, at the last `solve`."""

    @property
    def size(self) -> int:
        """The number of columns in the model, or of their groups."""
        return self.problem.size(self.model().columns)

    @property
    def cost(self) -> float:
        """The multiply-adds of a typical `solve`; zero if that holds the GIL."""
        return 0

    def remove_unused(self, forced: np.ndarray) -> SparseModel:
        """Remove the groups that have no weight, unless forced; return the model."""
        model = self.model()
        is_used = model.coef.any(axis=0)
        if is_used.all():
            return model
        kept = self.problem.whole_groups(np.union1d(model.columns[is_used], forced))
        self.remove(np.setdiff1d(model.columns, kept))
        return self.model()


class RowRefit(Refit):
    """A refit that holds a linear predictor for the rows in memory."""

    @abstractmethod
    def raw_predictions(self) -> np.ndarray:
        """Return the linear predictor."""

    @abstractmethod
    def row_gradient(self) -> np.ndarray:
        """Return the loss's gradient in the linear predictor, valid until a change."""

    @abstractmethod
    def move_to(self, start: SparseModel) -> None:
        """Give the columns in the model the coefficients that they have in another."""

    def gradient(self) -> np.ndarray:
        return self.problem.design.correlate(self.row_gradient())


class CompiledRefit(Refit):
    """A refit that can run forward selection itself, without the GIL.

    After `select_columns`, the columns that are added are only candidates. `solve`
    then takes the best of them one by one, up to ``kernel.max_size``.
    """

    kernel: ForwardFit
    selects = False

    def _begin(self, problem: ScaledProblem, kernel: ForwardFit) -> None:
        self.problem, self.kernel = problem, kernel
        kernel.ridge, kernel.l1 = problem.penalty.ridge, problem.penalty.l1

    def prefer_conjugate_gradients(self) -> None:
        """Say that many columns will enter at a time, which makes Hessians costly."""

    def limit(self, max_size: float, l1: float) -> None:
        self.kernel.max_size, self.kernel.l1 = max_size, l1

    def select_columns(self, among_all: bool = False) -> None:
        """Let `solve` pick among the columns that are added, or among all."""
        self.selects, self.has_all_candidates = True, among_all
        self.prefer_conjugate_gradients()
        if among_all:
            self.add(np.arange(self.problem.design.n_columns))

    def add(self, columns: np.ndarray, is_forced: bool = False) -> None:
        if self.selects and not is_forced:
            self.kernel.set_candidates(columns)
        else:
            self.kernel.add(columns, is_forced)

    def remove(self, columns: np.ndarray) -> None:
        self.kernel.remove(columns)

    def solve(self, rtol: float = 0) -> None:
        self.kernel.solve(rtol)

    @property
    def objective(self) -> float:
        return self.kernel.objective

    @property
    def size(self) -> int:
        return self.kernel.size if self.problem.groups is None else super().size

    def model(self) -> SparseModel:
        intercept, columns, values = self.kernel.solution()
        losses = self.kernel.loss, self.kernel.objective
        directions = self.problem.constraint.directions
        if directions is None:
            return SparseModel(columns, values, intercept, *losses)
        coef = directions[:, columns] * values
        return SparseModel(columns, coef, intercept, *losses, multipliers=values[0])
