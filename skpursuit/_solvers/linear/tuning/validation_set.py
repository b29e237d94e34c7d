"""Pick a size by the loss on samples that the user has set aside."""

from typing import Any

import numpy as np

from ...._kernels import ColumnPool
from ...._matrix import as_matrix
from ..algorithms import SizeRule
from ..problem import ScaledProblem, SparseModel

# A first-order solver takes in useless features now and then, so it gets more time.
_PATIENCE = 20


def validation_rule(
    X: Any, targets: np.ndarray, problem: ScaledProblem, target: int
) -> SizeRule:
    """Return the rule that scores a regression on X, by the sum of its own loss."""
    loss, n_rows = problem.loss.on_other_rows(targets[target]), X.shape[0]
    pool, transpose = ColumnPool(*X.shape), as_matrix(X).T

    def score(model: SparseModel) -> float:
        coef, intercept = problem.sparse_user_model(model)
        if len(new := model.columns[~pool.is_stored[model.columns]]):
            pool.add(new, np.ascontiguousarray(transpose.rows(new), np.float64))
        raw = pool.product(model.columns, coef[0])
        raw = (raw + (intercept[:, None] - loss.baseline)) / (loss.unit or 1)
        return (
            n_rows * loss.user_value(loss.value(raw)) if loss.contains(raw) else np.inf
        )

    return SizeRule(lambda: score, _PATIENCE)
