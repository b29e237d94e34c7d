"""Exact line search: bracket the root of the directional derivative, then refine."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq

# A directional derivative below this, relative to the initial one, counts as zero.
_SLOPE_RTOL = 1e-9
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
# At the limit a guarded loss may be singular, though rounding lets it pass `contains`.
# So the search first tries these fractions of the limit, and goes on only if it must.
_APPROACH = 0.9, 0.99
# Between those two, the slope of a barrier grows tenfold, and surely by this factor.
_BARRIER_GROWTH = 5
# Values within this relative tolerance are equal up to rounding.
_VALUE_ROUNDING = 1e-14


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
    #: Undoes any violation of the feasible set that is due to rounding.
    clip: Callable[[np.ndarray], np.ndarray] = np.asarray
    #: Whether a point within the limit can still be outside the domain of the loss.
    is_guarded: bool = False
    #: A quicker way to the second derivative along a direction, for a quadratic.
    quadratic_form: Callable[[np.ndarray], float] | None = None

    def _point(self, step: float) -> np.ndarray | None:
        point = self.clip(self.start + step * self.direction)
        return None if self.is_guarded and not self.loss.contains(point) else point

    def _slope_at(self, point: np.ndarray | None) -> float:
        if point is None:
            return np.inf
        # A trial that is not finite has only gone too far, and deserves no warning.
        with np.errstate(all="ignore"):
            return float(np.vdot(self.loss.gradient(point), self.direction))

    def slope(self, step: float) -> float:
        """The derivative after a step; infinite outside the domain."""
        return self._slope_at(self._point(step))

    def value_at(self, step: float) -> float:
        """The value after a step; infinite outside the domain."""
        point = self._point(step)
        with np.errstate(all="ignore"):
            return np.inf if point is None else self.loss.value(point)

    def curvature(self) -> float:
        """The second derivative at the start, or 0 if it is unknown."""
        if self.quadratic_form is not None:
            return self.quadratic_form(self.direction)
        product = self.loss.hessian_product(self.start, self.direction.reshape(1, -1))
        return 0.0 if product is None else float(np.vdot(product, self.direction))

    def allowed(self, step: float) -> float:
        """Cut a step to the limit, or to half of it if a barrier rises there."""
        if step < self.limit or not self.is_guarded:
            return min(step, self.limit)
        far, near = (self.slope(fraction * self.limit) for fraction in _APPROACH)
        is_barrier = near >= max(_BARRIER_GROWTH * far, self.descent)
        return self.limit / 2 if is_barrier else self.limit

    def _longest_trial(self, low: float) -> float:
        """How far to look, when the loss is known to fall up to the step `low`."""
        stops = [fraction * self.limit for fraction in _APPROACH if self.is_guarded]
        return next((stop for stop in stops if stop > low), self.limit)

    def minimize(self, guess: float, tol: float = _SLOPE_RTOL) -> float:
        """Return the best step: in closed form for a quadratic, else by Brent's method.

        That method stops once the slope is within `tol` times the slope at the start.
        """
        curvature = self.curvature()
        step = min(self.descent / curvature if curvature > 0 else guess, self.limit)
        if curvature > 0 and self.loss.is_quadratic:
            return step
        known = {0.0: -self.descent}

        def slope(step: float) -> float:
            if step not in known:
                point = self._point(step)
                rate = self._slope_at(point)
                flat = abs(rate) <= tol * self.descent
                if flat and rate > 0 and not np.isnan(self.value):
                    # A small positive slope can also occur far past the minimum, so
                    # check the value.
                    rise = self.loss.value(point) - self.value
                    flat = rise <= _VALUE_ROUNDING * abs(self.value)
                known[step] = 0.0 if flat else rate
            return known[step]

        low, ceiling = 0.0, np.inf
        furthest = _LONGEST_MOVE / np.abs(self.direction).max()
        step = min(step, furthest, self._longest_trial(low))
        for _ in range(_MAX_TRIALS):
            if step > furthest:
                break
            if not np.isfinite(slope(step)):
                # The point is outside the domain, whether that is declared or not.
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
                low = step
                step = min(_GROWTH * low, self._longest_trial(low), (low + ceiling) / 2)
        if ceiling < np.inf:
            return low
        raise ValueError(
            "The objective falls without bound along an atom; bound it below, or use "
            "domain='hull'."
        )
