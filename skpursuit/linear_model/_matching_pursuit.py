"""Matching pursuit over the span or the cone of the features."""

import math
from typing import Any, ClassVar

from sklearn.utils import Tags

from .._solvers.linear import REGRESSION_LOSSES, LinearFit, Task
from .._utils import check_flag, warn
from ._base import SELECTIONS
from ._classifier import GreedyClassifier
from ._penalized import PenalizedModel
from ._regressor import GreedyRegressor


class _MatchingPursuitModel(PenalizedModel):
    _fits_remote_rows = True

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Earlier formats lack some of these.
        later = {"bounds": None, "feature_groups": None}
        shared = {"shared_support": False} if isinstance(self, GreedyRegressor) else {}
        super().__setstate__(later | shared | state)


class MatchingPursuitRegressor(GreedyRegressor, _MatchingPursuitModel):
    """Sparse linear regression and GLMs, with automatic feature selection.

    By default it cross-validates the lasso and greedy selection, and keeps the sparsest
    model that predicts about as well as the best. With a given `n_nonzero_coefs` it is
    orthogonal matching pursuit, or stepwise regression. Features need no scaling.

    Read more in the :ref:`user guide <linear_models>`.

    Parameters
    ----------
    n_nonzero_coefs : int, "auto", "ebic" or None, default="auto"
        The maximum number of features, for each target. "auto" chooses it by
        cross-validation, and "ebic" a smaller one by the extended BIC; see
        :ref:`linear_size`. None, or a number above what the data allows, is no limit,
        so features that are only noise can enter too.
    solver : str, default="fully_corrective"
        How the coefficients are corrected when a feature enters. The default refits
        them all. The others are "plain", "blended" and "norm_corrective", as in
        :func:`skpursuit.optimize.minimize`.
    selection : {"gradient", "forward", "swap"}, default="gradient"
        "gradient" adds the feature most correlated with the residual. "forward" adds
        the one that lowers the loss most, as in forward stepwise regression. "swap"
        then exchanges features until no single exchange helps.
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
        ``n_nonzero_coefs=None`` the model is the lasso or the elastic net. "auto" is
        cross-validated if `n_nonzero_coefs` is "auto", and is otherwise 0.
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
    bounds : pair (lower, upper) or dict, default=None
        Limits on the coefficients, in the units of X and y. Each side is a number, one
        for each feature, or None. A dict gives pairs for some features, by index or
        column name. A feature whose bounds exclude zero is always included.
    feature_groups : array-like of shape (n_features,), dict or callable, default=None
        A label for each feature, or a dict or function from a column's name to its
        label. A group enters and leaves whole, and `n_nonzero_coefs` counts groups. A
        feature with no label, or None, stands alone. See :ref:`linear_groups`.
    shared_support : bool, default=False
        Whether all targets use the same features. Each target counts relative to its
        own variance. It needs the squared error, and takes no `bounds`.
    residual_tol : float, default=None
        Stop once ``sqrt(sum(sample_weight * residual**2))`` is at most this. It takes
        the place of "auto"; a number of features that is met first also stops the fit.
    cv : int, splitter or iterable, default=None
        The cross-validation splits for "auto", as in
        :func:`sklearn.model_selection.check_cv`. None is five stratified folds, which
        keep equal rows together; see :ref:`linear_folds`.
    tol : float, default=1e-6
        The largest `optimality_` that counts as converged. Least squares with the
        default solver is exact, whatever this is. To stop at a given error, use
        `residual_tol`.
    max_iter : int, default=None
        The maximum number of iterations for each target. None is 10000, or no limit for
        fully corrective least squares.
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
        The sorted indices of the selected features, with all of their groups.
    n_nonzero_coefs_ : int or ndarray of shape (n_targets,)
        The number of selected features, or of groups.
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
    >>> from skpursuit import MatchingPursuitRegressor
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> model = MatchingPursuitRegressor().fit(X, y)
    >>> X.columns[model.support_].tolist()
    ['sex', 'bmi', 'bp', 's1', 's3', 's4', 's5', 's6']
    >>> model = MatchingPursuitRegressor(3).fit(X, y)
    >>> X.columns[model.support_].tolist()
    ['bmi', 'bp', 's5']
    """

    def __init__(
        self,
        n_nonzero_coefs: int | str | None = "auto",
        *,
        solver: str = "fully_corrective",
        selection: str = "gradient",
        loss: str = "squared_error",
        power: float = 1.5,
        epsilon: float = 1.35,
        alpha: float | str = "auto",
        l1_alpha: float | str = "auto",
        penalty_factor: Any = None,
        fit_intercept: bool = True,
        always_include: Any = None,
        bounds: Any = None,
        feature_groups: Any = None,
        shared_support: bool = False,
        residual_tol: float | None = None,
        cv: Any = None,
        tol: float = 1e-6,
        max_iter: int | None = None,
        warm_start: bool = False,
        verbose: int = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.n_nonzero_coefs = n_nonzero_coefs
        self.solver = solver
        self.selection = selection
        self.loss = loss
        self.power = power
        self.epsilon = epsilon
        self.alpha = alpha
        self.l1_alpha = l1_alpha
        self.penalty_factor = penalty_factor
        self.fit_intercept = fit_intercept
        self.always_include = always_include
        self.bounds = bounds
        self.feature_groups = feature_groups
        self.shared_support = shared_support
        self.residual_tol = residual_tol
        self.cv = cv
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start
        self.verbose = verbose
        self.n_jobs = n_jobs


class NonNegativeMatchingPursuitRegressor(GreedyRegressor, _MatchingPursuitModel):
    """Linear regression with non-negative coefficients, exact or sparse.

    With the defaults this is exact non-negative least squares. With `n_nonzero_coefs`
    it is non-negative orthogonal matching pursuit. Features need no scaling: each is
    judged by its correlation with the residual.

    Read more in the :ref:`user guide <non_negative_regression>`.

    Parameters
    ----------
    n_nonzero_coefs : int, "auto", "ebic" or None, default=None
        The maximum number of features, for each target. "auto" chooses it by
        cross-validation, and "ebic" a smaller one by the extended BIC; see
        :ref:`linear_size`. None, or a number above what the data allows, is no limit,
        so features that are only noise can enter too.
    solver : str, default="fully_corrective"
        How the coefficients are corrected when a feature enters. The default refits
        them all. The others are "plain", "away", "pairwise" and "norm_corrective", as
        in :func:`skpursuit.optimize.minimize`.
    selection : {"gradient", "forward", "swap", "backward"}, default="gradient"
        "gradient" adds the feature most correlated with the residual. "forward" adds
        the one that lowers the loss most, as in forward stepwise regression. "swap"
        then exchanges features until no single exchange helps. "backward" starts from
        the optimum, and drops the smallest standardized coefficient and refits until
        the limits are met; it is best for nearly parallel features.
    loss : {"squared_error", "huber", "poisson", "gamma", "tweedie", \
            "kullback-leibler"}, default="squared_error"
        The loss. "huber" resists outliers in y. "poisson", "gamma" and "tweedie" fit a
        :ref:`GLM <linear_losses>` with a log link, for counts, positive amounts, and
        amounts that are often zero. The Kullback-Leibler divergence is for counts whose
        mean is the combination itself; see :ref:`linear_counts`.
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
        ``n_nonzero_coefs=None`` the model is the lasso or the elastic net. "auto" is
        cross-validated if `n_nonzero_coefs` is "auto", and is otherwise 0.
    penalty_factor : float, array-like of shape (n_features,) or dict, default=None
        A factor on both penalties for each feature. A dict gives those of some, by
        index or column name. None is 1, but 0 for `always_include` and for constant
        columns where a penalty is chosen by cross-validation.
    fit_intercept : bool, default=True
        Whether to fit an intercept. Only the KL divergence keeps it non-negative.
    always_include : list of int or str, default=None
        Features, by index or column name, that are in the model from the start and
        count toward `n_nonzero_coefs`. One that must be non-negative can still get a
        zero coefficient.
    bounds : pair (lower, upper) or dict, default=None
        Limits on the coefficients, in the units of X and y. Each side is a number, one
        for each feature, or None. A dict gives pairs for some features, by index or
        column name. A feature whose bounds exclude zero is always included.
    feature_groups : array-like of shape (n_features,), dict or callable, default=None
        A label for each feature, or a dict or function from a column's name to its
        label. A group enters and leaves whole, and `n_nonzero_coefs` counts groups. A
        feature with no label, or None, stands alone. See :ref:`linear_groups`.
    shared_support : bool, default=False
        Whether all targets use the same features. Each target counts relative to its
        own variance. It needs the squared error, and takes no `bounds`.
    residual_tol : float, default=None
        Stop once ``sqrt(sum(sample_weight * residual**2))`` is at most this. It takes
        the place of "auto"; a number of features that is met first also stops the fit.
    cv : int, splitter or iterable, default=None
        The cross-validation splits for "auto", as in
        :func:`sklearn.model_selection.check_cv`. None is five stratified folds, which
        keep equal rows together; see :ref:`linear_folds`.
    tol : float, default=1e-6
        The largest `optimality_` that counts as converged. Least squares with the
        default solver is exact, whatever this is. To stop at a given error, use
        `residual_tol`.
    max_iter : int, default=None
        The maximum number of iterations for each target. None is 10000, or no limit for
        fully corrective least squares.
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
        The sorted indices of the selected features, with all of their groups.
    n_nonzero_coefs_ : int or ndarray of shape (n_targets,)
        The number of selected features, or of groups.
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
    >>> from skpursuit import NonNegativeMatchingPursuitRegressor
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = NonNegativeMatchingPursuitRegressor(3).fit(X, y)
    >>> model.support_
    array([2, 3, 8])
    >>> round(model.score(X, y), 2)
    0.48
    """

    _losses: ClassVar[list[str]] = list(REGRESSION_LOSSES)
    _selections = *SELECTIONS, "backward"

    def __init__(
        self,
        n_nonzero_coefs: int | str | None = None,
        *,
        solver: str = "fully_corrective",
        selection: str = "gradient",
        loss: str = "squared_error",
        power: float = 1.5,
        epsilon: float = 1.35,
        alpha: float | str = "auto",
        l1_alpha: float | str = "auto",
        penalty_factor: Any = None,
        fit_intercept: bool = True,
        always_include: Any = None,
        bounds: Any = None,
        feature_groups: Any = None,
        shared_support: bool = False,
        residual_tol: float | None = None,
        cv: Any = None,
        tol: float = 1e-6,
        max_iter: int | None = None,
        warm_start: bool = False,
        verbose: int = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.n_nonzero_coefs = n_nonzero_coefs
        self.solver = solver
        self.selection = selection
        self.loss = loss
        self.power = power
        self.epsilon = epsilon
        self.alpha = alpha
        self.l1_alpha = l1_alpha
        self.penalty_factor = penalty_factor
        self.fit_intercept = fit_intercept
        self.always_include = always_include
        self.bounds = bounds
        self.feature_groups = feature_groups
        self.shared_support = shared_support
        self.residual_tol = residual_tol
        self.cv = cv
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start
        self.verbose = verbose
        self.n_jobs = n_jobs

    def _domain(self) -> str:
        return "cone"


class MatchingPursuitClassifier(GreedyClassifier, _MatchingPursuitModel):
    """Sparse logistic regression, with automatic feature selection.

    By default it cross-validates the lasso and greedy selection, and keeps the sparsest
    model that predicts about as well as the best. With more than two classes the loss
    is multinomial, and a feature enters for all classes at once. Features need no
    scaling.

    Read more in the :ref:`user guide <linear_classification>`.

    Parameters
    ----------
    n_nonzero_coefs : int, "auto", "ebic" or None, default="auto"
        The maximum number of features, for each target. "auto" chooses it by
        cross-validation, and "ebic" a smaller one by the extended BIC; see
        :ref:`linear_size`. None, or a number above what the data allows, is no limit,
        so features that are only noise can enter too.
    positive : bool, default=False
        Whether the coefficients must be non-negative.
    solver : str, default="fully_corrective"
        How the coefficients are corrected when a feature enters. The default refits
        them all. The others are "plain", "norm_corrective", and "blended" or, with
        `positive`, "away" and "pairwise", as in :func:`skpursuit.optimize.minimize`.
    class_weight : dict or "balanced", default=None
        Weights of the classes, which multiply the sample weights.
    selection : {"gradient", "forward", "swap"}, default="gradient"
        "gradient" adds the feature most correlated with the residual. "forward" adds
        the one that lowers the loss most, as in forward stepwise regression. "swap"
        then exchanges features until no single exchange helps.
    alpha : float or "auto", default="auto"
        The strength of the ridge (l2) regularization. It multiplies half the sum of the
        squared coefficients of the standardized features. "auto" is cross-validated if
        `n_nonzero_coefs` is "auto", and is otherwise 1e-6, which keeps them finite when
        the classes are separable.
    l1_alpha : float or "auto", default="auto"
        The strength of the lasso (l1) regularization. It multiplies the sum of the
        absolute coefficients of the standardized features. With
        ``n_nonzero_coefs=None`` the model is the lasso or the elastic net. "auto" is
        cross-validated if `n_nonzero_coefs` is "auto", and is otherwise 0.
    penalty_factor : float, array-like of shape (n_features,) or dict, default=None
        A factor on both penalties for each feature. A dict gives those of some, by
        index or column name. None is 1, but 0.01 for `always_include` and for
        constant columns where a penalty is chosen by cross-validation.
    fit_intercept : bool, default=True
        Whether to fit an intercept. It is never constrained.
    always_include : list of int or str, default=None
        Features, by index or column name, that are in the model from the start and
        count toward `n_nonzero_coefs`. One that must be non-negative can still get a
        zero coefficient.
    bounds : pair (lower, upper) or dict, default=None
        Limits on the coefficients, in the units of X and y. Each side is a number, one
        for each feature, or None. A dict gives pairs for some features, by index or
        column name. A feature whose bounds exclude zero is always included.
    feature_groups : array-like of shape (n_features,), dict or callable, default=None
        A label for each feature, or a dict or function from a column's name to its
        label. A group enters and leaves whole, and `n_nonzero_coefs` counts groups. A
        feature with no label, or None, stands alone. See :ref:`linear_groups`.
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
    classes_ : ndarray of shape (n_classes,)
        The labels.
    coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
        The coefficients, in the precision of X; one row for two classes.
    intercept_ : ndarray of shape (1,) or (n_classes,)
        The intercepts; zeros without `fit_intercept`.
    support_ : ndarray of int
        The sorted indices of the selected features, with all of their groups.
    n_nonzero_coefs_ : int
        The number of selected features, or of groups.
    alpha_ : float
        The strength of the ridge penalty that was used.
    l1_alpha_ : float
        The strength of the l1 penalty that was used.
    validation_sizes_ : ndarray of shape (n_sizes,)
        With "auto", the numbers of features that were compared.
    validation_loss_ : ndarray of shape (n_sizes,)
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
    >>> from sklearn.datasets import load_breast_cancer
    >>> from skpursuit import MatchingPursuitClassifier
    >>> X, y = load_breast_cancer(return_X_y=True)
    >>> model = MatchingPursuitClassifier().fit(X, y)
    >>> len(model.support_) < 30, model.score(X, y) > 0.96
    (True, True)
    """

    _default_alpha = 1e-6
    # With no ridge at all, features that separate the classes would claim certainty.
    _exempt_factor = 0.01

    def __init__(
        self,
        n_nonzero_coefs: int | str | None = "auto",
        *,
        positive: bool = False,
        solver: str = "fully_corrective",
        class_weight: Any = None,
        selection: str = "gradient",
        alpha: float | str = "auto",
        l1_alpha: float | str = "auto",
        penalty_factor: Any = None,
        fit_intercept: bool = True,
        always_include: Any = None,
        bounds: Any = None,
        feature_groups: Any = None,
        cv: Any = None,
        tol: float = 1e-6,
        max_iter: int | None = None,
        warm_start: bool = False,
        verbose: int = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.n_nonzero_coefs = n_nonzero_coefs
        self.positive = positive
        self.solver = solver
        self.class_weight = class_weight
        self.selection = selection
        self.alpha = alpha
        self.l1_alpha = l1_alpha
        self.penalty_factor = penalty_factor
        self.fit_intercept = fit_intercept
        self.always_include = always_include
        self.bounds = bounds
        self.feature_groups = feature_groups
        self.cv = cv
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start
        self.verbose = verbose
        self.n_jobs = n_jobs

    def _check_parameters(self) -> None:
        check_flag("positive", self.positive)
        super()._check_parameters()

    def _domain(self) -> str:
        return "cone" if self.positive else "span"

    def _warn_of_model(self, task: Task, fit: LinearFit) -> None:
        super()._warn_of_model(task, fit)
        (outcome,), (n_rows, n_columns) = fit.outcomes, task.samples.X.shape
        has_penalty = self.alpha != "auto" or task.validation or task.penalty.l1
        is_searched = self.n_nonzero_coefs == "ebic" or n_columns >= n_rows
        # The best of p columns of noise gains about log(p) in log-likelihood.
        by_chance = len(self.support_) * math.log(n_columns)
        left = outcome.model.loss * outcome.problem.n_samples
        if is_searched and not has_penalty and left < by_chance:
            warn(
                "The features separate the training samples, or nearly, and there is "
                "almost no ridge, so the probabilities may be far too confident. Use "
                "n_nonzero_coefs='auto', or set alpha, for example to 1 / n_samples."
            )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # The second of two classes may lie in the negative direction.
        tags.classifier_tags.poor_score = bool(self.positive)
        return tags
