"""Cross-validation of the model size along whole paths."""

import copy
import warnings
from typing import Any, Self

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone, is_classifier
from sklearn.metrics import check_scoring
from sklearn.model_selection import check_cv
from sklearn.utils import Tags, get_tags, indexable
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    process_routing,
)
from sklearn.utils.metaestimators import available_if
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import check_is_fitted, validate_data

from .._solvers.linear import sample_size
from .._utils import (
    all_or_nothing,
    as_labels,
    check_count,
    check_flag,
    check_n_jobs,
    check_sample_weight,
    refuse_dask,
)
from ._base import GreedyLinearModel


def _rows(data: Any, index: np.ndarray) -> Any:
    if hasattr(data, "num_rows"):
        return data.take(index)
    return data.iloc[index] if hasattr(data, "iloc") else data[index]


def _score(scorer: Any, model: Any, X: Any, y: Any, weights: Any) -> float:
    if weights is not None:
        try:
            return scorer(model, X, y, sample_weight=weights)
        except TypeError as error:
            if "sample_weight" not in str(error):
                raise
            warnings.warn(
                "scoring takes no sample_weight, so the scores are unweighted.",
                stacklevel=2,
            )
    return scorer(model, X, y)


def _fold_scores(
    estimator: GreedyLinearModel,
    scorer: Any,
    data: tuple[Any, Any],
    split: Any,
    weights: Any,
) -> list[float]:
    """Score each size on one split; `weights` are those to fit and to score with."""
    (X, y), (train, test) = data, split
    fitting, scoring = (
        None if w is None else w[rows] for w, rows in zip(weights, split, strict=True)
    )
    held_out = _rows(X, test), y[test]
    models = estimator._along_path(_rows(X, train), y[train], fitting)
    return [_score(scorer, model, *held_out, scoring) for model in models]


def _delegated(name: str) -> Any:
    return available_if(lambda self: hasattr(self.estimator, name))


