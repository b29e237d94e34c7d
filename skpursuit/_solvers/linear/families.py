"""The losses, each of which turns samples into one scaled problem for each target."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._matrix import standardized
from ..._utils import require_memory
from ...optimize import Logistic, Objective, Poisson
from .groups import ColumnGroups
from .losses import Multinomial
from .problem import ScaledProblem, inverse_roots
from .samples import Samples
from .task import Family, Task


def weighted_problem(
    samples: Samples, loss: Any, intercept: Any, **options: Any
) -> ScaledProblem:
    """Return the problem for a loss that holds the sample weights itself."""
    return ScaledProblem(
        samples.features,
        loss,
        intercept=np.atleast_1d(intercept) if samples.center else None,
        row_factors=inverse_roots(samples.shares),
        coef_unit=math.sqrt(samples.total),
        **options,
    )


def residual_norm(
    samples: Samples, y: np.ndarray, mean: Callable[..., Any]
) -> Callable[[np.ndarray], float]:
    """Return the user's residual norm as a function of the predictions."""
    return lambda z: math.sqrt(samples.total * samples.shares @ (mean(z[0]) - y) ** 2)


class SquaredFamily(Family):
    """Half the squared error."""

    is_least_squares = True

    def problems(self, task: Task) -> list[ScaledProblem]:
        samples = task.samples
        views = [
            standardized(y[:, None], samples.weights, samples.center, name="y")
            for y in samples.targets()
        ]
        return [
            ScaledProblem.least_squares(samples.features, view, samples.total)
            for view in views
        ]


class JointFamily(SquaredFamily):
    """The squared errors of all targets, each relative to its own variance."""

    is_joint = True

    def problems(self, task: Task) -> list[ScaledProblem]:
        samples = task.samples
        y = standardized(samples.targets().T, samples.weights, samples.center, name="y")
        problem = ScaledProblem.joint(samples.features, y, samples.total)
        problem.groups = ColumnGroups(np.arange(samples.X.shape[1]), samples.size)
        return [problem]


class PoissonFamily(Family):
    """Half the Poisson deviance, with a log link."""

    def _problem(self, samples: Samples, y: np.ndarray) -> ScaledProblem:
        loss, mean = Poisson(y[None], weights=samples.shares[None]), samples.shares @ y
        if mean == 0:
            raise ValueError(
                "y is all zeros; loss='poisson' needs at least one positive value."
            )
        norm = residual_norm(samples, y, np.exp)
        return weighted_problem(samples, loss, math.log(mean), residual_norm=norm)

    def problems(self, task: Task) -> list[ScaledProblem]:
        return [self._problem(task.samples, y) for y in task.samples.targets()]


@dataclass(frozen=True)
class LogisticFamily(Family):
    """The log loss of class indices. Two classes share one output."""

    n_classes: int

    def problems(self, task: Task) -> list[ScaledProblem]:
        samples, n_classes = task.samples, self.n_classes
        require_memory(
            (n_classes, n_classes, len(samples.y)),
            f"The curvature of the loss for {n_classes} classes",
            "Merge rare classes, or fit each with OneVsRestClassifier.",
        )
        indicators = (samples.y == np.arange(n_classes)[:, None]).astype(float)
        priors = np.log(np.maximum(indicators @ samples.shares, 1e-20))
        loss: Objective
        if n_classes == 2:
            loss = Logistic(indicators[1:], weights=samples.shares[None])
            intercept = priors[1:] - priors[0]
        else:
            loss = Multinomial(indicators, samples.shares)
            intercept = priors - priors.mean()
        return [
            weighted_problem(
                samples, loss, intercept, n_outputs=len(intercept), known_scale=True
            )
        ]
