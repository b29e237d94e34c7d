"""Exact regression within a box, with an l1 penalty: absolute or squared error.

Both solvers minimize ``loss(residual + matrix @ (y - x)) + penalty @ abs(y)`` over
``lower <= y <= upper``. They work on the change ``y - x``, so a small one keeps its
digits, and on scaled columns, so the units of the variables do not matter.
"""

from typing import NamedTuple

import numpy as np

from .._kernels import column_sizes, solve_box_squares

# A step crosses few breakpoints, so if there are many, sort only the nearest at first.
_MANY_BREAKPOINTS = 256
_NEAREST_BREAKPOINTS = 32
# The last vertex is a safe start if the inverse of its basis stays below this.
_MAX_INVERSE = 1e8
# The relative rounding of a multiplier, and of a quantity made from unit columns.
_MULTIPLIER_ROUNDING = 1e-14
_UNIT_ROUNDING = 1e-13
# The pivots after which the updated inverse is formed afresh, before errors grow.
_REFRESH_PERIOD = 32


class PenalizedBox(NamedTuple):
    """Finite bounds on each variable, and the weight of its absolute value."""

    lower: np.ndarray
    upper: np.ndarray
    penalty: np.ndarray


def _scaled(
    matrix: np.ndarray, x: np.ndarray, box: PenalizedBox
) -> tuple[np.ndarray, np.ndarray]:
    """Each column's size, and the scaled changes that reach lower, upper and zero."""
    sizes = column_sizes(matrix, box.lower, box.upper)
    return sizes, np.array([box.lower - x, box.upper - x, -x]) * sizes


def _new_point(
    x: np.ndarray, change: np.ndarray, at: np.ndarray, box: PenalizedBox
) -> np.ndarray:
    """The new point, exactly on the bounds and zeros that `at` marks."""
    at_lower, at_upper, at_zero = at[:3]
    y = np.where(at_zero, 0, x + change)
    y = np.where(at_lower, box.lower, np.where(at_upper, box.upper, y))
    return np.minimum(np.maximum(y, box.lower), box.upper)


def _crossed(steps: np.ndarray, gains: np.ndarray, needed: float) -> np.ndarray:
    """The breakpoints along a line, up to the one where the slope turns positive."""
    if len(steps) > _MANY_BREAKPOINTS:
        near = np.argpartition(steps, _NEAREST_BREAKPOINTS)[:_NEAREST_BREAKPOINTS]
        if gains[near].sum() >= needed:
            return near[_crossed(steps[near], gains[near], needed)]
    order = steps.argsort()
    return order[: gains[order].cumsum().searchsorted(needed) + 1]


class AbsoluteRegression:
    """Least absolute deviations by the long-step simplex method, with warm starts.

    The long steps are those of Barrodale and Roberts (1973). Every term is piecewise
    linear with one breakpoint: a row of the data, the penalty on a variable, or a
    bound, which is an exact penalty. A vertex lies on as many breakpoints as there are
    variables. A pivot leaves one of them, and minimizes along that edge.
    """

    def __init__(self) -> None:
        self._basis = np.empty(0, np.intp)
        #: A subgradient of the loss that proves the last solution optimal.
        self.subgradient = np.empty(0)
        #: Whether the last call reached the minimum within its limit on pivots.
        self.is_exact = True

    def _first_vertex(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        count, size = rows.shape
        if len(self._basis) == size and self._basis.max() < count:
            try:
                inverse = np.linalg.inv(rows[self._basis])
                if np.abs(inverse).max() < _MAX_INVERSE:
                    return self._basis, inverse
            except np.linalg.LinAlgError:
                pass
        return np.arange(count - size, count), np.eye(size)

    def solve(
        self, matrix: np.ndarray, residual: np.ndarray, x: np.ndarray, box: PenalizedBox
    ) -> np.ndarray:
        """Return the minimizer, for the sum of absolute values as the loss."""
        count, size = matrix.shape
        sizes, breakpoints = _scaled(matrix, x, box)
        # The last block of terms is zero everywhere; it makes x itself a vertex.
        rows = np.asfortranarray(np.vstack([matrix / sizes, *[np.eye(size)] * 4]))
        ones, zeros, penalty = np.ones(count), np.zeros(size), box.penalty / sizes
        max_slope = np.abs(rows).sum(axis=0) + penalty
        left = np.concatenate([-ones, -2 * max_slope, zeros, -penalty, zeros])
        right = np.concatenate([ones, zeros, 2 * max_slope, penalty, zeros])
        offsets, jumps = (
            np.concatenate([residual, -breakpoints.ravel(), zeros]),
            right - left,
        )

        basis, inverse = self._first_vertex(rows)
        values = offsets - rows @ (inverse @ offsets[basis])
        sides = np.where((values > 0) | ((values == 0) & (right == 0)), 1.0, -1.0)
        self.is_exact = False
        max_pivots = 50 * size + 200  # A guard against cycling.
        for pivot in range(1, max_pivots):
            slopes = np.where(sides > 0, right, left)
            slopes[basis] = 0
            slopes[basis] = held = -(slopes @ rows) @ inverse
            excess = np.maximum(held - right[basis], left[basis] - held)
            rounding = _MULTIPLIER_ROUNDING * max_slope @ np.abs(inverse)
            leaving = (excess / rounding).argmax()
            if excess[leaving] <= rounding[leaving]:
                self.is_exact = True
                break
            side = 1.0 if held[leaving] > right[basis[leaving]] else -1.0
            edge = side * inverse[:, leaving]
            rates = rows @ edge
            rates[basis] = 0
            min_rate = _UNIT_ROUNDING * np.abs(edge).max()
            ahead = np.flatnonzero(sides * rates < -min_rate)
            if not len(ahead):
                break
            steps = -values[ahead] / rates[ahead]
            gains = jumps[ahead] * np.abs(rates[ahead])
            crossed = _crossed(steps, gains, excess[leaving])
            step, entering = max(steps[crossed[-1]], 0), ahead[crossed[-1]]
            values += step * rates
            sides[ahead[crossed]] *= -1
            values[basis[leaving]], sides[basis[leaving]] = step * side, side
            basis[leaving] = entering
            row = rows[entering] @ inverse
            column = inverse[:, leaving] / row[leaving]
            inverse -= column[:, None] * row
            inverse[:, leaving] = column
            if pivot % _REFRESH_PERIOD == 0:
                inverse = np.linalg.inv(rows[basis])

        self._basis, self.subgradient = basis, slopes[:count]
        at = np.zeros(len(rows), bool)
        at[basis] = True
        change = np.linalg.solve(rows[basis], -offsets[basis]) / sizes
        return _new_point(x, change, at[count:].reshape(4, size), box)


def squared_regression(
    matrix: np.ndarray,
    residual: np.ndarray,
    x: np.ndarray,
    box: PenalizedBox,
    linear: np.ndarray | None = None,
) -> np.ndarray:
    """Return the minimizer, for half the sum of squares plus ``linear @ y``."""
    return solve_box_squares(matrix, residual, x, *box, linear)
