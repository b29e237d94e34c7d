"""Matrix completion: offsets for rows and columns, atoms, and a ridge penalty."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...._matrix import Observed
from ...._utils import chunks
from ....optimize._atoms import as_vector_set
from ..factors import CODES, COMPONENTS, Factors
from ..pursuit import FitReport, Schedule, factorize
from ..ranks import N_FOLDS, RankValidation, rank_path, validate_ranks
from ..side import FactorProblem, Side
from ..squared import SquaredEntryLoss

# The offsets are two atoms: ones times the columns', and the rows' times ones.
_N_OFFSETS = 2
_COLUMN_OFFSET, _ROW_OFFSET = 0, 1
# Below the engine's own, since here a half-step is an exact solve and not a few sweeps.
_RELAXATION = 1.6
# The predictions that are held at a time, beside the table that they fill.
_BLOCK_SIZE = 2**20


def _ridge_per_alpha(data: Observed) -> float:
    """Convert from a mean loss plus ``alpha * nuclear norm / sqrt(n_entries)``."""
    return data.total_weight / math.sqrt(math.prod(data.shape))


def _side(atoms: Any, length: int, name: str) -> Side:
    vectors = as_vector_set(atoms, length, name)
    if vectors.plain and vectors.symmetric:
        return Side.of(vectors)
    # Column by column, since the offsets beside them have no constraint.
    return replace(Side.of(vectors), project=vectors.project)


def _offsets_alone(
    data: Observed, left: Side, right: Side, rank: int, ridge: float
) -> Factors:
    """Return factors that hold the offsets, with room for `rank` further atoms."""
    sides = [
        replace(left, frozen=(_COLUMN_OFFSET,), n_given=_N_OFFSETS, ridge=ridge),
        replace(right, frozen=(_ROW_OFFSET,), n_given=_N_OFFSETS, ridge=ridge),
    ]
    factors = Factors([data, data.T], sides, SquaredEntryLoss(), rank + _N_OFFSETS)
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
    report: FitReport
    #: None if rank and penalty were given.
    validation: RankValidation | None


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
        self,
        data: Observed,
        left: Side,
        right: Side,
        rank: int | None,
        schedule: Schedule,
    ) -> RankValidation:
        """Validate the ranks, and tune alpha at each unless it is given."""
        if rank is None:
            first, last = 1, min(self.max_rank, *data.shape)
        else:
            first = last = rank
        train = data.hold_out(N_FOLDS, schedule.random_state)
        unit = _ridge_per_alpha(train) or 1.0
        # A quarter of the largest singular value that pure noise would have.
        noise = math.sqrt(train.total) * sum(n**-0.5 for n in data.shape) / 4
        ridge = (noise or 1.0) if self.alpha is None else self.alpha * unit
        path = validate_ranks(
            data,
            _offsets_alone(train, left, right, last, ridge),
            [tried + _N_OFFSETS for tried in rank_path(first, last)],
            schedule,
            tune=self.alpha is None,
        )
        return replace(path, ranks=path.ranks - _N_OFFSETS, ridges=path.ridges / unit)

    def fit(
        self, data: Observed, rank: int | None, schedule: Schedule
    ) -> CompletionFit:
        """Fit the offsets and `rank` further atoms. A rank of None is chosen."""
        left = _side(self.left_atoms, data.shape[0], "left_atoms")
        right = _side(self.right_atoms, data.shape[1], "right_atoms")
        schedule = replace(schedule, relaxation=_RELAXATION)
        alpha, validation = self.alpha, None
        if rank is None or alpha is None:
            validation = self._search(data, left, right, rank, schedule)
            rank = int(validation.ranks[validation.best])
            if alpha is None:
                alpha = float(validation.ridges[validation.best])
        ridge = float(alpha) * _ridge_per_alpha(data)
        factors = _offsets_alone(data, left, right, rank, ridge)
        # Under a penalty on the nuclear norm, poor local minima are rare.
        exchange = not factors.is_unconstrained
        schedule = replace(
            schedule, exchange=exchange, exact_codes=left.project is None
        )
        report = factorize(factors, rank + _N_OFFSETS, schedule)
        W, H = factors[CODES], factors[COMPONENTS]
        return CompletionFit(
            row_offsets=W[:, _ROW_OFFSET].copy(),
            column_offsets=H[:, _COLUMN_OFFSET].copy(),
            codes=W[:, _N_OFFSETS:].copy(),
            components=H[:, _N_OFFSETS:].T.copy(),
            alpha=float(alpha),
            ridge=ridge,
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
    side = Side(positive, frozen=(_COLUMN_OFFSET,), ridge=ridge)
    SquaredEntryLoss().solve(FactorProblem(data, W, H, H.T @ H, side))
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
) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield blocks of new rows, with the model's value for each of their entries."""
    H = np.column_stack([column_offsets, np.ones(data.shape[1]), components.T])
    W = _codes_and_offsets(data, H, ridge, positive)
    for rows in chunks(len(W), _BLOCK_SIZE // len(H)):
        yield rows, W[rows] @ H.T
