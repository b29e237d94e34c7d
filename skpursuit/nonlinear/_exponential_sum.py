"""Regression on a sum of exponentials."""

import warnings
from numbers import Real
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._dask import DaskRegressorMixin, row_wise
from .._solvers.exponentials import ExponentialSettings, fit_exponentials
from .._utils import (
    all_or_nothing,
    as_numbers,
    check_count,
    check_flag,
    check_non_negative,
    check_option,
    check_sample_weight,
    check_samples,
    check_verbose,
    is_auto,
    progress,
    threads,
)

_REMEDIES = {
    "positive": "positive=False, for a curve that rises",
    "rate_bounds": "wider rate_bounds, such as (None, None) for growth",
}


def _check_rate_bounds(bounds: Any) -> tuple[float, float]:
    if not (
        isinstance(bounds, tuple | list | np.ndarray)
        and len(bounds) == 2
        and all(bound is None or isinstance(bound, Real) for bound in bounds)
    ):
        raise TypeError(
            "rate_bounds must be a pair (lower, upper) of numbers or None; got "
            f"{bounds!r}."
        )
    low = -np.inf if bounds[0] is None else float(bounds[0])
    high = np.inf if bounds[1] is None else float(bounds[1])
    if not (low <= high and low < np.inf and high > -np.inf):
        raise ValueError(
            f"rate_bounds={bounds!r} is empty: it holds no finite rate. Give a lower "
            "bound that does not exceed the upper one."
        )
    return low, high


