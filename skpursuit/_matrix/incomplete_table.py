"""Standardize a table of which a CSR array lists the observed entries."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import chdtr, chdtrc

from .missing_and_weights import observe
from .observed import Observed, with_data

# With fewer than one entry in this many observed, a table is most likely ratings.
_RATINGS_SPARSITY = 10
# Columns whose deviations differ from the table's by this factor are in other units.
_UNLIKE = 4.0
# The chance that sampling alone makes some column of a table look so.
_FALSE_ALARM = 1e-3


def _moments(
    values: np.ndarray, labels: np.ndarray, n_labels: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and deviation for each label, in any units; NaN for none."""
    counts = np.bincount(labels, minlength=n_labels)
    # Measured from one of its own values and in units of the farthest, a label's sums
    # can neither cancel nor overflow.
    first, peak = np.zeros((2, n_labels))
    first[labels] = values
    values = values - first[labels]
    np.maximum.at(peak, labels, np.abs(values))
    values /= np.where(peak > 0, peak, 1)[labels]
    with np.errstate(invalid="ignore"):
        means = np.bincount(labels, values, n_labels) / counts
        values -= means[labels]
        spreads = np.sqrt(np.bincount(labels, values * values, n_labels) / counts)
    return first + means * peak, spreads * peak


def mean_and_scale(entries: Any, shared: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and deviation of each column; if shared, of all entries."""
    n_columns = entries.shape[1]
    values = entries.data.astype(np.float64)
    if shared:
        mean, scale = _moments(values, np.zeros_like(entries.indices), 1)
        return mean.repeat(n_columns), scale.repeat(n_columns)
    mean, scale = _moments(values, entries.indices, n_columns)
    empty = np.isnan(mean)
    if not empty.all():
        mean[empty] = np.median(mean[~empty])
    scale[empty] = 0
    return mean, scale


def shares_units(entries: Any) -> bool:
    """Say whether one mean and scale for all columns is both needed and borne out.

    A well observed column is better off with its own, whatever the others' are.
    """
    n_rows, n_columns = entries.shape
    if _RATINGS_SPARSITY * entries.nnz >= n_rows * n_columns:
        return False
    _, spreads = mean_and_scale(entries, shared=False)
    pooled = mean_and_scale(entries, shared=True)[1][0]
    # A column with one value, as a few equal ratings have, shows no scale.
    varies = spreads > 0
    counts = np.bincount(entries.indices, minlength=n_columns)[varies]
    # Offsets that differ widen the pooled deviation, so this finds them too.
    squares = counts * (spreads[varies] / pooled) ** 2
    too_narrow = chdtr(counts - 1, squares * _UNLIKE**2)
    too_wide = chdtrc(counts - 1, squares / _UNLIKE**2)
    return bool((np.minimum(too_narrow, too_wide) > _FALSE_ALARM / n_columns).all())


def standardize_entries(entries: Any, mean: np.ndarray, scale: np.ndarray) -> Observed:
    """Return the entries less their column's mean, in units of its scale."""
    divisors = scale[entries.indices]
    values = (entries.data - mean[entries.indices]) / np.where(divisors, divisors, 1)
    # A constant column says nothing about the others.
    weights = with_data(entries, (divisors > 0).astype(np.float64))
    data = observe(with_data(entries, values), weights)
    if data.unit == 1:
        return data
    # The model's penalty is in these units, so undo the scaling of extreme values.
    return replace(data, values=data.values.scaled(data.unit))
