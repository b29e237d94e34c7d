"""A classifier's labels, and what it derives from its scores, in memory or lazily."""

from typing import Any, ClassVar

import numpy as np
from scipy.special import log_expit, log_softmax
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils import assert_all_finite, column_or_1d
from sklearn.utils.multiclass import check_classification_targets

from .._utils import as_labels, as_numbers, check_length, is_dask, threads
from .blocks import RowBlocks, check_weights
from .lazy import row_wise
from .pairing import map_paired
from .tasks import shared


def _count_correct(
    X: Any, y: Any, weights: Any, offset: Any, model: Any
) -> tuple[float, float]:
    """Return the weight of a block's rows whose label is predicted, and of all."""
    if not X.shape[0] or not (weights := check_weights(weights, X.shape[0])).any():
        return 0, 0
    return model.score(X, y, weights, offset=offset) * weights.sum(), weights.sum()


class LogOddsClassifierMixin(ClassifierMixin):
    """For a classifier whose `decision_function` is a log-odds or a logit."""

    __metadata_request__decision_function: ClassVar[dict[str, bool]] = {"offset": True}
    __metadata_request__predict_proba: ClassVar[dict[str, bool]] = {"offset": True}
    __metadata_request__predict_log_proba: ClassVar[dict[str, bool]] = {"offset": True}

    classes_: np.ndarray
    decision_function: Any

    def _encode_labels(self, y: Any, n_samples: int) -> np.ndarray:
        """Set `classes_`, and return the index of each sample's class."""
        y = column_or_1d(as_labels(y), warn=True)
        check_length(y, n_samples)
        assert_all_finite(y, input_name="y")
        check_classification_targets(y)
        self.classes_, indices = np.unique(y, return_inverse=True)
        return indices

    def _require_two_classes(self, indices: np.ndarray, weights: np.ndarray) -> None:
        if np.count_nonzero(np.bincount(indices, weights)) < 2:
            raise ValueError(
                f"{type(self).__name__} needs samples of at least 2 classes with "
                "positive weight, but y has no more than one class."
            )

    @row_wise
    def predict(self, X: Any, *, offset: Any = None) -> np.ndarray:
        """Predict the most probable class.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The samples, in any form that `fit` takes.
        offset : float or array-like of shape (n_samples,), default=None
            Added to the linear predictor. A model that was fitted with one needs it.

        Returns
        -------
        y : ndarray of shape (n_samples,)
            The labels.
        """
        scores = self.decision_function(X, offset=offset)
        indices = scores.argmax(axis=1) if scores.ndim > 1 else (scores > 0).astype(int)
        return self.classes_[indices]

    @row_wise
    def predict_log_proba(self, X: Any, *, offset: Any = None) -> np.ndarray:
        """Compute the logarithms of the class probabilities.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The samples, in any form that `fit` takes.
        offset : float or array-like of shape (n_samples,), default=None
            Added to the linear predictor. A model that was fitted with one needs it.

        Returns
        -------
        log_probabilities : ndarray of shape (n_samples, n_classes)
            In the order of ``classes_``.
        """
        scores = self.decision_function(X, offset=offset)
        if scores.ndim > 1:
            logs = log_softmax(scores, axis=1)
        else:
            logs = log_expit(np.column_stack([-scores, scores]))
        # A probability that rounds to 1 has the logarithm 0.
        logs[np.exp(logs) == 1] = 0
        return logs

    @row_wise
    def predict_proba(self, X: Any, *, offset: Any = None) -> np.ndarray:
        """Compute the class probabilities.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The samples, in any form that `fit` takes.
        offset : float or array-like of shape (n_samples,), default=None
            Added to the linear predictor. A model that was fitted with one needs it.

        Returns
        -------
        probabilities : ndarray of shape (n_samples, n_classes)
            In the order of ``classes_``.
        """
        return np.exp(self.predict_log_proba(X, offset=offset))

    def score(
        self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None
    ) -> float:
        """Return the weighted fraction of the rows of X whose label y is predicted."""
        if is_dask(X):
            return self._dask_score(X, y, sample_weight, offset)
        weights = as_numbers(sample_weight, "sample_weight")
        return float(
            accuracy_score(
                as_labels(y), self.predict(X, offset=offset), sample_weight=weights
            )
        )

    def _dask_score(self, X: Any, y: Any, sample_weight: Any, offset: Any) -> float:
        from dask import compute

        blocks = RowBlocks(X)
        self.predict(blocks.example, offset=None if offset is None else 0)
        inputs = {"y": y, "sample_weight": sample_weight, "offset": offset}
        parts = map_paired(_count_correct, blocks, shared(self), **inputs)
        with threads(1):
            correct, total = np.sum(compute(*parts), axis=0)
        if not total:
            raise ValueError("X has no rows, or sample_weight is zero for all of them.")
        return float(correct / total)
