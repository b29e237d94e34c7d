"""Set up the engine for a non-negative matrix factorization."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...._matrix import Observed
from ....optimize import UnitVectors
from ....optimize._atoms import as_vector_set
from ..divergence import Divergence
from ..factors import CODES, COMPONENTS, Factors, local_factors
from ..pursuit import FitReport, Schedule, factorize
from ..ranks import N_FOLDS, RankValidation, rank_path, validate_ranks
from ..side import EntryLoss, Side
from ..weights import weight_solver

# An atom that is added alone may never be corrected, so the oracle tries harder.
_LONE_ATOM_RESTARTS = 3
# The fit without caps has only to show which entries are the largest.
_SUPPORT_TOL = 1e-3


def over_cone(schedule: Schedule, solver: str) -> Schedule:
    """Let a cone solver set the weights, unless correcting the atoms does its work."""
    if schedule.correct_atoms and solver == "fully_corrective":
        return schedule
    reweigh = weight_solver("cone", solver)
    return replace(schedule, n_restarts=_LONE_ATOM_RESTARTS, reweigh=reweigh)


class NonNegativeFit(NamedTuple):
    """``codes @ components``, in the user's units."""

    codes: np.ndarray
    components: np.ndarray
    report: FitReport
    #: None if the rank was given.
    validation: RankValidation | None


@dataclass(frozen=True)
class NonNegativeModel:
    """A loss, the constraints on both factors, and components to begin with."""

    objective: EntryLoss
    solver: str
    n_nonzero_codes: int | None
    n_nonzero_coefs: int | None
    #: The largest rank that a search tries.
    max_rank: int
    #: Rows that never move.
    fixed: np.ndarray
    #: Further rows, which do. Copies of the fixed ones are ignored.
    start: np.ndarray | None = None
    #: Builds empty factors, in the place where the data lies.
    make_factors: Callable[..., Factors] = local_factors

    @cached_property
    def _fixed_norms(self) -> np.ndarray:
        return np.hypot.reduce(self.fixed, axis=1)

    @cached_property
    def _component_side(self) -> Side:
        atoms = UnitVectors(self.n_nonzero_coefs, positive=True)
        return Side.of(as_vector_set(atoms, self.fixed.shape[1], "components"))

    def _sides(self, rank: int) -> list[Side]:
        count = len(self.fixed)
        return [
            replace(Side.of_codes(self.n_nonzero_codes, rank), n_given=count),
            replace(self._component_side, frozen=tuple(range(count)), n_given=count),
        ]

    def _first_components(self) -> np.ndarray:
        """Return the fixed rows with unit norm, then those of the start."""
        rows = [self.fixed / self._fixed_norms[:, None]]
        if self.start is not None:
            fixed = self.fixed.astype(self.start.dtype)
            rows += [row for row in self.start if not (row == fixed).all(axis=1).any()]
        return np.vstack(rows)

    def _factors(self, data: Any, rank: int) -> Factors:
        """Return factors that hold the given components, with room for a rank.

        Under the divergence they have no caps yet.
        """
        H = self._first_components()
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

    def _search_rank(self, data: Observed, schedule: Schedule) -> RankValidation:
        n_fixed = len(self.fixed)
        first = max(n_fixed, 1)
        last = max(min(self.max_rank, min(data.shape) + n_fixed), first)
        train = data.hold_out(N_FOLDS, schedule.random_state)
        # A start has seen the entries that are now held out.
        factors = replace(self, start=None)._factors(train, last)
        return validate_ranks(data, factors, rank_path(first, last), schedule)

    def _fit_rank(
        self, data: Any, rank: int, schedule: Schedule
    ) -> tuple[Factors, FitReport]:
        factors, sides = self._factors(data, rank), self._sides(rank)
        if factors.sides == sides:
            return factors, factorize(factors, rank, schedule)
        # The divergence is not quadratic, so no projection finds the best support. Fit
        # without the caps, keep the largest entries, and fit those.
        factorize(factors, rank, replace(schedule, tol=max(schedule.tol, _SUPPORT_TOL)))
        factors.sides = sides
        factors.impose_structure(factors.n_given)
        factors.objective = Divergence(keep_zeros=True)
        factors.solve()
        factors.refresh()
        return factors, factorize(factors, rank, schedule)

    def fit(self, data: Any, rank: int | None, schedule: Schedule) -> NonNegativeFit:
        """Fit the model. A rank of None is chosen on held-out entries."""
        schedule = over_cone(schedule, self.solver)
        if isinstance(self.objective, Divergence):
            schedule = replace(schedule, exchange=False)
        validation = None
        if rank is None:
            validation = self._search_rank(data, schedule)
            rank = int(validation.ranks[validation.best])
        factors, report = self._fit_rank(data, rank, schedule)

        n_fixed = len(self.fixed)
        codes, components = factors[CODES], factors[COMPONENTS].T
        # A start with more rows than the rank leaves a view that is not contiguous.
        if n_fixed or not components.flags.forc:
            components = np.concatenate([self.fixed, components[n_fixed:]])
        codes[:, :n_fixed] /= self._fixed_norms
        codes *= data.unit
        return NonNegativeFit(codes, components, report, validation)
