"""A tensor, with its missing values and weights, as one matrix for each axis."""

from typing import Any

import numpy as np

from .missing_and_weights import observe
from .observed import Observed


def _unfold(tensor: Any, axis: int) -> Any:
    """Return the matrix whose rows are the slices along an axis."""
    if tensor is None:
        return None
    if tensor.ndim == 2:
        # A matrix may be sparse, which moveaxis does not take.
        return tensor if axis == 0 else tensor.T
    return np.moveaxis(tensor, axis, 0).reshape(tensor.shape[axis], -1)


def observe_unfolding(X: Any, weights: Any, axis: int) -> Observed:
    """`observe` the matrix whose rows are the slices along an axis."""
    return observe(_unfold(X, axis), _unfold(weights, axis))


def observe_unfoldings(X: Any, weights: Any) -> list[Observed]:
    """Return the unfolding along each axis. Those of a matrix share their data."""
    if X.ndim == 2:
        data = observe(X, weights)
        return [data, data.T]
    return [observe_unfolding(X, weights, axis) for axis in range(X.ndim)]
