"""Scale a curve, choose the number of its terms, and convert them back."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._numerics import weighted_quantile
from ..._utils import report, set_loss_unit
from .decay import Decay, Terms
from .pursuit import RatePursuit

# A term may fall by this exponent between the first two values of x, and grow by this
# one over all of them. The data could not tell faster ones apart.
_MAX_DECAY, _MAX_GROWTH = 20.0, 100.0
# Times run from 0 to 1, so a smaller difference between two of them is rounding.
_MIN_SPACING = 1e-15
# A fit with at least this fraction of a constant's loss is compared with an
# unconstrained fit.
_POOR_FIT = 0.5
# The constraints are blamed if that fit's BIC is lower by this much, which noise does
# not reach. Two terms are enough for a rise, or a rise and fall.
_BIC_MARGIN, _FREE_TERMS = 20.0, 2
# The tolerance of that fit, and how far beyond a bound its positions count as inside.
_FREE_TOL, _BOUND_SLACK = 1e-3, 0.05
# A target is an outlier if |y| exceeds this factor times this quantile of |y|.
_OUTLIER_FACTOR, _OUTLIER_QUANTILE = 30.0, 0.75


class _CurveUnits(NamedTuple):
    """What was subtracted from x and y, and what they were then divided by."""

    origin: float
    span: float
    centre: float
    size: float


@dataclass(frozen=True)
class ExponentialSettings:
    """The parameters of a fit, in the units of the data."""

    #: Infinity is no limit.
    max_terms: float
    #: Whether the BIC chooses the number of terms.
    selects: bool
    squared: bool
    alpha: float
    positive: bool
    has_offset: bool
    rate_bounds: tuple[float, float]
    tol: float
    max_iter: int


class ExponentialFit(NamedTuple):
    """``sum(origin_amplitudes * exp(-rates * (x - origin))) + offset``."""

    rates: np.ndarray
    origin: float
    origin_amplitudes: np.ndarray
    #: The terms at x = 0, which may have overflowed.
    amplitudes: np.ndarray
    offset: float
    optimality: float
    loss_curve: np.ndarray
    #: Whether the search for terms ended before `max_iter`.
    is_complete: bool
    #: Those of "positive" and "rate_bounds" that keep the curve from the data.
    contradicted: list[str]


def _position_bounds(time: np.ndarray, low: float, high: float) -> tuple[float, float]:
    """The user's bounds on scaled rates, narrowed to what the data can resolve."""
    if high < -_MAX_GROWTH:
        raise ValueError(
            f"Every rate in rate_bounds grows by more than exp({_MAX_GROWTH:g}) over "
            "the range of x; give the bounds in the reciprocal of the units of x."
        )
    spacing = max(time[time > 0].min(initial=np.inf), _MIN_SPACING)
    high = min(high, max(_MAX_DECAY / spacing, low))
    # With a single value of x the spacing is infinite, and no growth can show.
    least = -_MAX_GROWTH if math.isfinite(spacing) else 0
    low = max(low, min(least, high))
    return math.asinh(low), math.asinh(high)


def _scaled(
    x: np.ndarray,
    y: np.ndarray,
    weights: np.ndarray | None,
    settings: ExponentialSettings,
) -> tuple[Decay, _CurveUnits]:
    """Return the problem in scaled units, with duplicate samples merged."""
    row_weights = np.ones(len(x)) if weights is None else weights / weights.max()
    samples = np.column_stack([x, y]).astype(np.float64)[row_weights > 0]
    samples, labels = np.unique(samples, axis=0, return_inverse=True)
    row_weights = np.bincount(labels.ravel(), row_weights[row_weights > 0])
    x, y = samples.T
    centre = float(np.median(y)) if settings.has_offset else 0.0
    size = float(np.abs(y - centre).max()) or 1.0
    units = _CurveUnits(float(x[0]), float(x[-1] - x[0]) or 1.0, centre, size)
    time = (x - units.origin) / units.span
    low, high = settings.rate_bounds
    decay = Decay(
        time,
        (y - centre) / size,
        row_weights / row_weights.sum(),
        squared=settings.squared,
        alpha=settings.alpha / size if settings.squared else settings.alpha,
        positive=settings.positive,
        has_offset=settings.has_offset,
        bounds=_position_bounds(time, low * units.span, high * units.span),
        magnitude=float(np.average(np.abs(y / size), weights=row_weights)) or 1.0,
    )
    return decay, units


def _choose_terms(
    pursuit: RatePursuit, settings: ExponentialSettings, quiet: bool = False
) -> tuple[Terms, list[float], bool]:
    """Return the chosen terms, the loss curve, and whether the search ended."""
    chosen = pursuit.at(np.empty(0))
    curve, misses = [chosen.value], 0
    # Two signed terms can explain what one cannot.
    patience = 1 if settings.positive else 2
    for terms in pursuit.grow(chosen, settings.max_terms, settings.selects):
        if settings.selects and pursuit.bic(terms) >= pursuit.bic(chosen):
            misses += 1
        else:
            chosen, misses = terms, 0
        curve.append(chosen.value)
        if not quiet:
            report(chosen.value, len(chosen.positions))
        if misses == patience or len(terms.positions) >= settings.max_terms:
            return chosen, curve, True
        if len(curve) > settings.max_iter:
            return chosen, curve, False
    # The last iteration found no term that helps.
    return chosen, [*curve, chosen.value], True


