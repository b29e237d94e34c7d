"""How near to optimal a point is, judged by the objective around that point.

The first gap is no yardstick: a bad first point makes it as large as one likes. Nor is
the value, to which any constant can be added.
"""

import math
from collections import deque

import numpy as np

from .._objectives import Logistic, Loss
from .state import State

# The gradient is compared across this share of x: far above rounding, yet so short that
# an exponential is still nearly linear.
_PROBE = 1e-3
# An x that is a smaller share than this of its hull cannot be told from the origin.
_MIN_REACH = 1e-7
# A gap below this share of the terms that it is made of is rounding.
_GAP_ROUNDING = 1e-13
# A loss below this share of its scale is zero up to rounding.
_LOSS_ROUNDING = 1e-15
# A stage of a run ends when the gap has fallen by this factor.
_STAGE_FALL = 10


def _radial_response(state: State) -> float:
    """How much the slopes of the active atoms change if x changes by its own size."""
    change = state.gradient_change(-state.image, _PROBE)
    pulled = state.problem.pull_back(change)
    return float(np.abs(state.atom_set.inner(state.atoms, pulled)).max())


class Gauge:
    """Turns the gap of each iterate into a pure number, to be compared with `tol`.

    The unit is the gap that would arise from an error in x as large as x itself, by
    the curvature at x. It is at most `largest_unit`, unless rounding forbids that.
    """

    def __init__(self, tol: float, largest_unit: float) -> None:
        self._tol, self._largest_unit = tol, largest_unit or np.inf
        self._unit, self._rounding = np.inf, 0.0
        self._stage_gap = np.inf
        #: Where the last whole stage began and ended.
        self._stage_ends: deque[np.ndarray] = deque(maxlen=2)
        self._null_loss: float | None = None

    def _measure(self, state: State, gap: float) -> None:
        if not state.atoms:
            # The origin has no size of its own.
            self._unit = self._largest_unit if self._largest_unit < np.inf else gap
            return
        atom, _ = state.best()
        direction = state.atom_image(atom)
        if state.problem.domain == "hull":
            # Scaling x would leave the set, so it moves toward the oracle's atom.
            direction = direction - state.image
            length = float(np.linalg.norm(state.atom_vector(atom) - state.x))
            reach = float(np.linalg.norm(state.x)) / (length or 1)
            reach = min(max(reach, _MIN_REACH), 1)
            change = state.gradient_change(direction, _PROBE * reach)
            whole = abs(float(np.vdot(change, direction)))
            response = reach * whole
        else:
            response = whole = _radial_response(state)
        terms = float(np.abs(direction * state.loss_gradient).sum())
        self._rounding = _GAP_ROUNDING * max(whole, terms)
        attainable = self._rounding / max(self._tol, _GAP_ROUNDING)
        self._unit = max(min(max(response, gap), self._largest_unit), attainable)

    def _doubt(self, state: State, gap: float, at_rest: bool) -> float:
        """Weigh the signs that a small gap is not the end; above `tol`, they count.

        One stiff direction, as from a penalty, inflates the unit for all the others. So
        x must have moved little during the last stage.
        """
        earlier = state.x if at_rest else self._stage_ends[0]
        size = max(np.linalg.norm(state.x), np.linalg.norm(earlier)) or 1
        doubt = float(np.linalg.norm(state.x - earlier) / size) ** 2
        if isinstance(state.problem.loss, Loss) and state.atoms:
            # A loss has no arbitrary constant. It must be nearly zero, or be large
            # beside what the gap allows it to fall by.
            mass, value = float(np.abs(state.weights).sum()), abs(state.value)
            share = value / (self._unit * mass)
            if share > _LOSS_ROUNDING:
                doubt = max(doubt, min(math.sqrt(share), (gap * mass / value) ** 2))
        return doubt

    def _separation(self, state: State) -> float:
        """The root of the share of its value at the origin that a logistic loss keeps.

        On separable labels there is no minimum to settle at, only an infimum of zero.
        """
        if not isinstance(state.problem.loss, Logistic):
            return np.inf
        if self._null_loss is None:
            self._null_loss = state.problem.null_loss() or 1.0
        return math.sqrt(abs(state.value) / self._null_loss)

    def optimality(
        self, state: State, afresh: bool = False, at_rest: bool = False
    ) -> float:
        """Return the optimality of a state. It is `at_rest` if no step can leave it."""
        gap = state.gap()
        if gap == 0:
            return 0.0
        ends_stage = gap * _STAGE_FALL <= self._stage_gap
        if ends_stage:
            self._stage_gap = gap
            self._stage_ends.append(state.x)
        if afresh or ends_stage or gap <= self._tol * self._unit:
            self._measure(state, gap)
        ratio = gap / self._unit
        if ratio <= self._tol and gap > self._rounding:
            # No doubt outlasts a gap that has met the square of the tolerance.
            ratio = max(ratio, min(self._doubt(state, gap, at_rest), math.sqrt(ratio)))
        separation = self._separation(state)
        return separation if separation < self._tol < ratio else ratio
