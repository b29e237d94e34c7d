"""Every iterate of a greedy least-squares pursuit, for one target."""

import math
from dataclasses import replace

import numpy as np

from ..._kernels import GramActiveSet, OrthogonalActiveSet, subtract_atoms
from ..._matrix import Standardized
from .iterates import Limits, Targets
from .working_set import Watch, solve_with_working_set

# Up to this many elements, a pass for each step costs less than managing working sets.
_MAX_SMALL_SIZE = 2**18
# The whole Gram matrix costs less than the passes of a pursuit if there are at most so
# many columns for each step; and a pursuit with no limit on its atoms takes about so
# many steps.
_COLUMNS_PER_STEP, _USUAL_STEPS = 12, 40
# The Gram matrix is trusted while its weights and sum of squares keep ten digits or so.
_MAX_ERROR, _MIN_RSS = 1e-11, 1e-5


def _trace_small(
    X: Standardized, target: np.ndarray, limits: Limits, watch: Watch
) -> None:
    atoms = np.ascontiguousarray(X.take(slice(None)))
    rank = min(limits.max_atoms, len(atoms))
    pursuit = OrthogonalActiveSet(atoms, rank, limits.max_atoms, True, limits.span)
    pursuit.start(target[0], np.zeros(len(atoms)), float(np.vdot(target, target)), 0)
    for remaining in range(limits.max_iter, -1, -1):
        weights = pursuit.get_weights()
        # The running sum of squares is a difference, with no digits in a close fit.
        _, (rss,) = subtract_atoms(target, weights[None], atoms)
        if watch(weights, rss) or not remaining or not pursuit.step():
            break


def _trace_on_gram(
    X: Standardized, target: np.ndarray, limits: Limits, watch: Watch
) -> tuple[np.ndarray, int] | None:
    """Return the last accurate iterate and the steps to it, or None once halted."""
    origin = weights = np.zeros(X.shape[1])
    pursuit = GramActiveSet(
        X.gram(slice(None)), len(origin), limits.max_atoms, True, limits.span
    )
    rss = float(np.vdot(target, target))
    pursuit.start(X.correlate(target)[0], origin, rss, 0)
    for n_steps in range(limits.max_iter):
        if watch(weights, rss):
            return None
        moved, rss = pursuit.step(), rss - pursuit.gain
        if not moved or rss < _MIN_RSS or pursuit.error(origin) > _MAX_ERROR:
            return weights, n_steps
        weights = pursuit.get_weights()
    watch(weights, rss)
    return None


def trace_least_squares(
    X: Standardized, target: np.ndarray, limits: Limits, watch: Watch
) -> None:
    """Show `watch` each iterate for a target of unit norm, given as a row."""
    if math.prod(X.shape) <= _MAX_SMALL_SIZE:
        _trace_small(X, target, limits, watch)
        return
    start = np.zeros(X.shape[1])
    n_steps = min(limits.max_atoms, _USUAL_STEPS)
    if X.shape[1] <= min(_COLUMNS_PER_STEP * n_steps, X.shape[0]):
        reached = _trace_on_gram(X, target, limits, watch)
        if reached is None:
            return
        start, n_steps = reached
        limits = replace(limits, max_iter=limits.max_iter - n_steps)
    targets = Targets(target, start[None], goals=np.zeros(1), sizes=np.ones(1))
    solve_with_working_set(X, targets, limits, watch)
