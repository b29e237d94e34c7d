"""Choose the rank on held-out entries: up a coarse ladder, then down by pruning."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .held_out import HeldOutFits

# Each rank on the way up is this many times the last.
_GROWTH = 1.5
# The way up ends this many ranks above the best, or a third above it if that is more.
_PATIENCE = 3
# A best rank this low has both its neighbours on the ladder, and needs no way down.
_LOW_RANK = 2
# The way down resolves one part in this many of the rank.
_RESOLUTION = 20
# Below the best rung, it ends at the second rank that is worse, or at one whose loss is
# higher by this share.
_CLEARLY_WORSE = 0.15
# The divergence of a fit with spare atoms is erratic, so this many ranks get a pass.
_DIVERGENCE_GRACE = 3
# A larger rank must be ahead by this many standard errors.
_STANDARD_ERRORS = 2.0
# An atom must remove this fraction of the data's own size, or it only makes up for a fit
# that had not converged. This is what tells when data has no noise.
_MIN_WORTH = 2e-6


class RankValidation(NamedTuple):
    """The held-out loss of the ranks that were tried, and the fit that was chosen."""

    ranks: np.ndarray
    #: Means over the held-out entries.
    losses: np.ndarray
    rank: int
    alpha: float
    factors: list[np.ndarray]


#: Moves the fits to a rank. Returns independent estimates of the held-out loss, whose
#: geometric mean decides, and the held-out loss to report.
Evaluate = Callable[[int], tuple[np.ndarray, float]]


class _Trial(NamedTuple):
    rank: int
    #: The logarithm of each estimate, plus the price of the rank.
    costs: np.ndarray
    alpha: float
    factors: list[np.ndarray]

    def lag(self, other: "_Trial") -> float:
        """Return by how much this is behind another trial."""
        return float(np.mean(self.costs - other.costs))

    def rivals(self, other: "_Trial") -> bool:
        """Say whether this is behind another trial by no more than chance."""
        error = np.std(self.costs - other.costs) / math.sqrt(len(self.costs))
        return bool(self.lag(other) <= _STANDARD_ERRORS * error)


class _RankSearch:
    def __init__(self, fits: HeldOutFits, evaluate: Evaluate, price: float) -> None:
        self._fits, self._evaluate, self._price = fits, evaluate, price
        #: The latest loss of each rank.
        self.losses: dict[int, float] = {}

    def visit(self, rank: int) -> _Trial:
        fits, factors = self._fits, self._fits.factors
        estimates, loss = self._evaluate(rank)
        self.losses[rank] = loss / fits.weight
        floor = _MIN_WORTH * fits.total / self._price
        costs = np.log(estimates + floor) + self._price * rank
        copies = [factors[axis].copy() for axis in factors.axes]
        return _Trial(rank, costs, factors.alpha, copies)

    def climb(self, first: int, last: int) -> tuple[_Trial, _Trial]:
        """Return the best rung of the ladder, and the last."""
        given = self._fits.factors.n_given
        best = trial = self.visit(first)
        while trial.rank < last:
            if trial.rank - best.rank >= max(_PATIENCE, (best.rank - given) // 3):
                break
            rung = given + int(_GROWTH * (trial.rank - given))
            trial = self.visit(min(max(rung, trial.rank + 1), last))
            if trial.lag(best) < 0:
                best = trial
        return best, trial

    def descend(self, top: _Trial, rung: int, first: int) -> tuple[_Trial, _Trial]:
        """Return the best rank, and the smallest that rivals it.

        The steps are fine below a rung.
        """
        best = chosen = top
        rank, n_misses = top.rank, 0
        grace = 0 if self._fits.factors.entry_loss.is_quadratic else _DIVERGENCE_GRACE
        while n_misses < 2:
            rank -= max((rank - rung + 1) // 2, rank // _RESOLUTION, 1)
            if rank < first:
                break
            trial = self.visit(rank)
            if trial.lag(best) < 0:
                best = trial
            if trial.rivals(best):
                chosen, n_misses = trial, 0
            elif rank < rung - grace:
                n_misses += 2 if trial.lag(best) > _CLEARLY_WORSE else 1
        return best, chosen


def choose_rank(
    fits: HeldOutFits,
    evaluate: Evaluate,
    first: int,
    last: int,
    price: float,
    refocus: Callable[[], bool] = lambda: False,
) -> RankValidation:
    """Return the best rank, if each must lower the held-out loss by the share `price`.

    A fit that is pruned from a larger one escapes most poor local minima, so the way
    down both fills the holes of the ladder and gives its rungs a second chance. Before
    it, `refocus` may change the loss in the light of the way up, and says if it has.
    """
    search = _RankSearch(fits, evaluate, price)
    rung, top = search.climb(first, last)
    if refocus():
        # The last rung has lost already, and need not be fitted again.
        top = search.visit((top.rank + rung.rank + 1) // 2)
        _, chosen = search.descend(top, rung.rank, first)
    elif rung.rank <= fits.factors.n_given + _LOW_RANK:
        chosen = rung
    else:
        best, chosen = search.descend(top, rung.rank, first)
        if rung.rank < chosen.rank and rung.rivals(best):
            chosen = rung
    ranks = sorted(search.losses)
    losses = np.array([search.losses[rank] for rank in ranks])
    return RankValidation(
        np.array(ranks), losses, chosen.rank, chosen.alpha, chosen.factors
    )
