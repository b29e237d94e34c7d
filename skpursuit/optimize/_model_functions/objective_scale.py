"""The scale that makes the model improvement relative, for the stopping test."""

from collections.abc import Sequence

import numpy as np

from .interface import Model

# Where the minimum is zero, `tol` is relative to this fraction of the objective's
# range.
_RANGE_FRACTION = 1e-6
# The finite-difference step, relative to x. The objective is evaluated at one and two
# such steps.
_PROBE = 0.01
# Below this norm, relative to the set, x is too near the origin to show how much the
# objective varies.
_NEAR_ORIGIN = 1e-3
# Lower bound on that relative norm, so that the step does not vanish with x.
_MIN_RELATIVE_SIZE = 1e-6


class ObjectiveScale:
    """The absolute objective, bounded by how much it varies around the point.

    The value alone would be inflated by an additive constant, and the decrease so far
    by a poor start. The variation is measured toward one of `feasible_points`.
    """

    def __init__(self, model: Model, feasible_points: Sequence[np.ndarray]) -> None:
        self._model, self._feasible_points = model, feasible_points
        self._first_value: float | None = None

    def scale(self, value: float) -> float:
        """Return a bound on the scale that costs nothing."""
        if self._first_value is None:
            self._first_value = value
        return max(abs(value), _RANGE_FRACTION * (self._first_value - value))

    def _variation(self, x: np.ndarray, value: float, move: np.ndarray) -> float:
        """How much the objective changes over a move, extrapolated from its start."""
        near, far = (
            self._model.value(x + fraction * move) - value
            for fraction in (_PROBE, 2 * _PROBE)
        )
        if not (np.isfinite(near) and np.isfinite(far)):
            return np.inf
        return abs(near) / _PROBE + abs(far - 2 * near) / (2 * _PROBE**2)

    def local_scale(self, x: np.ndarray, value: float) -> float:
        """Return the scale at a point, from a few values of the objective near it."""
        direction = max(
            (point - x for point in self._feasible_points), key=np.linalg.norm
        )
        if not direction.any():
            return np.inf
        relative_size = float(np.linalg.norm(x) / np.linalg.norm(direction))
        relative_size = min(max(relative_size, _MIN_RELATIVE_SIZE), 1)
        variation = ceiling = self._variation(x, value, relative_size * direction)
        if relative_size < _NEAR_ORIGIN:
            ceiling = self._variation(x, value, direction)
        return min(max(abs(value), _RANGE_FRACTION * variation), ceiling)
