"""Solvers that move along one or two atoms in an iteration.

The unified paper is Locatello, Khanna, Tschannen and Jaggi (2017), and the cone paper
is Locatello, Tschannen, Rätsch and Jaggi (2017).
"""

from collections.abc import Collection

import numpy as np

from .solver import Solver
from .state import State

# Scores that differ by less than this fraction of the pairwise gap are tied.
_TIE = 1e-9


class _Plain(Solver):
    name = "plain"

    def _steps(self, domain: str) -> Collection[str]:
        bounded = ("diameter", "open_loop") if domain == "hull" else ()
        return *super()._steps(domain), "curvature", *bounded


class MatchingPursuit(_Plain):
    """Matching pursuit: unified paper, Algorithm 4, Variant 0."""

    def _update(self, state: State) -> str:
        atom, score = state.best()
        self._shift(state, {state.include(atom): -np.sign(score)})
        return "toward"


class NonNegativeMatchingPursuit(_Plain):
    """Non-negative matching pursuit: cone paper, Algorithm 2."""

    def _update(self, state: State) -> str:
        atom, score = state.best()
        # Line 4. The sum of the weights bounds the atomic norm of x, and costs nothing.
        weight_sum = state.weights.sum()
        if weight_sum > 0 and -state.level / weight_sum < score:
            self._shift(state, {}, growth=-1 / weight_sum)
            return "shrink"
        self._shift(state, {state.include(atom): 1})
        return "toward"


class FrankWolfe(_Plain):
    """Frank-Wolfe: unified paper, Algorithm 2."""

    def _update(self, state: State) -> str:
        self._shift(state, {state.include(state.best()[0]): 1}, growth=-1)
        return "toward"


class Away(Solver):
    """Away steps: cone paper, Algorithm 3, line 6, or away-step Frank-Wolfe."""

    name = "away"

    def _update(self, state: State) -> str:
        (atom, score), scores = state.best(), state.scores()
        if state.problem.domain == "hull":
            # The weights sum to 1, so an away step needs at least two atoms.
            level, growth, can_lose = state.level, 1.0, len(scores) > 1
        else:
            level, growth, can_lose = 0.0, 0.0, len(scores) > 0
        if can_lose and scores.max() - level > level - score:
            self._shift(state, {int(scores.argmax()): -1}, growth=growth)
            return "away"
        self._shift(state, {state.include(atom): 1}, growth=-growth)
        return "toward"


class Pairwise(Solver):
    """Pairwise steps: cone paper, Algorithm 3, line 7, or pairwise Frank-Wolfe."""

    name = "pairwise"

    def _update(self, state: State) -> str:
        (atom, score), scores = state.best(), state.scores()
        # In a cone the origin is an active atom of unlimited weight and zero score.
        origin = state.problem.domain == "cone"
        amounts: dict[int, float] = {}
        # An exact line search leaves its two atoms tied. So that rounding does not
        # decide, the earliest takes the away step, and the origin comes last.
        highest = scores.max(initial=0 if origin else -np.inf)
        (tied,) = np.nonzero(scores >= highest - _TIE * max(highest - score, 0))
        if len(tied):
            amounts[int(tied[0])] = -1
        if not origin or score < 0:
            position = state.include(atom)
            amounts[position] = amounts.get(position, 0) + 1
        self._shift(state, amounts)
        return "pairwise"


class BlendedPairwise(FrankWolfe):
    """Blended pairwise conditional gradients (Tsuji, Tanaka and Pokutta, 2022).

    It takes pairwise steps within the active set while the local pairwise gap is at
    least the Frank-Wolfe gap.
    """

    name = "blended"

    def _steps(self, domain: str) -> Collection[str]:
        return Solver._steps(self, domain)

    def _update(self, state: State) -> str:
        score, scores = state.best()[1], state.scores()
        if np.ptp(scores) < state.level - score:
            return super()._update(state)
        self._shift(state, {int(scores.argmin()): 1, int(scores.argmax()): -1})
        return "pairwise"
