"""What the model improvement is measured against, to tell when a run is over."""

from collections.abc import Sequence

import numpy as np

from .interface import Model

# Where the minimum is zero, `tol` is relative to this share of the objective's range.
_RANGE_SHARE = 1e-6
# The objective is probed this share of x away, and twice as far.
_PROBE = 0.01
# An x below this share of the set is too near the origin to show how much the objective
# varies. Nor does any probe shrink with x below the second share.
_NEAR_ORIGIN = 1e-3
_MIN_REACH = 1e-6


class Yardstick:
    """The size of the objective, bounded by how much it varies around the point.

    The size alone would be inflated by a constant, and the decrease so far by a bad
    start. The probes lead toward `landmarks`, which are feasible points.
    """

    def __init__(self, model: Model, landmarks: Sequence[np.ndarray]) -> None:
        self._model, self._landmarks = model, landmarks
        self._first_value: float | None = None

    def scale(self, value: float) -> float:
        """Return a bound on the scale that costs nothing."""
        if self._first_value is None:
            self._first_value = value
        return max(abs(value), _RANGE_SHARE * (self._first_value - value))

    def _variation(self, x: np.ndarray, value: float, move: np.ndarray) -> float:
        """How much the objective changes over a move, extrapolated from its start."""
        near, far = (
            self._model.value(x + share * move) - value
            for share in (_PROBE, 2 * _PROBE)
        )
        if not (np.isfinite(near) and np.isfinite(far)):
            return np.inf
        return abs(near) / _PROBE + abs(far - 2 * near) / (2 * _PROBE**2)

    def local_scale(self, x: np.ndarray, value: float) -> float:
        """Return the scale at a point, from a few values of the objective near it."""
        direction = max((point - x for point in self._landmarks), key=np.linalg.norm)
        if not direction.any():
            return np.inf
        reach = float(np.linalg.norm(x) / np.linalg.norm(direction))
        reach = min(max(reach, _MIN_REACH), 1)
        variation = ceiling = self._variation(x, value, reach * direction)
        if reach < _NEAR_ORIGIN:
            ceiling = self._variation(x, value, direction)
        return min(max(abs(value), _RANGE_SHARE * variation), ceiling)
