"""Choose the rank with the least penalized held-out loss.

The search goes up a geometric ladder of ranks by adding atoms, then down by pruning.
A pruned fit escapes most poor local minima, so the way down both fills the holes of the
ladder and gives its rungs a second chance.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .alpha import FIRST_FRACTION, tune_alpha
from .held_out import HeldOutFits

# Each rank on the way up is this many times the last.
_GROWTH = 1.5
# The way up ends this many ranks above the best, or a third above it if that is more.
_PATIENCE = 3
# The way down resolves one part in this many of the rank.
_RESOLUTION = 20
# It ends at the second rank below the best, or at one whose loss is this much higher.
_CLEARLY_WORSE = 0.15
# A loss below this fraction of the data's size is that of a fit that has not converged.
_NEGLIGIBLE = 2e-3


class RankValidation(NamedTuple):
    """The held-out loss of the ranks that were tried, and the choice among them."""

    ranks: np.ndarray
    #: Means over the held-out entries.
    losses: np.ndarray
    rank: int
    alpha: float
    #: What `HeldOutFits.start` returned for that rank.
    start: list[np.ndarray]
    #: Whether the loss has a minimum here, as opposed to falling ever more slowly.
    is_clear: bool = True
    #: The held-out loss of the chosen rank, over the size of the held-out data.
    relative_loss: float = 0.0


class _RankSearch:
    def __init__(
        self, fits: HeldOutFits, penalty: Callable[[int], float], tunes_alpha: bool
    ) -> None:
        self._fits, self._penalty, self._tunes_alpha = fits, penalty, tunes_alpha
        self._max_alpha = fits.factors.alpha / FIRST_FRACTION
        #: The terms of the held-out loss of each rank that has been tried.
        self.losses: dict[int, np.ndarray] = {}
        #: The best rank so far, its ridge and its factors.
        self.best, self.alpha, self.start = 0, 0.0, fits.start()
        self._best_fits = fits.snapshot()

    def log_loss(self, losses: np.ndarray) -> float:
        return math.log(self._fits.score(losses) + _NEGLIGIBLE * self._fits.scale)

    def lag(self, rank: int, losses: np.ndarray) -> float:
        """Return by how much a fit's penalized log loss exceeds that of the best."""
        if not self.losses:
            return -math.inf
        lag = self.log_loss(losses) - self.log_loss(self.losses[self.best])
        return lag + self._penalty(rank) - self._penalty(self.best)

    def _fit(self, rank: int, explore: bool = False) -> np.ndarray:
        fits = self._fits
        # A ridge above the noise can suit a low rank, but would let no new atom live.
        fits.set_alpha(min(fits.factors.alpha, self._max_alpha))
        fits.fit(rank, explore)
        return tune_alpha(fits, rank) if self._tunes_alpha else fits.losses()

    def visit(self, rank: int, explore: bool = False) -> float:
        """Fit a rank, and return its lag."""
        fits, losses = self._fits, self._fit(rank, explore)
        if self.lag(rank, losses) < 0 and fits.adapt(losses):
            losses = self._fit(rank)
        lag = self.lag(rank, losses)
        self.losses[rank] = min(losses, self.losses.get(rank, losses), key=fits.score)
        if lag < 0:
            self.best, self.alpha, self.start = rank, fits.factors.alpha, fits.start()
            self._best_fits = fits.snapshot()
        return lag

    def climb(self, rank: int, last: int) -> int:
        """Go up from a rank until well past the best, and return the last one tried."""
        given = self._fits.factors.n_given
        while rank < min(last, self.best + max(_PATIENCE, (self.best - given) // 3)):
            rank = min(max(given + int(_GROWTH * (rank - given)), rank + 1), last)
            self.visit(rank)
        return rank

    def descend(self, rank: int, first: int) -> None:
        """Go down from a rank, in steps that shorten toward the best."""
        while True:
            rank -= max((rank - self.best + 1) // 2, rank // _RESOLUTION, 1)
            if rank < first:
                return
            if rank < self.best <= self._fits.factors.rank:
                # Lower ranks are pruned from the best fit, which may not be the last.
                self._fits.restore(self._best_fits)
            lag = self.visit(rank)
            if lag > _CLEARLY_WORSE and abs(rank - self.best) == 1:
                # Such a cliff decides the rank, and may be only a poor local minimum.
                lag = self.visit(rank, explore=True)
            below = self.best - rank
            if below > max(rank // _RESOLUTION, 1) or (
                below > 0 and lag > _CLEARLY_WORSE
            ):
                return


def choose_rank(
    fits: HeldOutFits,
    ranks: range,
    penalty: Callable[[int], float],
    tunes_alpha: bool,
) -> RankValidation:
    """Minimize the logarithm of the held-out loss plus ``penalty(rank)``."""
    search = _RankSearch(fits, penalty, tunes_alpha)
    search.visit(ranks[0])
    simplest = search.best, search.alpha, search.start
    top = search.climb(ranks[0], ranks[-1])
    # The lowest ranks have both their neighbours on the ladder.
    if search.best > max(fits.factors.n_given + 2, ranks[0]):
        search.descend(top, ranks[0])
    tried = sorted(search.losses)
    first, *others = (search.losses[rank] for rank in tried)
    is_close = search.lag(ranks[0], first) < _CLEARLY_WORSE
    if is_close and not any(fits.beats_first(losses, first) for losses in others):
        search.best, search.alpha, search.start = simplest
        top = search.best
    best = search.best
    losses = np.array([search.losses[rank].sum() for rank in tried]) / fits.weight
    at_best, at_top = (search.log_loss(search.losses[rank]) for rank in (best, top))
    is_clear = at_best - at_top <= penalty(best + 1) - penalty(best)
    relative = fits.score(search.losses[best]) / fits.scale
    return RankValidation(
        np.array(tried), losses, best, search.alpha, search.start, is_clear, relative
    )
