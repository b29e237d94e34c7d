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
# Held-out losses are averaged over sizes that differ by about this factor, as a logarithm.
_WINDOW = 0.3
# A curve has turned once the size is this factor, and this many columns, past its best.
_OVERSHOOT, _PATIENCE = 1.4, 6


class Choice(NamedTuple):
    """A size and a ridge. With no size, the criterion's model stands."""

    size: int | None
    ridge: float
    curve: SizeCurve


def ridges_to_try(problem: ScaledProblem) -> list[float]:
    """Return the problem's own ridge, and larger ones on the scale of its loss."""
    curvature = problem.mean_curvature(fit_intercept(problem).predictions)
    larger = [curvature * ridge for ridge in _RIDGES]
    return [problem.ridge, *(ridge for ridge in larger if ridge > 2 * problem.ridge)]


def _is_promising(curve: np.ndarray, least: float, slack: float, room: int) -> bool:
    """Say whether `room` more steps could take a curve below the `least` of all."""
    steps = len(curve) - 1
    best = int(np.argmax(curve <= curve.min() + slack))
    if steps >= _OVERSHOOT * best + _PATIENCE:
        return False
    # The curves are convex but for their noise, so they fall no faster than of late.
    recent = max(steps // 2, 1)
    fall = max(curve[-1 - recent] - curve[-1], 0) / recent
    return (
        steps < _PATIENCE or min(curve.min(), curve[-1] - fall * room) <= least + slack
    )


def search(grid: Grid, judge: Judge, n_base: int) -> Choice:
    """Validate a grid. The criterion's model is `n_base` columns into the first path."""
    paths, size = grid.paths(), len(grid.forced)
    growing = list(range(len(grid.ridges)))
    stretches = paths.begin()
    while growing and size < grid.max_size:
        count = min(max(size // 5, 4), grid.max_size - size)
        size += count
        for ridge, more in zip(growing, paths.grow(growing, count), strict=True):
            stretches[ridge] = Stretch.join(stretches[ridge], more)
        curves = [judge.curve(stretch) for stretch in stretches]
        least = min(curve.min() for curve in curves)
        growing = [
            ridge
            for ridge in growing
            if _is_promising(
                curves[ridge], least, judge.slack(least), grid.max_size - size
            )
            # The criterion's own model has to be validated too.
            or (ridge == 0 and size < n_base + 2)
        ]
    sizes = np.arange(len(grid.forced), size + 1)
    ridge, step = judge.best(stretches, np.log1p(sizes) / _WINDOW)
    is_better = judge.prefers(stretches, ridge, step)
    ridge = ridge if is_better else 0
    curve = judge.user_curve(stretches[ridge], sizes[: len(stretches[ridge].losses)])
    return Choice(int(sizes[step]) if is_better else None, grid.ridges[ridge], curve)
