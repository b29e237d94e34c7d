"""The solver interface, and the move along a line that most solvers end with."""

from collections.abc import Collection

import numpy as np

from ..._numerics import feasible_step, stepped
from .state import MAX_HALVINGS, Halt, State
from .step_rules import Step


def _add(total: np.ndarray, amount: float, array: np.ndarray) -> None:
    total += array if amount == 1 else amount * array


def stepped_weights(state: State, change: np.ndarray, step: float) -> np.ndarray:
    """Return the weights after a step. Only over the span can they be negative."""
    if state.problem.domain == "span":
        return state.weights + step * change
    return stepped(state.weights, change, step)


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
            # Cone paper, Algorithm 3, line 8: a step may take a weight to zero, but not
            # below.
            limit = min(limit, feasible_step(state.weights, change))
        if not (descent > 0 and square > 0 and limit > 0):
            raise Halt("stalled")
        line = state.line(image, descent, limit, square)
        step = line.allowed(self._step._length(line))
        for _ in range(MAX_HALVINGS):
            weights = stepped_weights(state, change, step)
            if (weights == state.weights).all():
                break
            if not weights.all():
                # Recompute x, so that a dropped atom leaves no rounding error.
                place = state.locate(weights)
            else:
                x = state.x + step * direction
                new_image = state.image + step * image if state.problem.map else x
                place = state.locate(weights, x, new_image)
            if state.can_move_to(weights, place[1]):
                state.set_weights(weights, place)
                return
            step /= 2
        raise Halt("stalled")

    def _shift(
        self, state: State, amounts: dict[int, float], growth: float = 0.0
    ) -> None:
        """Step along ``growth * x`` plus amounts of the atoms at some positions."""
        change, direction = growth * state.weights, growth * state.x
        image = growth * state.image if state.problem.map else direction
        for position, amount in amounts.items():
            atom = state.atoms[position]
            change[position] += amount
            _add(direction, amount, state.atom_vector(atom))
            if state.problem.map:
                _add(image, amount, state.atom_image(atom))
        self._move(state, change, direction, image)

    def _reweight(
        self, state: State, change: np.ndarray, limit: float = np.inf
    ) -> None:
        """Step along any change of the weights."""
        direction = state.problem.point(state.atoms, change)
        image = change @ state.images() if state.problem.map else direction
        self._move(state, change, direction, image, limit)
