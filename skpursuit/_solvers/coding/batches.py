"""Codes of many signals over the span or the hull of a fixed dictionary."""

import numpy as np

from ..._kernels import aligned_zeros, code_signals, solve_hull
from ..._matrix import Standardized
from ..._numerics import rounding_error
from ..._utils import parallel_map, split
from ..least_squares import Limits

# With a smaller squared pivot than this, a code has fewer than ten digits.
_MIN_PIVOT = 1e-6
# The running squared residual resolves no less than this fraction of the signal's.
_RESOLUTION = 1e-13
# Beyond these squared norms, the kernel's products could underflow or overflow.
_MIN_SQUARES, _MAX_SQUARES = 1e-200, 1e200


def code_over_span(
    dictionary: Standardized, signals: np.ndarray, limits: Limits, forward: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Batch-OMP (Rubinstein, Zibulevsky and Elad, 2008) on the rows of `signals`.

    Returns atoms and weights, with a row for each signal and zero weights in unused
    places, and a mask of the signals for which the Gram matrix was too inaccurate,
    or whose weights may be too large for the precision of the signals.
    """
    length, n_atoms = dictionary.shape
    size, scale = min(limits.max_atoms, length, n_atoms), dictionary.scale
    gram = aligned_zeros(n_atoms, n_atoms)
    gram[:, :n_atoms] = dictionary.gram(slice(None))
    columns = dictionary.take(slice(None)).T
    atoms = np.empty((len(signals), size), np.intp)
    weights, inaccurate = np.empty(atoms.shape), np.empty(len(signals), bool)

    def solve(rows: slice) -> None:
        block = signals[rows].astype(np.float64, copy=False)
        with np.errstate(all="ignore"):
            squares = np.einsum("ij,ij->i", block, block)
            # Without a goal that it can resolve, the pursuit ends by itself.
            goal = np.float64(limits.residual_tol) ** 2
            goals = np.where(goal > _RESOLUTION * squares, goal, -np.inf)
            bounds = np.column_stack([squares, goals])
            chosen, codes, pivots = code_signals(
                gram, block @ columns, bounds, size, forward
            )
            errors = rounding_error(codes / np.sqrt(squares)[:, None], signals.dtype)
        atoms[rows], weights[rows] = chosen, codes * scale[chosen]
        inaccurate[rows] = (pivots < _MIN_PIVOT) | (errors > 0)
        is_safe = (squares > _MIN_SQUARES) & (squares < _MAX_SQUARES)
        extreme = np.flatnonzero(~is_safe)
        weights[rows][extreme] = 0
        inaccurate[rows][extreme] = block[extreme].any(axis=1)

    work = n_atoms * (length + size**2)
    # A block is also what Ctrl-C has to wait for.
    block_size = min(max(2**17 // n_atoms, 128), int(1e9 / work))
    parallel_map(solve, split(len(signals), work, block_size))
    return atoms, weights, inaccurate


def code_over_hull(
    atoms: np.ndarray, signals: np.ndarray, limits: Limits
) -> np.ndarray:
    """Return the weights on the simplex that best rebuild each row of `signals`."""
    atoms = np.ascontiguousarray(atoms, dtype=np.float64)
    codes = np.empty((len(signals), len(atoms)))

    def solve(rows: slice) -> None:
        block = np.ascontiguousarray(signals[rows], dtype=np.float64)
        solve_hull(atoms, block, codes[rows], limits)

    parallel_map(solve, split(len(signals), 50 * atoms.size, 1024))
    return codes
