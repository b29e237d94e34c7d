"""The base of the linear classifiers: labels, class weights and probabilities."""

from typing import Any

import numpy as np
from sklearn.utils.class_weight import compute_class_weight

from .._dask import LogOddsClassifierMixin, RemoteSamples, row_wise
from .._solvers.linear import Loss, Samples, are_repeats, classification_loss
from .._utils import (
    check_finite_array,
    warn,
)
from ._base import GreedyLinearModel

# A class of fewer samples than this, with this many times their fraction of the weight,
# drowns the evidence of the others.
_FEW_MEMBERS, _INFLATION = 5, 10


class GreedyClassifier(LogOddsClassifierMixin, GreedyLinearModel):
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
        indices = self._encode_labels(y, len(weights))
        y = self.classes_[indices]
        given, totals = weights, np.bincount(indices, weights)
        weights = given * self._class_weights(y, totals)[indices]
        self._require_two_classes(indices, weights)
        if self.class_weight is not None and isinstance(self.n_nonzero_coefs, str):
            self._warn_of_tiny_classes(indices, given, weights)
        return indices, weights

    def _dask_samples(self, X: Any, y: Any, sample_weight: Any, offset: Any) -> Samples:
        rows, dtype = self._remote_rows(X, y, sample_weight, offset, None)
        # With each label only once, scikit-learn would doubt that they are classes.
        labels = np.tile(rows.survey.strata, 2)
        indices = self._encode_labels(labels, len(labels))[: len(labels) // 2]
        rows.reweight(self._class_weights(self.classes_, rows.totals))
        self._require_two_classes(indices, rows.totals)
        if self.class_weight is not None and isinstance(self.n_nonzero_coefs, str):
            self._warn_of_tiny_classes(indices, rows.counts, rows.totals)
        return RemoteSamples(rows, self._loss(indices), self.fit_intercept, dtype)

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
    def decision_function(self, X: Any, *, offset: Any = None) -> np.ndarray:
        """Compute the class scores.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The samples.
        offset : float or array-like of shape (n_samples,), default=None
            Added to the linear predictor. A model that was fitted with one needs it.

        Returns
        -------
        scores : ndarray of shape (n_samples,) or (n_samples, n_classes)
            For two classes, the log-odds of the second.
        """
        scores = self._raw_predictions(X, offset)
        return scores[:, 0] if scores.shape[1] == 1 else scores
