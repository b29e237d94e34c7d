"""Non-negative matrix factorization."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from ...._matrix import Observed, sample_rows
from ....optimize import UnitVectors
from ....optimize._atoms import as_vector_set
from ..constraint import FactorConstraint
from ..dense_factors import local_factors
from ..factors import CODES, COMPONENTS, Factors
from ..init import StartTask, start_factors, tighten
from ..loop import FitReport, PursuitOptions, factorize
from ..losses import EntryLoss, KLEntryLoss, column_norms, reciprocals
from ..transform import Shrinkage, lift_ridge
from ..tuning import (
    Build,
    HeldOutRows,
    RankValidation,
    choose_rank,
    first_alpha,
    search_sample_size,
)
from ..weights import weight_solver

#: Takes the data, a number of rows and a generator. Returns about so many, in memory.
DrawRows = Callable[[Any, int, np.random.RandomState], Observed]

# An atom that is added alone may never be corrected, so the oracle tries harder.
_LONE_ATOM_RESTARTS = 3
# The fit without sparsity constraints has only to show which entries are the largest.
_SUPPORT_TOL = 1e-3
# Component number k must remove k times this fraction of the held-out loss. On text and
# images the loss falls ever more slowly, and under a constant penalty the choice varies
# twofold with the seed. Half of this gives text half as many components again, and is
# as unsteady; 1.5 times this loses rare cell types.
_RANK_PENALTY = 2e-4
# Below the default, whose overshoot takes longer to die down than a search's fits run.
_SEARCH_RELAXATION = 1.5


def _rank_penalty(rank: int) -> float:
    return _RANK_PENALTY * rank * (rank + 1) / 2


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
    #: The entries at which the exact loss is infinite.
    n_uncovered: int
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
    #: Rows that are never updated.
    fixed: np.ndarray
    #: Further rows of unit norm, which are only a start.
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

    def _constraints(self, rank: int) -> list[FactorConstraint]:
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
        fixed = self.fixed / self._fixed_norms[:, None]
        return fixed if self.start is None else np.vstack([fixed, self.start])

    def _factors(self, rank: int, unfoldings: Sequence[Any], alpha: float) -> Factors:
        """Return factors that hold the given components, with room for a rank.

        Unless the loss is quadratic, they have no sparsity constraints yet.
        """
        H = self.first_components()
        constraints = self._constraints(rank)
        if not self.entry_loss.is_quadratic:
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

    def _search_rank(self, data: Any, options: PursuitOptions) -> RankValidation:
        """Choose the rank by bi-cross-validation, on a sample of many rows."""
        n_fixed = len(self.fixed)
        first = max(n_fixed, 1)
        last = max(min(self.max_rank, min(data.shape) + n_fixed), first)
        n_rows = search_sample_size(data.shape, data.n_nonzero)
        sample = self.draw_rows(data, n_rows, options.random_state)

        def build(units: np.ndarray) -> Build:
            # A start has seen the rows that are now held out.
            model = replace(
                self, fixed=self.fixed / units, start=None, make_factors=local_factors
            )
            return partial(model._factors, last)

        options = replace(
            options,
            reweigh=None,
            n_restarts=1,
            relaxation=_SEARCH_RELAXATION,
            grow_from="singular",
        )
        # The search has a ridge exactly if the final fit will have one.
        alpha, tunes_alpha = self.alpha or 0.0, self.alpha is None and data.has_missing
        if tunes_alpha:
            unscaled = build(np.ones(data.shape[1]))
            alpha = first_alpha([sample, sample.T], unscaled, options)
        fits = HeldOutRows(sample, build, alpha, options)
        return choose_rank(fits, range(first, last + 1), _rank_penalty, tunes_alpha)

    def _fit_rank(
        self, data: Any, rank: int, options: PursuitOptions
    ) -> tuple[Factors, FitReport]:
        unfoldings = [data, data.T] if self.alpha != 0 and data.has_missing else [data]
        build = partial(self._factors, rank)
        task = StartTask(unfoldings, build, rank, self.alpha, options)
        factors, options = start_factors(task)
        if not (self.entry_loss.is_quadratic or factors.alpha):
            options = replace(options, reshape=tighten)
        sparse = [
            replace(
                constraint, max_nonzeros=wanted.max_nonzeros, project=wanted.project
            )
            for constraint, wanted in zip(
                factors.constraints, self._constraints(rank), strict=True
            )
        ]
        if factors.constraints == sparse:
            return factors, factorize(factors, rank, options)
        # Under the KL divergence no projection finds the best support. Fit without the
        # sparsity constraints, keep the largest entries, and refit those.
        factorize(factors, rank, replace(options, tol=max(options.tol, _SUPPORT_TOL)))
        factors.constraints = sparse
        factors.impose_structure(factors.n_given)
        factors.entry_loss = KLEntryLoss(keep_zeros=True)
        factors.solve()
        factors.refresh()
        # New atoms could not leave their zeros.
        return factors, factorize(factors, rank, replace(options, exchange=False))

    def _fit_once(self, data: Any, rank: int, options: PursuitOptions) -> NMFFit:
        factors, report = self._fit_rank(data, rank, options)
        n_uncovered = self.entry_loss.count_uncovered(
            data, factors[CODES], factors[COMPONENTS]
        )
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
        return NMFFit(codes, components, report, shrinkage, n_uncovered)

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
            validation = self._search_rank(data, options)
            rank, learnt = validation.rank, validation.start[0][:, len(self.fixed) :]
            # The solvers that add one atom at a time are asked for by name.
            if self.start is None and options.reweigh is None:
                model = replace(
                    self, start=(learnt * reciprocals(column_norms(learnt))).T
                )
        fit = model._fit_once(data, rank, options)
        if self.n_init > 1:
            fit = self._best_of_restarts(data, fit, options)
        return fit._replace(validation=validation)
