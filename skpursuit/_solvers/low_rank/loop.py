"""The one loop of every factorization: add atoms, correct them, exchange the weakest.

This is Algorithm 2 of Khanna, Tschannen and Jaggi (2016): the atomic power method on
the residual is the oracle, and alternating updates correct weights and atoms at once.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np

from ..._utils import report
from .factors import CODES, Factors, Reweigh
from .oracle import AtomStart, PowerOracle
from .residual import largest_new_gain

# Successive over-relaxation: each half-step goes this many times as far as its minimum.
# Like momentum it cuts the iterations several-fold, but it needs no earlier iterate.
_RELAXATION = 1.85
# An error that one plain step would remove shrinks only by the relaxation less one. So
# on a ramp the relaxation is 1 + age / (age + this), as Nesterov's momentum rises.
_RAMP = 3
# After a step with less relaxation than this, the overshoot needs no plain step.
_MILD_RELAXATION = 1.45
# The rank is multiplied by this in each round of growth.
_GROWTH = 4
# No exchange is tried if removing the weakest atom would cost this many times what a
# new one could gain.
_CLEAR_LEAD = 8.0
# The estimated gain of a new atom ignores signs, so it can be this many times too high.
_MISSED_LEAD = 1.25
# An exchange gains at best about what the weakest atom does. One exchange may fail for
# each multiple of this fraction of the loss in that gain.
_GAIN_PER_FAILURE = 1.5e-3
# The tolerance that is enough to tell two fits of rank 10 or less apart.
_COMPARISON_TOL = 1e-3
# HALS is slow when atoms are nearly parallel, so a long fit also solves exactly.
_EXACT_PERIOD = 100
# An exchange is abandoned once this many more gains like the last would not pay for it.
_CATCH_UP_ITERATIONS = 6
# An exchange that gains less than this fraction of the loss found the same minimum.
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
    oracle: PowerOracle = field(default_factory=PowerOracle)
    #: Where atoms start while the rank grows.
    grow_from: AtomStart = "random"
    #: The runs of the power method for an atom that is added alone.
    n_restarts: int = 1
    #: Sets the weights after each new atom. Without it atoms come in blocks, and atom
    #: correction sets the weights.
    reweigh: Reweigh | None = None
    exchange: bool = True
    #: Moves a rough fit to a better one of about the same loss, after the exchanges.
    reshape: Callable[[Factors], None] | None = None
    #: Whether to end with the codes that `transform` would find.
    exact_codes: bool = True
    relaxation: float = _RELAXATION
    #: Whether the relaxation of the iterations starts low and rises toward 2.
    ramp: bool = False
    #: Whether the start has had its exchanges already, on a sample of the rows.
    explored: bool = False
    #: The name of the start, for the report.
    start: str = "greedy"


@dataclass
class FitReport:
    """How a pursuit ended."""

    #: The least loss so far, at full rank and after each iteration.
    loss_curve: np.ndarray
    #: The fraction of the loss that one more update of the components would remove.
    optimality: float
    converged: bool
    #: The name of the start that the fit took.
    start: str = "given"
    #: Whether the iterations ceased to gain, though far from a stationary point.
    stalled: bool = False


def comparison_tol(rank: int) -> float:
    """Return a tolerance that is enough to tell two fits apart.

    They differ by a part of one atom's gain, which falls with the rank.
    """
    return _COMPARISON_TOL * min(1, 10 / rank)


class LowRankPursuit:
    """Grows, corrects and exchanges the atoms of some factors, in place.

    Tolerances are relative to the factors' loss plus `other_loss`, which in a stream is
    the loss of rows that are no longer held.
    """

    def __init__(
        self, factors: Factors, options: PursuitOptions, other_loss: float = 0.0
    ) -> None:
        self.factors, self.options, self._other_loss = factors, options, other_loss
        #: The least loss so far, at full rank and after each iteration.
        self.losses = [factors.loss]
        # Against a loss that tends to zero, no relative tolerance would ever be met.
        self._negligible = max(float(np.finfo(factors.dtype).eps), 1e-6) * factors.total
        # A gain this small is rounding error, and meets even a tolerance of zero.
        self._rounding = (10 * float(np.finfo(factors.dtype).eps)) ** 2 * factors.total
        #: The iterations since atoms were added; the gain and relaxation of the last.
        self._age, self._last_gain, self._last_relaxation = 0, math.inf, 1.0

    @property
    def _exhausted(self) -> bool:
        return len(self.losses) > self.options.max_iter

    @property
    def can_improve(self) -> bool:
        """Whether there are iterations left, and a loss to spend them on."""
        return not self._exhausted and self.factors.loss > self._negligible

    @property
    def _relaxation(self) -> float:
        # With one atom each half-step is exact and the power method converges at once.
        return self.options.relaxation if self.factors.rank > 1 else 1.0

    @property
    def last_gain(self) -> float:
        """The fraction of the loss that the last iteration removed."""
        return self._relative(self._last_gain)

    @property
    def _size(self) -> float:
        return (self.factors.loss + self._other_loss + self._negligible) or 1.0

    def _relative(self, gain: float) -> float:
        return 0.0 if abs(gain) <= self._rounding else gain / self._size

    def _add(self, count: int, start: AtomStart) -> None:
        """Raise the rank by `count`."""
        factors, options, goal = self.factors, self.options, self.factors.rank + count
        oracle, random_state, self._age = options.oracle, options.random_state, _RAMP
        if options.reweigh is None and (count > 1 or options.n_restarts == 1):
            oracle.add_atoms(factors, count, random_state, start=start)
            return
        # A step of the cone solvers may move weight among the old atoms, or drop one.
        for _ in range(_TRIES_PER_ATOM * count):
            if not oracle.add_best_atom(factors, options.n_restarts, random_state):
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
            self._add(
                min(max((_GROWTH - 1) * learnt, 1), rank - factors.rank),
                self.options.grow_from,
            )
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
            if not self.options.oracle.add_best_atom(
                factors, 0, self.options.random_state
            ):
                if snapshot is None:
                    factors.drop_atoms([factors.rank - 1])
                else:
                    factors.restore(snapshot)
                break
        factors.pad(rank)
        return self._relative(before - factors.loss) > _TIE

    def converge(
        self, tol: float, rival: float = math.inf, plain: bool = False
    ) -> bool:
        """Correct until the gain is within tol, or too small to catch `rival`."""
        factors, losses = self.factors, self.losses
        while not self._exhausted:
            if len(losses) % _EXACT_PERIOD == 0 and factors.completed():
                for axis in reversed(factors.axes):
                    factors.solve(axis)
                factors.refresh()
            count = min(
                _EXACT_PERIOD - len(losses) % _EXACT_PERIOD,
                self.options.max_iter + 1 - len(losses),
            )
            relaxations = np.ones(count) if plain else self._relaxations(count)
            # The loss only falls, so no greater gain can meet either test below.
            min_gain = max(
                tol * self._size,
                self._rounding,
                (factors.loss - rival) / _CATCH_UP_ITERATIONS,
            )
            gains = factors.iterate(relaxations, min_gain)
            self._age += len(gains)
            self._last_gain = gains[-1]
            self._last_relaxation = relaxations[len(gains) - 1]
            self._record(gains)
            if (
                self._relative(gains[-1]) <= tol
                or factors.loss - _CATCH_UP_ITERATIONS * gains[-1] > rival
            ):
                return True
        return False

    def _relaxations(self, count: int) -> np.ndarray:
        """Return the relaxations of the next iterations."""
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

    def weakest_atoms(self, count: int) -> list[int]:
        """Return atoms to exchange: none, if no new ones could do better."""
        factors = self.factors
        if not (count and self.can_improve):
            return []
        weakest, increase = factors.weakest_atoms(count)
        # No new atom can gain more than all the loss that is left.
        return [] if increase > factors.loss and factors.is_plain else weakest

    def exchange(
        self,
        leaving: list[int],
        tol: float,
        start: AtomStart,
        min_gain: float = _TIE,
    ) -> bool:
        """Drop some atoms, append new ones and correct; return whether that is kept.

        It is kept if it removes the fraction `min_gain` of the loss.
        """
        factors = self.factors
        before, snapshot = factors.loss, factors.snapshot()
        state = self._age, self._last_gain
        factors.drop_atoms(leaving)
        # The others take over what they can, or the new atoms would be the old again.
        factors.correct()
        self._add(len(leaving), start)
        self.converge(tol, rival=before)
        if self._relative(before - factors.loss) >= min_gain:
            return True
        factors.restore(snapshot)
        self._age, self._last_gain = state
        return False

    def _patience(self) -> float:
        """Return how many exchanges may fail before they are given up."""
        factors, options = self.factors, self.options
        # An oracle with restarts has searched already, and is expensive.
        most = 2 if options.n_restarts > 1 else math.inf
        completed = factors.completed()
        if completed is None or factors.rank - factors.n_given < 2:
            return most
        weakest = factors.weakest_atoms(1)[1]
        if weakest > factors.loss:
            return 0
        new = largest_new_gain(completed, options.random_state)
        if options.explored:
            # Only a pattern that the sample did not show justifies another search.
            is_right = self._relative(new - _MISSED_LEAD * weakest) <= _GAIN_PER_FAILURE
        else:
            is_right = weakest > _CLEAR_LEAD * new
        if is_right:
            return 0
        return min(most, 1 + self._relative(weakest) // _GAIN_PER_FAILURE)

    def _explore(self, tol: float) -> None:
        """Escape a poor local minimum, by exchanging half of the atoms at a time."""
        factors, options = self.factors, self.options
        half = (factors.rank - factors.n_given) // 2
        # Under a loose tolerance fits are too rough to compare, so less is spent.
        fraction = _COMPARISON_TOL / max(tol, _COMPARISON_TOL)
        budget = min(
            fraction * factors.entry_loss.exchange_iterations, options.max_iter
        )
        if len(self.losses) > budget:
            # A slow fit may be one that spends two atoms on one component.
            if leaving := self.weakest_atoms(min(half, 1)):
                self.exchange(leaving, tol, "singular")
                self._last_gain = math.inf
            return
        patience, at_random = self._patience(), False
        while patience and len(self.losses) <= budget:
            before, leaving = factors.loss, self.weakest_atoms(half)
            if not leaving:
                break
            if at_random:
                leaving = list(options.random_state.permutation(factors.rank)[:half])
            self.exchange(leaving, tol, "singular")
            self._last_gain = math.inf
            failed = self._relative(before - factors.loss) <= tol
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
        optimality = self._relative(factors.coordinate_gain())
        factors.refine_loss()
        return optimality

    def finish(self) -> FitReport:
        """Correct the atoms that have been grown, to the end."""
        factors, options = self.factors, self.options
        if not options.correct_atoms:
            self._revive()
            optimality = self._conclude()
            curve = np.array([self.losses[0], factors.loss])
            return FitReport(curve, optimality, True, options.start)
        if options.exchange:
            self.search()
            if options.reshape is not None and not self._exhausted:
                options.reshape(factors)
                self._last_gain = math.inf
        last = math.inf
        while True:
            is_there = options.explored and self.last_gain <= options.tol
            settled = is_there or self.converge(options.tol)
            while self._revive() and not self._exhausted:
                settled = self.converge(options.tol)
            if not options.explored or self._last_relaxation > _MILD_RELAXATION:
                # A plain step takes out the overshoot.
                self.converge(math.inf, plain=True)
            optimality = self._conclude()
            # Greedy sparse codes can undo what the corrections have gained.
            done = optimality <= options.tol or factors.loss >= last
            if done or self._exhausted:
                break
            last, self._last_gain = factors.loss, math.inf
        curve = np.maximum([*self.losses[:-1], factors.loss], factors.loss)
        stalled = done and optimality > max(options.tol, _COMPARISON_TOL)
        return FitReport(curve, optimality, settled and done, options.start, stalled)


def factorize(factors: Factors, rank: int, options: PursuitOptions) -> FitReport:
    """Take factors from the rank that they have to a fit of the given rank."""
    pursuit = LowRankPursuit(factors, options)
    pursuit.resize(rank)
    return pursuit.finish()
