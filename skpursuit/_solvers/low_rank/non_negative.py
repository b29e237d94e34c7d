"""Set up the engine for a non-negative matrix factorization."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._matrix import Observed
from .divergence import Divergence
from .factors import Factors
from .pursuit import Report, Schedule, factorize
from .side import EntryLoss, Side


def _local_factors(
    data: Observed, sides: Sequence[Side], objective: EntryLoss, max_rank: int
) -> Factors:
    return Factors([data, data.T], sides, objective, max_rank)


@dataclass(frozen=True)
class NonNegativeModel:
    """A loss, the constraints on both factors, and components to begin with."""

    objective: EntryLoss
    codes: Side
    components: Side
    #: Rows of unit norm that never move.
    fixed: np.ndarray
    #: Further rows, which do.
    start: np.ndarray | None = None
    #: Builds empty factors, in the place where the data lies.
    make_factors: Callable[..., Factors] = _local_factors

    def _sides(self, rank: int) -> list[Side]:
        count, cap = len(self.fixed), self.codes.cap
        return [
            Side(cap=cap if cap and cap < rank else None, n_given=count),
            replace(self.components, frozen=tuple(range(count)), n_given=count),
        ]

    def adapt(self, schedule: Schedule) -> Schedule:
        """Return the settings that suit the loss."""
        if isinstance(self.objective, Divergence):
            return replace(schedule, exchange=False)
        return schedule

    def factors(self, data: Any, rank: int) -> Factors:
        """Return factors that hold the given components, with room for a rank.

        Under the divergence they have no caps yet.
        """
        H = self.fixed if self.start is None else np.vstack([self.fixed, self.start])
        sides = self._sides(rank)
        if isinstance(self.objective, Divergence):
            sides = [replace(side, cap=None, project=None) for side in sides]
        room = max(rank, len(H))
        factors = self.make_factors(data, sides, self.objective, room)
        if len(H):
            factors.assign([np.zeros((1, len(H))), H.T])
            factors.impose_structure(factors.n_given)
            factors.solve()
            factors.refresh()
        return factors

    def fit(self, data: Any, rank: int, schedule: Schedule) -> tuple[Factors, Report]:
        """Fit the model at a rank."""
        factors, sides = self.factors(data, rank), self._sides(rank)
        schedule = self.adapt(schedule)
        if factors.sides == sides:
            return factors, factorize(factors, rank, schedule)
        # The divergence is not quadratic, so no projection finds the best support. Fit
        # without the caps, keep the largest entries, and fit those.
        factorize(factors, rank, replace(schedule, tol=max(schedule.tol, 1e-3)))
        factors.sides = sides
        factors.impose_structure(factors.n_given)
        factors.objective = Divergence(keep_zeros=True)
        factors.solve()
        factors.refresh()
        return factors, factorize(factors, rank, schedule)
