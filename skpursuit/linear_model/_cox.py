"""Sparse proportional hazards."""

from typing import Any

import numpy as np
from sklearn.utils import Tags

from .._dask import row_wise
from .._numerics import concordance
from .._solvers.linear import CoxLoss, LinearFit, Loss, Samples, Task
from .._utils import (
    check_finite_array,
    check_length,
    check_sample_weight,
    check_values,
    refuse_dask,
    require_memory,
)
from ._penalized import PenalizedModel


def _read_survival(y: Any) -> np.ndarray:
    names = getattr(getattr(y, "dtype", None), "names", None)
    if names is not None and len(names) == 2:
        # The event is first, as in scikit-survival, unless only the second is a flag.
        is_flag = [y[name].dtype == bool for name in names]
        event, time = names[::-1] if is_flag == [False, True] else names
        y = np.column_stack([y[time], y[event]])
    y = check_values(y, "y", ensure_2d=False, dtype=np.float64)
    if y.ndim != 2 or y.shape[1] != 2:
        raise ValueError(
            "y must have two columns (time, event), or be a structured array of events "
            f"and times; got shape {y.shape}."
        )
    if y[:, 0].min() < 0:
        raise ValueError("y has a negative time in its first column.")
    if not np.isin(y[:, 1], [0, 1]).all():
        rule = "of y must be 1 for an event and 0 for a censored time."
        if names is None:
            raise ValueError(f"The second column {rule}")
        raise ValueError(
            f"The field {event!r} {rule} Put the events first, or give them the type "
            "bool."
        )
    return y


