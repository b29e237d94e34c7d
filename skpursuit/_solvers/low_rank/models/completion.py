"""Matrix completion: offsets for rows and columns, atoms, and a ridge penalty."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...._matrix import Observed
from ...._utils import chunks
from ....optimize._atoms import as_vector_set
from ...ppca import choose_gaussian
from ..constraint import FactorConstraint, FactorProblem
from ..factors import CODES, COMPONENTS, Factors
from ..init import StartTask, start_factors
from ..loop import FitReport, PursuitOptions, factorize
from ..losses import SquaredEntryLoss
from ..tuning import (
    Build,
    HeldOutEntries,
    RankValidation,
    alpha_for_all_entries,
    choose_rank,
    first_alpha,
    noise_alpha,
)

# The offsets are two atoms: ones times the columns', and the rows' times ones.
_N_OFFSETS = 2
_COLUMN_OFFSET, _ROW_OFFSET = 0, 1
# Below the default, since here a half-step is an exact solve and not a few HALS passes.
_RELAXATION = 1.6
# Under a tuned penalty a spare atom does little harm, so each need only remove this
# fraction of the held-out loss.
_RANK_PENALTY = 5e-4
# Each rank tunes its penalty on all folds, so there are few.
_MAX_FOLDS = 2
# A table of up to this many columns is always fitted through its covariance.
_NARROW = 20
# One of up to this many is, if at least this fraction of it is observed. With
# less, EM is slow; with more columns, each row's conditional costs too much.
_MAX_WIDTH, _MIN_OBSERVED = 200, 0.4
# On real tables, tuning finds about this fraction of the ridge that stops all noise.
_NOISE_FRACTION = 0.65
# The predictions that are held at a time, beside the table that they fill.
_BLOCK_SIZE = 2**20


def _ridge_per_alpha(data: Observed) -> float:
    """Convert from a mean loss plus ``alpha * nuclear norm / sqrt(n_entries)``."""
    return data.total_weight / math.sqrt(math.prod(data.shape))


def _constraint(atoms: Any, length: int, name: str) -> FactorConstraint:
    vectors = as_vector_set(atoms, length, name)
    if vectors.plain and vectors.symmetric:
        return FactorConstraint.of(vectors)
    # Column by column, since the offsets beside them have no constraint.
    return replace(FactorConstraint.of(vectors), project=vectors.project)


def _offsets_alone(
    left: FactorConstraint,
    right: FactorConstraint,
    rank: int,
    parts: Sequence[Observed],
    alpha: float,
) -> Factors:
    """Return factors that hold the offsets, with room for `rank` further atoms."""
    constraints = [
        replace(left, frozen=(_COLUMN_OFFSET,), n_given=_N_OFFSETS),
        replace(right, frozen=(_ROW_OFFSET,), n_given=_N_OFFSETS),
    ]
    data = parts[CODES]
    factors = Factors(parts, constraints, SquaredEntryLoss(), rank + _N_OFFSETS)
    factors.ridge_per_alpha = _ridge_per_alpha(data)
    factors.set_alpha(alpha)
    W, H = (np.zeros((length, _N_OFFSETS)) for length in data.shape)
    W[:, _COLUMN_OFFSET] = H[:, _ROW_OFFSET] = 1
    factors.assign([W, H])
    factors.correct()
    return factors


class CompletionFit(NamedTuple):
    """``row_offsets[:, None] + column_offsets + codes @ components``."""

    row_offsets: np.ndarray
    column_offsets: np.ndarray
    codes: np.ndarray
    components: np.ndarray
    alpha: float
    #: The same penalty, in the form that `complete_rows` takes.
    ridge: float
    #: Whether rows have offsets. If not, `row_offsets` is zero.
    has_row_offsets: bool
    #: What each column's errors are divided by, when a row's code is found.
    column_noise: np.ndarray | float
    report: FitReport
    #: None if rank and penalty were given.
    validation: RankValidation | None


def _suits_covariance(data: Observed) -> bool:
    """Say whether a table has the rows to estimate how all its columns go together."""
    n_rows, n_columns = data.shape
    observed = data.total_weight / (n_rows * n_columns)
    if not observed:
        return False
    pairs = n_rows * observed**2
    is_tall = n_columns <= min(_MAX_WIDTH, pairs) and observed >= _MIN_OBSERVED
    return n_columns <= _NARROW or is_tall


def _fit_covariance(
    data: Observed, max_rank: int, options: PursuitOptions
) -> CompletionFit:
    """Fit a Gaussian, and write its conditional means as ridge codes on components."""
    table = data.values.rows(slice(0, data.shape[0]))
    seen = data.weight_product(np.eye(data.shape[1])) > 0
    # Rows with no observed entry would only slow the iteration down.
    used = seen.any(axis=1)
    choice = choose_gaussian(table[used], seen[used], max_rank, options.random_state)
    fit, rank = choice.fit, choice.rank
    losses = fit.converge(rank, choice.prior, options.tol, options.max_iter)
    optimality = (losses[-2] - losses[-1]) / losses[-1]

    spectrum = fit.spectrum(choice.prior).truncated(rank)
    noise, precision = spectrum.values[-1], spectrum.precision
    H = spectrum.vectors[:, :rank] * np.sqrt((spectrum.values[:rank] - noise).clip(0))
    H *= spectrum.units[:, None]
    # Relative to their geometric mean, which keeps the noise a typical column's.
    typical = math.exp(np.log(spectrum.units).mean())
    noise *= typical * typical
    fit.fill(precision)
    W = np.zeros((len(table), rank))
    W[used] = fit.filled @ (precision @ H)
    # Only the ratio of the ridge to the components' squares matters. So alpha can be
    # the one that would suit a pursuit on this table, given the rank.
    error = float(choice.losses[choice.ranks == rank][0])
    alpha = _NOISE_FRACTION * noise_alpha([data, data.T], error)
    ridge = alpha * _ridge_per_alpha(data)
    scale = math.sqrt(ridge / noise)
    return CompletionFit(
        row_offsets=np.zeros(len(table)),
        column_offsets=fit.mean,
        codes=W / scale,
        components=H.T * scale,
        alpha=alpha,
        ridge=ridge,
        has_row_offsets=False,
        column_noise=spectrum.units / typical,
        report=FitReport(np.array(losses), optimality, optimality <= options.tol),
        validation=RankValidation(choice.ranks, choice.losses, rank, alpha, []),
    )


@dataclass(frozen=True)
class CompletionModel:
    """The structure of the two factors of a completion, and their penalty."""

    left_atoms: Any
    right_atoms: Any
    #: None is chosen on held-out entries.
    alpha: float | None
    #: The largest rank that a search tries.
    max_rank: int

    def _search(
        self, data: Observed, build: Build, ranks: range, options: PursuitOptions
    ) -> RankValidation:
        """Validate the ranks, and tune alpha at each unless it is given."""
        unfoldings, alpha = [data, data.T], self.alpha
        if alpha is None:
            alpha = first_alpha(unfoldings, build, options)
        fits = HeldOutEntries(unfoldings, build, alpha, options, _MAX_FOLDS)
        ranks = range(ranks.start + _N_OFFSETS, ranks.stop + _N_OFFSETS)
        path = choose_rank(
            fits, ranks, lambda rank: _RANK_PENALTY * rank, self.alpha is None
        )
        return path._replace(ranks=path.ranks - _N_OFFSETS, rank=path.rank - _N_OFFSETS)

    def fit(
        self, data: Observed, rank: int | None, options: PursuitOptions
    ) -> CompletionFit:
        """Fit the offsets and `rank` further atoms. A rank of None is chosen."""
        left = _constraint(self.left_atoms, data.shape[0], "left_atoms")
        right = _constraint(self.right_atoms, data.shape[1], "right_atoms")
        is_free = not any(
            constraint.positive or constraint.project for constraint in (left, right)
        )
        if rank is None and self.alpha is None and is_free and _suits_covariance(data):
            return _fit_covariance(data, self.max_rank, options)
        options = replace(
            options,
            relaxation=_RELAXATION,
            # Under a penalty on the nuclear norm, poor local minima are rare.
            exchange=not is_free,
            exact_codes=left.project is None,
        )
        alpha, validation = self.alpha, None
        if rank is None or alpha is None:
            last = rank or min(self.max_rank, *data.shape)
            build = partial(_offsets_alone, left, right, last)
            validation = self._search(data, build, range(rank or 1, last + 1), options)
            rank = validation.rank
            if alpha is None:
                alpha = alpha_for_all_entries(validation.alpha)
        task = StartTask(
            [data, data.T],
            partial(_offsets_alone, left, right, rank),
            rank + _N_OFFSETS,
            alpha,
            options,
            validated=None if validation is None else validation.start,
        )
        factors, options = start_factors(task)
        report = factorize(factors, rank + _N_OFFSETS, options)
        W, H = factors[CODES], factors[COMPONENTS]
        return CompletionFit(
            row_offsets=W[:, _ROW_OFFSET].copy(),
            column_offsets=H[:, _COLUMN_OFFSET].copy(),
            codes=W[:, _N_OFFSETS:].copy(),
            components=H[:, _N_OFFSETS:].T.copy(),
            alpha=float(factors.alpha),
            ridge=factors.constraints[CODES].ridge,
            has_row_offsets=True,
            column_noise=1.0,
            report=report,
            validation=validation,
        )


def _codes_and_offsets(
    data: Observed, H: np.ndarray, ridge: float, positive: bool
) -> np.ndarray:
    """Return the codes of new rows, in the layout of the fitted ones."""
    if positive:
        # A row's offset has either sign, so it is the difference of two codes.
        H = np.column_stack([H, -H[:, _ROW_OFFSET]])
    H = np.ascontiguousarray(H)
    W = np.zeros((data.shape[0], H.shape[1]))
    W[:, _COLUMN_OFFSET] = 1
    constraint = FactorConstraint(positive, frozen=(_COLUMN_OFFSET,), ridge=ridge)
    SquaredEntryLoss().solve(FactorProblem(data, W, H, H.T @ H, constraint))
    if positive:
        W[:, _ROW_OFFSET] -= W[:, -1]
        return W[:, :-1]
    return W


def complete_rows(
    data: Observed,
    column_offsets: np.ndarray,
    components: np.ndarray,
    ridge: float,
    positive: bool,
    has_row_offsets: bool,
) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield blocks of new rows, with the model's value for each of their entries."""
    ones = np.full(data.shape[1], 1.0 if has_row_offsets else 0.0)
    H = np.column_stack([column_offsets, ones, components.T])
    W = _codes_and_offsets(data, H, ridge, positive)
    for rows in chunks(len(W), _BLOCK_SIZE // len(H)):
        yield rows, W[rows] @ H.T
