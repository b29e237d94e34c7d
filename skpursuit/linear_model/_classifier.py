"""The base of the linear classifiers: labels, class weights and probabilities."""

from typing import Any

import numpy as np
from scipy.special import log_expit, log_softmax
from sklearn.base import ClassifierMixin
from sklearn.utils import assert_all_finite, column_or_1d
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets

from .._dask import row_wise
from .._solvers.linear import Loss, Samples, are_repeats, classification_loss
from .._utils import as_labels, as_numbers, check_finite_array, refuse_dask, warn
from ._base import GreedyLinearModel, check_length

# A class of fewer samples than this, with this many times their fraction of the weight,
# drowns the evidence of the others.
_FEW_MEMBERS, _INFLATION = 5, 10


class GreedyClassifier(ClassifierMixin, GreedyLinearModel):
    """A sparse linear classifier with the logistic loss."""

    class_weight: Any

    def _loss(self, y: np.ndarray) -> type[Loss]:
        return classification_loss(len(self.classes_))

    def _n_outputs(self, samples: Samples) -> int:
        return 1 if len(self.classes_) == 2 else len(self.classes_)

    def _class_weights(self, y: np.ndarray, totals: np.ndarray) -> np.ndarray:
        if self.class_weight is None:
            return np.ones(len(totals))
        if isinstance(self.class_weight, dict):
            given = compute_class_weight(self.class_weight, classes=self.classes_, y=y)
            if check_finite_array("class_weight", given).min() >= 0:
                return given
        elif self.class_weight == "balanced":
            return totals.mean() / np.where(totals > 0, totals, 1)
        raise ValueError(
            "class_weight must be None, 'balanced' or a dict of non-negative weights; "
            f"got {self.class_weight!r}."
        )

    def _check_targets(self, y: Any, weights: Any) -> tuple[np.ndarray, Any]:
        y = column_or_1d(as_labels(y), warn=True)
        check_length(y, len(weights))
        assert_all_finite(y, input_name="y")
        check_classification_targets(y)
        self.classes_, indices = np.unique(y, return_inverse=True)
        given, totals = weights, np.bincount(indices, weights)
        weights = given * self._class_weights(y, totals)[indices]
        if np.count_nonzero(np.bincount(indices, weights)) < 2:
            raise ValueError(
                f"{type(self).__name__} needs samples of at least 2 classes with "
                "positive weight, but y has no more than one class."
            )
        if self.class_weight is not None and isinstance(self.n_nonzero_coefs, str):
            self._warn_of_tiny_classes(indices, given, weights)
        return indices, weights

    def _warn_of_tiny_classes(
        self, indices: np.ndarray, given: np.ndarray, weights: np.ndarray
    ) -> None:
        counts = np.bincount(indices, given if are_repeats(given) else given > 0)
        fractions = np.bincount(indices, weights) / weights.sum()
        is_inflated = fractions > _INFLATION * counts / counts.sum()
        (tiny,) = np.nonzero(is_inflated & (counts < _FEW_MEMBERS))
        if len(tiny):
            warn(
                f"class_weight gives {fractions[tiny].sum():.0%} of the weight to the "
                f"{counts[tiny].sum():g} samples of {self.classes_[tiny].tolist()}, "
                "which are too few to choose features on. Merge or drop those classes, "
                "lower their weight, or give n_nonzero_coefs."
            )

    @row_wise
    def decision_function(self, X: Any) -> np.ndarray:
        """Compute the class scores.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        scores : ndarray of shape (n_samples,) or (n_samples, n_classes)
            For two classes, the log-odds of the second.
        """
        scores = self._raw_predictions(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    @row_wise
    def predict(self, X: Any) -> np.ndarray:
        """Predict the most probable class.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        y : ndarray of shape (n_samples,)
            The labels.
        """
        scores = self.decision_function(X)
        indices = scores.argmax(axis=1) if scores.ndim > 1 else (scores > 0).astype(int)
        return self.classes_[indices]

    @row_wise
    def predict_log_proba(self, X: Any) -> np.ndarray:
        """Compute the logarithms of the class probabilities.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        log_probabilities : ndarray of shape (n_samples, n_classes)
            In the order of ``classes_``.
        """
        scores = self.decision_function(X)
        if scores.ndim > 1:
            return log_softmax(scores, axis=1)
        return log_expit(np.column_stack([-scores, scores]))

    @row_wise
    def predict_proba(self, X: Any) -> np.ndarray:
        """Compute the class probabilities.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        probabilities : ndarray of shape (n_samples, n_classes)
            In the order of ``classes_``.
        """
        return np.exp(self.predict_log_proba(X))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the weighted fraction of the rows of X whose label y is predicted."""
        refuse_dask(X=X)
        weights = as_numbers(sample_weight, "sample_weight")
        return super().score(X, as_labels(y), weights)
