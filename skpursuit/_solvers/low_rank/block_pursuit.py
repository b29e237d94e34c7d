"""The few moves that one more block of a stream is worth."""

import math

import numpy as np

from ..._utils import report
from .factors import Factors
from .loop import PursuitOptions

# Each block goes on from the last, so it may stop at this many times a fit's tolerance.
_TOL_FACTOR = 50
# Less than in a fit, since no plain step follows to take out the overshoot.
_RELAXATION = 1.7
# An exchange is given up once this many more gains like the last would not pay for it.
_CATCH_UP_ITERATIONS = 3
# A loss below this share of the data's size is as good as none.
_NEGLIGIBLE = 1e-6


def block_tol(options: PursuitOptions) -> float:
    """Return the tolerance for one block."""
    return _TOL_FACTOR * options.tol


class BlockPursuit:
    """Corrects factors in place, while that gains much beside the stream's loss.

    Atoms keep their places, for the sake of whatever learns from their codes.
    `merged_loss` is the part of that loss which the summary no longer shows.
    """

    def __init__(
        self, factors: Factors, options: PursuitOptions, merged_loss: float
    ) -> None:
        self.factors, self.options = factors, options
        self.losses = [factors.loss]
        #: The share of the loss that the last correction removed.
        self.last_gain = 0.0
        self._merged_loss, self._negligible = merged_loss, _NEGLIGIBLE * factors.total

    @property
    def _exhausted(self) -> bool:
        return len(self.losses) > self.options.max_iter

    def _share(self, gain: float) -> float:
        size = self.factors.loss + self._merged_loss + self._negligible
        return gain / size if size else 0.0

    def settle(self, rival: float = math.inf) -> bool:
        """Correct until the gain is small, or too small to catch `rival`."""
        factors = self.factors
        while not self._exhausted:
            gain = factors.correct(_RELAXATION if factors.rank > 1 else 1.0)
            self.losses.append(min(factors.loss, self.losses[-1]))
            report(self.losses[-1], factors.rank)
            self.last_gain = self._share(gain)
            if (
                self.last_gain <= block_tol(self.options)
                or factors.loss - _CATCH_UP_ITERATIONS * gain > rival
            ):
                return True
        return False

    def _try_new_atoms(self) -> bool:
        """Put new atoms in the places of the dead or the weakest, if that gains."""
        factors, rank = self.factors, self.factors.rank
        leaving = factors.dead_atoms()
        if not leaving:
            leaving, worth = factors.weakest_atoms(1)
            if worth > factors.loss and factors.is_plain:
                # No new atom can be worth more than all the loss that is left.
                return False
        before, last_gain, snapshot = factors.loss, self.last_gain, factors.snapshot()
        factors.drop_atoms(leaving)
        # The others take over what they can, or the new atoms would be the old again.
        factors.correct()
        factors.add_atoms(len(leaving), self.options.random_state, from_residual=True)
        self.settle(rival=before)
        if self._share(before - factors.loss) <= block_tol(self.options):
            factors.restore(snapshot)
            self.last_gain = last_gain
            return False
        places = np.append(np.delete(np.arange(rank), leaving), leaving)
        factors.reorder(places.argsort())
        return True

    def exchange(self) -> None:
        """Replace atoms for as long as that gains."""
        factors = self.factors
        for _ in range(factors.rank - factors.n_given):
            if self._exhausted or factors.loss <= self._negligible:
                break
            if not self._try_new_atoms():
                break