class ExponentialSumRegressor(DaskRegressorMixin, BaseEstimator):
    """Fit a sum of exponential decays, with no starting values.

    The model is ``sum(amplitudes_ * exp(-rates_ * x)) + intercept_``. Terms are found
    one at a time by a search over the rates, and refined together by Gauss-Newton steps
    [1]_. The units of x and y do not matter, and nor does the distance of x from zero.

    Read more in the :ref:`user guide <exponentials>`.

    Parameters
    ----------
    n_terms : int, "auto" or None, default="auto"
        The maximum number of terms. "auto" chooses it by the Bayesian information
        criterion (BIC). None is no limit, and so also fits noise.
    loss : {"absolute_error", "squared_error"}, default="absolute_error"
        The weighted mean absolute error, which resists outliers, or half the weighted
        mean squared error.
    alpha : float, default=0.0
        The strength of an l1 penalty on the amplitudes, taken at the smallest x.
    positive : bool, default=True
        Whether amplitudes must be positive. A curve that rises needs False.
    fit_intercept : bool, default=False
        Whether to add a constant, which is neither constrained nor penalized.
    rate_bounds : pair of float or None, default=(0, None)
        The lowest and the highest rate, in the reciprocal of the units of x. None is no
        bound. A negative rate is growth.
    tol : float, default=1e-7
        Refinement stops once `optimality_` is at most this. Terms are no longer added
        once one lowers the objective by no more than this fraction of it.
    max_iter : int, default=100
        The maximum number of iterations. Each adds a term and refines all terms.
    verbose : int, default=0
        Above 0, show a progress bar.

    Attributes
    ----------
    rates_ : ndarray of shape (``n_terms_``,)
        The rates, distinct and in increasing order.
    amplitudes_ : ndarray of shape (``n_terms_``,)
        The value of each term at x = 0. It overflows to infinity, or underflows to
        zero, if the data lie hundreds of lifetimes from there.
    origin_ : float
        The smallest x in the training data.
    origin_amplitudes_ : ndarray of shape (``n_terms_``,)
        The value of each term at `origin_`. :meth:`predict` uses these.
    intercept_ : float
        The constant, or 0.
    n_terms_ : int
        The number of terms.
    optimality_ : float
        The fraction of the objective that the Gauss-Newton model expects to remove, if
        the amplitudes move freely and each rate by 1%. Zero is a stationary point.
    n_iter_ : int
        The number of iterations.
    loss_curve_ : ndarray of shape (``n_iter_`` + 1,)
        The objective of the model chosen so far: with no term, and after each
        iteration.
    n_features_in_ : int
        One.
    feature_names_in_ : ndarray of shape (1,)
        The name of the column, if X had a string for it.

    See Also
    --------
    skpursuit.optimize.minimize_model : The same method for a curve of your own.

    References
    ----------
    .. [1] Y. Malitsky and P. Ochs, "Model function based conditional gradient method
       with Armijo-like line search", 2019.

    Examples
    --------
    >>> import numpy as np
    >>> from skpursuit import ExponentialSumRegressor
    >>> x = np.linspace(0, 10, 50)
    >>> y = 2 * np.exp(-0.3 * x) + 5 * np.exp(-2 * x)
    >>> y[20] += 3  # an outlier
    >>> model = ExponentialSumRegressor().fit(x[:, None], y)
    >>> model.rates_.round(4), model.amplitudes_.round(4)
    (array([0.3, 2. ]), array([2., 5.]))
    """

    def __init__(
        self,
        n_terms: int | str | None = "auto",
        *,
        loss: str = "absolute_error",
        alpha: float = 0.0,
        positive: bool = True,
        fit_intercept: bool = False,
        rate_bounds: tuple[float | None, float | None] = (0, None),
        tol: float = 1e-7,
        max_iter: int = 100,
        verbose: int = 0,
    ) -> None:
        self.n_terms = n_terms
        self.loss = loss
        self.alpha = alpha
        self.positive = positive
        self.fit_intercept = fit_intercept
        self.rate_bounds = rate_bounds
        self.tol = tol
        self.max_iter = max_iter
        self.verbose = verbose

    def _check_parameters(self) -> None:
        if not is_auto("n_terms", self.n_terms):
            check_count("n_terms", self.n_terms, optional=True)
        check_option("loss", self.loss, ["absolute_error", "squared_error"])
        check_non_negative("alpha", self.alpha)
        check_flag("positive", self.positive)
        check_flag("fit_intercept", self.fit_intercept)
        check_non_negative("tol", self.tol)
        check_count("max_iter", self.max_iter)
        check_verbose(self.verbose)

    def _validate(self, X: Any, y: Any, reset: bool) -> tuple[np.ndarray, Any]:
        """Return the column of X as a vector, and y."""
        if not reset:
            X = check_samples(self, X, accept_sparse=False, reset=False)
            return self._column(X), None
        X, y = check_samples(
            self,
            X,
            y=as_numbers(y, "y"),
            y_numeric=True,
            accept_sparse=False,
            reset=True,
        )
        return self._column(X), y

    def _column(self, X: np.ndarray) -> np.ndarray:
        if X.shape[1] != 1:
            raise ValueError(
                f"X has {X.shape[1]} features, but ExponentialSumRegressor fits a "
                "curve of one variable. Pass that column alone, such as X[:, [0]]."
            )
        return X[:, 0]

    def _settings(self) -> ExponentialSettings:
        max_terms = np.inf
        if self.n_terms is not None and not isinstance(self.n_terms, str):
            max_terms = float(self.n_terms)
        return ExponentialSettings(
            max_terms=max_terms,
            selects=self.n_terms == "auto",
            squared=self.loss == "squared_error",
            alpha=self.alpha,
            positive=self.positive,
            has_offset=bool(self.fit_intercept),
            rate_bounds=_check_rate_bounds(self.rate_bounds),
            tol=self.tol,
            max_iter=self.max_iter,
        )

    @all_or_nothing
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Find the terms.

        Parameters
        ----------
        X : array-like of shape (n_samples, 1)
            The values of x, such as times, in any order.
        y : array-like of shape (n_samples,)
            The measurements.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights. Only their ratios matter.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        self._check_parameters()
        x, y = self._validate(X, y, reset=True)
        weights = check_sample_weight(sample_weight, len(x))
        settings = self._settings()
        with threads(1), progress(self):
            fit = fit_exponentials(x, y, weights, settings)

        self.rates_, self.n_terms_ = fit.rates.astype(x.dtype), len(fit.rates)
        self.origin_, self.intercept_ = fit.origin, fit.offset
        self.origin_amplitudes_ = fit.origin_amplitudes.astype(x.dtype)
        with np.errstate(over="ignore"):
            self.amplitudes_ = fit.amplitudes.astype(x.dtype)
        self.optimality_ = fit.optimality
        self.loss_curve_, self.n_iter_ = fit.loss_curve, len(fit.loss_curve) - 1
        if fit.contradicted:
            remedies = ", and ".join(_REMEDIES[name] for name in fit.contradicted)
            warnings.warn(
                "ExponentialSumRegressor fits y poorly, and a curve that its settings "
                f"rule out fits far better. Use {remedies}.",
                stacklevel=3,
            )
        if not fit.is_complete or self.optimality_ > self.tol:
            advice = "No step refines the rates further; raise tol or lower n_terms."
            if not fit.is_complete:
                advice = f"More terms may help; raise max_iter={self.max_iter}."
            warnings.warn(
                f"ExponentialSumRegressor stopped with {self.n_terms_} terms at "
                f"optimality {self.optimality_:.1e}, for tol={self.tol:g}. {advice}",
                ConvergenceWarning,
                stacklevel=3,
            )
        return self

    @row_wise
    def predict(self, X: Any) -> np.ndarray:
        """Evaluate the curve.

        Parameters
        ----------
        X : array-like of shape (n_samples, 1)
            The values of x.

        Returns
        -------
        y : ndarray of shape (n_samples,)
            The curve, in the floating-point type of X.
        """
        check_is_fitted(self)
        x, _ = self._validate(X, None, reset=False)
        terms = np.exp(np.outer(self.origin_ - x.astype(np.float64), self.rates_))
        return (terms @ self.origin_amplitudes_ + self.intercept_).astype(x.dtype)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # A decay in one variable does not suit data in general.
        tags.regressor_tags.poor_score = True
        return tags
