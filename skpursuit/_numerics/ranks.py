"""Harrell's concordance, in n log n steps."""

import numpy as np


def _later_in_group(groups: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return, for each item, the weight of those after it that are in its group."""
    order = np.argsort(groups, kind="stable")
    totals, later = weights[order].cumsum(), np.empty(len(groups))
    ends = np.searchsorted(groups[order], groups[order], side="right") - 1
    later[order] = totals[ends] - totals
    return later


def concordance(
    scores: np.ndarray, times: np.ndarray, events: np.ndarray, weights: np.ndarray
) -> float:
    """Return the weighted fraction of ordered pairs whose first has the higher score.

    An event comes before all later times, and before a censoring at its own.
    """
    # Within a tie the scores rise, so that no pair of it is concordant.
    order = np.lexsort((scores, ~events, times))
    ranks = np.unique(scores, return_inverse=True)[1][order]
    ties = np.unique(times, return_inverse=True)[1][order] * 2 + ~events[order]
    weights, firsts = weights[order], (weights * events)[order]
    pairs = _later_in_group(0 * ties, weights) - _later_in_group(ties, weights)
    equal = _later_in_group(ranks, weights)
    wins = (equal - _later_in_group(ties * len(ranks) + ranks, weights)) / 2
    # A lower rank first differs in a bit that it lacks.
    for bit in range(int(ranks.max()).bit_length()):
        has_bit = (ranks >> bit) & 1
        wins += has_bit * _later_in_group(ranks >> (bit + 1), weights * (1 - has_bit))
    total = firsts @ pairs
    return (
        float(firsts @ wins / total) if total > 1e-12 * weights.sum() ** 2 else np.nan
    )
