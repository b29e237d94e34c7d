"""Set up the engine for a non-negative matrix factorization."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from ...._matrix import column_units, in_units, sample_rows
from ....optimize import UnitVectors
from ....optimize._atoms import as_vector_set
from ..dense_factors import local_factors
from ..divergence import Divergence
from ..exact_codes import reciprocals
from ..factors import CODES, COMPONENTS, Factors, column_norms
from ..new_rows import find_codes
from ..penalties import Shrinkage, lift_ridge, penalized_start
from ..pursuit import FitReport, Schedule, factorize
from ..ranks import RankValidation
from ..side import EntryLoss, Side
from ..squared import SquaredEntryLoss
from ..weights import weight_solver
from .count_start import squared_error_start, tighten
from .plain_start import plain_start
from .rank_of_matrix import DrawRows, sample_shape, validate_rank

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
    shrinkage: Shrinkage
    #: None if the rank was given.
    validation: RankValidation | None = None
    #: How well each component recurs in the other fits. None if there were none.
    stability: np.ndarray | None = None


def _matched_cosines(components: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Pair two sets of rows one to one; return each one's cosine with its partner."""
    first, second = (
        rows * reciprocals(column_norms(rows.T))[:, None]
        for rows in (components, others)
    )
    cosines = first @ second.T
    return cosines[linear_sum_assignment(cosines, maximize=True)].clip(0, 1)