def _limit_terms(decay: Decay, settings: ExponentialSettings) -> ExponentialSettings:
    """Exclude sums with enough terms to interpolate, which the BIC would prefer."""
    if not settings.selects:
        return settings
    n_parameters = min(len(np.unique(decay.time)), len(decay.time) - 1)
    supported = max((n_parameters - settings.has_offset) // 2, 1)
    return replace(settings, max_terms=min(settings.max_terms, supported))


def _contradicted(
    decay: Decay, terms: Terms, settings: ExponentialSettings
) -> list[str]:
    """Name the constraints that a far better curve breaks, if this one is poor."""
    level = np.median(decay.target)
    if decay.squared:
        level = decay.weights @ decay.target
    constant_loss = decay.loss((decay.target - level) * decay.factors)
    if not constant_loss or terms.value < _POOR_FIT * constant_loss:
        return []
    bounds = _position_bounds(decay.time, -math.inf, math.inf)
    free = replace(decay, positive=False, bounds=bounds)
    search = replace(settings, selects=True, positive=False, max_terms=_FREE_TERMS)
    pursuit = RatePursuit(free, _FREE_TOL)
    free_terms, _, _ = _choose_terms(pursuit, _limit_terms(free, search), quiet=True)
    if pursuit.bic(free_terms) > pursuit.bic(terms) - _BIC_MARGIN:
        return []
    low, high = decay.bounds
    outside = (free_terms.positions < low - _BOUND_SLACK) | (
        free_terms.positions > high + _BOUND_SLACK
    )
    broken = {
        "positive": settings.positive and (free_terms.amplitudes < 0).any(),
        "rate_bounds": outside.any(),
    }
    return [name for name, is_broken in broken.items() if is_broken]


def _fit(
    x: np.ndarray,
    y: np.ndarray,
    weights: np.ndarray | None,
    settings: ExponentialSettings,
) -> ExponentialFit:
    decay, units = _scaled(x, y, weights, settings)
    # The square of the size is applied in two steps, since it alone may overflow.
    second_factor = units.size if settings.squared else 1.0
    set_loss_unit(units.size * second_factor)
    pursuit = RatePursuit(decay, settings.tol)
    terms, curve, is_complete = _choose_terms(pursuit, _limit_terms(decay, settings))

    order = terms.positions.argsort()
    rates = (np.sinh(terms.positions[order]) / units.span).clip(*settings.rate_bounds)
    origin_amplitudes = terms.amplitudes[order] * units.size
    offset = float(terms.coef[-1]) if settings.has_offset else 0.0
    with np.errstate(over="ignore"):
        # In halves, since the whole growth may overflow where the amplitude does not.
        half_growth = np.exp(rates * units.origin / 2)
        amplitudes = origin_amplitudes * half_growth * half_growth
        loss_curve = np.array(curve) * units.size * second_factor
    contradicted = _contradicted(decay, terms, settings)
    return ExponentialFit(
        rates=rates,
        origin=units.origin,
        origin_amplitudes=origin_amplitudes,
        amplitudes=amplitudes,
        offset=units.centre + offset * units.size,
        optimality=pursuit.optimality(terms),
        loss_curve=loss_curve,
        is_complete=is_complete,
        contradicted=contradicted,
    )


def fit_exponentials(
    x: np.ndarray,
    y: np.ndarray,
    weights: np.ndarray | None,
    settings: ExponentialSettings,
) -> ExponentialFit:
    """Fit a sum of exponentials to samples in any order.

    An extreme outlier adds a constant to the absolute error that hides every relative
    decrease. It is therefore clipped, which does not change the minimizer as long as it
    stays on the same side of the curve.
    """
    if settings.squared:
        return _fit(x, y, weights, settings)
    row_weights = np.ones(len(y)) if weights is None else weights / weights.max()
    row_weights = row_weights.astype(np.float64) / row_weights.sum(dtype=np.float64)
    x, y = x.astype(np.float64), y.astype(np.float64)
    centre = weighted_quantile(y, row_weights) if settings.has_offset else 0.0
    threshold = _OUTLIER_FACTOR * weighted_quantile(
        np.abs(y - centre), row_weights, _OUTLIER_QUANTILE
    )
    is_outlier = (np.abs(y - centre) > threshold) & (row_weights > 0)
    if threshold and is_outlier.any():
        clipped = np.where(is_outlier, centre + np.sign(y - centre) * threshold, y)
        fit = _fit(x, clipped, weights, settings)
        terms = np.exp(np.outer(fit.origin - x[is_outlier], fit.rates))
        curve = terms @ fit.origin_amplitudes + fit.offset
        if np.abs(curve - centre).max() < threshold / 2:
            moved = np.average(np.abs(y - clipped), weights=row_weights)
            return fit._replace(loss_curve=fit.loss_curve + moved)
    return _fit(x, y, weights, settings)
