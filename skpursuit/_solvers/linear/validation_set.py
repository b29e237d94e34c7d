"""Pick a size by the loss on samples that the user has set aside."""

from typing import Any

import numpy as np

from ..._matrix import Selection, as_matrix
from ...optimize import Huber, Objective, Poisson, SquaredError
from .path import SizeRule
from .problem import ScaledProblem, SparseModel

# A first-order solver takes in useless features now and then, so it gets more time.
_PATIENCE = 20


class _Predictor:
    """Predicts on some rows. It reads each of their columns once, for all models."""

    def __init__(self, X: Any) -> None:
        self._matrix, self._count = as_matrix(X), 0
        self._places = np.full(X.shape[1], -1)
        self._block = np.empty((0, X.shape[0]))

    def _fetch(self, new: np.ndarray) -> None:
        first, self._count, length = (
            self._count,
            self._count + len(new),
            self._block.shape[1],
        )
        if self._count > len(self._block):
            self._block = np.resize(self._block, (2 * self._count + 16, length))
        plain = Selection(new, np.zeros(len(new)), np.ones(len(new)), np.ones(length))
        self._block[first : self._count] = self._matrix.take(plain, slice(None))
        self._places[new] = np.arange(first, self._count)

    def __call__(self, columns: np.ndarray, coef: np.ndarray) -> np.ndarray:
        if len(new := columns[self._places[columns] < 0]):
            self._fetch(new)
        weights = np.zeros(self._count)
        weights[self._places[columns]] = coef
        return weights @ self._block[: self._count]


def validation_rule(problem: ScaledProblem, X: Any, y: np.ndarray) -> SizeRule:
    """Return the rule that scores a regression on X and y, by its own loss."""
    loss: Objective = SquaredError(y)
    if isinstance(problem.loss, Poisson):
        loss = Poisson(y)
    elif isinstance(problem.loss, Huber):
        loss = Huber(y, threshold=problem.loss.threshold)

    predict = _Predictor(X)

    def score(model: SparseModel) -> float:
        coef, intercept = problem.sparse_user_model(model)
        predictions = predict(model.columns, coef[0]) + intercept
        return loss.value(predictions) if loss.contains(predictions) else np.inf

    return SizeRule(score, patience=_PATIENCE)
