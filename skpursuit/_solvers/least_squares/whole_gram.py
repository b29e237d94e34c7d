"""Sparse least squares for many targets that share one Gram matrix."""

import numpy as np

from ..._kernels import ActiveSet, GramActiveSet, OrthogonalActiveSet
from ..._matrix import Standardized
from .iterates import Assessment, BatchResult, Iterates, Limits, Targets


def solve_with_gram(
    X: Standardized, gram: np.ndarray, targets: Targets, limits: Limits
) -> BatchResult:
    """Solve on the Gram matrix; refine, then orthogonalize, where that is needed."""
    n_targets = len(targets.vectors)
    result = BatchResult(
        weights=targets.start,
        rss=np.empty(n_targets),
        optimality=np.empty(n_targets),
        n_iter=np.zeros(n_targets, np.intp),
        gains=np.zeros(limits.max_iter),
    )
    shape = X.shape[0], limits.max_atoms, limits.greedy, limits.span
    pursuit: ActiveSet = GramActiveSet(gram, *shape)
    points = Iterates(X, targets.vectors, targets.start)
    todo = np.arange(n_targets)
    for stage in ("solve", "refine", "orthogonal"):
        residuals = points.correlations
        if stage == "orthogonal":
            atoms, residuals = X.reduce(np.arange(len(gram)), points.residuals)
            pursuit = OrthogonalActiveSet(atoms, *shape)
        weights, n_iter = points.weights, result.n_iter[todo]
        goals = targets.goals[todo]
        bounds = np.column_stack([points.rss, goals, targets.sizes[todo]])
        errors = pursuit.solve_many(residuals, weights, bounds, n_iter, result.gains)
        vectors = targets.vectors if stage == "solve" else targets.vectors[todo]
        points = Iterates(X, vectors, weights)
        result.weights[todo], result.rss[todo] = weights, points.rss
        assessment = Assessment(points, limits, goals)
        result.optimality[todo], result.n_iter[todo] = assessment.optimality, n_iter
        unfinished = ~(assessment.is_complete() & assessment.is_accurate(errors))
        if not unfinished.any():
            break
        todo = todo[unfinished]
        points.keep(unfinished)
    return result
