"""Quantiles of weighted values."""

import numpy as np


def weighted_quantile(
    values: np.ndarray, weights: np.ndarray, level: float = 0.5
) -> float:
    """The median by default, with weights that sum to 1 and count as repeats do."""
    order = np.argsort(values)
    around = np.searchsorted(weights[order].cumsum(), [level - 1e-12, level + 1e-12])
    return float(values[order[around]].mean())
