"""Non-negative matrix factorization by pursuit over non-negative rank-one atoms.

This is Algorithm 2 of Khanna, Tschannen and Jaggi (2016) over a cone: the power method
on the residual is the oracle, and alternating sweeps correct weights and atoms at once.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._matrix import Matrix
from .factors import CODES, COMPONENTS, Factors

# Each half-step aims this many times as far as its minimum. Like momentum, that cuts
# the iterations several-fold; unlike it, it needs no earlier iterate and no restarts.
_RELAXATION = 1.85
# The rank is multiplied by this in each round of growth.
_GROWTH = 4
# A greedy start can end in a poor local minimum. Until this many iterations are spent,
# atoms are exchanged for the oracle's, and each exchange is kept if it lowers the loss.
_EXCHANGE_ITERATIONS = 56
# Sweeps crawl when atoms are nearly parallel, so a long fit also solves exactly.
_EXACT_PERIOD = 100


@dataclass
class Factorization:
    """``X ~ codes @ components``."""

    codes: np.ndarray
    components: np.ndarray
    #: The least squared error so far, at full rank and after each iteration.
    loss_curve: np.ndarray
    #: The share of the squared error that a sweep over the components would remove.
    optimality: float
    converged: bool


class _Pursuit:
    def __init__(self, factors: Factors, max_iter: int) -> None:
        self.factors, self.max_iter = factors, max_iter
        self.losses = [factors.loss]
        # Against a loss that tends to zero, no relative tolerance would ever be met.
        epsilon = float(np.finfo(factors.data[0].dtype).eps)
        self._negligible = max(epsilon, 1e-6) * factors.total

    @property
    def exhausted(self) -> bool:
        return len(self.losses) > self.max_iter

    def share(self, gain: float) -> float:
        return gain / (self.factors.loss + self._negligible or 1)

    def converge(
        self, tol: float, relaxation: float = _RELAXATION, rival: float = math.inf
    ) -> bool:
        """Correct until the gain is within tol, or too small to catch `rival`."""
        while not self.exhausted:
            if len(self.losses) % _EXACT_PERIOD == 0:
                self.factors.correct_exactly()
            gain = self.factors.correct(relaxation)
            self.losses.append(min(self.factors.loss, self.losses[-1]))
            if self.share(gain) <= tol or self.factors.loss - 6 * gain > rival:
                return True
        return False

    def exchange(self, tol: float, random_state: np.random.RandomState) -> bool:
        """Try new atoms for the weaker half; return False if that cannot help."""
        factors = self.factors
        if factors.rank == 1 or factors.loss <= self._negligible:
            return False
        weakest, worth = factors.weakest_atoms(factors.rank // 2)
        if worth > factors.loss:
            # No new atom can be worth more than all the loss that is left.
            return False
        loss, snapshot = factors.loss, factors.snapshot()
        factors.drop_atoms(weakest)
        factors.correct()
        factors.add_atoms(len(weakest), random_state)
        self.converge(tol, rival=loss)
        # A tie is the same minimum again, and must not be settled by rounding.
        if self.share(loss - factors.loss) < 1e-5:
            factors.restore(snapshot)
        return True


def factorize(
    X: Matrix,
    squared_norm: float,
    rank: int,
    *,
    tol: float,
    max_iter: int,
    random_state: np.random.RandomState,
) -> Factorization:
    """Minimize the Frobenius error over non-negative factors of the given rank."""
    factors = Factors(X, squared_norm, rank)
    factors.add_atoms(1, random_state)
    while factors.rank < rank:
        if factors.rank > 1:
            factors.correct(_RELAXATION)
        goal = min(_GROWTH * factors.rank, rank)
        factors.add_atoms(goal - factors.rank, random_state)

    pursuit = _Pursuit(factors, max_iter)
    # With one atom each half-step is exact and the power method converges at once.
    relaxation = _RELAXATION if rank > 1 else 1.0
    # Rival minima differ by a part of one atom's worth, which falls with the rank.
    rough_tol = max(tol, min(1e-3, 1e-2 / rank))
    pursuit.converge(rough_tol, relaxation)
    while len(pursuit.losses) <= min(_EXCHANGE_ITERATIONS, max_iter):
        if not pursuit.exchange(rough_tol, random_state):
            break
    while True:
        settled = pursuit.converge(tol, relaxation)
        # A plain step takes out the overshoot.
        pursuit.converge(math.inf, relaxation=1.0)
        factors.normalize()
        optimality = pursuit.share(factors.coordinate_gain())
        if optimality <= tol or pursuit.exhausted:
            break
    return Factorization(
        codes=factors[CODES],
        components=factors[COMPONENTS].T,
        loss_curve=np.maximum([*pursuit.losses[:-1], factors.loss], factors.loss),
        optimality=optimality,
        converged=settled and optimality <= tol,
    )
