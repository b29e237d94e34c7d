"""Feature selection by the support of a pursuit."""

from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, has_fit_parameter

from .._utils import Summary, all_or_nothing, as_labels, as_numbers, refuse_dask
from ._base import GreedyLinearModel
from ._cv import PursuitCV
from ._matching_pursuit import MatchingPursuitClassifier, MatchingPursuitRegressor

# Whole numbers that take more values than this are amounts, not classes.
_MAX_CLASSES = 20


def default_estimator(y: Any) -> GreedyLinearModel:
    """Return a classifier for labels or a few whole numbers, or else a regressor."""
    if y is None:
        return MatchingPursuitRegressor()
    values = np.asarray(as_labels(y))
    if values.dtype.kind == "O" and not any(isinstance(v, str) for v in values.flat):
        values = values.astype(float)
    if values.dtype.kind not in "iuf":
        return MatchingPursuitClassifier()
    if values.ndim != 1 or not np.isfinite(values).all():
        return MatchingPursuitRegressor()
    most = max(min(_MAX_CLASSES, len(values) // 2), 2)
    is_whole = (values == np.round(values)).all()
    if is_whole and 2 <= len(np.unique(values)) <= most:
        return MatchingPursuitClassifier()
    return MatchingPursuitRegressor()


class SupportSelector(MetaEstimatorMixin, SelectorMixin, BaseEstimator):
    """Keeps the columns in `support_`."""

    __metadata_request__fit: ClassVar[dict[str, bool]] = {
        "groups": True,
        "offset": True,
    }

    support_: np.ndarray

    def _copy_input_attributes(self, estimator: Any) -> None:
        self.n_features_in_ = estimator.n_features_in_
        self.__dict__.pop("feature_names_in_", None)
        if hasattr(estimator, "feature_names_in_"):
            self.feature_names_in_ = estimator.feature_names_in_

    def transform(self, X: Any) -> Any:
        """Reduce X to the features that are kept.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        X_new : {array-like, sparse matrix} of shape (n_samples, n_selected_features)
            The same values, in the columns of `support_`.
        """
        refuse_dask(X=X)
        return super().transform(as_numbers(X) if np.ma.isMaskedArray(X) else X)

    def _get_support_mask(self) -> np.ndarray:
        check_is_fitted(self)
        return np.isin(np.arange(self.n_features_in_), self.support_)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.target_tags.required = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


class PursuitSelector(SupportSelector):
    """Keep exactly the features that a pursuit uses.

    Unlike :class:`~sklearn.feature_selection.SelectFromModel` it has no threshold, so
    it drops no feature whose coefficient is small, and keeps none of an empty model's.

    Read more in the :ref:`user guide <inspection_selection>`.

    Parameters
    ----------
    estimator : estimator, default=None
        A linear estimator of this package, or a :class:`PursuitCV`. None is
        :class:`MatchingPursuitClassifier` for labels, or whole numbers that take up to
        20 values, and otherwise :class:`MatchingPursuitRegressor`.

    Attributes
    ----------
    estimator_ : estimator
        The fitted clone.
    support_ : ndarray of int
        The sorted indices of the features that are kept.
    n_features_in_ : int
        The number of features seen in :meth:`fit`.
    feature_names_in_ : ndarray of shape (``n_features_in_``,)
        Their names, if X had string column names.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skpursuit import MatchingPursuitRegressor, PursuitSelector
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> selector = PursuitSelector(MatchingPursuitRegressor(3)).fit(X, y)
    >>> selector.get_feature_names_out().tolist()
    ['bmi', 'bp', 's5']
    """

    def __init__(self, estimator: Any = None) -> None:
        self.estimator = estimator

    @all_or_nothing
    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        groups: Any = None,
        offset: Any = None,
    ) -> Self:
        """Fit the estimator, and keep its support.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training samples.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The labels or targets.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights of the samples.
        groups : array-like of shape (n_samples,), default=None
            Labels of the samples that the estimator's cross-validation keeps together.
        offset : float or array-like of shape (n_samples,), default=None
            A known part of the linear predictor, such as the logarithm of an exposure.
            With several outputs it may have a column for each.

        Returns
        -------
        self : object
            The fitted selector.
        """
        refuse_dask(X=X)
        if self.estimator is None:
            estimator = default_estimator(y)
        elif isinstance(self.estimator, GreedyLinearModel | PursuitCV):
            estimator = clone(self.estimator)
        else:
            raise TypeError(
                "estimator must be a linear estimator of skpursuit, a PursuitCV or "
                f"None; got {self.estimator!r}."
            )
        options = {} if offset is None else {"offset": offset}
        if groups is not None and has_fit_parameter(estimator, "groups"):
            options["groups"] = groups
        self.estimator_ = estimator.fit(X, y, sample_weight=sample_weight, **options)
        self.support_ = estimator.support_
        self._copy_input_attributes(estimator)
        return self

    def summary(self, **options: Any) -> Summary:
        """List the features that are kept, as `estimator_` does.

        Parameters
        ----------
        **options : dict
            Those of :meth:`MatchingPursuitRegressor.summary`.

        Returns
        -------
        summary : :ref:`Summary <inspection_summary>`
            It prints as a table, shows as HTML in a notebook, and has ``to_frame()``.
        """
        check_is_fitted(self)
        summary = self.estimator_.summary(**options)
        summary.title = f"{type(self).__name__} of {summary.title}"
        return summary
