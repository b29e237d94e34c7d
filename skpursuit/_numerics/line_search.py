"""Line search."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq

# A slope below this share of the first is zero for every purpose.
_FLAT = 1e-9
# The search for a bracket lengthens a short step, or cuts a long one, by these factors.
_GROWTH = 4
_CUT = 16
# Enough trials to grow from the shortest step to the longest move.
_MAX_TRIALS = 600
_SHORTEST_STEP = 1e-300
# An objective that still falls after a move this long counts as unbounded.
_LONGEST_MOVE = 1e100
# The relative accuracy of the step within its bracket.
_STEP_TOL = 1e-12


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

    def minimize(self, guess: float, tol: float = _FLAT) -> float:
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
                if flat and rate > _FLAT * self.descent:
                    # Far past the minimum, a gentle slope can have climbed a long way.
                    flat = self.loss.value(point) <= self.value
                known[step] = 0.0 if flat else rate
            return known[step]

        low, ceiling = 0.0, np.inf
        furthest = _LONGEST_MOVE / np.abs(self.direction).max()
        step = min(step, furthest)
        for _ in range(_MAX_TRIALS):
            if step > furthest:
                break
            if not np.isfinite(slope(step)):
                # A user's function has a domain that it did not declare.
                ceiling, step = step, (low + step) / 2
            elif slope(step) > 0:
                # Where the curvature vanishes, the first step is too long by far.
                while low == 0 and step > _SHORTEST_STEP and slope(step / _CUT) > 0:
                    step /= _CUT
                return brentq(
                    slope, low, step, xtol=_SHORTEST_STEP, rtol=_STEP_TOL, disp=False
                )
            elif slope(step) == 0 or step in (low, self.limit):
                return step
            else:
                low, step = step, min(_GROWTH * step, self.limit, (step + ceiling) / 2)
        if ceiling < np.inf:
            return low
        raise ValueError(
            "The objective falls without bound along an atom; bound it below, or use "
            "domain='hull'."
        )
