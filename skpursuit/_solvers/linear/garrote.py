"""The non-negative garrote: penalized factors on the coefficients of a dense fit."""

import numpy as np

from .dense_ridge import DenseRidge
from .problem import ScaledProblem, Variables
from .samples import Samples
from .selection import Evidence, choose_penalty
from .task import Constraint


class Garrote(Constraint):
    """Each coefficient is a non-negative multiple of its start.

    `alpha` weighs the sum of the multiples, and None chooses it. `starts` holds the
    user's coefficients for each target, and None makes them by a ridge fit.
    """

    scales_columns = True

    def __init__(self, alpha: float | None, starts: list[np.ndarray] | None) -> None:
        super().__init__("cone")
        self.alpha, self.starts = alpha, starts

    def impose(self, problem: ScaledProblem, samples: Samples, target: int) -> None:
        ridge = None
        if self.starts is None:
            ridge = DenseRidge(problem, samples.shares, samples.size)
            factors = ridge.coefficients()
        else:
            factors = problem.full(problem.scaled_model(self.starts[target]))
        if self.alpha is None:
            # A start from the user's estimator cannot be made again for each fold.
            evidence = Evidence(problem, samples, target, holds_out=ridge is not None)
            penalty, problem.guess, problem.penalty_curve = choose_penalty(
                problem, evidence, factors, ridge
            )
        else:
            penalty = self.alpha / (problem.loss_unit or 1)
        problem.variables = Variables("cone", factors=factors, l1=penalty)
