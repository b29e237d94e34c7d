"""Score every model of a path on one split: for the usual scores, in one product."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from scipy.special import log_softmax
from sklearn.base import is_classifier

from .._solvers.linear import LinearFit, Outcome, Task, stacked_path
from .._utils import is_frame, warn
from ._base import GreedyLinearModel

#: Takes predictions of shape (sizes, outputs, rows), y and the weights of the rows.
PathScore = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


def take_rows(table: Any, rows: np.ndarray) -> Any:
    """Return some rows of an array, a sparse matrix or a frame."""
    return nw.from_native(table)[rows].to_native() if is_frame(table) else table[rows]


def weighted_score(scorer: Any, model: Any, X: Any, y: Any, weights: Any) -> float:
    """Call a scorer, with the weights if it takes them."""
    if weights is not None:
        try:
            return scorer(model, X, y, sample_weight=weights)
        except TypeError as error:
            if "sample_weight" not in str(error):
                raise
            warn("scoring takes no sample_weight, so the scores are unweighted.")
    return scorer(model, X, y)


def variances(y: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """Return the weighted variance of each target."""
    y = y.reshape(len(y), -1)
    deviations = y - np.average(y, axis=0, weights=weights)
    return np.average(np.square(deviations), axis=0, weights=weights)


def _mean_squares(found: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.square(found - y.reshape(len(y), -1).T) @ weights


def _r2(squares: np.ndarray, variance: np.ndarray) -> np.ndarray:
    # As in scikit-learn, a constant target scores 1 if it is met and otherwise 0.
    unexplained = (squares > 0).astype(float)
    np.divide(squares, variance, out=unexplained, where=variance > 0)
    return 1 - unexplained.mean(axis=1)


def _class_scores(found: np.ndarray) -> np.ndarray:
    """Two classes share one output, beside which the first scores zero."""
    if found.shape[1] > 1:
        return found
    return np.concatenate([np.zeros_like(found), found], axis=1)


def _log_likelihood(
    found: np.ndarray, y: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    own = log_softmax(_class_scores(found), axis=1)[:, y, np.arange(len(y))]
    # scikit-learn clips the probabilities so.
    return np.maximum(own, np.log(np.finfo(float).eps)) @ weights


_REGRESSION: dict[str, PathScore] = {
    "r2": lambda found, y, w: _r2(_mean_squares(found, y, w), variances(y, w)),
    "neg_mean_squared_error": lambda *data: -_mean_squares(*data).mean(axis=1),
    "neg_root_mean_squared_error": lambda *data: (
        -np.sqrt(_mean_squares(*data)).mean(axis=1)
    ),
    "neg_mean_absolute_error": lambda found, y, w: (
        -(np.abs(found - y.reshape(len(y), -1).T) @ w).mean(axis=1)
    ),
}
_CLASSIFICATION: dict[str, PathScore] = {
    "accuracy": lambda found, y, w: (_class_scores(found).argmax(axis=1) == y) @ w,
    "neg_log_loss": _log_likelihood,
}


def path_score(
    estimator: GreedyLinearModel, scoring: Any, variance: np.ndarray | None
) -> PathScore | None:
    """Return a score as a function of whole paths, if it is one of the usual ones.

    R2 is relative to `variance` if that is given, and otherwise to each fold's own.
    """
    table = _CLASSIFICATION if is_classifier(estimator) else _REGRESSION
    if scoring is None and type(estimator).score.__module__.startswith("skpursuit."):
        scoring = "accuracy" if is_classifier(estimator) else "r2"
    if not isinstance(scoring, str):
        return None
    if scoring == "r2" and variance is not None:
        return lambda *data: _r2(_mean_squares(*data), variance)
    return table.get(scoring)


@dataclass(frozen=True)
class SplitScorer:
    """The data of a search, and how to score on it."""

    #: The samples as the estimator is to see them, and as an array or sparse matrix.
    X: Any
    values: Any
    y: np.ndarray
    #: For a classifier, the index of each row's class.
    labels: np.ndarray | None
    fit_weights: np.ndarray | None
    score_weights: np.ndarray | None
    #: The groups of rows, for an estimator that cross-validates within each split.
    groups: np.ndarray | None
    scorer: Any
    at_once: PathScore | None

    def _training_data(self, train: np.ndarray) -> tuple[Any, np.ndarray, Any, Any]:
        weights = None if self.fit_weights is None else self.fit_weights[train]
        if self.labels is not None:
            # A row without weight keeps the place of each absent class.
            examples = np.unique(self.labels, return_index=True)[1]
            absent = np.delete(examples, np.unique(self.labels[train]))
            if len(absent):
                weights = np.ones(len(train)) if weights is None else weights
                weights = np.append(weights, np.zeros(len(absent)))
                train = np.append(train, absent)
        groups = None if self.groups is None else self.groups[train]
        return take_rows(self.X, train), self.y[train], weights, groups

    def can_use(self, train: np.ndarray, test: np.ndarray) -> bool:
        """Say whether a split has something to learn from, and something to score."""
        if self.fit_weights is not None:
            train = train[self.fit_weights[train] > 0]
        if self.score_weights is not None:
            test = test[self.score_weights[test] > 0]
        if self.labels is not None and len(np.unique(self.labels[train])) < 2:
            return False
        return len(train) > 0 and len(test) > 0

    def _together(
        self, task: Task, entries: list[list[Outcome]], test: np.ndarray
    ) -> np.ndarray:
        assert self.at_once is not None
        columns, coef, intercept = stacked_path(entries)
        X = self.values[:, columns][test]
        flat = coef.reshape(intercept.size, len(columns))
        found = (X @ flat.T).T.reshape(*intercept.shape, len(test)) + intercept[
            ..., None
        ]
        found = task.samples.loss.inverse_link(found)
        weights = np.ones(len(test))
        if self.score_weights is not None:
            weights = self.score_weights[test]
        y = self.y if self.labels is None else self.labels
        return self.at_once(found, y[test], weights / weights.sum())

    def scores(
        self, estimator: GreedyLinearModel, train: np.ndarray, test: np.ndarray
    ) -> tuple[np.ndarray, int]:
        """Return the score for each size from 0 on, and the size of the first model."""
        model, task, entries = estimator._path_entries(*self._training_data(train))
        smallest = max(each.problem.size(each.model.columns) for each in entries[0])
        if self.at_once is not None:
            return self._together(task, entries, test), smallest
        X, y = take_rows(self.X, test), self.y[test]
        weights = None if self.score_weights is None else self.score_weights[test]
        scores = []
        for outcomes in entries:
            model._store(task, LinearFit.of(outcomes))
            scores.append(weighted_score(self.scorer, model, X, y, weights))
        return np.array(scores), smallest
