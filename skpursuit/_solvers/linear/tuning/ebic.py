"""The extended Bayesian information criterion of Chen and Chen (2008)."""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from ..algorithms import SizeRule
from ..losses import Predictor
from ..problem import ScaledProblem, SparseModel

# What each parameter of a group adds to the criterion, beyond the first. That is just
# above the far quantiles of noise, so a large group enters by chance no more often than
# a column does. It is also above Akaike's 2, so none enters that would not help.
_FURTHER_PARAMETER = 3.0


def _scorer(problem: ScaledProblem, cost: float) -> Callable[[SparseModel], float]:
    """Score models against the first, by summing the changes from each to the next."""
    loss, n = problem.loss, problem.n_samples
    # Where the dispersion is fixed, uneven weights leave only part of the evidence.
    weight = n * problem.efficiency if loss.fixed_dispersion else n
    last: tuple[SparseModel, Predictor, float] | None = None
    total = least = 0.0

    def score(model: SparseModel) -> float:
        nonlocal last, total, least
        predict: Predictor = cache(partial(problem.predict, model))
        deviance = weight * loss.deviance(model.loss, predict)
        before, last = last, (model, predict, deviance)
        if before is None:
            return 0.0
        closer, predict, _ = before if before[0].loss <= model.loss else last
        n_targets = loss.n_targets(predict, n - len(closer.columns) - 1)
        factor = loss.deviance_factor(closer.loss, predict) * n_targets
        growth = problem.size(model.columns) - problem.size(before[0].columns)
        total += (deviance - before[2]) * factor + growth * cost
        if problem.groups is not None:
            further = (model.n_coefficients - before[0].n_coefficients) * n_targets
            total += _FURTHER_PARAMETER * loss.n_parameters * (further - growth)
        least = min(least, total)
        # A few large groups could fit any target. And where the deviance cannot fall
        # below zero, no larger model can make up for more than it.
        is_hopeless = loss.fixed_dispersion and total - deviance > least
        return (
            math.inf if is_hopeless or model.n_coefficients > max(n // 2, 1) else total
        )

    return score


def ebic_rule(problem: ScaledProblem, target: int = 0) -> SizeRule:
    """``deviance + k (log n + 2 log p)``, which also holds for p > n."""
    n, width = problem.n_samples, problem.loss.n_parameters
    log_p = math.log(
        max(problem.size(np.flatnonzero(problem.design.features.norms)), 1)
    )
    cost = width * math.log(max(n, 2)) + 2 * log_p
    # The most that a column of noise gains (Laurent and Massart, 2000). While columns
    # gain more, true ones may be hiding each other, and the score can fall again.
    noise = width - 1 + 2 * math.sqrt((width - 1) * log_p) + 2 * log_p
    scorer = partial(_scorer, problem, cost)
    return SizeRule(scorer, slack=cost - noise, max_size=max(n // 2, 1))
