"""Additive models with pairwise interactions, by pursuit over hinges."""

from typing import Any

import numpy as np
from sklearn.utils import Tags, column_or_1d

from .._dask import LogOddsClassifierMixin, OffsetRegressorMixin, row_wise
from .._solvers.additive import AdditiveFit
from .._solvers.linear import REGRESSION_LOSSES, Loss, classification_loss
from .._utils import check_length, check_option, check_power, check_values
from ._additive_base import AdditiveModel


class AdditivePursuitRegressor(OffsetRegressorMixin, AdditiveModel):
    """A sparse generalized additive model (GAM), straight from a raw table.

    The model is a sum of piecewise linear functions of single columns, and of a few
    products of two, as in MARS. It is constant beyond the range of the training data.
    Columns need no scaling, encoding or imputation.

    Read more in the :ref:`user guide <additive_models>`.

    Parameters
    ----------
    n_terms : int or "auto", default="auto"
        The maximum number of terms. A term is a line, a hinge, a ramp, an indicator, or
        a product of two of those. "auto" chooses them, and their penalty, by
        cross-validation.
    interactions : bool or "auto", default="auto"
        Whether terms may be products, one factor of which is in the additive model or,
        in a narrow table, is any line or indicator. "auto" takes them if
        cross-validation prefers them.
    loss : {"squared_error", "huber", "poisson", "gamma", "tweedie"}, \
            default="squared_error"
        The loss. "huber" resists outliers in y. "poisson", "gamma" and "tweedie" fit a
        :ref:`GLM <linear_losses>` with a log link, for counts, positive amounts, and
        amounts that are often zero.
    power : float, default=1.5
        Under the Tweedie loss, the variance grows as this power of the mean; between 1
        and 2.
    alpha : float or "auto", default="auto"
        The strength of the ridge (l2) regularization. It multiplies half the sum of the
        squared coefficients of the standardized terms. "auto" is cross-validated with
        the terms, and is 0 if `n_terms` is given.
    monotonic_cst : array-like of shape (n_features,) or dict, default=None
        For each feature: 1 if the prediction must rise with it, -1 if it must fall,
        and 0 for no constraint. A dict gives those of some, by index or column name.
        A constrained feature is in no product.
    categorical_features : "from_dtype", array-like or None, default="from_dtype"
        Which columns of numbers are labels: those with a categorical dtype; those in a
        list of indices, names or flags; or none. Text is always categorical.
    cv : int, splitter or iterable, default=None
        The cross-validation splits for "auto"; see :ref:`linear_folds`.
    verbose : int, default=0
        Above 0, show a progress bar.
    n_jobs : int, default=None
        The number of threads. None is as many as BLAS may use, -1 all cores.

    Attributes
    ----------
    intercept_ : float
        The mean of the linear predictor on the training rows.
    support_ : ndarray of int
        The sorted indices of the selected columns.
    feature_importances_ : ndarray of shape (n_features,)
        The standard deviations of the :meth:`contributions` on the training rows,
        scaled to sum to 1.
    interactions_ : ndarray of shape (n_pairs, 2)
        The pairs of columns that have a product.
    n_terms_ : int
        The number of terms.
    alpha_ : float
        The strength of the ridge penalty that was used.
    loss_curve_ : ndarray of shape (n_iterations + 1,)
        The objective along the pursuit of the chosen terms.
    n_features_in_ : int
        The number of features seen in :meth:`fit`.
    feature_names_in_ : ndarray of shape (``n_features_in_``,)
        Their names, if X had string column names.

    Examples
    --------
    >>> import numpy as np
    >>> from skpursuit import AdditivePursuitRegressor
    >>> X = np.random.default_rng(0).uniform(-1, 1, (500, 4))
    >>> y = np.abs(X[:, 0]) + X[:, 2]
    >>> model = AdditivePursuitRegressor().fit(X, y)
    >>> np.flatnonzero(model.feature_importances_ > 0.01)
    array([0, 2])
    >>> round(model.score(X, y), 2)
    1.0
    """

    def __init__(
        self,
        n_terms: int | str = "auto",
        *,
        interactions: bool | str = "auto",
        loss: str = "squared_error",
        power: float = 1.5,
        alpha: float | str = "auto",
        monotonic_cst: Any = None,
        categorical_features: Any = "from_dtype",
        cv: Any = None,
        verbose: int = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.n_terms = n_terms
        self.interactions = interactions
        self.loss = loss
        self.power = power
        self.alpha = alpha
        self.monotonic_cst = monotonic_cst
        self.categorical_features = categorical_features
        self.cv = cv
        self.verbose = verbose
        self.n_jobs = n_jobs

    def _check_parameters(self) -> None:
        names = [
            n for n, loss in REGRESSION_LOSSES.items() if not loss.positive_features
        ]
        check_option("loss", self.loss, names)
        check_power(self.power)
        super()._check_parameters()

    def _check_targets(
        self, y: Any, weights: np.ndarray
    ) -> tuple[np.ndarray, type[Loss]]:
        y = check_values(y, "y", ensure_2d=False, dtype=np.float64, estimator=self)
        y = column_or_1d(y, warn=True)
        check_length(y, len(weights))
        return y, REGRESSION_LOSSES[self.loss]

    def _store(self, fit: AdditiveFit) -> None:
        super()._store(fit)
        self._fitted_loss = self.loss

    @row_wise
    def predict(self, X: Any, *, offset: Any = None) -> np.ndarray:
        """Predict the targets. Under a log link these are the means.

        Parameters
        ----------
        X : {array-like, data frame} of shape (n_samples, n_features)
            The samples.
        offset : float or array-like of shape (n_samples,), default=None
            Added to the linear predictor. A model that was fitted with one needs it.

        Returns
        -------
        y : ndarray of shape (n_samples,)
            The predictions.
        """
        raw = self._raw_predictions(X, offset)
        return REGRESSION_LOSSES[self._fitted_loss].inverse_link(raw)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        loss = REGRESSION_LOSSES.get(str(self.loss), Loss)
        tags.target_tags.positive_only = loss.positive_targets
        return tags


class AdditivePursuitClassifier(LogOddsClassifierMixin, AdditiveModel):
    """A sparse additive logistic regression (GAM), straight from a raw table.

    The log-odds are a sum of piecewise linear functions of single columns, and of a few
    products of two. With more than two classes the loss is multinomial. Columns need no
    scaling, encoding or imputation.

    Read more in the :ref:`user guide <additive_models>`.

    Parameters
    ----------
    n_terms : int or "auto", default="auto"
        The maximum number of terms. A term is a line, a hinge, a ramp, an indicator, or
        a product of two of those. "auto" chooses them, and their penalty, by
        cross-validation.
    interactions : bool or "auto", default="auto"
        Whether terms may be products, one factor of which is in the additive model or,
        in a narrow table, is any line or indicator. "auto" takes them if
        cross-validation prefers them.
    alpha : float or "auto", default="auto"
        The strength of the ridge (l2) regularization. It multiplies half the sum of the
        squared coefficients of the standardized terms. "auto" is cross-validated with
        the terms, and is 1e-6 if `n_terms` is given.
    monotonic_cst : array-like of shape (n_features,) or dict, default=None
        For each feature: 1 if the log-odds must rise with it, -1 if it must fall,
        and 0 for no constraint. A dict gives those of some, by index or column name.
        A constrained feature is in no product. It needs two classes.
    categorical_features : "from_dtype", array-like or None, default="from_dtype"
        Which columns of numbers are labels: those with a categorical dtype; those in a
        list of indices, names or flags; or none. Text is always categorical.
    cv : int, splitter or iterable, default=None
        The cross-validation splits for "auto"; see :ref:`linear_folds`.
    verbose : int, default=0
        Above 0, show a progress bar.
    n_jobs : int, default=None
        The number of threads. None is as many as BLAS may use, -1 all cores.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels.
    intercept_ : ndarray of shape (1,) or (n_classes,)
        The mean of the class scores on the training rows.
    support_ : ndarray of int
        The sorted indices of the selected columns.
    feature_importances_ : ndarray of shape (n_features,)
        The standard deviations of the :meth:`contributions` on the training rows,
        scaled to sum to 1.
    interactions_ : ndarray of shape (n_pairs, 2)
        The pairs of columns that have a product.
    n_terms_ : int
        The number of terms.
    alpha_ : float
        The strength of the ridge penalty that was used.
    loss_curve_ : ndarray of shape (n_iterations + 1,)
        The objective along the pursuit of the chosen terms.
    n_features_in_ : int
        The number of features seen in :meth:`fit`.
    feature_names_in_ : ndarray of shape (``n_features_in_``,)
        Their names, if X had string column names.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from skpursuit import AdditivePursuitClassifier
    >>> X, y = load_wine(return_X_y=True, as_frame=True)
    >>> AdditivePursuitClassifier().fit(X, y).score(X, y) > 0.95
    True
    """

    _default_alpha = 1e-6

    def __init__(
        self,
        n_terms: int | str = "auto",
        *,
        interactions: bool | str = "auto",
        alpha: float | str = "auto",
        monotonic_cst: Any = None,
        categorical_features: Any = "from_dtype",
        cv: Any = None,
        verbose: int = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.n_terms = n_terms
        self.interactions = interactions
        self.alpha = alpha
        self.monotonic_cst = monotonic_cst
        self.categorical_features = categorical_features
        self.cv = cv
        self.verbose = verbose
        self.n_jobs = n_jobs

    def _check_targets(
        self, y: Any, weights: np.ndarray
    ) -> tuple[np.ndarray, type[Loss]]:
        indices = self._encode_labels(y, len(weights))
        self._require_two_classes(indices, weights)
        return indices.astype(np.float64), classification_loss(len(self.classes_))

    @row_wise
    def decision_function(self, X: Any, *, offset: Any = None) -> np.ndarray:
        """Compute the class scores.

        Parameters
        ----------
        X : {array-like, data frame} of shape (n_samples, n_features)
            The samples.
        offset : float or array-like of shape (n_samples,), default=None
            Added to the linear predictor. A model that was fitted with one needs it.

        Returns
        -------
        scores : ndarray of shape (n_samples,) or (n_samples, n_classes)
            For two classes, the log-odds of the second.
        """
        return self._raw_predictions(X, offset)
