"""Choose the rank, and a ridge penalty, on held-out entries along one greedy path."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._matrix import Observed
from .divergence import Divergence
from .factors import CODES, Factors
from .pursuit import RankOnePursuit, Schedule, comparison_tol
from .side import EntryLoss, FactorProblem, Side

#: One entry in this many is held out.
N_FOLDS = 10
# A larger model must lower the held-out loss by this share of it, and by a tenth of
# that share of the first model's, which is what tells when data has no noise.
_MIN_GAIN = 2e-3
# The path ends after this many ranks that do not.
_PATIENCE = 3
# The ratio of neighbouring penalties: small enough for each fit to start the next.
_RIDGE_STEP = 1.3
# Each rank starts from the fit of the last, so it needs few iterations.
_ITERATIONS_PER_RANK = 40


def _for_validation(objective: EntryLoss) -> EntryLoss:
    # One held-out count that no atom covers must not outweigh all the others.
    return Divergence(floor=1e-2) if isinstance(objective, Divergence) else objective


def rank_path(first: int, last: int) -> Iterator[int]:
    """Every rank up to 20, then steps of about a tenth."""
    while first < last:
        yield first
        first += max(first // 10, 1)
    yield last


@dataclass
class RankValidation:
    """The held-out loss along a path, and the point chosen."""

    ranks: np.ndarray
    #: Means over the held-out entries.
    losses: np.ndarray
    ridges: np.ndarray
    best: int


class _RankSearch:
    def __init__(self, data: Observed, factors: Factors, schedule: Schedule) -> None:
        self.data, self.factors, self.train = data, factors, factors.data[CODES]
        rough = replace(
            schedule,
            max_iter=_ITERATIONS_PER_RANK,
            correct_atoms=True,
            reweigh=None,
            n_restarts=1,
        )
        self.pursuit = RankOnePursuit(factors, rough)
        self.objective, self.first_loss = _for_validation(factors.objective), 0.0

    def fit(self, rank: int) -> float:
        """Return the held-out loss at a rank."""
        factors = self.factors
        self.pursuit.grow(rank)
        self.pursuit.converge(comparison_tol(rank))
        factors.correct()
        loss = factors.error(self.data, self.objective)
        loss = max(loss - factors.error(self.train, self.objective), 0)
        if not self.first_loss:
            self.first_loss = loss
        return loss

    def margin(self, loss: float) -> float:
        return _MIN_GAIN * (loss + self.first_loss / 10) + 1e-10 * self.factors.total

    def tune(self, rank: int) -> float:
        """Return the held-out loss at a rank, under the best ridge near the last."""
        factors = self.factors
        # A new atom may survive only under a smaller penalty.
        factors.set_ridge(factors.sides[CODES].ridge / _RIDGE_STEP)
        best = start = self.fit(rank)
        for step in _RIDGE_STEP, 1 / _RIDGE_STEP:
            while True:
                ridge, snapshot = factors.sides[CODES].ridge, factors.snapshot()
                factors.set_ridge(ridge * step)
                loss = self.fit(rank)
                if loss >= best - self.margin(best) / 10:
                    break
                best = loss
            factors.set_ridge(ridge)
            factors.restore(snapshot)
            if best < start:
                break
        return best


def validate_ranks(
    data: Observed,
    factors: Factors,
    ranks: Iterable[int],
    schedule: Schedule,
    tune: bool = False,
) -> RankValidation:
    """Grow factors, which see a part of the data, until the rest gains no more."""
    search, rows, best = _RankSearch(data, factors, schedule), [], 0
    for rank in ranks:
        loss = search.tune(rank) if tune else search.fit(rank)
        rows.append((rank, loss, factors.sides[CODES].ridge))
        if loss < rows[best][1] - search.margin(loss):
            best = len(rows) - 1
        if len(rows) > best + _PATIENCE:
            break
    tried, losses, ridges = map(np.array, zip(*rows, strict=True))
    weight = data.total_weight - search.train.total_weight
    return RankValidation(tried, losses / (weight if weight > 0 else 1), ridges, best)


def held_out_loss(
    data: Observed, H: np.ndarray, side: Side, objective: EntryLoss
) -> float:
    """Predict each fold of the columns from codes that are fitted to the others."""
    n_folds, judge = min(N_FOLDS, len(H)), _for_validation(objective)
    # Not in stripes, which could fall in step with the width of an image.
    folds = np.random.RandomState(0).permutation(len(H)) % n_folds
    H = np.ascontiguousarray(H, dtype=np.float64)
    W = np.zeros((data.shape[0], H.shape[1]))
    # Against a model of zeros, each fold changes the loss on its own columns alone.
    loss = empty = judge.value(data, W[:, :0], H[:, :0])
    for fold in range(n_folds):
        held = np.where((folds == fold)[:, None], H, 0)
        kept = H - held
        objective.solve(FactorProblem(data, W, kept, kept.T @ kept, side))
        loss += judge.value(data, W, held) - empty
    return max(loss, 0) / (data.total_weight or 1)
