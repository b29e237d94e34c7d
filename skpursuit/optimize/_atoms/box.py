"""The corners of a box."""

from typing import Any

import numpy as np

from ..._utils import check_finite_array
from .interface import AtomSet

# Relative tolerance for a point that rounding has put beyond a face of the box.
_FACE_ROUNDING = 1e-12


class Box(AtomSet):
    """The corners of a box. An atom is a boolean array: True picks the upper bound.

    Parameters
    ----------
    lower, upper : array-like
        Finite bounds. They are broadcast to the shape of x.
    """

    def __init__(self, lower: Any, upper: Any) -> None:
        self.lower, self.upper = np.broadcast_arrays(
            check_finite_array("lower", lower), check_finite_array("upper", upper)
        )
        if self.lower.ndim == 0:
            raise ValueError("lower or upper must be an array with the shape of x.")
        if np.any(self.lower > self.upper):
            raise ValueError("The box is empty: lower must not exceed upper.")
        self.shape = self.lower.shape
        self.symmetric = np.array_equal(self.lower, -self.upper)

    def best(self, gradient: np.ndarray) -> np.ndarray:
        """Return the corner that lies furthest against the gradient."""
        return gradient < 0

    def vector(self, atom: np.ndarray) -> np.ndarray:
        """Return a corner's coordinates."""
        return np.where(atom, self.upper, self.lower)

    def _clip(self, x: np.ndarray) -> np.ndarray:
        return np.clip(x, self.lower, self.upper)

    def _radius(self) -> float:
        return float(np.linalg.norm(np.maximum(-self.lower, self.upper)))

    def _diameter(self) -> float:
        return float(np.linalg.norm(self.upper - self.lower))

    def _norm(self, x: np.ndarray) -> float:
        # The least c >= 0 for which c * upper >= x and c * -lower >= -x.
        bounds, values = np.stack([self.upper, -self.lower]), np.stack([x, -x])
        scale = float((values[bounds > 0] / bounds[bounds > 0]).max(initial=0))
        slack = _FACE_ROUNDING * np.abs(values)
        return scale if np.all(scale * bounds >= values - slack) else np.inf

    def _min_width(self) -> float:
        used = (self.lower != 0) | (self.upper != 0)
        widths = np.minimum(self.upper, -self.lower)[used]
        return max(float(widths.min()), 0.0) if used.any() else 0.0
