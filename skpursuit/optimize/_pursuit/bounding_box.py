"""Entrywise bounds that keep rounding error from making an iterate infeasible."""

import numpy as np


class BoundingBox:
    """The smallest box that holds the hull, or the cone, of the arrays seen so far."""

    def __init__(self, domain: str) -> None:
        self._is_cone = domain == "cone"
        self._bounds: tuple[np.ndarray, np.ndarray] | None = None

    def widen(self, array: np.ndarray) -> None:
        if self._bounds is None:
            first = np.zeros(array.shape) if self._is_cone else array
            self._bounds = np.array(first, np.float64), np.array(first, np.float64)
        lower, upper = self._bounds
        if self._is_cone:
            lower[array < 0], upper[array > 0] = -np.inf, np.inf
        else:
            np.minimum(lower, array, out=lower)
            np.maximum(upper, array, out=upper)

    def clip(self, array: np.ndarray) -> np.ndarray:
        """Return the nearest array within the box; with nothing seen, the same one."""
        if self._bounds is None:
            return array
        lower, upper = self._bounds
        clipped = np.maximum(array, lower)
        return np.minimum(clipped, upper, out=clipped)
