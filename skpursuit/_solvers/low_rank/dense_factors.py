"""Non-negative factors of a complete array, whose iterations are compiled."""

from collections.abc import Sequence

import numpy as np

from ..._kernels import Alternation, hals
from ..._matrix import Observed
from ..._utils import checkpoint, parallel_map, split
from .constraint import FactorConstraint
from .factors import CODES, COMPONENTS, Factors
from .filled_factors import FilledFactors
from .losses import EntryLoss, count_passes

# With more columns, a block of rows leaves the cache between its two products.
_MAX_WIDTH = 1024
# The multiply-adds between two looks at Ctrl-C and the progress bar, on each thread.
_MAX_WORK = 10**9
# The compiled loop is given up for threads only at this many times their usual work.
_THREAD_HANDICAP = 8


class DenseFactors(Factors):
    """The same updates, but a plain iteration reads the data once and not twice.

    If it is too small to share among threads, many run in one call.
    """

    def _n_passes(self) -> list[int]:
        return [count_passes(X, self.rank) for X in self.data]

    def _row_work(self) -> int:
        """The multiply-adds of an iteration, for each row."""
        return (2 * len(self[COMPONENTS]) + 8 * self.rank) * (self.rank + 4)

    def _thread_blocks(self) -> list[slice]:
        work = self._row_work()
        return split(len(self[CODES]), work / _THREAD_HANDICAP, _MAX_WORK // work)

    def _correct_blocks(
        self, blocks: list[slice], relaxation: float, first: int
    ) -> float:
        X, W, H = self.data[CODES].values.values, self[CODES], self[COMPONENTS]
        for_codes, for_components = self._n_passes()

        def update_codes(rows: slice) -> tuple[float, np.ndarray]:
            block = Alternation(X[rows], W[rows], H, first)
            return block.update_codes(for_codes, relaxation), block.sums

        gains, terms = zip(*parallel_map(update_codes, blocks), strict=True)
        sums = sum(terms[1:], terms[0])
        targets, gram = sums[: len(H), first:], sums[len(H) :]
        self._grams[CODES] = gram
        return sum(gains) + hals(H, targets, gram, for_components, relaxation)

    def _run(self, relaxations: np.ndarray, min_gain: float, first: int) -> list[float]:
        W, H, blocks = self[CODES], self[COMPONENTS], self._thread_blocks()
        if len(blocks) > 1:
            gains = [self._correct_blocks(blocks, relaxations[0], first)]
        else:
            checkpoint()
            loop = Alternation(self.data[CODES].values.values, W, H, first)
            count = _MAX_WORK // (len(W) * self._row_work()) + 1
            gains = loop.run(self._n_passes(), relaxations[:count], min_gain)
            self._grams[CODES] = loop.sums[len(H) :]
        self._grams[COMPONENTS] = H.T @ H
        self.loss = max(self.loss - sum(gains), 0)
        return gains

    def correct(self, relaxation: float = 1.0, first: int = 0) -> float:
        if not (self.is_plain and first < self.rank):
            return super().correct(relaxation, first)
        return self._run(np.array([relaxation], float), 0, first)[0]

    def iterate(self, relaxations: np.ndarray, min_gain: float) -> list[float]:
        if not (self.is_plain and self.rank):
            return super().iterate(relaxations, min_gain)
        return self._run(relaxations, min_gain, 0)


def local_factors(
    data: Observed,
    constraints: Sequence[FactorConstraint],
    entry_loss: EntryLoss,
    max_rank: int,
) -> Factors:
    """Return empty factors of a matrix that is held in memory."""
    is_narrow_array = data.is_array and data.shape[1] <= _MAX_WIDTH
    kind: type[Factors] = DenseFactors if is_narrow_array else Factors
    if data.is_array and not (data.is_complete or data.has_unequal_weights):
        kind = FilledFactors
    return kind([data, data.T], constraints, entry_loss, max_rank)
