"""The solver interface, and the move along a line that most solvers end with."""

from collections.abc import Collection

import numpy as np

from ..._numerics import Line, feasible_step, stepped
from .state import Halt, State
from .step_rules import Step


class Solver:
    """One iteration of a pursuit. Each run works on its own copy."""

    name: str
    #: Whether some iterations do without the oracle.
    _lazy = False

    def _steps(self, domain: str) -> Collection[str]:
        """The names of the step rules that make sense."""
        return "line_search", "short", "backtracking"

    def _prepare(self, step: Step) -> None:
        self._step = step

    def _update(self, state: State) -> str:
        """Improve the state, and return the kind of step taken."""
        raise NotImplementedError

    def _move(
        self,
        state: State,
        change: np.ndarray,
        direction: np.ndarray,
        image: np.ndarray,
        limit: float = np.inf,
    ) -> None:
        """Step along a change of the weights, given with its effects on x and image."""
        loss, signed = state.problem.loss, state.problem.domain == "span"
        descent = -float(np.vdot(state.loss_gradient, image))
        square = float(np.vdot(direction, direction))
        limit = min(limit, loss.max_step(state.image, image))
        if not signed:
            # Cone paper, Algorithm 3, line 8: a step may empty an atom, never overdraw
            # it.
            limit = min(limit, feasible_step(state.weights, change))
        if not (descent > 0 and square > 0 and limit > 0):
            raise Halt("stalled")
        line = Line(
            loss, state.image, image, descent, limit, state.value, square, state.n_iter
        )
        step = min(self._step._length(line), limit)
        weights = state.weights
        weights = weights + step * change if signed else stepped(weights, change, step)
        if (weights == state.weights).all():
            raise Halt("stalled")
        x = state.x + step * direction
        new_image = state.image + step * image if state.problem.map else x
        state.set_weights(weights, x, new_image)

    def _shift(
        self, state: State, amounts: dict[int, float], growth: float = 0.0
    ) -> None:
        """Step along ``growth * x`` plus amounts of the atoms at some positions."""
        change, direction = growth * state.weights, growth * state.x
        image = growth * state.image
        for position, amount in amounts.items():
            vector = amount * state.vector(position)
            change[position] += amount
            direction += vector
            image += state.problem.image(vector)
        self._move(state, change, direction, image)

    def _reweight(
        self, state: State, change: np.ndarray, limit: float = np.inf
    ) -> None:
        """Step along any change of the weights."""
        direction = state.problem.point(state.atoms, change)
        image = change @ state.images() if state.problem.map else direction
        self._move(state, change, direction, image, limit)
