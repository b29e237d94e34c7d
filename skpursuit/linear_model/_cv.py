"""Cross-validation of the model size along whole paths."""

import copy
from dataclasses import replace
from itertools import product
from typing import Any, Self

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone, is_classifier
from sklearn.metrics import check_scoring
from sklearn.model_selection import check_cv
from sklearn.utils import Tags, assert_all_finite, get_tags, indexable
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
    Summary,
    all_or_nothing,
    as_labels,
    check_count,
    check_finite_array,
    check_flag,
    check_n_jobs,
    check_offset,
    check_sample_weight,
    is_frame,
    refuse_dask,
)
from ._base import GreedyLinearModel
from ._features import whole_groups
from ._path_scores import (
    SplitScorer,
    path_score,
    variances,
    weighted_score,
    with_offset,
)


def _delegated(name: str) -> Any:
    return available_if(lambda self: hasattr(self.estimator, name))


class PursuitCV(MetaEstimatorMixin, BaseEstimator):
    """Choose the number of features by cross-validation, with one pursuit per fold.

    The choice is that of a grid search over `n_nonzero_coefs`, at a fraction of the
    cost, and no features at all is a candidate too.

    Read more in the :ref:`user guide <linear_paths>`.

    Parameters
    ----------
    estimator : estimator
        A linear estimator of this package. Its own `n_nonzero_coefs` is ignored.
    max_nonzero_coefs : int, default=None
        The largest number of features to try. None is the number of features, but no
        more than 200 and half the number of samples.
    alphas : array-like of float, default=None
        Values of the estimator's `alpha` to search beside the number of features. None
        keeps the estimator's own.
    cv : int, splitter or iterable, default=5
        The splits, as in :func:`sklearn.model_selection.check_cv`.
    scoring : str or callable, default=None
        The score to maximize. None is the estimator's own. For a classifier that is
        accuracy, which is coarse; "neg_log_loss" tells the candidates apart far better.
    one_standard_error : bool, default=False
        Take the fewest features whose mean score is within one standard error of the
        best.
    n_jobs : int, default=None
        The number of folds to run at once, with joblib. None runs them in turn, each on
        the estimator's own threads.

    Attributes
    ----------
    n_nonzero_coefs_ : int
        The chosen number of features.
    alpha_ : float
        The penalty of `best_estimator_`, if that has one.
    best_estimator_ : estimator
        The estimator with that many features, refitted on all the data. As
        `n_nonzero_coefs` cannot be 0, one with no features has
        ``n_nonzero_coefs="ebic"``.
    best_score_ : float
        Its mean score over the folds.
    cv_results_ : dict of ndarray
        For each candidate: ``n_nonzero_coefs``, with `alphas` also ``alpha``,
        ``mean_test_score``, ``std_test_score``, and ``split0_test_score`` and so on. A
        split that cannot be scored has NaN, and is left out of the mean.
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
    >>> search = PursuitCV(
    ...     MatchingPursuitRegressor(), one_standard_error=True
    ... )
    >>> search.fit(X, y).n_nonzero_coefs_
    5
    """

    def __init__(
        self,
        estimator: Any,
        *,
        max_nonzero_coefs: int | None = None,
        alphas: Any = None,
        cv: Any = 5,
        scoring: Any = None,
        one_standard_error: bool = False,
        n_jobs: int | None = None,
    ) -> None:
        self.estimator = estimator
        self.max_nonzero_coefs = max_nonzero_coefs
        self.alphas = alphas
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

    def _settings(self) -> list[dict[str, float]]:
        """The parameters of each path that a fold gets."""
        if self.alphas is None:
            return [{}]
        alphas = check_finite_array("alphas", self.alphas)
        if alphas.ndim != 1 or alphas.min() < 0:
            raise ValueError(
                f"alphas must be a list of numbers of at least 0; got {self.alphas!r}."
            )
        if "alpha" not in self.estimator.get_params(deep=False):
            raise ValueError(
                f"{type(self.estimator).__name__} has no alpha; leave alphas at None."
            )
        return [{"alpha": alpha} for alpha in alphas.tolist()]

    def _route(self, method: str, **params: Any) -> tuple[Any, Any, dict[str, Any]]:
        """Return the weights to fit and to score with, and the splitter's arguments."""
        params = {name: value for name, value in params.items() if value is not None}
        if get_config()["enable_metadata_routing"]:
            routed = process_routing(self, method, **params)
            scoring = routed.scorer.score.get("sample_weight")
            if method == "score":
                return None, scoring, {}
            fitting = routed.estimator.fit.get("sample_weight")
            return fitting, scoring, routed.splitter.split
        if unknown := set(params) - {"sample_weight", "groups"}:
            raise TypeError(
                f"{method} got {sorted(unknown)}; enable metadata routing to pass it."
            )
        given = params.pop("sample_weight", None)
        return given, given, params

    def _choose(self, candidates: dict[str, np.ndarray], scores: np.ndarray) -> int:
        """Keep the scores, with a row for each split; return the best's index."""
        usable = scores[~np.isnan(scores).all(axis=1)]
        if not len(usable):
            raise ValueError(
                "Every mean score is NaN; use larger folds or another scoring."
            )
        means, sizes = usable.mean(axis=0), candidates["n_nonzero_coefs"]
        best = int(np.nanargmax(means))
        bar = means[best]
        if self.one_standard_error and len(usable) > 1:
            bar -= usable[:, best].std(ddof=1) / np.sqrt(len(usable))
        good = np.flatnonzero(means >= bar)
        best = int(good[np.lexsort((-means[good], sizes[good]))[0]])
        self.n_nonzero_coefs_, self.best_score_ = int(sizes[best]), float(means[best])
        self.cv_results_ = {
            **candidates,
            "mean_test_score": means,
            "std_test_score": usable.std(axis=0),
            **{f"split{i}_test_score": row for i, row in enumerate(scores)},
        }
        return best

    def _search(
        self, template: Any, scorer: SplitScorer, splits: list[Any], n_forced: int
    ) -> dict[str, float]:
        """Score all candidates on all splits, and return the best one's settings."""
        settings = self._settings()
        usable = [i for i, split in enumerate(splits) if scorer.can_use(*split)]
        if not usable:
            raise ValueError(
                "No split has weighted rows to score, and to fit on (for a classifier, "
                "of two classes); use another cv."
            )
        estimators = [copy.copy(template).set_params(**each) for each in settings]
        jobs = list(product(usable, range(len(settings))))
        paths = Parallel(self.n_jobs)(
            delayed(scorer.scores)(estimators[j], *splits[i]) for i, j in jobs
        )
        smallest = max(n_forced, *(first for _, first in paths))
        sizes = np.arange(
            smallest, max(smallest + 1, *(len(path) for path, _ in paths))
        )
        scores = np.full((len(splits), len(settings), len(sizes)), np.nan)
        for job, (path, _) in zip(jobs, paths, strict=True):
            # A size above the end of a fold's path gives the model at that end.
            scores[job] = np.take(path, sizes, mode="clip")
        candidates = {"n_nonzero_coefs": np.tile(sizes, len(settings))}
        if self.alphas is not None:
            candidates["alpha"] = np.repeat([s["alpha"] for s in settings], len(sizes))
        best = self._choose(candidates, scores.reshape(len(splits), -1))
        return settings[best // len(sizes)]

    def _refit(
        self, estimator: Any, X: Any, y: Any, weights: Any, groups: Any, offset: Any
    ) -> None:
        if self.n_nonzero_coefs_:
            estimator.set_params(n_nonzero_coefs=self.n_nonzero_coefs_)
            options = {} if groups is None else {"groups": groups}
            estimator.fit(X, y, sample_weight=weights, offset=offset, **options)
        else:
            estimator.set_params(n_nonzero_coefs="ebic")
            task = estimator._path_task(X, y, weights, groups, offset)
            estimator._fit(replace(task, max_features=0, size_rule=None))
        self.best_estimator_ = estimator
        self._copy_attributes()

    def _copy_attributes(self) -> None:
        for name in "coef_", "intercept_", "support_", "n_iter_", "classes_", "alpha_":
            self.__dict__.pop(name, None)
            if hasattr(self.best_estimator_, name):
                setattr(self, name, getattr(self.best_estimator_, name))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Format 1 has neither alphas nor alpha_.
        super().__setstate__({"alphas": None} | state)
        if "alphas" not in state and hasattr(self, "best_estimator_"):
            self._copy_attributes()

    @all_or_nothing
    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        groups: Any = None,
        offset: Any = None,
        **params: Any,
    ) -> Self:
        """Score every number of features on every fold, and refit the best.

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
        offset : float or array-like of shape (n_samples,), default=None
            A known part of the linear predictor, such as the logarithm of an exposure.
            With several outputs it may have a column for each.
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
        probe = clone(self.estimator).set_params(
            n_nonzero_coefs=None, **self._settings()[0]
        )
        task = probe._task(X, as_labels(y), None)
        assert_all_finite(task.samples.X, input_name="X")
        validate_data(self, X, skip_check_array=True)
        has_names = hasattr(self, "feature_names_in_") and is_frame(X)
        (values,) = indexable(task.samples.X)
        table = X if has_names else values
        labels = task.samples.y if is_classifier(probe) else None
        y = task.samples.y if labels is None else probe.classes_[labels]
        *weights, options = self._route(
            "fit", sample_weight=sample_weight, groups=groups, **params
        )
        fitting, scoring = (check_sample_weight(w, len(y)) for w in weights)
        splitter = check_cv(self.cv, y, classifier=labels is not None)
        rows = np.arange(len(y))
        splits = [(rows[a], rows[b]) for a, b in splitter.split(table, y, **options)]
        if not splits:
            raise ValueError("cv gave no splits; pass a splitter or a list of them.")

        # Only a garrote goes on to cross-validate once it is given a size.
        groups = options.get("groups") if task.garrote else None
        groups = None if groups is None else np.asarray(as_labels(groups))
        offsets = check_offset(offset, len(y), probe._n_outputs(task.samples))
        variance = None
        counted = np.ones(len(y)) if scoring is None else scoring > 0
        if labels is None and any(counted[test].sum() == 1 for _, test in splits):
            # A single row has no variance of its own for R2 to be a fraction of.
            variance = variances(y, scoring)
        scorer = SplitScorer(
            table,
            values,
            y,
            labels,
            fitting,
            scoring,
            groups,
            None if offsets is None else offsets.T,
            check_scoring(self.estimator, self.scoring),
            path_score(self.estimator, self.scoring, variance),
        )
        _, n_forced = whole_groups(task.forced, task.groups)
        count = int(sample_size(fitting, len(y)))
        largest = self.max_nonzero_coefs or max(min(200, count // 2), n_forced, 1)
        template = clone(self.estimator).set_params(n_nonzero_coefs=largest)
        best = self._search(template, scorer, splits, n_forced)
        self._refit(template.set_params(**best), table, y, fitting, groups, offset)
        return self

    def _best(self) -> Any:
        check_is_fitted(self)
        return self.best_estimator_

    def predict(self, X: Any, *, offset: Any = None) -> np.ndarray:
        """Call ``predict`` of `best_estimator_` on X."""
        return self._best().predict(X, offset=offset)

    @_delegated("predict_proba")
    def predict_proba(self, X: Any, *, offset: Any = None) -> np.ndarray:
        """Call ``predict_proba`` of `best_estimator_` on X."""
        return self._best().predict_proba(X, offset=offset)

    @_delegated("predict_log_proba")
    def predict_log_proba(self, X: Any, *, offset: Any = None) -> np.ndarray:
        """Call ``predict_log_proba`` of `best_estimator_` on X."""
        return self._best().predict_log_proba(X, offset=offset)

    @_delegated("decision_function")
    def decision_function(self, X: Any, *, offset: Any = None) -> np.ndarray:
        """Call ``decision_function`` of `best_estimator_` on X."""
        return self._best().decision_function(X, offset=offset)

    def score(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        offset: Any = None,
        **params: Any,
    ) -> float:
        """Return the score of `best_estimator_` on X and y, by `scoring`.

        With metadata routing, `params` holds the weights under a requested name.
        """
        _, weights, _ = self._route("score", sample_weight=sample_weight, **params)
        model = with_offset(self._best(), offset)
        if self.scoring is None:
            return model.score(X, y, sample_weight=weights)
        refuse_dask(X=X)
        scorer = check_scoring(self._best(), self.scoring)
        return weighted_score(scorer, model, X, as_labels(y), weights)

    def summary(self, **options: Any) -> Summary:
        """List the features of `best_estimator_`, with its cross-validated score.

        Parameters
        ----------
        **options : dict
            Those of :meth:`MatchingPursuitRegressor.summary`.

        Returns
        -------
        summary : :ref:`Summary <inspection_summary>`
            It prints as a table, shows as HTML in a notebook, and has ``to_frame()``.
        """
        best = self._best()
        if options.get("feature_names") is None:
            options["feature_names"] = getattr(self, "feature_names_in_", None)
        summary = best.summary(**options)
        summary.title = f"{type(self).__name__} of {summary.title}"
        scoring = self.scoring if isinstance(self.scoring, str) else "score"
        summary.header[f"Cross-validated {scoring}"] = self.best_score_
        return summary

    def get_metadata_routing(self) -> MetadataRouter:
        """Return the routes to the estimator, the scorer and the splitter."""
        own = MethodMapping()
        for name in "fit", "predict", "predict_proba", "decision_function":
            own.add(caller=name, callee=name)
        scoring = MethodMapping().add(caller="fit", callee="score")
        return (
            MetadataRouter(owner=type(self).__name__)
            .add(
                estimator=self.estimator,
                method_mapping=own,
            )
            .add(
                scorer=check_scoring(self.estimator, self.scoring),
                method_mapping=scoring.add(caller="score", callee="score"),
            )
            .add(
                splitter=self.cv,
                method_mapping=MethodMapping().add(caller="fit", callee="split"),
            )
        )

    def __sklearn_tags__(self) -> Tags:
        return copy.deepcopy(get_tags(self.estimator))
