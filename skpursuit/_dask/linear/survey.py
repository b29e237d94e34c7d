"""The first pass over the blocks: the moments of the columns, and the targets."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp
from sklearn.utils import assert_all_finite
from sklearn.utils.multiclass import check_classification_targets

from ..._matrix import standardized
from ..._solvers.linear import are_repeats
from .block import N_CLUSTERS, Block, Layout

# So many of a block's labels show whether they are classes at all.
_N_LABELS_CHECKED = 20


class ColumnMoments(NamedTuple):
    """The weight of some rows, and the means and deviations of their columns."""

    weight: float
    mean: Any
    deviation: Any

    @classmethod
    def of(cls, X: Any, weights: np.ndarray) -> "ColumnMoments":
        total = float(weights.sum())
        if not total:
            return cls(0, 0, 0)
        view = standardized(X, weights / total, center=True)
        return cls(total, view.offset, view.norms)

    @classmethod
    def merged(cls, parts: Sequence["ColumnMoments"]) -> "ColumnMoments":
        found = [part for part in parts if part.weight]
        if not found:
            return cls(0, 0, 0)
        weights, means, deviations = map(np.array, zip(*found, strict=True))
        fractions = weights / weights.sum()
        # Measured from one of its own means, a constant column is exactly zero.
        mean = means[0] + fractions @ (means - means[0])
        terms = np.hypot(deviations, means - mean) * np.sqrt(fractions)[:, None]
        return cls(weights.sum(), mean, np.hypot.reduce(terms))


class Survey(NamedTuple):
    """What a fit must know of some rows before it starts."""

    #: For the rows that each fold holds out, and last for those that none does.
    moments: list[ColumnMoments]
    #: The sorted labels or strata. For each: its weight in each of those sets of rows;
    #: its rows that have weight; the sum of its given weights; and of their squares.
    strata: np.ndarray
    totals: np.ndarray
    #: The weight that each fold holds out in each cluster.
    clusters: np.ndarray
    #: Whether all given weights are whole numbers.
    has_repeats: bool
    #: The least and the largest target, and the weighted sum of all.
    y_range: tuple[float, float]
    y_sum: float
    target_shape: tuple[int, ...]
    #: For each column of the offset: its weighted sum, and the logarithm of that of its
    #: exponentials.
    offset_sum: Any
    offset_log_sum: Any


def survey_block(inputs: tuple[Any, ...], number: int, layout: Layout) -> Survey | None:
    """Check and measure a block."""
    if not inputs[0].shape[0]:
        return None
    block = Block(inputs, number, layout)
    X, y, weights, given = block.X, block.y, block.weights, block.given
    assert_all_finite(X, input_name="X")
    check_classification_targets(block.strata[:_N_LABELS_CHECKED])
    folds, clusters = block.deal()
    masks = folds == np.arange(layout.n_folds + 1)[:, None]
    terms = *(weights * masks), given > 0, given, given * given
    offset = np.zeros((1, len(y))) if block.offset is None else block.offset
    return Survey(
        [ColumnMoments.of(X if m.all() else X[m], weights[m]) for m in masks],
        block.strata,
        np.array([np.bincount(block.stratum, t, len(block.strata)) for t in terms]).T,
        np.array([np.bincount(clusters[m], weights[m], N_CLUSTERS) for m in masks]),
        are_repeats(given),
        (y.min(), y.max()),
        weights @ y,
        block.target_shape,
        offset @ weights,
        logsumexp(offset, axis=1, b=weights) if weights.any() else -np.inf,
    )


def merge_surveys(*parts: Survey | None) -> Survey | None:
    """Return the survey of all their rows."""
    found = [part for part in parts if part is not None]
    if not found:
        return None
    each: Any = Survey._make(zip(*found, strict=True))
    strata, places = np.unique(np.concatenate(each.strata), return_inverse=True)
    totals = np.zeros((len(strata), found[0].totals.shape[1]))
    np.add.at(totals, places, np.concatenate(each.totals))
    return Survey(
        [ColumnMoments.merged(fold) for fold in zip(*each.moments, strict=True)],
        strata,
        totals,
        np.sum(each.clusters, axis=0),
        all(each.has_repeats),
        (np.min(each.y_range), np.max(each.y_range)),
        sum(each.y_sum),
        found[0].target_shape,
        sum(each.offset_sum),
        np.logaddexp.reduce(np.broadcast_arrays(*each.offset_log_sum)),
    )
