"""Least squares over the cone for a banded Gram matrix, in time linear in its size.

A pursuit would take a step for each atom. Here the predictor-corrector interior-point
method (Mehrotra, 1992) finds nearly the support in some thirty factorizations, and
pursuit finishes.
"""

import numpy as np

from ..._kernels import NOISE
from ..._matrix import BandGram
from ..._numerics import feasible_step

# The interior-point method ends after this many steps, or once the complementarity gap
# has fallen to this fraction of its first value.
_MAX_INTERIOR_STEPS, _INTERIOR_TOL = 60, 1e-22
# Its fraction-to-boundary rule.
_FRACTION_TO_BOUNDARY = 0.995
# A projected step is not shortened below this; one that needs no projection follows.
_SHORTEST_STEP = 1e-3


def interior_start(gram: BandGram, correlations: np.ndarray) -> np.ndarray:
    """Return sparse weights near the optimum, for a target with these correlations."""
    size, everything = len(correlations), np.ones(len(correlations), bool)
    # The weights, and then the slacks, which at the optimum are the gradient.
    point = np.full((2, size), np.abs(correlations).max())
    goal = _INTERIOR_TOL * point[0, 0] ** 2

    def moved(step: np.ndarray, fraction: float) -> np.ndarray:
        return point + min(fraction * feasible_step(point, step), 1) * step

    for _ in range(_MAX_INTERIOR_STEPS):
        x, slack = point
        gap = x @ slack / size
        if gap <= goal:
            break
        solve = gram.inverse(everything, slack / x)
        descent = correlations - gram.times(x)
        change = solve(descent)
        step = np.array([change, -slack - slack / x * change])
        centring = (np.vdot(*moved(step, 1)) / size / gap) ** 3
        correction = (centring * gap - step[0] * step[1]) / x
        change = solve(descent + correction)
        point = moved(
            np.array([change, correction - slack - slack / x * change]),
            _FRACTION_TO_BOUNDARY,
        )
    return np.where(point[0] > point[1], point[0], 0)


def _projected_step(
    gram: BandGram, weights: np.ndarray, correlations: np.ndarray, direction: np.ndarray
) -> np.ndarray:
    """Return a point of the projected ray that lowers the loss."""
    safe, step = min(feasible_step(weights, direction), 1), 1.0
    while step > max(safe, _SHORTEST_STEP):
        change = np.maximum(step * direction, -weights)
        if change @ (2 * correlations - gram.times(change)) > 0:
            return weights + change
        step /= 3
    return np.maximum(weights + safe * direction, 0)


def band_step(
    gram: BandGram, weights: np.ndarray, correlations: np.ndarray
) -> np.ndarray:
    """Add all atoms that help; return weights that are the best on their support."""
    is_used = (weights > 0) | (correlations > NOISE)
    while True:
        direction = gram.inverse(is_used)(correlations)
        point = _projected_step(gram, weights, correlations, direction)
        is_leaving = is_used & (point <= NOISE) & (direction < 0)
        point[is_leaving] = 0
        if not (is_leaving.any() or (weights + direction).min() < 0):
            return point * (point > NOISE)
        correlations = correlations - gram.times(point - weights)
        weights, is_used = point, is_used & ~is_leaving