class PursuitCV(MetaEstimatorMixin, BaseEstimator):
    """Choose the number of features by cross-validation, with one pursuit per fold.

    The choice is that of a grid search over `n_nonzero_coefs`, at a fraction of the
    cost.

    Read more in the :ref:`user guide <linear_paths>`.

    Parameters
    ----------
    estimator : estimator
        A linear estimator of this package. Its own `n_nonzero_coefs` is ignored.
    max_nonzero_coefs : int, default=None
        The largest size to try. None is the number of features, but no more than 200
        and half the number of samples.
    cv : int, splitter or iterable, default=5
        The splits, as in :func:`sklearn.model_selection.check_cv`.
    scoring : str or callable, default=None
        The score to maximize. None is the estimator's own.
    one_standard_error : bool, default=False
        Take the smallest size whose mean score is within one standard error of the
        best.
    n_jobs : int, default=None
        The number of folds to run at once, with joblib. None runs them in turn, each on
        the estimator's own threads.

    Attributes
    ----------
    n_nonzero_coefs_ : int
        The chosen size.
    best_estimator_ : estimator
        The estimator of that size, refitted on all the data.
    best_score_ : float
        Its mean score over the folds.
    cv_results_ : dict of ndarray
        For each size in ``n_nonzero_coefs``: ``mean_test_score``, ``std_test_score``,
        and ``split0_test_score`` and so on.
    coef_, intercept_, support_, n_iter_, classes_
        Those of `best_estimator_`.
    n_features_in_ : int
        The number of features seen in :meth:`fit`.
    feature_names_in_ : ndarray of shape (``n_features_in_``,)
        Their names, if X had string column names.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skpursuit import MatchingPursuitRegressor, PursuitCV
    >>> X, y = load_diabetes(return_X_y=True)
    >>> search = PursuitCV(MatchingPursuitRegressor(), one_standard_error=True)
    >>> search.fit(X, y).n_nonzero_coefs_
    5
    """

    def __init__(
        self,
        estimator: Any,
        *,
        max_nonzero_coefs: int | None = None,
        cv: Any = 5,
        scoring: Any = None,
        one_standard_error: bool = False,
        n_jobs: int | None = None,
    ) -> None:
        self.estimator = estimator
        self.max_nonzero_coefs = max_nonzero_coefs
        self.cv = cv
        self.scoring = scoring
        self.one_standard_error = one_standard_error
        self.n_jobs = n_jobs

    def _check_parameters(self) -> None:
        if not isinstance(self.estimator, GreedyLinearModel):
            raise TypeError(
                "estimator must be a linear estimator of skpursuit; to use a pipeline, "
                f"make PursuitCV its last step. Got {type(self.estimator).__name__}."
            )
        check_count("max_nonzero_coefs", self.max_nonzero_coefs, optional=True)
        check_flag("one_standard_error", self.one_standard_error)
        check_n_jobs(self.n_jobs)
        if not (
            self.scoring is None
            or isinstance(self.scoring, str)
            or callable(self.scoring)
        ):
            raise TypeError(
                f"scoring must be one name or callable; got {self.scoring!r}."
            )

    def _route(self, **params: Any) -> tuple[Any, Any, dict[str, Any]]:
        """Return the weights to fit and to score with, and the splitter's arguments."""
        params = {name: value for name, value in params.items() if value is not None}
        if get_config()["enable_metadata_routing"]:
            routed = process_routing(self, "fit", **params)
            weights = routed.estimator.fit, routed.scorer.score
            return *(w.get("sample_weight") for w in weights), routed.splitter.split
        if unknown := set(params) - {"sample_weight", "groups"}:
            raise TypeError(
                f"fit got {sorted(unknown)}; enable metadata routing to pass it."
            )
        given = params.pop("sample_weight", None)
        return given, given, params

    def _choose(self, sizes: np.ndarray, scores: np.ndarray) -> None:
        means = scores.mean(axis=0)
        if np.isnan(means).all():
            raise ValueError(
                "Every mean score is NaN; use larger folds or another scoring."
            )
        best = int(np.nanargmax(means))
        if self.one_standard_error and len(scores) > 1:
            error = scores[:, best].std(ddof=1) / np.sqrt(len(scores))
            best = int(np.argmax(means >= means[best] - error))
        self.n_nonzero_coefs_, self.best_score_ = int(sizes[best]), float(means[best])
        self.cv_results_ = {
            "n_nonzero_coefs": sizes,
            "mean_test_score": means,
            "std_test_score": scores.std(axis=0),
            **{f"split{i}_test_score": row for i, row in enumerate(scores)},
        }

    @all_or_nothing
    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        groups: Any = None,
        **params: Any,
    ) -> Self:
        """Score every size on every fold, and refit the best.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training samples.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The labels or targets.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights for fitting and scoring.
        groups : array-like of shape (n_samples,), default=None
            Group labels for the splitter.
        **params : dict
            With metadata routing, the same under the names that were requested.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        self._check_parameters()
        refuse_dask(X=X, groups=groups)
        # This checks the data and the estimator's parameters before any split does.
        probe = clone(self.estimator).set_params(n_nonzero_coefs="auto")
        task = probe._task(X, as_labels(y), None)
        samples, plan = task.samples, task.plan
        validate_data(self, X, skip_check_array=True)
        table = X if hasattr(self, "feature_names_in_") else indexable(samples.X)[0]
        y = probe.classes_[samples.y] if is_classifier(probe) else samples.y
        scorer = check_scoring(self.estimator, self.scoring)
        *weights, options = self._route(
            sample_weight=sample_weight, groups=groups, **params
        )
        weights = [check_sample_weight(w, len(y)) for w in weights]
        splitter = check_cv(self.cv, y, classifier=is_classifier(probe))
        count = sample_size(weights[0], len(y))
        smallest = max(len(plan.forced), 1)
        largest = self.max_nonzero_coefs or max(min(200, int(count) // 2), smallest)
        template = clone(self.estimator).set_params(n_nonzero_coefs=largest)
        folds = Parallel(self.n_jobs)(
            delayed(_fold_scores)(template, scorer, (table, y), split, weights)
            for split in splitter.split(table, y, **options)
        )
        if not folds:
            raise ValueError("cv gave no splits; pass a splitter or a list of them.")
        # A cap above the end of a fold's path gives the model at that end.
        sizes = np.arange(smallest, max(*map(len, folds), smallest + 1))
        self._choose(sizes, np.array([np.take(f, sizes, mode="clip") for f in folds]))

        template.set_params(n_nonzero_coefs=self.n_nonzero_coefs_)
        self.best_estimator_ = template.fit(table, y, sample_weight=weights[0])
        for name in ("coef_", "intercept_", "support_", "n_iter_", "classes_"):
            if hasattr(template, name):
                setattr(self, name, getattr(template, name))
        return self

    def _best(self) -> Any:
        check_is_fitted(self)
        return self.best_estimator_

    def predict(self, X: Any) -> np.ndarray:
        """Call ``predict`` of `best_estimator_` on X."""
        return self._best().predict(X)

    @_delegated("predict_proba")
    def predict_proba(self, X: Any) -> np.ndarray:
        """Call ``predict_proba`` of `best_estimator_` on X."""
        return self._best().predict_proba(X)

    @_delegated("predict_log_proba")
    def predict_log_proba(self, X: Any) -> np.ndarray:
        """Call ``predict_log_proba`` of `best_estimator_` on X."""
        return self._best().predict_log_proba(X)

    @_delegated("decision_function")
    def decision_function(self, X: Any) -> np.ndarray:
        """Call ``decision_function`` of `best_estimator_` on X."""
        return self._best().decision_function(X)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the score of `best_estimator_` on X and y, by `scoring`."""
        if self.scoring is None:
            return self._best().score(X, y, sample_weight=sample_weight)
        refuse_dask(X=X)
        y = as_labels(y)
        return _score(
            check_scoring(self._best(), self.scoring), self._best(), X, y, sample_weight
        )

    def get_metadata_routing(self) -> MetadataRouter:
        """Return the routes from ``fit`` to the estimator, scorer and splitter."""
        router = MetadataRouter(owner=type(self).__name__)
        for name, child, method in [
            ("estimator", self.estimator, "fit"),
            ("scorer", check_scoring(self.estimator, self.scoring), "score"),
            ("splitter", check_cv(self.cv), "split"),
        ]:
            mapping = MethodMapping().add(caller="fit", callee=method)
            router.add(**{name: child}, method_mapping=mapping)
        return router

    def __sklearn_tags__(self) -> Tags:
        return copy.deepcopy(get_tags(self.estimator))
