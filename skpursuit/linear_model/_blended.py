"""Blended matching pursuit as a regressor."""

from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from .._solvers.linear import Task, validation_rule
from .._utils import all_or_nothing, check_samples, check_values, refuse_dask
from ..optimize import Blended
from ._penalized import PenalizedModel
from ._regressor import GreedyRegressor


class BlendedPursuitRegressor(GreedyRegressor, PenalizedModel):
    """Sparse linear regression by blended matching pursuit.

    It takes gradient steps on the selected features for as long as they promise about
    as much as a new feature would, and solves no linear system. That saves time when
    hundreds of features are selected. It can also stop early on a validation set. This
    is Algorithm 3 of Combettes and Pokutta, "Blended matching pursuit", 2019.

    Read more in the :ref:`user guide <linear_blended>`.

    Parameters
    ----------
    n_nonzero_coefs : int, "auto", "ebic" or None, default="auto"
        The maximum number of features, for each target. "auto" chooses it by
        cross-validation, and "ebic" a smaller one by the extended BIC; see
        :ref:`linear_size`. None, or a number above what the data allows, is no limit,
        so features that are only noise can enter too.
    eta : float, default=5.0
        Larger values prefer gradient steps on the selected features to adding one, and
        give sparser models.
    kappa : float, default=2.0
        A feature may enter if its gradient reaches the running estimate of the duality
        gap divided by this; at least 1.
    tau : float, default=2.0
        The factor by which that estimate shrinks when no feature qualifies; above 1.
    prune : float, default=0.01
        At those times, drop the features whose standardized coefficient is below this
        fraction of the largest, if the loss allows. None never prunes.
    loss : {"squared_error", "huber", "poisson", "gamma", "tweedie"}, \
            default="squared_error"
        The loss. "huber" resists outliers in y. "poisson", "gamma" and "tweedie" fit a
        :ref:`GLM <linear_losses>` with a log link, for counts, positive amounts, and
        amounts that are often zero.
    power : float, default=1.5
        Under the Tweedie loss, the variance grows as this power of the mean; between 1
        and 2.
    epsilon : float, default=1.35
        The Huber loss turns linear at this many robust standard deviations of the
        noise.
    alpha : float or "auto", default="auto"
        The strength of the ridge (l2) regularization. It multiplies half the sum of the
        squared coefficients of the standardized features. "auto" is cross-validated if
        `n_nonzero_coefs` is "auto", and is otherwise 0.
    l1_alpha : float or "auto", default="auto"
        The strength of the lasso (l1) regularization. It multiplies the sum of the
        absolute coefficients of the standardized features. With
        ``n_nonzero_coefs=None`` the model is the lasso or the elastic net. "auto" is 0.
    penalty_factor : float, array-like of shape (n_features,) or dict, default=None
        A factor on both penalties for each feature. A dict gives those of some, by
        index or column name. None is 1, but 0 for `always_include` and for constant
        columns where a penalty is chosen by cross-validation.
    fit_intercept : bool, default=True
        Whether to fit an intercept. It is never constrained.
    always_include : list of int or str, default=None
        Features, by index or column name, that are in the model from the start and
        count toward `n_nonzero_coefs`. One that must be non-negative can still get a
        zero coefficient.
    residual_tol : float, default=None
        Stop once ``sqrt(sum(sample_weight * residual**2))`` is at most this. It takes
        the place of "auto"; a number of features that is met first also stops the fit.
    cv : int, splitter or iterable, default=None
        The cross-validation splits for "auto", as in
        :func:`sklearn.model_selection.check_cv`. None is five stratified folds, which
        keep equal rows together; see :ref:`linear_folds`.
    tol : float, default=1e-6
        The largest `optimality_` that counts as converged.
    max_iter : int, default=None
        The maximum number of iterations for each target. None is 10000.
    warm_start : bool, default=False
        Start from the previous `coef_`, if it has the right shape and not too many
        features. It has no effect with "auto" or "ebic".
    verbose : int, default=0
        Above 0, show a progress bar.
    n_jobs : int, default=None
        The number of threads. None is as many as BLAS may use, -1 all cores.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
        The coefficients, in the precision of X.
    intercept_ : float or ndarray of shape (n_targets,)
        The intercept; zero without `fit_intercept`.
    huber_threshold_ : float or ndarray of shape (n_targets,)
        With the Huber loss, the residual at which it turns linear.
    support_ : ndarray of int
        The sorted indices of the selected features.
    n_nonzero_coefs_ : int or ndarray of shape (n_targets,)
        The number of selected features.
    alpha_ : float or ndarray of shape (n_targets,)
        The strength of the ridge penalty that was used.
    l1_alpha_ : float or ndarray of shape (n_targets,)
        The strength of the l1 penalty that was used.
    validation_sizes_ : ndarray of shape (n_sizes,)
        With "auto", the numbers of features that were compared.
    validation_loss_ : ndarray of shape (n_sizes,) or (n_targets, n_sizes)
        The held-out mean loss of each on the chosen path; see :ref:`linear_curves`.
    optimality_ : float
        The largest relative violation of the optimality conditions; see
        :ref:`linear_stopping`.
    n_iter_ : int
        The iterations up to the model, for the target that took most.
    loss_curve_ : ndarray of shape (``n_iter_`` + 1,)
        The weighted mean loss plus any penalty, averaged over the targets, at the start
        and after each iteration.
    n_features_in_ : int
        The number of features seen in :meth:`fit`.
    feature_names_in_ : ndarray of shape (``n_features_in_``,)
        Their names, if X had string column names.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skpursuit import BlendedPursuitRegressor
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = BlendedPursuitRegressor().fit(
    ...     X[:300], y[:300], X_val=X[300:], y_val=y[300:]
    ... )
    >>> model.score(X, y) > 0.5
    True
    """

    def __init__(
        self,
        n_nonzero_coefs: int | str | None = "auto",
        *,
        eta: float = 5.0,
        kappa: float = 2.0,
        tau: float = 2.0,
        prune: float | None = 0.01,
        loss: str = "squared_error",
        power: float = 1.5,
        epsilon: float = 1.35,
        alpha: float | str = "auto",
        l1_alpha: float | str = "auto",
        penalty_factor: Any = None,
        fit_intercept: bool = True,
        always_include: Any = None,
        residual_tol: float | None = None,
        cv: Any = None,
        tol: float = 1e-6,
        max_iter: int | None = None,
        warm_start: bool = False,
        verbose: int = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.n_nonzero_coefs = n_nonzero_coefs
        self.eta = eta
        self.kappa = kappa
        self.tau = tau
        self.prune = prune
        self.loss = loss
        self.power = power
        self.epsilon = epsilon
        self.alpha = alpha
        self.l1_alpha = l1_alpha
        self.penalty_factor = penalty_factor
        self.fit_intercept = fit_intercept
        self.always_include = always_include
        self.residual_tol = residual_tol
        self.cv = cv
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start
        self.verbose = verbose
        self.n_jobs = n_jobs

    def _lasso_competes(self) -> bool:
        return False

    def _task(self, X: Any, y: Any, sample_weight: Any, offset: Any = None) -> Task:
        solver = Blended(self.eta, kappa=self.kappa, tau=self.tau, prune=self.prune)
        return replace(super()._task(X, y, sample_weight, offset), solver=solver)

    @all_or_nothing
    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        groups: Any = None,
        offset: Any = None,
        X_val: Any = None,
        y_val: Any = None,
    ) -> Self:
        """Fit the model, and stop early if there is a validation set.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training samples.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The targets. Each gets its own features.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights of the samples.
        groups : array-like of shape (n_samples,), default=None
            Labels of the samples that cross-validation must keep together.
        offset : float or array-like of shape (n_samples,), default=None
            A known part of the linear predictor, such as the logarithm of an exposure.
            With several outputs it may have a column for each.
        X_val, y_val : array-like, default=None
            Validation samples and their targets. The fit stops when 20 more features
            have not lowered the loss on them, and keeps the best model that is allowed.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        if (X_val is None) != (y_val is None):
            raise ValueError("X_val and y_val must be given together.")
        refuse_dask(X_val=X_val, y_val=y_val)
        if X_val is None:
            return self._fit(self._validated_task(X, y, sample_weight, groups, offset))
        if offset is not None:
            raise ValueError("offset does not work with X_val; use cv.")
        task = self._task(X, y, sample_weight)
        X_val = check_samples(self, X_val, accept_sparse="csc", reset=False)
        y_val = check_values(y_val, "y_val", dtype=np.float64, ensure_2d=False)
        shape = X_val.shape[0], *task.samples.y.shape[1:]
        if y_val.shape != shape:
            raise ValueError(
                f"y_val must have shape {shape}, to match X_val; got {y_val.shape}."
            )
        rule = partial(validation_rule, X_val, y_val.reshape(len(y_val), -1).T)
        return self._fit(replace(task, size_rule=rule))
