"""The scale of each column of a table, for factorizations that depend on units."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._matrix import Observed, observe, take_rows, with_data
from .._utils import warn

# One or two columns rule a fit if they hold this fraction of the sum of squares.
_DOMINANT_FRACTION = 0.95
# The rows that are enough to see that no column comes near that.
_SAMPLE_ROWS = 500


def divide_columns(X: Any, scale: np.ndarray) -> Any:
    """Return a copy of an array or a sparse matrix, in its own precision."""
    if not sp.issparse(X):
        return np.divide(X, scale, out=np.empty_like(X))
    X = sp.csr_array(X)
    return with_data(X, (X.data / scale[X.indices]).astype(X.dtype, copy=False))


def root_mean_squares(X: Any, weights: Any) -> np.ndarray:
    """Return that of each column's observed entries, or 1 where they are all zero."""
    # In units of its largest entry, no column's squares overflow or underflow.
    if sp.issparse(X):
        X, peaks = sp.csr_array(X), np.zeros(X.shape[1])
        np.fmax.at(peaks, X.indices, np.abs(X.data))
    else:
        peaks = np.fmax.reduce(np.abs(X), axis=0, initial=0).astype(np.float64)
    peaks[(peaks == 0) | np.isinf(peaks)] = 1
    columns = observe(divide_columns(X, peaks), weights).T
    means = columns.row_squares / np.maximum(columns.row_weights, 1e-300)
    return np.where(means > 0, np.sqrt(means) * columns.unit * peaks, 1)


def _dominant_columns(data: Observed) -> np.ndarray:
    """Return the one or two columns that hold nearly all squares, if there are such."""
    squares = data.T.row_squares
    order = np.argsort(-squares)[: np.count_nonzero(squares)]
    for count in 1, 2:
        held = squares[order[:count]].sum()
        if len(order) > 2 * count and held > _DOMINANT_FRACTION * squares.sum():
            return order[:count]
    return order[:0]


def warn_if_few_columns_rule(data: Observed, names: Any) -> None:
    """Name the remedy for a table whose other columns a fit would all but ignore."""
    rows = np.arange(0, data.shape[0], data.shape[0] // _SAMPLE_ROWS + 1)
    if len(_dominant_columns(take_rows(data, rows))) and len(
        columns := _dominant_columns(data)
    ):
        listed = " and ".join(
            repr(int(j) if names is None else names[j]) for j in columns
        )
        warn(
            f"Over {_DOMINANT_FRACTION:.0%} of the sum of squares of X is in column "
            f"{listed}, so the fit all but ignores the other columns. If they have "
            "unlike units, set scale_features=True."
        )
