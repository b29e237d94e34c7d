"""Solvers that move along one or two atoms in an iteration.

"Unified" is Locatello, Khanna, Tschannen and Jaggi (2017), and "cone" is Locatello,
Tschannen, Rätsch and Jaggi (2017).
"""

from collections.abc import Collection

import numpy as np

from .solver import Solver
from .state import State


class _Plain(Solver):
    name = "plain"

    def _steps(self, domain: str) -> Collection[str]:
        bounded = ("diameter", "open_loop") if domain == "hull" else ()
        return *super()._steps(domain), "curvature", *bounded


class MatchingPursuit(_Plain):
    """Unified, Algorithm 4, Variant 0."""

    def _update(self, state: State) -> str:
        atom, score = state.best()
        self._shift(state, {state.include(atom): -np.sign(score)})
        return "toward"


class NonNegativeMatchingPursuit(_Plain):
    """Cone, Algorithm 2."""

    def _update(self, state: State) -> str:
        atom, score = state.best()
        # Line 4. The sum of the weights bounds the atomic norm of x, and costs nothing.
        mass = state.weights.sum()
        if mass > 0 and -state.level / mass < score:
            self._shift(state, {}, growth=-1 / mass)
            return "shrink"
        self._shift(state, {state.include(atom): 1})
        return "toward"


class FrankWolfe(_Plain):
    """Unified, Algorithm 2."""

    def _update(self, state: State) -> str:
        self._shift(state, {state.include(state.best()[0]): 1}, growth=-1)
        return "toward"


class Away(Solver):
    """Cone, Algorithm 3, line 6; over the hull, Frank-Wolfe with away steps."""

    name = "away"

    def _update(self, state: State) -> str:
        (atom, score), scores = state.best(), state.scores()
        if state.problem.domain == "hull":
            # What one atom gains or loses is made up by all of them, so a lone atom
            # cannot lose.
            level, growth, can_lose = state.level, 1.0, len(scores) > 1
        else:
            level, growth, can_lose = 0.0, 0.0, len(scores) > 0
        if can_lose and scores.max() - level > level - score:
            self._shift(state, {int(scores.argmax()): -1}, growth=growth)
            return "away"
        self._shift(state, {state.include(atom): 1}, growth=-growth)
        return "toward"


class Pairwise(Solver):
    """Cone, Algorithm 3, line 7; over the hull, pairwise Frank-Wolfe."""

    name = "pairwise"

    def _update(self, state: State) -> str:
        (atom, score), scores = state.best(), state.scores()
        # In a cone the origin is an active atom of unlimited weight and zero score.
        origin = state.problem.domain == "cone"
        amounts: dict[int, float] = {}
        if not origin or scores.max(initial=0) > 0:
            amounts[int(scores.argmax())] = -1
        if not origin or score < 0:
            position = state.include(atom)
            amounts[position] = amounts.get(position, 0) + 1
        self._shift(state, amounts)
        return "pairwise"


class BlendedPairwise(FrankWolfe):
    """Pairwise steps within the active set while they match a Frank-Wolfe step."""

    name = "blended"

    def _steps(self, domain: str) -> Collection[str]:
        return Solver._steps(self, domain)

    def _update(self, state: State) -> str:
        score, scores = state.best()[1], state.scores()
        if np.ptp(scores) < state.level - score:
            return super()._update(state)
        self._shift(state, {int(scores.argmin()): 1, int(scores.argmax()): -1})
        return "pairwise"
