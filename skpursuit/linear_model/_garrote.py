"""The non-negative garrote."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.utils.validation import has_fit_parameter

from .._solvers.linear import Garrote, LinearFit, Penalty, Samples, Task, Validation
from .._utils import check_non_negative, is_auto, no_dask_path
from ._base import per_target
from ._classifier import GreedyClassifier
from ._regressor import GreedyRegressor
from ._validated import ValidatingModel


class _GarroteModel(ValidatingModel):
    alpha: float | str
    initial_estimator: Any

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if not is_auto("alpha", self.alpha):
            check_non_negative("alpha", self.alpha)
        if not (
            self.initial_estimator is None or hasattr(self.initial_estimator, "fit")
        ):
            raise TypeError(
                "initial_estimator must be a linear model or None; got "
                f"{self.initial_estimator!r}."
            )

    def _domain(self) -> str:
        return "cone"

    def _dask_samples(self, X: Any, y: Any, sample_weight: Any, offset: Any) -> Samples:
        if self.initial_estimator is not None:
            raise no_dask_path("initial_estimator", "Leave it at None")
        return super()._dask_samples(X, y, sample_weight, offset)

    def _penalty(self) -> Penalty:
        return Penalty(l1=0.0 if isinstance(self.alpha, str) else float(self.alpha))

    def _tuned(self) -> Validation | None:
        return Validation(tunes_l1=True) if isinstance(self.alpha, str) else None

    def _chooses_by_curve(self) -> bool:
        return self.n_nonzero_coefs != "ebic" and super()._chooses_by_curve()

    def _user_targets(self, samples: Samples) -> Any:
        """The targets, each as `initial_estimator` takes it."""
        raise NotImplementedError

    def _initial_coef(
        self, samples: Samples, target: int, rows: np.ndarray | None
    ) -> np.ndarray:
        estimator, targets = clone(self.initial_estimator), self._user_targets(samples)
        X, y, weights = samples.X, targets[target], samples.weights
        if rows is not None:
            X, y = (X.tocsr() if sp.issparse(X) else X)[rows], y[rows]
        # A frozen estimator ignores the data, and so needs no weights.
        if weights is None or isinstance(estimator, FrozenEstimator):
            estimator.fit(X, y)
        elif has_fit_parameter(estimator, "sample_weight"):
            estimator.fit(
                X, y, sample_weight=weights if rows is None else weights[rows]
            )
        else:
            raise ValueError(
                "initial_estimator must accept sample_weight, to take weights."
            )
        coef = np.atleast_2d(getattr(estimator, "coef_", []))
        shape = self._n_outputs(samples) // len(targets), X.shape[1]
        if coef.shape != shape:
            raise ValueError(
                f"initial_estimator must be a linear model with coef_ of shape {shape}."
            )
        return coef

    def _task(self, X: Any, y: Any, sample_weight: Any, offset: Any = None) -> Task:
        task = super()._task(X, y, sample_weight, offset)
        if self.initial_estimator is None:
            return replace(task, garrote=Garrote())
        if task.samples.offset is not None:
            raise ValueError(
                "initial_estimator cannot take an offset; leave it at None."
            )
        return replace(task, garrote=Garrote(partial(self._initial_coef, task.samples)))

    def _store(self, task: Task, fit: LinearFit) -> None:
        super()._store(task, fit)
        samples = task.samples
        starts, alphas = [], []
        shrinkage = np.zeros((len(fit.outcomes), self.n_features_in_), samples.dtype)
        for row, outcome in zip(shrinkage, fit.outcomes, strict=True):
            problem = outcome.problem
            row[outcome.model.columns] = outcome.model.multipliers
            starts.append(problem.user_coef(problem.constraint.directions))
            chosen = problem.penalty.l1 * problem.loss.value_unit
            alphas.append(chosen if isinstance(self.alpha, str) else float(self.alpha))
        initial = np.concatenate(starts).astype(samples.dtype)
        self.initial_coef_ = initial[0] if self._is_flat(samples) else initial
        self.alpha_ = per_target(samples, alphas)
        self.shrinkage_ = per_target(samples, shrinkage)


class NonNegativeGarroteRegressor(_GarroteModel, GreedyRegressor):
    """Sparse linear regression by the non-negative garrote.

    The garrote makes a dense linear model sparse. It multiplies each coefficient by a
    non-negative shrinkage factor, under a penalty on the sum of the factors. Weak
    features drop out, and strong ones are shrunk less than by the lasso.

    Read more in the :ref:`user guide <linear_garrote>`.

    Parameters
    ----------
    alpha : float or "auto", default="auto"
        The strength of the penalty on the sum of the shrinkage factors. A larger one
        gives fewer features. "auto" chooses it by cross-validation.
    initial_estimator : estimator, default=None
        A linear model with ``coef_``, a clone of which is fitted to give the start.
        None is a ridge fit on standardized features, with its strength chosen by
        generalized cross-validation.
    solver : str, default="fully_corrective"
        How the coefficients are corrected when a feature enters. The default refits
        them all. The others are "plain", "away", "pairwise" and "norm_corrective", as
        in :func:`skpursuit.optimize.minimize`.
    n_nonzero_coefs : int, "auto" or None, default=None
        The maximum number of features, for each target. "auto" chooses it along the
        greedy path by the :ref:`extended BIC <linear_ebic>`. None, or a number above
        what the data allows, is no limit.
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
    fit_intercept : bool, default=True
        Whether to fit an intercept. It is never constrained.
    cv : int, splitter or iterable, default=None
        The cross-validation splits for "auto", as in
        :func:`sklearn.model_selection.check_cv`. None is five stratified folds, which
        keep equal rows together; see :ref:`linear_folds`.
    tol : float, default=1e-6
        The largest `optimality_` that counts as converged.
    max_iter : int, default=None
        The maximum number of iterations for each target. None is 10000.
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
    shrinkage_ : ndarray of shape (n_features,) or (n_targets, n_features)
        The non-negative factor of each feature: ``coef_ = shrinkage_ * initial_coef_``.
    initial_coef_ : ndarray with the shape of `coef_`
        The coefficients of the start.
    alpha_ : float or ndarray of shape (n_targets,)
        The strength of the penalty that was used.
    huber_threshold_ : float or ndarray of shape (n_targets,)
        With the Huber loss, the residual at which it turns linear.
    support_ : ndarray of int
        The sorted indices of the selected features.
    n_nonzero_coefs_ : int or ndarray of shape (n_targets,)
        The number of selected features.
    validation_sizes_ : ndarray of shape (n_sizes,)
        With "auto", the numbers of features that were compared.
    validation_loss_ : ndarray of shape (n_sizes,) or (n_targets, n_sizes)
        The held-out mean loss of each; see :ref:`linear_curves`.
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
    >>> from skpursuit import NonNegativeGarroteRegressor
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = NonNegativeGarroteRegressor().fit(X, y)
    >>> len(model.support_) < 10, round(model.score(X, y), 1)
    (True, 0.5)
    """

    def __init__(
        self,
        alpha: float | str = "auto",
        *,
        initial_estimator: Any = None,
        solver: str = "fully_corrective",
        n_nonzero_coefs: int | str | None = None,
        loss: str = "squared_error",
        power: float = 1.5,
        epsilon: float = 1.35,
        fit_intercept: bool = True,
        cv: Any = None,
        tol: float = 1e-6,
        max_iter: int | None = None,
        verbose: int = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.alpha = alpha
        self.initial_estimator = initial_estimator
        self.solver = solver
        self.n_nonzero_coefs = n_nonzero_coefs
        self.loss = loss
        self.power = power
        self.epsilon = epsilon
        self.fit_intercept = fit_intercept
        self.cv = cv
        self.tol = tol
        self.max_iter = max_iter
        self.verbose = verbose
        self.n_jobs = n_jobs

    def _user_targets(self, samples: Samples) -> Any:
        return samples.y.reshape(len(samples.y), -1).T


class NonNegativeGarroteClassifier(_GarroteModel, GreedyClassifier):
    """Sparse logistic regression by the non-negative garrote.

    The garrote makes a dense linear model sparse. It multiplies each coefficient by a
    non-negative shrinkage factor, under a penalty on the sum of the factors. Weak
    features drop out, and strong ones are shrunk less than by the lasso.
    With more than two classes, one factor serves a feature in all of them.

    Read more in the :ref:`user guide <linear_garrote>`.

    Parameters
    ----------
    alpha : float or "auto", default="auto"
        The strength of the penalty on the sum of the shrinkage factors. A larger one
        gives fewer features. "auto" chooses it by cross-validation.
    initial_estimator : estimator, default=None
        A linear model with ``coef_``, a clone of which is fitted to give the start.
        None is a ridge fit on standardized features, with its strength chosen by
        generalized cross-validation.
    solver : str, default="fully_corrective"
        How the coefficients are corrected when a feature enters. The default refits
        them all. The others are "plain", "away", "pairwise" and "norm_corrective", as
        in :func:`skpursuit.optimize.minimize`.
    n_nonzero_coefs : int, "auto" or None, default=None
        The maximum number of features, for each target. "auto" chooses it along the
        greedy path by the :ref:`extended BIC <linear_ebic>`. None, or a number above
        what the data allows, is no limit.
    class_weight : dict or "balanced", default=None
        Weights of the classes, which multiply the sample weights.
    fit_intercept : bool, default=True
        Whether to fit an intercept. It is never constrained.
    cv : int, splitter or iterable, default=None
        The cross-validation splits for "auto", as in
        :func:`sklearn.model_selection.check_cv`. None is five stratified folds, which
        keep equal rows together; see :ref:`linear_folds`.
    tol : float, default=1e-6
        The largest `optimality_` that counts as converged.
    max_iter : int, default=None
        The maximum number of iterations for each target. None is 10000.
    verbose : int, default=0
        Above 0, show a progress bar.
    n_jobs : int, default=None
        The number of threads. None is as many as BLAS may use, -1 all cores.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels.
    coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
        The coefficients, in the precision of X; one row for two classes.
    intercept_ : ndarray of shape (1,) or (n_classes,)
        The intercepts; zeros without `fit_intercept`.
    shrinkage_ : ndarray of shape (n_features,)
        The non-negative factor of each feature: ``coef_ = shrinkage_ * initial_coef_``.
    initial_coef_ : ndarray with the shape of `coef_`
        The coefficients of the start.
    alpha_ : float
        The strength of the penalty that was used.
    support_ : ndarray of int
        The sorted indices of the selected features.
    n_nonzero_coefs_ : int
        The number of selected features.
    validation_sizes_ : ndarray of shape (n_sizes,)
        With "auto", the numbers of features that were compared.
    validation_loss_ : ndarray of shape (n_sizes,)
        The held-out mean loss of each; see :ref:`linear_curves`.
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
    >>> from sklearn.datasets import load_breast_cancer
    >>> from skpursuit import NonNegativeGarroteClassifier
    >>> X, y = load_breast_cancer(return_X_y=True)
    >>> model = NonNegativeGarroteClassifier().fit(X, y)
    >>> len(model.support_) < 20, model.score(X, y) > 0.96
    (True, True)
    """

    def __init__(
        self,
        alpha: float | str = "auto",
        *,
        initial_estimator: Any = None,
        solver: str = "fully_corrective",
        n_nonzero_coefs: int | str | None = None,
        class_weight: Any = None,
        fit_intercept: bool = True,
        cv: Any = None,
        tol: float = 1e-6,
        max_iter: int | None = None,
        verbose: int = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.alpha = alpha
        self.initial_estimator = initial_estimator
        self.solver = solver
        self.n_nonzero_coefs = n_nonzero_coefs
        self.class_weight = class_weight
        self.fit_intercept = fit_intercept
        self.cv = cv
        self.tol = tol
        self.max_iter = max_iter
        self.verbose = verbose
        self.n_jobs = n_jobs

    def _user_targets(self, samples: Samples) -> Any:
        return [self.classes_[samples.y]]
