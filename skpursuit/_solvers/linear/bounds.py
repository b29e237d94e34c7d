"""The constraint of a lower and an upper bound on each of the user's coefficients."""

import numpy as np

from .problem import ScaledProblem, Variables
from .samples import Samples
from .task import Constraint


class Bounded(Constraint):
    """`bounds` has a row of lower and one of upper bounds, which may be infinite."""

    has_bounds = True

    def __init__(self, domain: str, bounds: np.ndarray) -> None:
        super().__init__(domain)
        self.bounds = bounds

    def impose(self, problem: ScaledProblem, samples: Samples, target: int) -> None:
        # Bounds can put weight where the data has no say: on a constant column, or for
        # a constant target. Any unit then keeps that weight.
        norms = np.where(problem.features.norms > 0, problem.features.norms, 1)
        nearest_zero = np.clip(0, *self.bounds)
        problem.ensure_unit(float(np.abs(nearest_zero * norms).max()), samples.total)
        problem.column_scale, problem.user_bounds = 1 / norms, self.bounds
        scaled = self.bounds * (norms / problem.coef_unit)
        problem.variables = Variables(self.domain, bounds=scaled)
