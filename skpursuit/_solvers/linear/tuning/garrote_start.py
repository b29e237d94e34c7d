"""The garrote's start: the user's, or a ridge fit whose strength is chosen by GCV."""

from dataclasses import replace

import numpy as np

from ...._utils import chunks, interruptible
from ..constraints import Constraint
from ..problem import ScaledProblem
from ..refit import CompiledRefit, FoldRefits, NewtonRefit, Refit
from ..task import Garrote

# The largest side of a Gram matrix whose eigenvalues are computed.
_MAX_SPECTRUM = 2000
# An eigenvalue of unit-norm columns below this is rounding.
_ROUNDING = 1e-10
# A fold's start may leave this fraction of its gain undone.
_FOLD_RTOL = 1e-4


class _RidgeStart:
    """Generalized cross-validation is that of the quadratic model at the null model.

    See Golub, Heath and Wahba (1979).
    """

    def __init__(self, problem: ScaledProblem) -> None:
        design, loss = problem.design, problem.loss
        self._features = features = design.features
        self._is_wide = design.n_columns > design.n_rows
        self._has_spectrum = min(features.shape) <= _MAX_SPECTRUM
        # Failing better knowledge, the features are taken to explain half the variance.
        strength = float(np.count_nonzero(features.norms) / problem.n_samples)
        if self._has_spectrum:
            self._values, self._vectors = interruptible(np.linalg.eigh, self._gram())
            responses = -loss.gradient(loss.null.raw) * design.row_factors
            total = np.square(responses).sum()
            responses = responses if self._is_wide else features.correlate(responses)
            self._projections = responses @ self._vectors
            strength = self._cross_validated(total, problem.n_samples)
        ridge = loss.null_curvature() * strength
        #: The problem whose optimum is the start.
        self.problem = problem.penalized(ridge, 0).constrained(Constraint())

    def _gram(self) -> np.ndarray:
        """The Gram matrix of the columns, or of the rows if those are fewer."""
        if not self._is_wide:
            return self._features.gram(slice(None))
        gram = np.zeros((self._features.shape[0],) * 2)
        for block in map(self._features.take, chunks(self._features.shape[1], 256)):
            gram += block.T @ block
        return gram

    def _cross_validated(self, total: float, n_samples: float) -> float:
        kept = self._values > _ROUNDING
        values, squares = self._values[kept], np.square(self._projections[:, kept])
        squares = squares.sum(axis=0) / (1 if self._is_wide else values)
        grid = np.geomspace(1e3, 1e-6, 46)
        left = grid[:, None] / (values + grid[:, None])
        rss = max(total - squares.sum(), 0) + left**2 @ squares
        residual_df = n_samples - 1 - (1 - left).sum(axis=1)
        scores = rss / np.maximum(residual_df, 1e-9) ** 2
        # A fit that all but interpolates leaves nothing to validate on.
        scores[residual_df < min(1, residual_df.max())] = np.inf
        return float(grid[scores.argmin()])

    def coefficients(self) -> np.ndarray:
        """Return the start on all rows."""
        if not (self.problem.loss.is_quadratic and self._has_spectrum):
            return _ridge_coefficients(NewtonRefit(self.problem), 0)
        values = np.maximum(self._values, 0) + self.problem.penalty.ridge
        found = self._projections / values @ self._vectors.T
        if self._is_wide:
            return self._features.correlate(found)
        return found * (self._features.norms > 0)


def _ridge_coefficients(refit: Refit, rtol: float) -> np.ndarray:
    assert isinstance(refit, CompiledRefit)
    refit.prefer_conjugate_gradients()
    refit.add(np.flatnonzero(refit.problem.design.features.norms))
    refit.solve(rtol)
    return refit.problem.full(refit.model())


class GarroteStart:
    """Makes the garrote's problems, whose variables multiply a start's coefficients."""

    def __init__(self, problem: ScaledProblem, garrote: Garrote, target: int) -> None:
        self._problem, self._target, self._given = problem, target, garrote.initial_coef
        self._ridge = None if self._given else _RidgeStart(problem)

    def _started_at(self, coef: np.ndarray) -> ScaledProblem:
        problem = self._problem
        return problem.constrained(replace(problem.constraint, directions=coef))

    def _users(self, rows: np.ndarray | None) -> ScaledProblem:
        assert self._given is not None
        model = self._problem.scaled_model(self._given(self._target, rows))
        return self._started_at(self._problem.full(model))

    def on_all_rows(self) -> ScaledProblem:
        if self._ridge is None:
            return self._users(None)
        return self._started_at(self._ridge.coefficients())

    def on_fold(self, source: FoldRefits, fold: int) -> ScaledProblem:
        """A start that had seen the held-out rows would flatter every model."""
        if self._ridge is None:
            return self._users(np.flatnonzero(source.folds[fold][0]))
        refit = source.refit(self._ridge.problem, fold)
        return self._started_at(_ridge_coefficients(refit, _FOLD_RTOL))
