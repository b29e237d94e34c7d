"""A dense ridge fit that chooses its own strength."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._kernels import ColumnPool, NewtonFit
from ..._utils import chunks, interruptible
from .conjugate_ridge import conjugate_ridge
from .newton import fit_intercept, read_model
from .problem import ScaledProblem, Variables

# The largest side of a Gram matrix whose eigenvalues are computed.
_MAX_SPECTRUM = 2000
# With more coefficients than this, conjugate gradients beat a Hessian.
_MAX_NEWTON = 400
# An eigenvalue of unit-norm columns below this is rounding.
_ROUNDING = 1e-10


class DenseRidge:
    """The strength is chosen on the loss's quadratic model at the best constant."""

    def __init__(
        self, problem: ScaledProblem, shares: np.ndarray, n_samples: float
    ) -> None:
        features, null = problem.features, fit_intercept(problem)
        self._shares, self._is_wide = shares, features.shape[1] > features.shape[0]
        self._responses = -problem.loss.gradient(null.predictions) * problem.row_factors
        self._has_spectrum = min(features.shape) <= _MAX_SPECTRUM
        self._problem = problem
        # Failing better knowledge, the features are taken to explain half the variance.
        strength = float(np.count_nonzero(features.norms) / n_samples)
        if self._has_spectrum:
            self._values, self._vectors = interruptible(np.linalg.eigh, self._gram())
            strength = self._cross_validated(n_samples)
        self.ridge = problem.mean_curvature(null.predictions) * strength

    def _gram(self) -> np.ndarray:
        """The Gram matrix of the columns, or of the rows if those are fewer."""
        features = self._problem.features
        if not self._is_wide:
            return features.gram(slice(None))
        gram = np.zeros((features.shape[0],) * 2)
        for block in map(features.take, chunks(features.shape[1], 256)):
            gram += block.T @ block
        return gram

    @cached_property
    def _projections(self) -> np.ndarray:
        """The responses, or their correlations with the columns, by eigenvectors."""
        if self._is_wide:
            return self._responses @ self._vectors
        return self._problem.features.correlate(self._responses) @ self._vectors

    def _cross_validated(self, n_samples: float) -> float:
        """The ridge on unit-norm columns that generalized cross-validation prefers."""
        kept = self._values > _ROUNDING
        values, squares = self._values[kept], np.square(self._projections[:, kept])
        squares = squares.sum(axis=0) / (1 if self._is_wide else values)
        grid = np.geomspace(1e3, 1e-6, 46)
        left = grid[:, None] / (values + grid[:, None])
        outside = max(np.square(self._responses).sum() - squares.sum(), 0)
        rss = outside + left**2 @ squares
        freedom = n_samples - 1 - (1 - left).sum(axis=1)
        scores = rss / np.maximum(freedom, 1e-9) ** 2
        # A fit that all but interpolates leaves nothing to validate on.
        scores[freedom < min(1, freedom.max())] = np.inf
        return float(grid[scores.argmin()])

    @cached_property
    def _basis(self) -> tuple[ColumnPool, np.ndarray | None]:
        """The columns; or if fewer their principal components, and the way back."""
        problem = self._problem.reweighted(self._shares, self._shares)
        pool, back = ColumnPool(len(self._shares)), None
        if self._is_wide:
            kept = self._values > 1e-4 * _ROUNDING * max(self._values[-1], 1)
            roots, vectors = np.sqrt(self._values[kept])[:, None], self._vectors.T[kept]
            block, back = vectors * roots * problem.row_factors, vectors / roots
        else:
            block = problem.block(np.arange(problem.features.shape[1]))
        pool.add(np.ascontiguousarray(block))
        return pool, back

    def _newton(self, problem: ScaledProblem, share: float) -> np.ndarray:
        pool, back = self._basis
        fit = NewtonFit(pool, *problem.compiled, problem.intercept, self.ridge)
        columns = np.arange(1, pool.size)
        for column in columns.tolist():
            fit.add(column)
        fit.optimize(share)
        coef = read_model(problem, fit, columns).coef
        if back is None:
            return np.ascontiguousarray(coef) * (problem.features.norms > 0)
        return problem.features.correlate(coef @ back)

    def coefficients(self, weights: np.ndarray | None = None) -> np.ndarray:
        """Return full rows of coefficients: exact, or under other weights rough."""
        problem, features = self._problem, self._problem.features
        if weights is None and problem.target is not None and self._has_spectrum:
            shrunk = self._projections / (np.maximum(self._values, 0) + self.ridge)
            found = shrunk @ self._vectors.T
            return (
                features.correlate(found)
                if self._is_wide
                else found * (features.norms > 0)
            )
        share = 0.0 if weights is None else 1e-6
        problem = problem.reweighted(
            self._shares, self._shares if weights is None else weights
        )
        if min(features.shape) * problem.n_outputs <= _MAX_NEWTON:
            return self._newton(problem, share)
        return conjugate_ridge(
            replace(problem, ridge=self.ridge, variables=Variables()), share
        )
