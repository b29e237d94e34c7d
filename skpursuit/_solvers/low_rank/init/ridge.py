"""Starts for data with missing values, which is fitted under a ridge."""

from ..loop import LowRankPursuit, comparison_tol
from ..tuning import (
    MIN_ALPHA,
    HeldOutEntries,
    alpha_for_all_entries,
    first_alpha,
    rough,
    tune_alpha,
)
from .task import Started, StartTask

# The held-out loss is flat around the best penalty, so a few folds find one as good.
_MAX_FOLDS = 3
# The ratio of successive penalties on the way down to a given one.
_PATH_STEP = 8.0


def needs_tuning(task: StartTask) -> bool:
    return task.alpha is None and task.has_missing


def tuned_start(task: StartTask) -> Started:
    """Choose the ridge on held-out entries, and continue from the validated fit."""
    unfoldings, build, options = task.unfoldings, task.build, task.options
    alpha = first_alpha(unfoldings, build, options)
    fits = HeldOutEntries(unfoldings, build, alpha, options, _MAX_FOLDS, task.symmetric)
    fits.fit(task.rank, explore=options.exchange)
    tune_alpha(fits, task.rank)
    factors = build(unfoldings, alpha_for_all_entries(fits.factors.alpha))
    if options.correct_atoms:
        factors.assign(fits.start())
    return factors, options


def needs_path(task: StartTask) -> bool:
    return bool(task.alpha) and task.has_missing and task.options.correct_atoms


def path_start(task: StartTask) -> Started:
    """Reach a given ridge from above, with warm starts as in Soft-Impute.

    A cold start under a small penalty can end in a minimum that fits the observed
    entries and is wild on the others.
    """
    assert task.alpha is not None
    alpha = max(first_alpha(task.unfoldings, task.build, task.options), task.alpha)
    factors = task.build(task.unfoldings, alpha)
    pursuit = LowRankPursuit(factors, rough(task.options))
    while factors.alpha > _PATH_STEP * max(task.alpha, MIN_ALPHA):
        pursuit.resize(task.rank)
        pursuit.settle(comparison_tol(task.rank))
        factors.set_alpha(factors.alpha / _PATH_STEP)
    factors.set_alpha(task.alpha)
    return factors, task.options
