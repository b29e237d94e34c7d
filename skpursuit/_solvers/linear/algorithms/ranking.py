"""Rank the columns, or their groups, as candidates for the next place in a model."""

from typing import Any

import numpy as np

from ..groups import significance
from ..problem import ScaledProblem
from ..refit import CompiledRefit, Refit, RowRefit


def outside_violations(refit: Refit, gradient: np.ndarray) -> np.ndarray:
    """Return how much each column that is not in use violates the KKT conditions."""
    if isinstance(refit, CompiledRefit):
        return refit.kernel.violations(gradient)
    model = refit.model()
    violations = refit.problem.violations(model, gradient)
    violations[model.columns] = -np.inf
    return violations


def group_significance(
    problem: ScaledProblem, columns: np.ndarray, fractions: Any, used: Any
) -> np.ndarray:
    """Score what `used` more coefficients explain of the residual of some columns."""
    loss, features = problem.loss, problem.design.features
    outputs = loss.n_outputs if loss.shares_support else loss.n_parameters
    spare = problem.n_samples * problem.efficiency - features.is_centred
    spare -= np.count_nonzero(features.norms[columns])
    return significance(fractions, used * outputs / loss.n_outputs, spare * outputs)


def _merits(refit: RowRefit, gradient: np.ndarray) -> np.ndarray:
    problem, groups = refit.problem, refit.problem.groups
    assert groups is not None
    if problem.loss.ranks_columns:
        raw = refit.raw_predictions()
        return problem.loss.column_gains(problem.design, raw, gradient)
    squares, used = groups.explain(gradient)
    if not groups.are_uneven:
        return squares
    total = problem.design.dual_norm(refit.row_gradient()) ** 2 or 1
    return group_significance(problem, refit.model().columns, squares / total, used)


def best_groups(
    refit: RowRefit, gradient: np.ndarray, is_useful: np.ndarray, count: int
) -> np.ndarray:
    """List up to `count` groups, best first, of those with a useful column."""
    assert refit.problem.groups is not None
    (candidates,) = np.nonzero(np.bincount(refit.problem.groups.labels, is_useful))
    if not len(candidates):
        return candidates
    merits = _merits(refit, gradient)[candidates]
    if count == 1:
        return candidates[[merits.argmax()]]
    return candidates[np.argsort(-merits, kind="stable")[:count]]


def best_columns(
    refit: RowRefit, gradient: np.ndarray, floor: float
) -> np.ndarray | None:
    """Return the best column, or those of the best group, if any is above a floor."""
    groups, violations = refit.problem.groups, outside_violations(refit, gradient)
    if groups is None:
        columns = violations.argmax(0, keepdims=True)
        return columns if violations[columns[0]] > floor else None
    best = best_groups(refit, gradient, violations > floor, 1)
    return groups.members(best) if len(best) else None