@dataclass(frozen=True)
class NonNegativeModel:
    """A loss, the constraints on both factors, and components to begin with."""

    objective: EntryLoss
    solver: str
    n_nonzero_codes: int | None
    n_nonzero_coefs: int | None
    #: None is chosen on held-out entries, if there are gaps.
    alpha: float | None
    #: The largest rank that a search tries.
    max_rank: int
    #: Rows that never move.
    fixed: np.ndarray
    #: Further rows, which do. Copies of the fixed ones are ignored.
    start: np.ndarray | None = None
    #: The number of fits, of which the best is kept.
    n_init: int = 1
    #: Builds empty factors, in the place where the data lies.
    make_factors: Callable[..., Factors] = local_factors
    draw_rows: DrawRows = sample_rows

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

    def first_components(self) -> np.ndarray:
        """Return the fixed rows with unit norm, then those of the start."""
        rows = [self.fixed / self._fixed_norms[:, None]]
        if self.start is not None:
            fixed = self.fixed.astype(self.start.dtype)
            rows += [row for row in self.start if not (row == fixed).all(axis=1).any()]
        return np.vstack(rows)

    def _factors(self, rank: int, unfoldings: Sequence[Any], alpha: float) -> Factors:
        """Return factors that hold the given components, with room for a rank.

        Under the divergence they have no caps yet.
        """
        H = self.first_components()
        sides = self._sides(rank)
        if isinstance(self.objective, Divergence):
            sides = [replace(side, cap=None, project=None) for side in sides]
        if alpha and self.n_nonzero_codes is None:
            sides[CODES] = replace(sides[CODES], centred=True)
        room = max(rank, len(H))
        factors = self.make_factors(unfoldings[CODES], sides, self.objective, room)
        factors.set_alpha(alpha)
        if len(H):
            if alpha:
                H = H * factors.typical_norm
            factors.assign([np.zeros((1, len(H))), H.T])
            factors.impose_structure(factors.n_given)
            factors.solve()
            factors.refresh()
        return factors

    def _search_rank(
        self, data: Any, schedule: Schedule
    ) -> tuple[RankValidation, np.ndarray]:
        """Also returns the learnt components of the fit that was validated."""
        n_fixed = len(self.fixed)
        first = max(n_fixed, 1)
        last = max(min(self.max_rank, min(data.shape) + n_fixed), first)
        n_rows, n_columns = sample_shape(data.shape, data.n_nonzero)
        sample = rows = self.draw_rows(data, n_rows, schedule.random_state)
        needs_all_columns = n_fixed or self.n_nonzero_coefs or not rows.is_complete
        if n_columns < data.shape[1] and not needs_all_columns:
            sample = sample_rows(rows.T, n_columns, schedule.random_state).T
        # Rows of counts can differ so much in size that the largest would set a mean.
        units = column_units(sample, geometric=not self.objective.is_quadratic)
        # A start has seen the entries that are now held out.
        fixed = self.fixed / units if n_fixed else np.empty((0, len(units)))
        model = replace(self, fixed=fixed, start=None, make_factors=local_factors)
        validation = validate_rank(
            in_units(sample, units),
            units * units if self.objective.is_quadratic else units,
            partial(model._factors, last),
            range(first, last + 1),
            replace(schedule, reweigh=None, n_restarts=1),
        )
        W, H = validation.factors
        if sample is rows:
            learnt = H.T[n_fixed:] * units
        else:
            learnt = find_codes(rows.T, W.T, Side(), self.objective).T / rows.unit
        return validation, learnt * reciprocals(column_norms(learnt.T))[:, None]

    def _fit_rank(
        self, data: Any, rank: int, schedule: Schedule
    ) -> tuple[Factors, FitReport]:
        build = partial(self._factors, rank)
        unfoldings = [data] if self.alpha == 0 or not data.has_gaps else [data, data.T]
        factors = penalized_start(unfoldings, build, rank, self.alpha, schedule)
        is_cold = self.start is None and schedule.reweigh is None and not factors.alpha
        if is_cold and not self.objective.is_quadratic and data.is_complete:
            squared = replace(
                self,
                objective=SquaredEntryLoss(),
                n_nonzero_coefs=None,
            )
            build = partial(squared._factors, rank)
            factors.assign(squared_error_start(data, build, rank, schedule))
        if is_cold and factors.is_plain:
            schedule = replace(schedule, ramp=True)
            if self.make_factors is local_factors:
                schedule = plain_start(factors, rank, schedule)
        if not (self.objective.is_quadratic or factors.alpha):
            schedule = replace(schedule, reshape=tighten)
        capped = [
            replace(side, cap=wanted.cap, project=wanted.project)
            for side, wanted in zip(factors.sides, self._sides(rank), strict=True)
        ]
        if factors.sides == capped:
            return factors, factorize(factors, rank, schedule)
        # The divergence is not quadratic, so no projection finds the best support. Fit
        # without the caps, keep the largest entries, and fit those.
        factorize(factors, rank, replace(schedule, tol=max(schedule.tol, _SUPPORT_TOL)))
        factors.sides = capped
        factors.impose_structure(factors.n_given)
        factors.objective = Divergence(keep_zeros=True)
        factors.solve()
        factors.refresh()
        # New atoms could not leave their zeros.
        return factors, factorize(factors, rank, replace(schedule, exchange=False))

    def _fit_once(self, data: Any, rank: int, schedule: Schedule) -> NonNegativeFit:
        factors, report = self._fit_rank(data, rank, schedule)
        shrinkage = lift_ridge(factors, exact_codes=True)

        n_fixed = len(self.fixed)
        codes, components = factors[CODES], factors[COMPONENTS].T
        # A start with more rows than the rank leaves a view that is not contiguous.
        if n_fixed or not components.flags.forc:
            components = np.concatenate([self.fixed, components[n_fixed:]])
        codes[:, :n_fixed] /= self._fixed_norms
        codes *= data.unit
        if shrinkage.prior is not None:
            shrinkage.prior.mixing[:, :n_fixed] /= self._fixed_norms
        return NonNegativeFit(codes, components, report, shrinkage)

    def _best_of_restarts(
        self, data: Any, best: NonNegativeFit, schedule: Schedule
    ) -> NonNegativeFit:
        """Fit again with the rank and the ridge of a first fit, and keep the best."""
        rank, n_features = best.components.shape
        others, start = [], None
        for _ in range(self.n_init - 1):
            # Greedy starts resemble one another, and would make any fit seem stable.
            if schedule.reweigh is None:
                shape = rank - len(self.fixed), n_features
                start = schedule.random_state.exponential(size=shape)
                start /= np.linalg.norm(start, axis=1, keepdims=True)
            model = replace(self, start=start, alpha=best.shrinkage.alpha)
            fit = model._fit_once(data, rank, schedule)
            if fit.report.loss_curve[-1] < best.report.loss_curve[-1]:
                best, fit = fit, best
            others.append(fit.components)
        cosines = [_matched_cosines(best.components, other) for other in others]
        return best._replace(stability=np.array(cosines, np.float64).mean(axis=0))

    def fit(self, data: Any, rank: int | None, schedule: Schedule) -> NonNegativeFit:
        """Fit the model. A rank of None is chosen on held-out entries."""
        schedule = over_cone(schedule, self.solver)
        model, validation = self, None
        if rank is None:
            validation, learnt = self._search_rank(data, schedule)
            rank = validation.rank
            # The solvers that add one atom at a time are asked for by name.
            if self.start is None and schedule.reweigh is None:
                model = replace(self, start=learnt)
        fit = model._fit_once(data, rank, schedule)
        if self.n_init > 1:
            fit = self._best_of_restarts(data, fit, schedule)
        return fit._replace(validation=validation)
