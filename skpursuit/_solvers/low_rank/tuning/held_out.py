"""Fits that are each blind to a part of the data, and are scored on that part."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...._matrix import N_FOLDS, Observed, folds
from ..factors import CODES, Factors
from ..loop import LowRankPursuit, PursuitOptions, comparison_tol

#: Takes the data's unfoldings and alpha. Returns factors that hold any given atoms.
Build = Callable[[Sequence[Observed], float], Factors]

# A small table is split again until about this many entries have been held out.
_ENOUGH_HELD_OUT = 10_000
# Each fit starts from the last, so it needs few iterations.
_MAX_ITERATIONS = 40


def rough(options: PursuitOptions) -> PursuitOptions:
    """Return the options of a fit that is only a step on a path."""
    reweigh = options.reweigh if options.correct_atoms else None
    return replace(
        options, max_iter=_MAX_ITERATIONS, correct_atoms=True, reweigh=reweigh
    )


class HeldOutFits(ABC):
    """A fit for each fold, all moved together along a path of ranks or penalties."""

    def __init__(
        self, fits: list[Factors], held: list[Observed], options: PursuitOptions
    ) -> None:
        self._pursuits = [LowRankPursuit(each, rough(options)) for each in fits]
        self._held, self._scorer = held, fits[0].entry_loss.for_validation()
        #: The total weight of the held-out entries.
        self.weight = sum(part.total_weight for part in held) or 1.0

    @property
    def factors(self) -> Factors:
        """The fit of the first fold."""
        return self._pursuits[0].factors

    @property
    def scale(self) -> float:
        """A size beside which a `score` can be called negligible."""
        return sum(map(self._scorer.scale, self._held)) or 1.0

    def set_alpha(self, alpha: float) -> None:
        for pursuit in self._pursuits:
            pursuit.factors.set_alpha(alpha)

    def fit(self, rank: int, explore: bool = False) -> None:
        """Move the fits to a rank. To `explore` is to exchange atoms as well."""
        for pursuit in self._pursuits:
            pursuit.resize(rank)
            pursuit.settle(comparison_tol(rank), explore)

    @abstractmethod
    def losses(self) -> np.ndarray:
        """Return the terms of the held-out loss, in the data's units."""

    def score(self, losses: np.ndarray) -> float:
        """Return the number by which fits with such `losses` are compared."""
        return float(losses.sum())

    def beats_first(self, losses: np.ndarray, first: np.ndarray) -> bool:
        """Say whether a lower `score` than the first rank's can be believed."""
        return True

    def adapt(self, losses: np.ndarray) -> bool:
        """Learn from the best `losses` so far; return whether a refit is needed."""
        return False

    def start(self) -> list[np.ndarray]:
        """Return a copy of the factors, for a fit of all the data to continue from."""
        return [self.factors[axis].copy() for axis in self.factors.axes]

    def snapshot(self) -> Any:
        return self.factors.alpha, [p.factors.snapshot() for p in self._pursuits]

    def restore(self, snapshot: Any) -> None:
        alpha, copies = snapshot
        for pursuit, copy in zip(self._pursuits, copies, strict=True):
            pursuit.factors.set_alpha(alpha)
            pursuit.factors.restore(copy)


class HeldOutEntries(HeldOutFits):
    """Wold's (1978) cross-validation: each fold is a scattered tenth of the entries.

    With `symmetric`, an entry is held out together with its mirror image.
    """

    def __init__(
        self,
        unfoldings: Sequence[Observed],
        build: Build,
        alpha: float,
        options: PursuitOptions,
        max_folds: int,
        symmetric: bool = False,
    ) -> None:
        per_fold = max(unfoldings[CODES].n_observed / N_FOLDS, 1)
        count = min(math.ceil(_ENOUGH_HELD_OUT / per_fold), max_folds)
        seed = options.random_state.randint(2**31)
        splits = list(folds(unfoldings, count, seed, symmetric))
        fits = [build(split.train, alpha) for split in splits]
        super().__init__(fits, [split.held for split in splits], options)

    def losses(self) -> np.ndarray:
        fits = (pursuit.factors for pursuit in self._pursuits)
        return np.array(
            [
                self._scorer.value(held, fit[CODES], fit.fixed_factor(CODES))
                for held, fit in zip(self._held, fits, strict=True)
            ]
        )
