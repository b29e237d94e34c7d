"""Search sizes and ridges together, for as long as the held-out loss may yet fall."""

from typing import NamedTuple

import numpy as np

from ..newton import fit_intercept
from ..problem import ScaledProblem, SizeCurve
from .greedy_paths import Grid
from .judge import Judge
from .stretch import Stretch

# Beside the loss's curvature along a standardized column. A weak ridge only steadies
# columns that are nearly dependent, so its exact value matters little.
_RIDGES = 0.001, 0.01, 0.1, 0.3, 1.0, 3.0
# Held-out losses are averaged over sizes whose logarithms differ by about this.
_WINDOW = 0.3
# A curve has turned once the size is this factor, and this many columns, past its best.
_OVERSHOOT, _PATIENCE = 1.4, 10
# On a table with fewer samples than this, a curve under at least this ridge can rise
# and fall again, as more columns average out the luck of the first. It is followed for
# as long as it could come within this factor of the best.
_SMALL_TABLE, _STRONG_RIDGE, _WITHIN = 400, 0.1, 1.5
# Beyond this many coefficients steps are dear, and only so many ridges go on.
_MANY_COEFFICIENTS, _LATE_RIDGES = 150, 3


class Choice(NamedTuple):
    """A size and a ridge. With no size, the criterion's model stands."""

    size: int | None
    ridge: float
    curve: SizeCurve


def ridges_to_try(problem: ScaledProblem) -> list[float]:
    """Return the problem's own ridge, and larger ones on the scale of its loss."""
    larger = np.multiply(_RIDGES, _curvature(problem))
    return [problem.ridge, *larger[larger > 2 * problem.ridge].tolist()]


def _curvature(problem: ScaledProblem) -> float:
    return problem.mean_curvature(fit_intercept(problem).predictions)


def _has_turned(curve: np.ndarray, slack: float) -> bool:
    best = int(np.argmax(curve <= curve.min() + slack))
    return len(curve) > _OVERSHOOT * best + _PATIENCE


def _hope(curve: np.ndarray, room: int) -> float:
    """What a curve could reach in `room` more steps, falling as fast as of late."""
    recent = max(len(curve) // 2, 1)
    fall = max(curve[-1 - recent] - curve[-1], 0) / recent
    return float(curve[-1] - fall * room)


def search(grid: Grid, judge: Judge, n_base: int) -> Choice:
    """Validate a grid, on whose first path the criterion has picked `n_base`."""
    strong, first = np.inf, grid.problem.size(grid.forced)
    if (
        judge.has_folds
        and judge.n_samples * grid.problem.n_outputs < _SMALL_TABLE
        and not judge.is_settled
    ):
        strong = _STRONG_RIDGE * _curvature(grid.problem)

    def is_promising(ridge: int, curve: np.ndarray, least: float) -> bool:
        slack, hope = judge.slack(least), _hope(curve, grid.max_size - size)
        if grid.ridges[ridge] >= strong:
            return hope <= _WITHIN * least
        can_win = len(curve) <= _PATIENCE or min(curve.min(), hope) <= least + slack
        return can_win and not _has_turned(curve, slack)

    paths, size = grid.paths(), first
    growing = list(range(len(grid.ridges)))
    stretches = paths.begin()
    while growing and size < grid.max_size:
        count = min(max(size // 5, 4), grid.max_size - size)
        size += count
        for ridge, more in zip(growing, paths.grow(growing, count), strict=True):
            stretches[ridge] = Stretch.join(
                stretches[ridge], judge.with_search_cost(more)
            )
        curves = [judge.curve(stretch) for stretch in stretches]
        least = min(curve.min() for curve in curves)
        growing = [i for i in growing if is_promising(i, curves[i], least)]
        width = max(size, *(each.n_coefficients.max() for each in stretches))
        if growing and width * grid.problem.n_outputs > _MANY_COEFFICIENTS:
            # The best ridge only grows with the size.
            leader = int(np.argmin([curves[i][-1] for i in growing]))
            growing = growing[leader : leader + _LATE_RIDGES]
        # The first path has to reach the criterion's model, and perhaps the dense one.
        is_needed = size < n_base + 2 or judge.expects_better(least)
        if is_needed and len(curves[0]) > size - first:
            growing = sorted({0, *growing})
    sizes = np.arange(first, size + 1)
    ridge, step = judge.best(stretches, np.log1p(sizes) / _WINDOW)
    is_better = judge.prefers(stretches, ridge, step)
    ridge = ridge if is_better else 0
    curve = judge.user_curve(stretches[ridge], sizes[: len(stretches[ridge].losses)])
    return Choice(int(sizes[step]) if is_better else None, grid.ridges[ridge], curve)