class MatchingPursuitCox(PenalizedModel):
    """Cox proportional hazards regression, with automatic feature selection.

    y is a table of two columns, the time and whether it ended in an event, or a
    structured array as in scikit-survival. Ties follow Efron's rule.

    Read more in the :ref:`user guide <linear_survival>`.

    Parameters
    ----------
    n_nonzero_coefs : int, "auto", "ebic" or None, default="auto"
        The maximum number of features. "auto" chooses it by cross-validation, and
        "ebic" a smaller one by the extended BIC; see :ref:`linear_size`. None is no
        limit, so features that are only noise can enter too.
    selection : {"gradient", "forward", "swap"}, default="gradient"
        As in :class:`MatchingPursuitRegressor`.
    alpha : float or "auto", default="auto"
        The strength of the ridge (l2) regularization. It multiplies half the sum of the
        squared coefficients of the standardized features. "auto" is cross-validated if
        `n_nonzero_coefs` is "auto", and is otherwise 1e-9, which keeps them finite if a
        feature orders the events perfectly.
    l1_alpha : float or "auto", default="auto"
        The strength of the lasso (l1) regularization. It multiplies the sum of their
        absolute values. "auto" is cross-validated if `n_nonzero_coefs` is "auto", and
        is otherwise 0.
    penalty_factor : float, array-like of shape (n_features,) or dict, default=None
        A factor on both penalties for each feature. None is 1, but 0.01 for
        `always_include` where a penalty is chosen by cross-validation.
    always_include : list of int or str, default=None
        Features, by index or column name, that are in the model from the start.
    bounds : pair (lower, upper) or dict, default=None
        Limits on the coefficients, as in :class:`MatchingPursuitRegressor`.
    feature_groups : array-like of shape (n_features,), dict or callable, default=None
        Groups of features that enter and leave whole; see :ref:`linear_groups`.
    cv : int, splitter or iterable, default=None
        The cross-validation splits for "auto". None is folds stratified by the event
        and its time; see :ref:`linear_folds`.
    tol : float, default=1e-6
        The largest `optimality_` that counts as converged.
    max_iter : int, default=None
        The maximum number of iterations. None is 10000.
    verbose : int, default=0
        Above 0, show a progress bar.
    n_jobs : int, default=None
        The number of threads. None is as many as BLAS may use, -1 all cores.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The logarithms of the hazard ratios, in the precision of X.
    intercept_ : float
        What gives the mean training sample a risk score of zero.
    event_times_ : ndarray of shape (n_times,)
        The distinct times of the training events.
    support_ : ndarray of int
        The sorted indices of the selected features, with all of their groups.
    n_nonzero_coefs_ : int
        The number of selected features, or of groups.
    alpha_, l1_alpha_ : float
        The strengths of the penalties that were used.
    validation_sizes_, validation_loss_ : ndarray of shape (n_sizes,)
        With "auto", the numbers of features on the chosen path, and what a held-out
        sample adds on average to minus the log partial likelihood of the other folds.
    optimality_ : float
        The largest relative violation of the optimality conditions.
    n_iter_ : int
        The iterations up to the model.
    loss_curve_ : ndarray of shape (``n_iter_`` + 1,)
        Minus the mean log partial likelihood, plus any penalty, along the pursuit.
    n_features_in_ : int
        The number of features seen in :meth:`fit`.
    feature_names_in_ : ndarray of shape (``n_features_in_``,)
        Their names, if X had string column names.

    Examples
    --------
    >>> import numpy as np
    >>> from skpursuit import MatchingPursuitCox
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((300, 20))
    >>> times = rng.exponential(np.exp(X[:, 7] - X[:, 3]))
    >>> y = np.column_stack([np.minimum(times, 2), times < 2])
    >>> MatchingPursuitCox(2).fit(X, y).support_
    array([3, 7])
    """

    _default_alpha, _exempt_factor = 1e-9, 0.01
    fit_intercept = True

    def __init__(
        self,
        n_nonzero_coefs: int | str | None = "auto",
        *,
        selection: str = "gradient",
        alpha: float | str = "auto",
        l1_alpha: float | str = "auto",
        penalty_factor: Any = None,
        always_include: Any = None,
        bounds: Any = None,
        feature_groups: Any = None,
        cv: Any = None,
        tol: float = 1e-6,
        max_iter: int | None = None,
        verbose: int = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.n_nonzero_coefs = n_nonzero_coefs
        self.selection = selection
        self.alpha = alpha
        self.l1_alpha = l1_alpha
        self.penalty_factor = penalty_factor
        self.always_include = always_include
        self.bounds = bounds
        self.feature_groups = feature_groups
        self.cv = cv
        self.tol = tol
        self.max_iter = max_iter
        self.verbose = verbose
        self.n_jobs = n_jobs

    _times_and_events = staticmethod(_read_survival)

    def _loss(self, y: np.ndarray) -> type[Loss]:
        return CoxLoss

    def _check_targets(self, y: Any, weights: Any) -> tuple[np.ndarray, Any]:
        y = self._times_and_events(y)
        check_length(y, len(weights))
        return y, weights

    def _is_flat(self, samples: Samples) -> bool:
        return True

    def _n_outputs(self, samples: Samples) -> int:
        return 1

    def _store(self, task: Task, fit: LinearFit) -> None:
        super()._store(task, fit)
        (outcome,) = fit.outcomes
        loss = outcome.problem.loss
        assert isinstance(loss, CoxLoss)
        times, logs = loss.log_cumulative_hazard(outcome.problem.predict(outcome.model))
        has_event = logs > np.append(-np.inf, logs[:-1])
        self.event_times_, self._log_hazards = times[has_event], logs[has_event]

    @row_wise
    def predict(self, X: Any, *, offset: Any = None) -> np.ndarray:
        """Compute the risk scores, which are higher where the event comes sooner.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The samples.
        offset : float or array-like of shape (n_samples,), default=None
            Added to the scores. A model that was fitted with one needs it.

        Returns
        -------
        scores : ndarray of shape (n_samples,)
            The logarithm of each hazard over that of the mean training sample.
        """
        return self._raw_predictions(X, offset)

    def predict_survival_function(
        self, X: Any, times: Any = None, *, offset: Any = None
    ) -> np.ndarray:
        """Compute the probabilities that the event has not come by some times.

        After the last training event they stay as they are.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The samples.
        times : array-like of shape (n_times,), default=None
            The times. None is `event_times_`.
        offset : float or array-like of shape (n_samples,), default=None
            Added to the risk scores.

        Returns
        -------
        survival : ndarray of shape (n_samples, n_times)
            The probabilities.
        """
        scores = self._raw_predictions(X, offset)
        times = (
            self.event_times_ if times is None else check_finite_array("times", times)
        )
        if times.ndim > 1:
            raise ValueError(f"times must have one dimension; got shape {times.shape}.")
        require_memory((len(scores), times.size), "The curves", "Give fewer times.")
        places = np.searchsorted(self.event_times_, np.atleast_1d(times), side="right")
        logs = np.append(-np.inf, self._log_hazards)[places].astype(scores.dtype)
        with np.errstate(over="ignore"):
            return np.exp(-np.exp(scores[:, None] + logs))

    def score(
        self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None
    ) -> float:
        """Return Harrell's concordance of the risk scores with the times.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The samples.
        y : array-like of shape (n_samples, 2), or structured array
            Their times and events.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights of the samples.
        offset : float or array-like of shape (n_samples,), default=None
            Added to the risk scores.

        Returns
        -------
        score : float
            The fraction of the pairs of known order in which the earlier event has the
            higher score. A tie counts half, and with no such pair it is NaN.
        """
        refuse_dask(X=X)
        scores, y = self._raw_predictions(X, offset), self._times_and_events(y)
        check_length(y, len(scores))
        weights = check_sample_weight(sample_weight, len(y))
        weights = np.ones(len(y)) if weights is None else weights
        return concordance(scores, y[:, 0], y[:, 1] > 0, weights)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags
