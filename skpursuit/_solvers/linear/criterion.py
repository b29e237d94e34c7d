"""The information criterion that picks a size from the training loss alone."""

import math

import numpy as np

from ...optimize import Huber
from .path import SizeRule
from .problem import ScaledProblem, SparseModel


def information_criterion(problem: ScaledProblem, n_samples: float) -> SizeRule:
    """``deviance + k (log n + 2 log p)``, which holds for more features than samples.

    Where the scale of the noise is unknown, ``n log(loss)`` stands for the deviance.
    """
    per_column = max(problem.n_outputs - 1, 1) * math.log(max(n_samples, 2))
    search = 2 * math.log(max(int(np.count_nonzero(problem.features.norms)), 1))

    def score(model: SparseModel) -> float:
        loss = model.loss
        if isinstance(problem.loss, Huber):
            # Outliers would swamp the loss itself, but not the clipped residuals.
            slopes = (
                problem.loss.gradient(problem.predictions(model)) * problem.row_factors
            )
            loss = np.square(slopes).sum()
        # A loss this small beside that of a unit-norm target is rounding.
        loss = max(loss, 1e-26 if problem.target is not None else 1e-300)
        fit = 2 * loss if problem.known_scale else math.log(loss)
        return n_samples * fit + len(model.columns) * (per_column + search)

    # A column of noise gains less than `search`. While columns gain more, true ones may
    # be hiding each other, and the score can fall again after it has risen.
    return SizeRule(score, slack=per_column, max_size=max(n_samples // 2, 1))
