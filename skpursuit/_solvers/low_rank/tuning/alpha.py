"""Choose the ridge on the factors by a line search on the held-out loss."""

import math
from collections.abc import Sequence

import numpy as np

from ...._matrix import N_FOLDS, Observed
from ..factors import CODES
from ..loop import PursuitOptions
from .held_out import Build, HeldOutFits

# The ratio of neighbouring penalties: small enough for each fit to start the next.
_STEP = 1.4
# While the penalty itself makes most of the error, the steps grow up to this.
_LONGEST_STEP = 8.0
# This moves the model by less than a fit resolves, and still regularizes the code of
# an underdetermined row.
MIN_ALPHA = 1e-7
# Another penalty must lower the held-out loss by this fraction of it.
_MIN_GAIN = 2e-4
# A search begins at this fraction of the penalty that would let no noise through. In a
# tensor a ridge suppresses new atoms for good, so each further axis applies it again.
FIRST_FRACTION = 0.25


def noise_alpha(unfoldings: Sequence[Observed], relative_loss: float) -> float:
    """Return the penalty that just keeps an atom from fitting noise of some size.

    It is the largest singular value of such noise, which is about its deviation times
    the sum of the roots of the dimensions.
    """
    roots = sum(math.sqrt(X.shape[0]) for X in unfoldings)
    alpha = roots * math.sqrt(relative_loss / (unfoldings[CODES].total_weight or 1))
    return max(alpha, MIN_ALPHA)


def first_alpha(
    unfoldings: Sequence[Observed], build: Build, options: PursuitOptions
) -> float:
    """Return a penalty to begin with, as if all but the simplest model were noise."""
    factors = build(unfoldings, 0.0)
    if not factors.rank:
        options.oracle.add_atoms(factors, 1, options.random_state)
    factors.correct()
    fraction = FIRST_FRACTION ** (len(unfoldings) - 1)
    return fraction * noise_alpha(unfoldings, factors.loss / (factors.total or 1))


def _between(losses: dict[float, float], best: float) -> float:
    """Return the lowest point of the parabola through a penalty and its neighbours."""
    below, above = (
        [loss for alpha, loss in losses.items() if math.isclose(alpha, best * step)]
        for step in (1 / _STEP, _STEP)
    )
    if not (below and above):
        return best
    curvature = below[0] + above[0] - 2 * losses[best]
    shift = (below[0] - above[0]) / (2 * curvature) if curvature > 0 else 0
    return best * _STEP ** min(max(shift, -0.5), 0.5)


def tune_alpha(fits: HeldOutFits, rank: int) -> np.ndarray:
    """Move fits to the best penalty near their own; return their held-out losses."""
    start = best = fits.factors.alpha
    best_terms = fits.losses()
    losses = {best: fits.score(best_terms)}
    for direction in -1, 1:
        step = _STEP
        while direction > 0 or best > MIN_ALPHA:
            snapshot, alpha = fits.snapshot(), max(best * step**direction, MIN_ALPHA)
            fits.set_alpha(alpha)
            fits.fit(rank)
            terms = fits.losses()
            losses[alpha] = fits.score(terms)
            if losses[alpha] < (1 - _MIN_GAIN) * losses[best]:
                is_steep = losses[alpha] < losses[best] / math.sqrt(step)
                step = min(step * step, _LONGEST_STEP) if is_steep else _STEP
                best, best_terms = alpha, terms
                continue
            fits.restore(snapshot)
            if step == _STEP:
                break
            step = _STEP
        if best != start:
            break
    fits.set_alpha(_between(losses, best))
    return best_terms


def alpha_for_all_entries(alpha: float) -> float:
    """Convert a penalty that was tuned on a fold, as `noise_alpha` would change."""
    return alpha * math.sqrt(1 - 1 / N_FOLDS)
