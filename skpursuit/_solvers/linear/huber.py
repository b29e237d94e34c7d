"""The Huber loss, with a threshold that follows the noise in the data."""

from dataclasses import dataclass

import numpy as np

from ..._numerics import weighted_quantile
from .criterion import Criterion
from .engines import NewtonEngine
from .families import residual_norm, weighted_problem
from .losses import BoundedHuber
from .problem import ScaledProblem
from .samples import Samples
from .task import Family, Plan, Task

# The median absolute deviation of a standard normal variable.
_NORMAL_DEVIATION = 0.6745
# So few pilot fits also keep the loss smooth when most of the data fits exactly.
_MAX_PILOTS = 6
# A target is wild if it is this many typical deviations from the median.
_WILD = 1000


def _reach(deviations: np.ndarray, shares: np.ndarray) -> float:
    """The size beyond which an absolute deviation is wild."""
    shares = shares * (deviations > 0)
    if not shares.any():
        return np.inf
    return _WILD * weighted_quantile(deviations, shares / shares.sum())


def _spread(residuals: np.ndarray, shares: np.ndarray) -> float:
    """A robust estimate of the standard deviation, which is zero only if all agree."""
    sizes = np.abs(residuals - weighted_quantile(residuals, shares))
    if median := weighted_quantile(sizes, shares):
        return median / _NORMAL_DEVIATION
    return float(shares @ np.minimum(sizes, _reach(sizes, shares)))


def _problem(samples: Samples, y: np.ndarray, threshold: float) -> ScaledProblem:
    # Measured from its median, a target with a large offset loses no digits.
    baseline = weighted_quantile(y, samples.shares) if samples.center else 0.0
    y = y - baseline
    reach = max(_reach(np.abs(y), samples.shares), threshold)
    loss = BoundedHuber(y[None], threshold, samples.shares[None], reach)
    return weighted_problem(
        samples,
        loss,
        0.0,
        loss_offset=loss.constant,
        baseline=baseline,
        residual_norm=residual_norm(samples, y, np.asarray),
    )


@dataclass(frozen=True)
class HuberFamily(Family):
    """The loss turns linear at `epsilon` robust standard deviations of the noise."""

    epsilon: float

    def _pilot_spread(self, task: Task, y: np.ndarray, threshold: float) -> float:
        """The spread of the residuals of a fit that picks its own size."""
        samples, constraint = task.samples, task.constraint
        problem = _problem(samples, y, threshold)
        if not constraint.scales_columns:
            constraint.impose(problem, samples, 0)
        rule = Criterion(problem, samples.size).rule()
        path = NewtonEngine(Plan(forced=task.plan.forced)).run(problem, rule)
        predictions = problem.predictions(path.models[path.best()])
        return _spread(y - predictions[0], samples.shares)

    def _threshold(self, task: Task, y: np.ndarray) -> float:
        """Alternate between a pilot fit and the spread of its residuals.

        The pilot ignores the cap, so the threshold is the same for every cap.
        """
        trial = safe = _spread(y, task.samples.shares) or float(np.abs(y).max()) or 1.0
        least = np.inf
        for _ in range(_MAX_PILOTS):
            spread = self._pilot_spread(task, y, self.epsilon * trial)
            if spread > max(1.5 * least, trial):
                # So low a threshold clips the signal too, and selection loses its way.
                break
            if spread > 0.9 * trial:
                return self.epsilon * spread
            safe, trial, least = trial, max(spread, trial / 4), min(spread, least)
        return self.epsilon * safe

    def problems(self, task: Task) -> list[ScaledProblem]:
        return [
            _problem(task.samples, y, self._threshold(task, y))
            for y in task.samples.targets()
        ]
