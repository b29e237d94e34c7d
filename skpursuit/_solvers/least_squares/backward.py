"""Backward elimination from the optimum over the cone, for a batch of targets."""

import numpy as np

from ..._kernels import OrthogonalActiveSet
from ..._matrix import Standardized
from .iterates import Assessment, BatchResult, Iterates, Limits, Targets


def eliminate(
    X: Standardized, targets: Targets, optimum: BatchResult, limits: Limits
) -> BatchResult:
    """Drop the atom of least weight and refit, until the limits are met."""
    weights, n_iter = optimum.weights, optimum.n_iter.copy()
    used = np.flatnonzero(weights.any(axis=0))
    if not len(used):
        return optimum
    rank = int(np.count_nonzero(weights, axis=1).max())
    atoms, residuals = X.reduce(used, X.residuals(targets.vectors, weights)[0])
    pursuit = OrthogonalActiveSet(atoms, rank, limits.max_atoms, False)
    kept, gains = weights.take(used, axis=1), np.pad(optimum.gains, (0, rank))
    bounds = np.column_stack([optimum.rss, targets.goals, targets.sizes])
    pursuit.eliminate_many(residuals, kept, bounds, n_iter, gains)
    weights[:, used] = kept
    points = Iterates(X, targets.vectors, weights)
    optimality = Assessment(points, limits, targets.goals).optimality
    # A refit can take a model below the limit, which has still ended it.
    is_cut = n_iter > optimum.n_iter
    inside = np.abs(points.correlations * (weights != 0)).max(axis=1)
    optimality = np.where(is_cut, inside, optimality)
    return BatchResult(weights, points.rss, optimality, n_iter, gains)
