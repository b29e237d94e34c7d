"""Check a user's derivatives, or estimate those that are not given."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._atoms import AtomSet
from .hulls import as_box, opposite_points

# A forward difference steps by about the square root of the machine epsilon, relative
# to the entry. An entry near zero counts as a fraction of its box, or of the whole set.
_DIFFERENCE_STEP = 1e-7
_BOX_FRACTION = 1e-3
_SET_FRACTION = 1e-2
Function = Callable[[np.ndarray], Any]


def check_derivative(name: str, value: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Return a derivative as a dense array, which must be finite and have a shape."""
    array = np.asarray(value.toarray() if sp.issparse(value) else value, np.float64)
    if array.shape != shape:
        raise ValueError(f"{name} has shape {array.shape}; it must have shape {shape}.")
    if not np.isfinite(array).all():
        raise ValueError(
            f"{name} contains NaN or infinity at a feasible point. Shrink the set to "
            "where it is defined."
        )
    return array


def forward_differences(
    function: Function, x: np.ndarray, atoms: AtomSet
) -> np.ndarray:
    """The Jacobian by forward differences, which stay inside a box."""
    low, high = map(np.ravel, opposite_points(atoms))
    flat = x.ravel()
    if as_box(atoms):
        steps = _DIFFERENCE_STEP * np.maximum(
            np.abs(flat), _BOX_FRACTION * (high - low)
        )
        ends = np.where(high - flat >= flat - low, flat + steps, flat - steps)
        ends = np.clip(ends, low, high)
    else:
        size = np.abs([flat, low, high]).max() or 1
        ends = flat + _DIFFERENCE_STEP * np.maximum(np.abs(flat), _SET_FRACTION * size)
    base = np.array(function(x), np.float64).ravel()
    jacobian = np.zeros((len(base), len(flat)))
    for i in np.flatnonzero(ends != flat):
        moved = x.copy()
        moved.flat[i] = ends[i]
        jacobian[:, i] = (np.ravel(function(moved)) - base) / (ends[i] - flat[i])
    return jacobian


def check_function(name: str, function: Any, *, optional: bool = False) -> None:
    """Require a function."""
    if not (callable(function) or (optional and function is None)):
        raise TypeError(f"{name} must be a function of x; got {function!r}.")
