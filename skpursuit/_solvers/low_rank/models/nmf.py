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
from ..constraint import EntryLoss, FactorConstraint
from ..dense_factors import local_factors
from ..factors import CODES, COMPONENTS, Factors, column_norms
from ..init.least_squares import squared_error_start, tighten
from ..init.row_sample import plain_start
from ..loop import FitReport, PursuitOptions, factorize
from ..losses.exact_codes import reciprocals
from ..losses.hals import SquaredEntryLoss
from ..losses.kullback_leibler import KLEntryLoss
from ..transform import find_codes
from ..tuning.alpha import Shrinkage, lift_ridge, penalized_start
from ..tuning.rank import RankValidation
from ..weights import weight_solver
from .rank_of_matrix import DrawRows, sample_shape, validate_rank

# An atom that is added alone may never be corrected, so the oracle tries harder.
_LONE_ATOM_RESTARTS = 3
# The fit without caps has only to show which entries are the largest.
_SUPPORT_TOL = 1e-3


def over_cone(options: PursuitOptions, solver: str) -> PursuitOptions:
    """Let a cone solver set the weights, unless correcting the atoms does its work."""
    if options.correct_atoms and solver == "fully_corrective":
        return options
    reweigh = weight_solver("cone", solver)
    return replace(options, n_restarts=_LONE_ATOM_RESTARTS, reweigh=reweigh)


class NMFFit(NamedTuple):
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
    """Pair two sets of rows one to one; return each one's cosine with its match."""
    first, second = (
        rows * reciprocals(column_norms(rows.T))[:, None]
        for rows in (components, others)
    )
    cosines = first @ second.T
    return cosines[linear_sum_assignment(cosines, maximize=True)].clip(0, 1)


