"""What the linear estimators share."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags, check_array
from sklearn.utils.validation import check_is_fitted, validate_data

from .._validation import FLOAT_DTYPES, check_sample_weight


class LinearRegressor(RegressorMixin, BaseEstimator):
    """A regressor that predicts ``X @ coef_.T + intercept_``."""

    coef_: np.ndarray
    intercept_: Any

    def _validate_training_data(
        self, X: Any, y: Any, sample_weight: Any
    ) -> tuple[Any, np.ndarray, np.ndarray | None]:
        """Check all but that X and y are finite, which `standardized` does for free."""
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is "
                "None."
            )
        X = validate_data(
            self,
            X,
            accept_sparse=["csr", "csc"],
            dtype=FLOAT_DTYPES,
            ensure_all_finite=False,
        )
        y = check_array(
            y,
            dtype=FLOAT_DTYPES,
            ensure_2d=False,
            ensure_all_finite=False,
            input_name="y",
            estimator=self,
        )
        if len(y) != X.shape[0]:
            raise ValueError(
                f"X and y have inconsistent numbers of samples: {X.shape[0]} and "
                f"{len(y)}. Give one row of y for each row of X."
            )
        return X, y, check_sample_weight(sample_weight, len(y))

    def predict(self, X: Any) -> np.ndarray:
        """Predict the targets.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        y : ndarray of shape (n_samples,) or (n_samples, n_targets)
            The predictions.
        """
        check_is_fitted(self)
        X = validate_data(
            self, X, accept_sparse=["csr", "csc"], dtype=FLOAT_DTYPES, reset=False
        )
        return X @ self.coef_.T + self.intercept_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.target_tags.multi_output = True
        return tags
