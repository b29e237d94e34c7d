"""Regression on a sum of exponentials."""

import math
import warnings
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._dask import DaskRegressorMixin, row_wise
from .._solvers.exponentials import Decay, RatePursuit, Terms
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
    report,
    set_loss_unit,
    threads,
)

# A term may fall by this exponent between the first two values of x, and grow by this
# one over all of them. The data could not tell faster ones apart.
_MAX_FALL, _MAX_GROWTH = 20.0, 100.0


class _Units(NamedTuple):
    """What was subtracted from x and y, and what they were then divided by."""

    origin: float
    span: float
    centre: float
    size: float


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


def _position_bounds(time: np.ndarray, low: float, high: float) -> tuple[float, float]:
    """The user's bounds on scaled rates, narrowed to what the data can resolve."""
    if high < -_MAX_GROWTH:
        raise ValueError(
            f"Every rate in rate_bounds grows by more than exp({_MAX_GROWTH:g}) over "
            "the range of x; give the bounds in the reciprocal of the units of x."
        )
    gap = max(time[time > 0].min(initial=np.inf), 1e-15)
    high = min(high, max(_MAX_FALL / gap, low))
    low = max(low, min(-_MAX_GROWTH if gap <= 1 else 0, high))
    return math.asinh(low), math.asinh(high)


class ExponentialSumRegressor(DaskRegressorMixin, BaseEstimator):
    """Fit a sum of exponential decays, with no starting values.

    The model is ``sum(amplitudes_ * exp(-rates_ * x)) + intercept_``. Terms are found
    one at a time by greedy pursuit over the rates, and refined together by the
    conditional gradient method with a Gauss-Newton model [1]_. The units of x and y do
    not matter, and nor does the distance of x from zero.

    Read more in the :ref:`user guide <exponentials>`.

    Parameters
    ----------
    n_terms : int, "auto" or None, default="auto"
        The most terms. None is no cap, and "auto" chooses the number by an information
        criterion.
    loss : {"absolute_error", "squared_error"}, default="absolute_error"
        The weighted mean absolute error, which resists outliers, or half the weighted
        mean squared error.
    alpha : float, default=0.0
        The weight of an l1 penalty on the amplitudes, taken at the smallest x.
    positive : bool, default=True
        Whether amplitudes must be positive. A curve that rises needs False.
    fit_intercept : bool, default=False
        Whether to add an offset, which is neither constrained nor penalized.
    rate_bounds : pair of float or None, default=(0, None)
        The least and the greatest rate, in the reciprocal of the units of x. None is no
        bound. A negative rate is growth.
    tol : float, default=1e-7
        Refinement ends once `optimality_` is no larger, and the pursuit once a new term
        lowers the objective by no more than this share of it.
    max_iter : int, default=100
        The most iterations. Each adds a term and refines all terms.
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
        The offset, or 0.
    n_terms_ : int
        The number of terms.
    optimality_ : float
        The share of the objective that the Gauss-Newton model expects to remove, if the
        amplitudes move freely and each rate by 1%. Zero is a stationary point.
    n_iter_ : int
        The iterations done.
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
        target = {"y": as_numbers(y, "y"), "y_numeric": True} if reset else {}
        found = check_samples(self, X, accept_sparse=False, reset=reset, **target)
        X, y = found if reset else (found, None)
        return self._column(X), y

    def _column(self, X: np.ndarray) -> np.ndarray:
        if X.shape[1] != 1:
            raise ValueError(
                f"X has {X.shape[1]} features, but ExponentialSumRegressor fits a "
                "curve of one variable. Pass that column alone, such as X[:, [0]]."
            )
        return X[:, 0]

    def _scaled(
        self, x: np.ndarray, y: np.ndarray, weights: Any
    ) -> tuple[Decay, _Units]:
        """Return the problem in units of its own, with equal samples made one."""
        low, high = _check_rate_bounds(self.rate_bounds)
        weights = np.ones(len(x)) if weights is None else weights / weights.max()
        samples = np.column_stack([x, y]).astype(np.float64)[weights > 0]
        samples, labels = np.unique(samples, axis=0, return_inverse=True)
        weights = np.bincount(labels.ravel(), weights[weights > 0])
        x, y = samples.T
        centre = float(np.median(y)) if self.fit_intercept else 0.0
        size = float(np.abs(y - centre).max()) or 1.0
        units = _Units(float(x[0]), float(x[-1] - x[0]) or 1.0, centre, size)
        time, squared = (x - units.origin) / units.span, self.loss == "squared_error"
        decay = Decay(
            time,
            (y - centre) / size,
            weights / weights.sum(),
            squared=squared,
            alpha=self.alpha / size if squared else self.alpha,
            positive=self.positive,
            has_offset=bool(self.fit_intercept),
            bounds=_position_bounds(time, low * units.span, high * units.span),
            magnitude=float(np.average(np.abs(y / size), weights=weights)) or 1.0,
        )
        return decay, units

    def _pursue(self, pursuit: RatePursuit) -> tuple[Terms, list[float], bool]:
        """Return the chosen terms, the loss curve, and whether the search ended."""
        chosen = pursuit.at(np.empty(0))
        curve, selects = [chosen.value], self.n_terms == "auto"
        cap = np.inf if self.n_terms in ("auto", None) else float(self.n_terms)
        # Two signed terms can explain what one cannot.
        patience, misses = 1 if self.positive else 2, 0
        for terms in pursuit.grow(chosen, cap, selects):
            if selects and pursuit.criterion(terms) >= pursuit.criterion(chosen):
                misses += 1
            else:
                chosen, misses = terms, 0
            curve.append(chosen.value)
            report(chosen.value, len(chosen.positions))
            if misses == patience or len(terms.positions) >= cap:
                return chosen, curve, True
            if len(curve) > self.max_iter:
                return chosen, curve, False
        # The last iteration found no term that helps.
        return chosen, [*curve, chosen.value], True

    def _store(self, terms: Terms, units: _Units, dtype: np.dtype) -> None:
        order = terms.positions.argsort()
        rates = np.sinh(terms.positions[order]) / units.span
        low, high = _check_rate_bounds(self.rate_bounds)
        rates, amplitudes = rates.clip(low, high), terms.amplitudes[order] * units.size
        self.rates_, self.n_terms_ = rates.astype(dtype), len(rates)
        self.origin_, self.origin_amplitudes_ = units.origin, amplitudes.astype(dtype)
        with np.errstate(over="ignore"):
            growth = np.exp(rates * units.origin / 2)
            self.amplitudes_ = (amplitudes * growth * growth).astype(dtype)
        offset = float(terms.coef[-1]) if self.fit_intercept else 0.0
        self.intercept_ = units.centre + offset * units.size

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
        decay, units = self._scaled(x, y, check_sample_weight(sample_weight, len(x)))
        pursuit = RatePursuit(decay, self.tol)
        with threads(1), progress(self):
            set_loss_unit(units.size * (units.size if decay.squared else 1))
            terms, curve, is_complete = self._pursue(pursuit)
            self.optimality_ = pursuit.optimality(terms)

        self._store(terms, units, x.dtype)
        self.n_iter_ = len(curve) - 1
        with np.errstate(over="ignore"):
            self.loss_curve_ = np.array(curve) * units.size
            self.loss_curve_ *= units.size if decay.squared else 1
        if not is_complete or self.optimality_ > self.tol:
            advice = "No step refines the rates further; raise tol or lower n_terms."
            if not is_complete:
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
            The curve, in the precision of X.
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
