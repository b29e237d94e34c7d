"""How near to optimal a point is, judged by the objective around that point.

The first gap is no yardstick: a bad first point makes it as large as one likes. Nor is
the value, to which any constant can be added.
"""

import math

import numpy as np

from .._objectives import Loss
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
# The unit is measured again when the gap has fallen by this factor.
_FALL_BETWEEN_PROBES = 10


def _radial_response(state: State) -> float:
    """How much the slopes of the active atoms change if x changes by its own size."""
    change = state.gradient_change(-state.image, _PROBE)
    pulled = state.problem.pull_back(change)
    return float(np.abs(state.atom_set.inner(state.atoms, pulled)).max())


class Gauge:
    """Turns the gap of each iterate into a pure number, to be compared with `tol`.

    The unit is the gap that would arise from an error in x as large as x itself, by
    the curvature at x. It is at most `largest_unit`.
    """

    def __init__(self, tol: float, largest_unit: float) -> None:
        self._tol, self._largest_unit = tol, largest_unit or np.inf
        self._unit = self._gap_when_measured = np.inf
        self._rounding = 0.0

    def _measure(self, state: State, gap: float) -> None:
        self._gap_when_measured = gap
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
        self._unit = min(max(response, gap, attainable), self._largest_unit)

    def _doubt(self, state: State, gap: float, last_x: np.ndarray) -> float:
        """Weigh the signs that a small gap is not the end; above `tol`, they count.

        One stiff direction, as from a penalty, inflates the unit for all the others.
        """
        size = max(np.linalg.norm(state.x), np.linalg.norm(last_x)) or 1
        doubt = float(np.linalg.norm(state.x - last_x) / size) ** 2
        if isinstance(state.problem.loss, Loss) and state.atoms:
            # A loss has no arbitrary constant. It must be nearly zero, or be large
            # beside what the gap allows it to fall by.
            mass, value = float(np.abs(state.weights).sum()), abs(state.value)
            share = value / (self._unit * mass)
            if share > _LOSS_ROUNDING:
                doubt = max(doubt, min(math.sqrt(share), (gap * mass / value) ** 2))
        return doubt

    def optimality(
        self, state: State, last_x: np.ndarray, afresh: bool = False
    ) -> float:
        """Return the optimality of a state that the last step reached from `last_x`."""
        gap = state.gap()
        if gap == 0:
            return 0.0
        has_fallen = gap * _FALL_BETWEEN_PROBES <= self._gap_when_measured
        if afresh or has_fallen or gap <= self._tol * self._unit:
            self._measure(state, gap)
        ratio = gap / self._unit
        if ratio > self._tol or gap <= self._rounding:
            return ratio
        # No doubt outlasts a gap that has met the square of the tolerance.
        return max(ratio, min(self._doubt(state, gap, last_x), math.sqrt(ratio)))
