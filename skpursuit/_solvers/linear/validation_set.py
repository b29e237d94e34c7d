"""Pick a size by the loss on samples that the user has set aside."""

from typing import Any

import numpy as np

from ...optimize import Huber, Objective, Poisson, SquaredError
from .path import SizeRule
from .problem import ScaledProblem, SparseModel

# A first-order solver takes in useless features now and then, so it gets more time.
_PATIENCE = 20


def validation_rule(problem: ScaledProblem, X: Any, y: np.ndarray) -> SizeRule:
    """Return the rule that scores a regression on X and y, by its own loss."""
    loss: Objective = SquaredError(y)
    if isinstance(problem.loss, Poisson):
        loss = Poisson(y)
    elif isinstance(problem.loss, Huber):
        loss = Huber(y, threshold=problem.loss.threshold)

    def score(model: SparseModel) -> float:
        coef, intercept = problem.sparse_user_model(model)
        predictions = X[:, model.columns] @ coef[0] + intercept
        return loss.value(predictions) if loss.contains(predictions) else np.inf

    return SizeRule(score, patience=_PATIENCE)
