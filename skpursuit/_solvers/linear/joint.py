"""Least squares for several targets on the same columns."""

import numpy as np

from ..._kernels import GramActiveSet

# This ridge on each step keeps it finite along a column that depends on the others.
_DAMPING = 1e-13
# Steps from the true residual win back what the Gram matrix loses, within so many.
_MAX_STEPS = 5
# A step that gains no more than this share of the targets' squares was rounding.
_NEGLIGIBLE = 1e-20


class RowStack:
    """The columns that some fits have taken in, as `ColumnPool` holds them."""

    def __init__(self) -> None:
        self.rows: list[np.ndarray] = []

    def add(self, columns: np.ndarray) -> int:
        """Take in the rows of an array as columns; return the index of the first."""
        self.rows.extend(columns)
        return len(self.rows) - len(columns)


class JointFit:
    """`NewtonFit` over the span or the cone, with one Gram matrix for all targets.

    With an intercept the weights must sum to 1.
    """

    l1 = 0.0

    def __init__(
        self,
        pool: RowStack,
        targets: np.ndarray,
        weights: np.ndarray,
        has_intercept: bool,
        ridge: float,
    ) -> None:
        self._pool, self._weights, self._ridge = pool, weights, ridge
        self._centring = weights * has_intercept
        self._has_intercept, self._is_signed = has_intercept, True
        self._targets, self._target_means = targets, targets @ self._centring
        self._block, self._means = np.empty((0, len(weights))), np.empty(0)
        self._gram, self._coef = np.empty((0, 0)), np.empty((len(targets), 0))
        self._waiting: list[np.ndarray] = []
        self._measure()
        self._first_loss = self.loss

    def add(
        self, place: int, direction: np.ndarray | None, lower: float, upper: float
    ) -> None:
        self._waiting.append(self._pool.rows[place])
        self._is_signed = lower < 0

    def _take_in(self) -> None:
        if not self._waiting:
            return
        new, old, self._waiting = np.array(self._waiting), len(self._gram), []
        means = new @ self._centring
        new -= means[:, None]
        self._block = np.concatenate([self._block, new])
        self._means = np.concatenate([self._means, means])
        gram = np.empty((len(self._block),) * 2)
        gram[:old, :old], gram[old:] = self._gram, new * self._weights @ self._block.T
        gram[:old, old:] = gram[old:, :old].T
        gram[old:, old:] += np.diag([self._ridge + _DAMPING] * len(new))
        zeros = np.zeros((len(self._coef), len(new)))
        self._gram, self._coef = gram, np.concatenate([self._coef, zeros], axis=1)

    def _measure(self) -> None:
        self._errors = self._coef @ self._block - self._targets
        self._errors += self._target_means[:, None]
        losses = np.square(self._errors) @ self._weights / 2
        #: The objective of each target.
        self.objectives = losses + self._ridge / 2 * np.square(self._coef).sum(axis=1)
        self.loss, self.objective = float(losses.sum()), float(self.objectives.sum())

    def shift(self, change: np.ndarray) -> None:
        self._take_in()
        self._coef += change.reshape(self._coef.shape[::-1]).T
        if not self._is_signed:
            np.maximum(self._coef, 0, out=self._coef)
        self._measure()

    def _step(self) -> None:
        (n_targets, size), coef = self._coef.shape, self._coef
        descents = -(self.slopes() @ self._block.T) - self._ridge * coef
        if self._is_signed:
            coef += np.linalg.solve(self._gram, descents.T).T
        else:
            GramActiveSet(self._gram, size, size + 1, False).solve_many(
                descents,
                coef,
                np.tile([np.inf, 0, 0], (n_targets, 1)),
                np.zeros(n_targets, np.intp),
                np.zeros(30 * size + 100),
            )
        self._measure()

    def optimize(self, share: float = 0) -> None:
        self._take_in()
        if not len(self._gram):
            return
        for _ in range(1 if share else _MAX_STEPS):
            before = self.objective
            self._step()
            if before - self.objective <= _NEGLIGIBLE * self._first_loss:
                break

    def predictions(self) -> np.ndarray:
        return self._targets + self._errors

    def slopes(self) -> np.ndarray:
        return self._errors * self._weights

    def losses(self) -> np.ndarray:
        return np.einsum("ki,ki->i", self._errors, self._errors) / 2

    def variables(self) -> tuple[np.ndarray, np.ndarray]:
        self._take_in()
        intercepts = self._target_means - self._coef @ self._means
        return intercepts[: None if self._has_intercept else 0], self._coef.T.flatten()

    def freedom(self) -> float:
        """Estimate the degrees of freedom of a target, beside its intercept."""
        return np.count_nonzero(self._coef) / len(self._coef) / (1 + self._ridge)
