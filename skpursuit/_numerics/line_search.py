"""Line search."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq


@dataclass
class Line:
    """The loss along ``start + step * direction``, in the space of images."""

    loss: Any
    start: np.ndarray
    direction: np.ndarray
    #: The rate of descent at the start: positive.
    descent: float
    #: The longest step that is feasible and stays in the domain of the loss.
    limit: float
    value: float = np.nan
    #: The squared length of the direction in the space of x.
    square: float = np.nan
    n_iter: int = 0

    def slope(self, step: float) -> float:
        gradient = self.loss.gradient(self.start + step * self.direction)
        return float(np.vdot(gradient, self.direction))

    def curvature(self) -> float:
        """The second derivative at the start, or 0 if it is unknown."""
        product = self.loss.hessian_product(self.start, self.direction.reshape(1, -1))
        return 0.0 if product is None else float(np.vdot(product, self.direction))

    def minimize(self, guess: float, tol: float = 1e-9) -> float:
        """Return the best step: in closed form, or by a safeguarded secant method.

        That method stops once the slope is within `tol` times the slope at the start.
        """
        curvature = self.curvature()
        step = min(self.descent / curvature if curvature > 0 else guess, self.limit)
        if curvature > 0 and self.loss.is_quadratic:
            return step
        known = {0.0: -self.descent}

        def slope(step: float) -> float:
            if step not in known:
                point = self.start + step * self.direction
                rate = float(np.vdot(self.loss.gradient(point), self.direction))
                flat = abs(rate) <= tol * self.descent
                if flat and rate > 1e-9 * self.descent:
                    # Far past the minimum, a gentle slope can have climbed a long way.
                    flat = self.loss.value(point) <= self.value
                known[step] = 0.0 if flat else rate
            return known[step]

        low, ceiling = 0.0, np.inf
        furthest = 1e100 / np.abs(self.direction).max()
        step = min(step, furthest)
        for _ in range(600):
            if step > furthest:
                break
            if not np.isfinite(slope(step)):
                # A user's function has a domain that it did not declare.
                ceiling, step = step, (low + step) / 2
            elif slope(step) > 0:
                # Where the curvature vanishes, the first step is too long by far.
                while not low and step > 1e-300 and slope(step / 16) > 0:
                    step /= 16
                return brentq(slope, low, step, xtol=1e-300, rtol=1e-12, disp=False)
            elif slope(step) == 0 or step in (low, self.limit):
                return step
            else:
                low, step = step, min(4 * step, self.limit, (step + ceiling) / 2)
        if ceiling < np.inf:
            return low
        raise ValueError(
            "The objective falls without bound along an atom; bound it below, or use "
            "domain='hull'."
        )
