"""Matrix completion: offsets for rows and columns, atoms, and a ridge penalty."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._matrix import Observed
from .factors import Factors
from .pursuit import Report, Schedule, factorize
from .ranks import N_FOLDS, Validation, rank_path, validate
from .side import FactorProblem, Side
from .squared import SquaredEntryLoss

#: The offsets are two atoms: ones times the columns', and the rows' times ones.
N_OFFSETS = 2


def ridge_per_alpha(data: Observed) -> float:
    """Convert from a mean loss plus ``alpha * nuclear norm / sqrt(n_entries)``."""
    return data.total_weight / math.sqrt(math.prod(data.shape))


@dataclass(frozen=True)
class Completion:
    """The structure of the two factors of a completion."""

    left: Side
    right: Side

    def _factors(self, data: Observed, rank: int, ridge: float) -> Factors:
        sides = [
            replace(side, frozen=(axis,), n_given=N_OFFSETS, ridge=ridge)
            for axis, side in enumerate([self.left, self.right])
        ]
        factors = Factors([data, data.T], sides, SquaredEntryLoss(), rank + N_OFFSETS)
        factors.assign(
            [np.tile(np.eye(2)[i], (n, 1)) for i, n in enumerate(data.shape)]
        )
        factors.correct()
        return factors

    def search(
        self,
        data: Observed,
        ranks: tuple[int, int],
        alpha: float | None,
        schedule: Schedule,
    ) -> Validation:
        """Validate a range of ranks, and tune alpha at each unless it is given."""
        train = data.hold_out(N_FOLDS, schedule.random_state)
        unit = ridge_per_alpha(train) or 1.0
        # A quarter of the largest singular value that pure noise would have.
        noise = math.sqrt(train.total) * sum(n**-0.5 for n in data.shape) / 4
        ridge = (noise or 1.0) if alpha is None else alpha * unit
        path = validate(
            data,
            self._factors(train, ranks[1], ridge),
            [rank + N_OFFSETS for rank in rank_path(*ranks)],
            schedule,
            tune=alpha is None,
        )
        return replace(path, ranks=path.ranks - N_OFFSETS, ridges=path.ridges / unit)

    def fit(
        self, data: Observed, rank: int, alpha: float, schedule: Schedule
    ) -> tuple[Factors, Report]:
        """Fit the offsets and `rank` further atoms."""
        factors = self._factors(data, rank, alpha * ridge_per_alpha(data))
        # Under a penalty on the nuclear norm, poor local minima are rare.
        exchange = not factors.is_unconstrained
        schedule = replace(
            schedule, exchange=exchange, exact_codes=self.left.project is None
        )
        return factors, factorize(factors, rank + N_OFFSETS, schedule)


def complete_rows(
    data: Observed, H: np.ndarray, ridge: float, positive: bool
) -> np.ndarray:
    """Return the codes of new rows, in the layout of the fitted ones."""
    if positive:
        # A row's offset has either sign, so it is the difference of two codes.
        H = np.column_stack([H, -H[:, 1]])
    H = np.ascontiguousarray(H)
    W = np.zeros((data.shape[0], H.shape[1]))
    W[:, 0] = 1
    side = Side(positive, frozen=(0,), ridge=ridge)
    SquaredEntryLoss().solve(FactorProblem(data, W, H, H.T @ H, side))
    if positive:
        W[:, 1] -= W[:, -1]
    return W[:, : H.shape[1] - positive]
