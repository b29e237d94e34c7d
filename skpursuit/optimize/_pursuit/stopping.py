"""The stopping criterion: the gap, relative to a scale from the local curvature.

The initial gap is not a usable scale, since a poor start makes it arbitrarily large.
Nor is the objective value, to which any constant can be added.
"""

import math
from collections import deque

import numpy as np

from .._objectives import BuiltInLoss, Logistic
from .state import State

# The finite-difference step, relative to x: far above rounding error, yet short enough
# that an exponential is nearly linear over it.
_DIFFERENCE_STEP = 1e-3
# Lower bound on the norm of x, relative to its distance from the oracle's atom.
_MIN_RELATIVE_SIZE = 1e-7
# A gap below this, relative to the terms that it sums, is rounding error.
_GAP_ROUNDING = 1e-13
# A loss below this, relative to its scale, is zero up to rounding.
_LOSS_ROUNDING = 1e-15
# A stage of a run ends when the gap has fallen by this factor.
_STAGE_REDUCTION = 10


def _radial_sensitivity(state: State) -> float:
    """The largest change of an active atom's score when x is scaled by 100%."""
    change = state.gradient_change(-state.image, _DIFFERENCE_STEP)
    gradient_change = state.problem.pull_back(change)
    return float(np.abs(state.atom_set.inner(state.atoms, gradient_change)).max())


class RelativeGap:
    """Makes the gap of each iterate dimensionless, for comparison with `tol`.

    The scale is the gap that a 100% error in x would cause, given the curvature at x.
    It is at most `max_scale`, unless `tol` would then be below rounding error.
    """

    def __init__(self, tol: float, max_scale: float) -> None:
        self._tol, self._max_scale = tol, max_scale or np.inf
        self._scale, self._rounding = np.inf, 0.0
        self._stage_gap = np.inf
        #: Where the last whole stage began and ended.
        self._stage_ends: deque[np.ndarray] = deque(maxlen=2)
        self._null_loss: float | None = None

    def _update_scale(self, state: State, gap: float) -> None:
        if not state.atoms:
            # A relative error is not defined at the origin.
            self._scale = self._max_scale if self._max_scale < np.inf else gap
            return
        atom, _ = state.best()
        direction = state.atom_image(atom)
        if state.problem.domain == "hull":
            # Scaling x would leave the set, so it moves toward the oracle's atom.
            direction = direction - state.image
            length = float(np.linalg.norm(state.atom_vector(atom) - state.x))
            relative_size = float(np.linalg.norm(state.x)) / (length or 1)
            relative_size = min(max(relative_size, _MIN_RELATIVE_SIZE), 1)
            change = state.gradient_change(direction, _DIFFERENCE_STEP * relative_size)
            curvature = abs(float(np.vdot(change, direction)))
            sensitivity = relative_size * curvature
        else:
            sensitivity = curvature = _radial_sensitivity(state)
        terms = float(np.abs(direction * state.loss_gradient).sum())
        self._rounding = _GAP_ROUNDING * max(curvature, terms)
        attainable = self._rounding / max(self._tol, _GAP_ROUNDING)
        self._scale = max(min(max(sensitivity, gap), self._max_scale), attainable)

    def _secondary_criterion(self, state: State, gap: float, stalled: bool) -> float:
        """A guard against false convergence, which must also be at most `tol`.

        One direction of high curvature, as from a penalty, inflates the scale for all
        the others. So x must also have moved little during the last stage.
        """
        earlier = state.x if stalled else self._stage_ends[0]
        size = max(np.linalg.norm(state.x), np.linalg.norm(earlier)) or 1
        criterion = float(np.linalg.norm(state.x - earlier) / size) ** 2
        if isinstance(state.problem.loss, BuiltInLoss) and state.atoms:
            # A built-in loss has no arbitrary constant. It must be nearly zero, or
            # large relative to the further decrease that the gap allows.
            weight_sum, value = float(np.abs(state.weights).sum()), abs(state.value)
            relative_loss = value / (self._scale * weight_sum)
            if relative_loss > _LOSS_ROUNDING:
                criterion = max(
                    criterion,
                    min(math.sqrt(relative_loss), (gap * weight_sum / value) ** 2),
                )
        return criterion

    def _separation(self, state: State) -> float:
        """The square root of a logistic loss relative to its value at the origin.

        On separable labels there is no minimizer, only an infimum of zero.
        """
        if not isinstance(state.problem.loss, Logistic):
            return np.inf
        if self._null_loss is None:
            self._null_loss = state.problem.null_loss() or 1.0
        return math.sqrt(abs(state.value) / self._null_loss)

    def optimality(
        self, state: State, rescale: bool = False, stalled: bool = False
    ) -> float:
        """Return the optimality of a state. It is `stalled` if no step descends."""
        gap = state.gap()
        if gap == 0:
            return 0.0
        ends_stage = gap * _STAGE_REDUCTION <= self._stage_gap
        if ends_stage:
            self._stage_gap = gap
            self._stage_ends.append(state.x)
        if rescale or ends_stage or gap <= self._tol * self._scale:
            self._update_scale(state, gap)
        ratio = gap / self._scale
        if ratio <= self._tol and gap > self._rounding:
            # The guard is waived once the relative gap is below tol**2.
            ratio = max(
                ratio,
                min(self._secondary_criterion(state, gap, stalled), math.sqrt(ratio)),
            )
        separation = self._separation(state)
        return separation if separation < self._tol < ratio else ratio
