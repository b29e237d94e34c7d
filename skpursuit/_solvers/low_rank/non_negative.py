"""Set up the engine for a non-negative matrix factorization."""

from dataclasses import dataclass, replace

import numpy as np

from ..._matrix import Observed, Remote
from .divergence import Divergence
from .factors import Factors
from .pursuit import Plan, Report, factorize
from .remote import RemoteFactors
from .side import Loss, Side


@dataclass(frozen=True)
class NonNegativeModel:
    """A loss, the constraints on both factors, and components to begin with."""

    objective: Loss
    codes: Side
    components: Side
    #: Rows of unit norm that never move.
    fixed: np.ndarray
    #: Further rows, which do.
    start: np.ndarray | None = None

    def _sides(self, rank: int) -> list[Side]:
        count, cap = len(self.fixed), self.codes.cap
        return [
            Side(cap=cap if cap and cap < rank else None, n_given=count),
            replace(self.components, frozen=tuple(range(count)), n_given=count),
        ]

    def adapt(self, plan: Plan) -> Plan:
        """Return the settings that suit the loss."""
        if isinstance(self.objective, Divergence):
            return replace(plan, exchange=False)
        return plan

    def factors(self, data: Observed | Remote, rank: int) -> Factors:
        """Return factors that hold the given components, with room for a rank.

        Under the divergence they have no caps yet.
        """
        H = self.fixed if self.start is None else np.vstack([self.fixed, self.start])
        sides = self._sides(rank)
        if isinstance(self.objective, Divergence):
            sides = [replace(side, cap=None, project=None) for side in sides]
        room = max(rank, len(H))
        factors = (
            RemoteFactors(data, sides, room)
            if isinstance(data, Remote)
            else Factors([data, data.T], sides, self.objective, room)
        )
        if len(H):
            factors.assign([np.zeros((1, len(H))), H.T])
            factors.impose_structure(factors.n_given)
            factors.solve()
            factors.refresh()
        return factors

    def fit(
        self, data: Observed | Remote, rank: int, plan: Plan
    ) -> tuple[Factors, Report]:
        """Fit the model at a rank."""
        factors, sides = self.factors(data, rank), self._sides(rank)
        plan = self.adapt(plan)
        if factors.sides == sides:
            return factors, factorize(factors, rank, plan)
        # The divergence is not quadratic, so no projection finds the best support. Fit
        # without the caps, keep the largest entries, and fit those.
        factorize(factors, rank, replace(plan, tol=max(plan.tol, 1e-3)))
        factors.sides = sides
        factors.impose_structure(factors.n_given)
        factors.objective = Divergence(keep_zeros=True)
        factors.solve()
        factors.refresh()
        return factors, factorize(factors, rank, plan)
