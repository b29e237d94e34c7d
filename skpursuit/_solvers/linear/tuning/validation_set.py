"""Pick a size by the loss on samples that the user has set aside."""

from typing import Any

import numpy as np

from ...._matrix import standardized
from ..algorithms import SizeRule
from ..design import Design
from ..problem import ScaledProblem, SparseModel

# A first-order solver takes in useless features now and then, so it gets more time.
_PATIENCE = 20


def validation_rule(
    X: Any, targets: np.ndarray, problem: ScaledProblem, target: int
) -> SizeRule:
    """Return the rule that scores a regression on X, by the sum of its own loss."""
    loss, n_rows = problem.loss.on_other_rows(targets[target]), X.shape[0]
    design = Design(standardized(X), loss.weights)
    deviations = design.features.norms / np.sqrt(n_rows)

    def score(model: SparseModel) -> float:
        coef, intercept = problem.sparse_user_model(model)
        raw = coef * deviations[model.columns] @ design.stored_block(model.columns)
        raw = (raw + intercept - loss.baseline) / (loss.unit or 1)
        return (
            n_rows * loss.user_value(loss.value(raw)) if loss.contains(raw) else np.inf
        )

    return SizeRule(lambda: score, _PATIENCE)
