"""The ridge on the factors: choose it, reach it from above, and pass it on."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...._matrix import N_FOLDS, Observed
from ..factors import CODES, Factors, column_norms
from ..loop import LowRankPursuit, PursuitOptions, comparison_tol
from ..transform import CodePrior
from .held_out import Build, HeldOutFits, rough

# The ratio of neighbouring penalties: small enough for each fit to start the next.
_STEP = 1.4
# While the penalty itself makes most of the error, the steps grow up to this.
_LONGEST_STEP = 8.0
# This moves the model by less than a fit resolves, and still settles a code that its
# row leaves open.
_MIN_ALPHA = 1e-7
# Another penalty must lower the held-out loss by this fraction of it.
_MIN_GAIN = 2e-4
# A search begins at this fraction of the penalty that would let no noise through. In a
# tensor a ridge stifles new atoms for good, so each further axis takes the share again.
_FIRST_SHARE = 0.25
# The held-out loss is flat around the best penalty, so a few folds find one as good.
_MAX_FOLDS = 3


def noise_alpha(unfoldings: Sequence[Observed], relative_loss: float) -> float:
    """Return the penalty that just keeps an atom from fitting noise of some size.

    It is the largest singular value of such noise, which is about its deviation times
    the sum of the roots of the dimensions.
    """
    roots = sum(math.sqrt(X.shape[0]) for X in unfoldings)
    alpha = roots * math.sqrt(relative_loss / (unfoldings[CODES].total_weight or 1))
    return max(alpha, _MIN_ALPHA)


def first_alpha(
    unfoldings: Sequence[Observed], build: Build, options: PursuitOptions
) -> float:
    """Return a penalty to begin with, as if all but the simplest model were noise."""
    factors = build(unfoldings, 0.0)
    if not factors.rank:
        factors.add_atoms(1, options.random_state)
    factors.correct()
    share = _FIRST_SHARE ** (len(unfoldings) - 1)
    return share * noise_alpha(unfoldings, factors.loss / (factors.total or 1))


def _between(losses: dict[float, float], best: float) -> float:
    """Return the lowest point of the parabola through a penalty and its neighbours."""
    below, above = (
        [loss for alpha, loss in losses.items() if math.isclose(alpha, best * step)]
        for step in (1 / _STEP, _STEP)
    )
    if not (below and above):
        return best
    bend = below[0] + above[0] - 2 * losses[best]
    shift = (below[0] - above[0]) / (2 * bend) if bend > 0 else 0
    return best * _STEP ** min(max(shift, -0.5), 0.5)


def tune_alpha(fits: HeldOutFits, rank: int) -> None:
    """Leave fits at the best penalty near their own, judged on the held entries."""
    start = best = fits.factors.alpha
    losses = {best: float(fits.row_losses().sum())}
    for direction in -1, 1:
        step = _STEP
        while direction > 0 or best > _MIN_ALPHA:
            snapshot, alpha = fits.snapshot(), max(best * step**direction, _MIN_ALPHA)
            fits.set_alpha(alpha)
            fits.fit(rank)
            losses[alpha] = float(fits.row_losses().sum())
            if losses[alpha] < (1 - _MIN_GAIN) * losses[best]:
                is_steep = losses[alpha] < losses[best] / math.sqrt(step)
                step = min(step * step, _LONGEST_STEP) if is_steep else _STEP
                best = alpha
                continue
            fits.restore(snapshot)
            if step == _STEP:
                break
            step = _STEP
        if best != start:
            break
    fits.set_alpha(_between(losses, best))


def for_all_entries(alpha: float) -> float:
    """Convert a penalty that was tuned on a fold, as `noise_alpha` would change."""
    return alpha * math.sqrt(1 - 1 / N_FOLDS)


def _approach(
    factors: Factors, rank: int, alpha: float, options: PursuitOptions
) -> None:
    """Lower the penalty of some factors to `alpha`, fitting on the way.

    With gaps, a cold start under a small penalty can end in a minimum that fits the
    observed entries and is wild on the others.
    """
    pursuit = LowRankPursuit(factors, rough(options))
    while factors.alpha > _LONGEST_STEP * max(alpha, _MIN_ALPHA):
        pursuit.resize(rank)
        pursuit.settle(comparison_tol(rank))
        factors.set_alpha(factors.alpha / _LONGEST_STEP)
    factors.set_alpha(alpha)


def penalized_start(
    unfoldings: Sequence[Observed],
    build: Build,
    rank: int,
    alpha: float | None,
    options: PursuitOptions,
    symmetric: bool = False,
) -> Factors:
    """Return factors of all the data under their penalty, for `factorize` to finish.

    An alpha of None is 0 without missing values. With gaps it is chosen on held-out entries, and
    the factors continue from the fit that was validated.
    """
    if alpha == 0 or not unfoldings[CODES].has_missing:
        return build(unfoldings, alpha or 0.0)
    start = first_alpha(unfoldings, build, options)
    if alpha is not None:
        if not options.correct_atoms:
            return build(unfoldings, alpha)
        factors = build(unfoldings, max(start, alpha))
        _approach(factors, rank, alpha, options)
        return factors
    fits = HeldOutFits(unfoldings, build, start, options, _MAX_FOLDS, symmetric)
    fits.fit(rank, explore=options.exchange)
    tune_alpha(fits, rank)
    factors = build(unfoldings, for_all_entries(fits.factors.alpha))
    if options.correct_atoms:
        factors.assign([fits.factors[axis] for axis in factors.axes])
    return factors


class Shrinkage(NamedTuple):
    """What a ridge meant for a fit."""

    alpha: float
    #: The loss without the penalty, in the engine's units.
    error: float
    #: None if alpha is zero.
    prior: CodePrior | None


def lift_ridge(factors: Factors, exact_codes: bool) -> Shrinkage:
    """End a fit that may be under a ridge.

    If it is, the components get unit norm, and a row of gaps alone a code of zeros.
    """
    alpha, ridge = factors.alpha, factors.constraints[CODES].ridge
    if not ridge:
        return Shrinkage(0.0, factors.loss, None)
    data, centre = factors.data[CODES], factors.centre(CODES)
    if exact_codes:
        factors.solve()
    factors[CODES][data.row_weights == 0] = 0
    weight = data.total_weight / data.n_observed
    root = math.sqrt(ridge / weight)
    if not factors.entry_loss.is_quadratic:
        root /= math.sqrt(data.unit)
    mixing = np.diag(column_norms(factors.fixed_factor(CODES)) / root)
    centre = np.zeros(factors.rank) if centre is None else centre * root * data.unit
    factors.set_alpha(0.0)
    factors.normalize()
    factors.refresh()
    prior = CodePrior(mixing, centre, weight * data.weight_unit)
    return Shrinkage(alpha, factors.loss, prior)