@dataclass(frozen=True)
class NMFModel:
    """A loss, the constraints on both factors, and components to begin with."""

    entry_loss: EntryLoss
    solver: str
    n_nonzero_codes: int | None
    n_nonzero_coefs: int | None
    #: None is chosen on held-out entries, if there are missing values.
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
    def _component_constraint(self) -> FactorConstraint:
        atoms = UnitVectors(self.n_nonzero_coefs, positive=True)
        return FactorConstraint.of(
            as_vector_set(atoms, self.fixed.shape[1], "components")
        )

    def _sides(self, rank: int) -> list[FactorConstraint]:
        count = len(self.fixed)
        return [
            replace(
                FactorConstraint.of_codes(self.n_nonzero_codes, rank), n_given=count
            ),
            replace(
                self._component_constraint, frozen=tuple(range(count)), n_given=count
            ),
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
        constraints = self._sides(rank)
        if isinstance(self.entry_loss, KLEntryLoss):
            constraints = [
                replace(constraint, max_nonzeros=None, project=None)
                for constraint in constraints
            ]
        if alpha and self.n_nonzero_codes is None:
            constraints[CODES] = replace(constraints[CODES], centred=True)
        room = max(rank, len(H))
        factors = self.make_factors(
            unfoldings[CODES], constraints, self.entry_loss, room
        )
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
        self, data: Any, options: PursuitOptions
    ) -> tuple[RankValidation, np.ndarray]:
        """Also returns the learnt components of the fit that was validated."""
        n_fixed = len(self.fixed)
        first = max(n_fixed, 1)
        last = max(min(self.max_rank, min(data.shape) + n_fixed), first)
        n_rows, n_columns = sample_shape(data.shape, data.n_nonzero)
        sample = rows = self.draw_rows(data, n_rows, options.random_state)
        needs_all_columns = n_fixed or self.n_nonzero_coefs or not rows.is_complete
        if n_columns < data.shape[1] and not needs_all_columns:
            sample = sample_rows(rows.T, n_columns, options.random_state).T
        # Rows of counts can differ so much in size that the largest would set a mean.
        units = column_units(sample, geometric=not self.entry_loss.is_quadratic)
        # A start has seen the entries that are now held out.
        fixed = self.fixed / units if n_fixed else np.empty((0, len(units)))
        model = replace(self, fixed=fixed, start=None, make_factors=local_factors)
        validation = validate_rank(
            in_units(sample, units),
            units * units if self.entry_loss.is_quadratic else units,
            partial(model._factors, last),
            range(first, last + 1),
            replace(options, reweigh=None, n_restarts=1),
        )
        W, H = validation.factors
        if sample is rows:
            learnt = H.T[n_fixed:] * units
        else:
            learnt = (
                find_codes(rows.T, W.T, FactorConstraint(), self.entry_loss).T
                / rows.unit
            )
        return validation, learnt * reciprocals(column_norms(learnt.T))[:, None]

    def _fit_rank(
        self, data: Any, rank: int, options: PursuitOptions
    ) -> tuple[Factors, FitReport]:
        build = partial(self._factors, rank)
        unfoldings = (
            [data] if self.alpha == 0 or not data.has_missing else [data, data.T]
        )
        factors = penalized_start(unfoldings, build, rank, self.alpha, options)
        is_cold = self.start is None and options.reweigh is None and not factors.alpha
        if is_cold and not self.entry_loss.is_quadratic and data.is_complete:
            squared = replace(
                self,
                entry_loss=SquaredEntryLoss(),
                n_nonzero_coefs=None,
            )
            build = partial(squared._factors, rank)
            factors.assign(squared_error_start(data, build, rank, options))
        if is_cold and factors.is_plain:
            options = replace(options, ramp=True)
            if self.make_factors is local_factors:
                options = plain_start(factors, rank, options)
        if not (self.entry_loss.is_quadratic or factors.alpha):
            options = replace(options, reshape=tighten)
        capped = [
            replace(
                constraint, max_nonzeros=wanted.max_nonzeros, project=wanted.project
            )
            for constraint, wanted in zip(
                factors.constraints, self._sides(rank), strict=True
            )
        ]
        if factors.constraints == capped:
            return factors, factorize(factors, rank, options)
        # The divergence is not quadratic, so no projection finds the best support. Fit
        # without the caps, keep the largest entries, and fit those.
        factorize(factors, rank, replace(options, tol=max(options.tol, _SUPPORT_TOL)))
        factors.constraints = capped
        factors.impose_structure(factors.n_given)
        factors.entry_loss = KLEntryLoss(keep_zeros=True)
        factors.solve()
        factors.refresh()
        # New atoms could not leave their zeros.
        return factors, factorize(factors, rank, replace(options, exchange=False))

    def _fit_once(self, data: Any, rank: int, options: PursuitOptions) -> NMFFit:
        factors, report = self._fit_rank(data, rank, options)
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
        return NMFFit(codes, components, report, shrinkage)

    def _best_of_restarts(
        self, data: Any, best: NMFFit, options: PursuitOptions
    ) -> NMFFit:
        """Fit again with the rank and the ridge of a first fit, and keep the best."""
        rank, n_features = best.components.shape
        others, start = [], None
        for _ in range(self.n_init - 1):
            # Greedy starts resemble one another, and would make any fit seem stable.
            if options.reweigh is None:
                shape = rank - len(self.fixed), n_features
                start = options.random_state.exponential(size=shape)
                start /= np.linalg.norm(start, axis=1, keepdims=True)
            model = replace(self, start=start, alpha=best.shrinkage.alpha)
            fit = model._fit_once(data, rank, options)
            if fit.report.loss_curve[-1] < best.report.loss_curve[-1]:
                best, fit = fit, best
            others.append(fit.components)
        cosines = [_matched_cosines(best.components, other) for other in others]
        return best._replace(stability=np.array(cosines, np.float64).mean(axis=0))

    def fit(self, data: Any, rank: int | None, options: PursuitOptions) -> NMFFit:
        """Fit the model. A rank of None is chosen on held-out entries."""
        options = over_cone(options, self.solver)
        model, validation = self, None
        if rank is None:
            validation, learnt = self._search_rank(data, options)
            rank = validation.rank
            # The solvers that add one atom at a time are asked for by name.
            if self.start is None and options.reweigh is None:
                model = replace(self, start=learnt)
        fit = model._fit_once(data, rank, options)
        if self.n_init > 1:
            fit = self._best_of_restarts(data, fit, options)
        return fit._replace(validation=validation)
