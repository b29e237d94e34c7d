"""Pursuit over structured rank-one atoms.

This is Algorithm 2 of Khanna, Tschannen and Jaggi (2016): the atomic power method on
the residual is the oracle, and alternating sweeps correct weights and atoms at once.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from ..._utils import report
from .factors import CODES, Factors, Reweigh

# Each half-step aims this many times as far as its minimum. Like momentum, that cuts
# the iterations several-fold; unlike it, it needs no earlier iterate and no restarts.
_RELAXATION = 1.85
# An error that one plain step would remove shrinks only by the relaxation less one. So
# on a ramp the relaxation is 1 + age / (age + this), as Nesterov's momentum rises:
# quick errors go first and slow ones later. New atoms set the age back to this.
_RAMP = 3
# After a step with less relaxation than this, the overshoot is not worth a step.
_MILD_RELAXATION = 1.45
# The rank is multiplied by this in each round of growth.
_GROWTH = 4
# A greedy start can end in a poor local minimum. Until this many iterations are spent,
# atoms are exchanged for the oracle's, and each exchange is kept if it lowers the loss.
_EXCHANGE_ITERATIONS = 56
# If the weakest atom is worth this many times what a new one could be, the atoms are
# the right ones.
_CLEAR_LEAD = 8.0
# The estimate for a new atom ignores signs, and so can be this many times too high.
_MISSED_LEAD = 1.25
# An exchange gains about the weakest atom's worth at best. So one may fail for each
# time that this fraction of the loss goes into that worth.
_STAKE_PER_FAILURE = 1.5e-3
# The divergence's iterations are dearer, and its start has had exchanges of its own.
_DIVERGENCE_EXCHANGE_ITERATIONS = 20
# Sweeps crawl when atoms are nearly parallel, so a long fit also solves exactly.
_EXACT_PERIOD = 100
# An exchange is given up once this many more gains like the last would not pay for it.
_CATCH_UP_ITERATIONS = 6
# An exchange that gains less than this fraction of the loss found the same minimum again.
_TIE = 1e-5
# A cone solver's step need not raise the rank; this bounds the tries for each new atom.
_TRIES_PER_ATOM = 20


@dataclass(frozen=True)
class PursuitOptions:
    """How a pursuit runs."""

    tol: float
    max_iter: int
    random_state: np.random.RandomState
    correct_atoms: bool = True
    #: The runs of the power method for an atom that is added alone.
    n_restarts: int = 1
    #: Sets the weights after each new atom. Without it atoms come in blocks, and atom
    #: correction sets the weights.
    reweigh: Reweigh | None = None
    exchange: bool = True
    #: Exchanges end after so many iterations.
    exchange_iterations: int = _EXCHANGE_ITERATIONS
    #: Moves a rough fit to a better one of about the same loss, after the exchanges.
    reshape: Callable[[Factors], None] | None = None
    #: Whether to end with the codes that `transform` would find.
    exact_codes: bool = True
    relaxation: float = _RELAXATION
    #: Whether the relaxation of the iterations starts low and rises toward 2.
    ramp: bool = False
    #: Whether the start has had its exchanges already, on a part of the data.
    explored: bool = False


@dataclass
class FitReport:
    """How a pursuit ended."""

    #: The least loss so far, at full rank and after each iteration.
    loss_curve: np.ndarray
    #: The fraction of the loss that one more update of the components would remove.
    optimality: float
    converged: bool


def comparison_tol(rank: int) -> float:
    """Return a tolerance that is enough to tell two fits apart.

    They differ by a part of one atom's worth, which falls with the rank.
    """
    return min(1e-3, 1e-2 / rank)


class LowRankPursuit:
    """Grows and corrects factors in place."""

    def __init__(self, factors: Factors, options: PursuitOptions) -> None:
        self.factors, self.options = factors, options
        self.losses = [factors.loss]
        # Against a loss that tends to zero, no relative tolerance would ever be met.
        self._negligible = max(float(np.finfo(factors.dtype).eps), 1e-6) * factors.total
        #: The iterations since atoms were added; the gain and relaxation of the last.
        self._age, self._last_gain, self._last_relaxation = 0, math.inf, 1.0

    @property
    def _exhausted(self) -> bool:
        return len(self.losses) > self.options.max_iter

    @property
    def _relaxation(self) -> float:
        # With one atom each half-step is exact and the power method converges at once.
        return self.options.relaxation if self.factors.rank > 1 else 1.0

    def _share(self, gain: float) -> float:
        size = self.factors.loss + self._negligible
        return gain / size if size else gain

    def _add(self, count: int) -> None:
        """Raise the rank by `count`."""
        factors, options, goal = self.factors, self.options, self.factors.rank + count
        self._age = _RAMP
        if options.reweigh is None and (count > 1 or options.n_restarts == 1):
            factors.add_atoms(count, options.random_state)
            return
        # A step of the cone solvers may move weight among the old atoms, or drop one.
        for _ in range(_TRIES_PER_ATOM * count):
            if not factors.add_best_atom(options.n_restarts, options.random_state):
                break
            if options.reweigh is not None and factors.rank > 1:
                factors.reweigh(options.reweigh)
            if options.correct_atoms:
                factors.correct()
            if factors.rank == goal:
                break
        factors.pad(goal)

    def grow(self, rank: int) -> None:
        """Add atoms up to a rank, and start counting iterations."""
        factors = self.factors
        while factors.rank < rank:
            if factors.rank > 1 and self.options.correct_atoms:
                factors.correct(self._relaxation)
            learnt = factors.rank - factors.n_given
            self._add(min(max((_GROWTH - 1) * learnt, 1), rank - factors.rank))
            report(factors.loss, factors.rank)
        self.losses = [factors.loss]

    def resize(self, rank: int) -> None:
        """Drop the weakest atoms, or add new ones, to reach a rank."""
        factors = self.factors
        if factors.rank > rank:
            factors.drop_atoms(factors.weakest_atoms(factors.rank - rank)[0])
        self.grow(rank)

    def _revive(self) -> bool:
        """Replace dead atoms while the residual has a use for new ones; say if so."""
        factors, rank = self.factors, self.factors.rank
        dead = factors.dead_atoms()
        if not dead or factors.loss <= self._negligible:
            return False
        before = factors.loss
        factors.drop_atoms(dead)
        while factors.rank < rank:
            snapshot = (
                factors.snapshot() if factors.constraints[CODES].max_nonzeros else None
            )
            if not factors.add_best_atom(0, self.options.random_state):
                if snapshot is None:
                    factors.drop_atoms([factors.rank - 1])
                else:
                    factors.restore(snapshot)
                break
        factors.pad(rank)
        return self._share(before - factors.loss) > _TIE

    def converge(
        self, tol: float, rival: float = math.inf, plain: bool = False
    ) -> bool:
        """Correct until the gain is within tol, or too small to catch `rival`."""
        factors, losses = self.factors, self.losses
        while not self._exhausted:
            if len(losses) % _EXACT_PERIOD == 0 and factors.is_plain:
                for axis in reversed(factors.axes):
                    factors.solve(axis)
                factors.refresh()
            count = min(
                _EXACT_PERIOD - len(losses) % _EXACT_PERIOD,
                self.options.max_iter + 1 - len(losses),
            )
            relaxations = np.ones(count) if plain else self._relaxations(count)
            # The loss only falls, so no greater gain can meet either test below.
            enough = max(
                tol * ((factors.loss + self._negligible) or 1),
                (factors.loss - rival) / _CATCH_UP_ITERATIONS,
            )
            gains = factors.iterate(relaxations, enough)
            self._age += len(gains)
            self._last_gain = gains[-1]
            self._last_relaxation = relaxations[len(gains) - 1]
            self._record(gains)
            if (
                self._share(gains[-1]) <= tol
                or factors.loss - _CATCH_UP_ITERATIONS * gains[-1] > rival
            ):
                return True
        return False

    def _relaxations(self, count: int) -> np.ndarray:
        """Return those of the next iterations."""
        if not self.options.ramp or self.factors.rank == 1:
            return np.full(count, self._relaxation)
        ages = np.arange(self._age, self._age + count)
        return 1 + ages / (ages + _RAMP)

    def _record(self, gains: list[float]) -> None:
        """Count the iterations that have led to the present loss."""
        losses, rank = self.losses, self.factors.rank
        path = accumulate(reversed(gains[1:]), initial=self.factors.loss)
        for loss in reversed(list(path)):
            losses.append(min(loss, losses[-1]))
            report(losses[-1], rank)

    def _exchange(self, tol: float, count: int, at_random: bool = False) -> bool:
        """Try new atoms for the weakest, or for any; say if that could help."""
        factors = self.factors
        if not count or factors.loss <= self._negligible:
            return False
        weakest, worth = factors.weakest_atoms(count)
        if worth > factors.loss and factors.is_plain:
            # No new atom can be worth more than all the loss that is left.
            return False
        loss, snapshot, age = factors.loss, factors.snapshot(), self._age
        if at_random:
            weakest = list(self.options.random_state.permutation(factors.rank)[:count])
        factors.drop_atoms(weakest)
        factors.correct()
        self._add(count)
        self.converge(tol, rival=loss)
        # A tie must not be settled by rounding.
        if self._share(loss - factors.loss) < _TIE:
            factors.restore(snapshot)
            self._age = age
        self._last_gain = math.inf
        return True

    def _patience(self) -> float:
        """Return how many exchanges may fail before they are given up."""
        factors, options = self.factors, self.options
        # An oracle that restarts has looked around already, and is dear.
        most = 2 if options.n_restarts > 1 else math.inf
        if not factors.is_plain or factors.rank < 2:
            return most
        worth = factors.weakest_atoms(1)[1]
        if worth > factors.loss:
            return 0
        rival = factors.new_atom_worth(options.random_state)
        if options.explored:
            # Only what the part of the data did not show is worth another search.
            is_right = self._share(rival - _MISSED_LEAD * worth) <= _STAKE_PER_FAILURE
        else:
            is_right = worth > _CLEAR_LEAD * rival
        if is_right:
            return 0
        return min(most, 1 + int(self._share(worth) / _STAKE_PER_FAILURE))

    def _explore(self, tol: float) -> None:
        """Exchange atoms for as long as the iterations for that last."""
        factors, options = self.factors, self.options
        half = (factors.rank - factors.n_given) // 2
        budget = options.exchange_iterations
        if not factors.entry_loss.is_quadratic:
            budget = _DIVERGENCE_EXCHANGE_ITERATIONS
            if len(self.losses) > budget and not self._exhausted:
                # A slow fit may be one that spends two atoms on one component.
                self._exchange(tol, min(half, 1))
        last = min(budget, options.max_iter)
        patience = self._patience() if len(self.losses) <= last else 0
        at_random = False
        while len(self.losses) <= last:
            before = factors.loss
            if patience == 0 or not self._exchange(tol, half, at_random):
                break
            failed = self._share(before - factors.loss) <= tol
            patience -= failed
            # The weakest atoms would mostly come back as they were once more.
            at_random = failed and not at_random and factors.is_plain

    def search(self) -> None:
        """Correct the atoms roughly, and look for a better minimum."""
        rough_tol = max(self.options.tol, comparison_tol(self.factors.rank))
        self.converge(rough_tol)
        self._explore(rough_tol)

    def settle(self, tol: float, explore: bool = False) -> None:
        """Correct the atoms roughly, as is enough to compare this fit with another."""
        self.converge(tol)
        if self._revive():
            self.converge(tol)
        if explore:
            self._explore(tol)
        # A plain step takes out the overshoot.
        self.factors.correct()

    def _sort(self) -> bool:
        """Order the learnt atoms by size; say whether they already were."""
        factors, given = self.factors, self.factors.n_given
        order = given + np.argsort(-factors.sizes()[given:], kind="stable")
        factors.reorder(np.concatenate([np.arange(given), order]))
        return bool((np.diff(order) > 0).all())

    def _conclude(self) -> float:
        """Solve for the codes, sort the atoms by size, and return the optimality."""
        factors = self.factors
        # The last digits of iterative codes depend on the order of the atoms. To equal
        # those of `transform`, they must be found in the final order.
        iterative = self.options.exact_codes and not factors.entry_loss.is_quadratic
        if iterative:
            self._sort()
        for _ in range(2 if iterative else 1):
            if self.options.exact_codes:
                factors.solve()
            if self._sort():
                break
        optimality = self._share(factors.coordinate_gain())
        factors.measure_close_fit()
        return optimality

    def finish(self) -> FitReport:
        """Correct the atoms that have been grown, to the end."""
        factors, options = self.factors, self.options
        if not options.correct_atoms:
            self._revive()
            optimality = self._conclude()
            return FitReport(np.array([self.losses[0], factors.loss]), optimality, True)
        if options.exchange:
            self.search()
            if options.reshape is not None and not self._exhausted:
                options.reshape(factors)
                self._last_gain = math.inf
        last = math.inf
        while True:
            is_there = options.explored and self._share(self._last_gain) <= options.tol
            settled = is_there or self.converge(options.tol)
            while self._revive() and not self._exhausted:
                settled = self.converge(options.tol)
            if not options.explored or self._last_relaxation > _MILD_RELAXATION:
                # A plain step takes out the overshoot.
                self.converge(math.inf, plain=True)
            optimality = self._conclude()
            # Greedy codes under a cap can undo what the corrections have gained.
            done = optimality <= options.tol or factors.loss >= last
            if done or self._exhausted:
                break
            last, self._last_gain = factors.loss, math.inf
        curve = np.maximum([*self.losses[:-1], factors.loss], factors.loss)
        return FitReport(curve, optimality, settled and done)


def factorize(factors: Factors, rank: int, options: PursuitOptions) -> FitReport:
    """Take factors from the rank that they have to a fit of the given rank."""
    pursuit = LowRankPursuit(factors, options)
    pursuit.resize(rank)
    return pursuit.finish()
