"""The refit for several least-squares targets, which share one Gram matrix."""

import numpy as np

from ...._kernels import GramActiveSet
from ..losses import MultiTargetLoss
from ..problem import ScaledProblem, SparseModel
from .base import RowRefit

# This ridge on each step keeps it finite along a column that depends on the others.
_DAMPING = 1e-13
# Iterative refinement wins back what the Gram matrix loses, within so many steps.
_MAX_STEPS = 5
# A step that gains no more than this fraction of the null loss was rounding.
_NEGLIGIBLE = 1e-20


class MultiTargetRefit(RowRefit):
    """Over the span or the cone. Centring takes care of the intercepts."""

    def __init__(self, problem: ScaledProblem) -> None:
        self.problem, loss = problem, problem.loss
        assert isinstance(loss, MultiTargetLoss)
        self._variances = loss.relative_variances
        self._weights, self._targets = loss.weights, loss.targets
        self._centring = loss.weights * (loss.intercept is not None)
        self._target_means = self._targets @ self._centring
        self._columns, self._means = np.empty(0, np.intp), np.empty(0)
        self._block, self._gram = np.empty((0, len(loss.weights))), np.empty((0, 0))
        self._coef = np.empty((loss.n_outputs, 0))
        self._evaluate()
        self._null_loss = self._loss

    @property
    def _ridges(self) -> np.ndarray:
        penalty = self.problem.penalty
        return np.full(len(self._columns), penalty.ridge) * penalty.factors(
            self._columns
        )

    def _evaluate(self) -> None:
        self._errors = self._coef @ self._block - self._targets
        self._errors += self._target_means[:, None]
        losses = np.square(self._errors) @ self._weights / 2
        self._objectives = losses + np.square(self._coef) @ self._ridges / 2
        self._loss = float(losses.sum())

    def add(self, columns: np.ndarray, is_forced: bool = False) -> None:
        new, old = self.problem.design.stored_block(columns), len(self._gram)
        means = new @ self._centring
        new -= means[:, None]
        self._columns = np.concatenate([self._columns, columns])
        self._block = np.concatenate([self._block, new])
        self._means = np.concatenate([self._means, means])
        gram = np.empty((len(self._block),) * 2)
        gram[:old, :old], gram[old:] = self._gram, new * self._weights @ self._block.T
        gram[:old, old:] = gram[old:, :old].T
        gram[old:, old:] += np.diag(self._ridges[old:] + _DAMPING)
        zeros = np.zeros((len(self._coef), len(new)))
        self._gram, self._coef = gram, np.concatenate([self._coef, zeros], axis=1)

    def remove(self, columns: np.ndarray) -> None:
        kept = ~np.isin(self._columns, columns)
        self._columns, self._means = self._columns[kept], self._means[kept]
        self._block, self._gram = self._block[kept], self._gram[kept].compress(kept, 1)
        self._coef = self._coef.compress(kept, axis=1)
        self._evaluate()

    def move_to(self, start: SparseModel) -> None:
        lower, _ = self.problem.constraint.limits(self._columns)
        self._coef = np.maximum(self.problem.full(start).take(self._columns, 1), lower)
        self._evaluate()

    def _step(self) -> None:
        (n_targets, size), coef = self._coef.shape, self._coef
        descents = -(self.row_gradient() @ self._block.T) - self._ridges * coef
        if self.problem.constraint.domain == "span":
            coef += np.linalg.solve(self._gram, descents.T).T
        else:
            GramActiveSet(self._gram, size, size + 1, False).solve_many(
                descents,
                coef,
                np.tile([np.inf, 0, 0], (n_targets, 1)),
                np.zeros(n_targets, np.intp),
                np.zeros(30 * size + 100),
            )
        self._evaluate()

    def solve(self, rtol: float = 0) -> None:
        for _ in range((1 if rtol else _MAX_STEPS) if len(self._gram) else 0):
            before = self.objective
            self._step()
            if before - self.objective <= _NEGLIGIBLE * self._null_loss:
                break

    @property
    def objective(self) -> float:
        return float(self._objectives.sum())

    def raw_predictions(self) -> np.ndarray:
        return self._targets + self._errors

    def row_gradient(self) -> np.ndarray:
        return self._errors * self._weights

    def held_out(self, out: np.ndarray) -> None:
        out[:] = np.square(self._errors[:, self.held_rows]).sum(axis=0) / 2

    def model(self) -> SparseModel:
        unscaled = self._objectives @ self._variances
        return SparseModel(
            self._columns,
            self._coef.copy(),
            self._target_means - self._coef @ self._means,
            self._loss,
            self.objective,
            unscaled_objective=float(unscaled),
        )
