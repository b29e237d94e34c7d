"""The constraint of an l1 ball or a simplex, in the units of the user's columns."""

import numpy as np

from .problem import ScaledProblem, Variables
from .samples import Samples
from .task import Constraint


class Hull(Constraint):
    """An l1 ball if `signed`, and otherwise a simplex.

    `alpha` weighs half the sum of squares of the user's coefficients.
    """

    scales_columns = True

    def __init__(self, radius: float, signed: bool, alpha: float) -> None:
        super().__init__("hull")
        self.radius, self.signed, self.alpha = radius, signed, alpha

    def impose(self, problem: ScaledProblem, samples: Samples, target: int) -> None:
        # The constraint can put weight where the data has no say: on a constant column,
        # or for a constant target. Any unit then keeps that weight.
        norms = samples.features.norms
        problem.ensure_unit(self.radius * float(norms.max()), samples.total)
        problem.column_scale = 1 / np.where(norms > 0, norms, 1)
        factors = 1 / (problem.column_scale[None] * problem.coef_unit)
        problem.variables = Variables("hull", self.radius, self.signed, factors)
        problem.ridge = self.alpha / (problem.loss_unit or 1)
