"""Least squares over a cone or span, exact or cut short, for any number of targets."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._kernels import OrthogonalActiveSet, solve_cone, summarize
from ..._matrix import Standardized
from ..._numerics import NEGLIGIBLE_ROUNDING, rounding_error
from ..._utils import parallel_map, report, require_memory, split
from .backward import eliminate
from .iterates import BatchResult, Limits, Targets
from .whole_gram import solve_with_gram
from .working_set import solve_with_working_set

#: An optimality below this is rounding, and no reason for a warning.
ROUNDING = 1e-13

# Up to this many multiply-adds, one accurate solve beats a fast one and its checks.
_MAX_SMALL_WORK = 400_000
# Up to this many, one compiled call beats that and the steps in Python around it. So
# it does on up to so many columns.
_MAX_WORK_AT_ONCE, _NARROW = 20_000_000, 48
_FLOAT64 = np.dtype(np.float64)
# One target's working sets cost about as much as this many columns of the Gram matrix.
_COLUMNS_PER_TARGET = 96
# The widest Gram matrix that is formed whole: 512 MB.
_MAX_GRAM_WIDTH = 8192
# The most elements that the targets, weights and residuals of one batch may each hold.
_BATCH_SIZE = 2**17


@dataclass
class Solution:
    """The solution in the units of the data, with a row or entry for each target."""

    coef: np.ndarray
    residual_norm: np.ndarray
    #: The largest violation of the KKT conditions, for unit-norm data.
    optimality: np.ndarray
    n_iter: np.ndarray
    #: The residual sum of squares over all targets, at the start and after each
    #: iteration. It is summed backward from the true final value, so nothing cancels.
    rss_curve: np.ndarray
    #: Whether any target used up its iterations.
    exhausted: bool

    def survives_rounding(
        self, X: Standardized, Y: Standardized, dtype: Any, root_weight: float = 1.0
    ) -> np.ndarray:
        """Mark the targets whose coefficients fit as well once stored in a precision.

        `root_weight` is the norm of a column of ones.
        """
        weights = self.coef * X.norms * Y.scale[:, None]
        errors = rounding_error(weights, dtype, X.offset * X.scale * root_weight)
        residuals = self.residual_norm * Y.scale
        return errors**2 <= NEGLIGIBLE_ROUNDING * residuals**2


def should_form_gram(n_atoms: int, n_targets: int) -> bool:
    """Say whether some targets should share the whole Gram matrix."""
    return n_atoms <= min(_COLUMNS_PER_TARGET * n_targets, _MAX_GRAM_WIDTH)


def solve_at_once(A: Any, b: Any) -> tuple[np.ndarray, float] | None:
    """Minimize ``||A x - b||`` over the cone in one compiled call, if that is quicker.

    Takes floats, and returns None unless they are dense and of matching shapes.
    """
    if not (type(A) is type(b) is np.ndarray and A.ndim == 2 and b.ndim == 1):
        return None
    n_rows, n_atoms = A.shape
    if not (A.size and len(b) == n_rows and A.flags.aligned and b.flags.aligned):
        return None
    work = A.size * min(n_rows, n_atoms)
    if work > _MAX_WORK_AT_ONCE and n_atoms > _NARROW:
        return None
    if A.dtype == b.dtype == _FLOAT64:
        return solve_cone(A, b)
    # Converting a small problem takes less time than the other route's checks do.
    if A.size > _BATCH_SIZE:
        return None
    found = solve_cone(A.astype(_FLOAT64), b.astype(_FLOAT64))
    if found and A.dtype.char == b.dtype.char == "f":
        return found[0].astype(np.float32), found[1]
    return found


def solve_least_squares(
    X: Standardized, Y: Standardized, limits: Limits, start: np.ndarray | None = None
) -> Solution:
    """Minimize ``||y - X coef||`` by fully corrective pursuit, for each column y."""
    if start is not None:
        start = start * X.norms * Y.scale[:, None]
        start[np.count_nonzero(start, axis=1) > limits.max_atoms] = 0
    is_small = math.prod(X.shape) * min(X.shape) <= _MAX_SMALL_WORK
    if Y.shape[1] == 1 and is_small and not limits.backward:
        return _solve_small(X, Y, limits, start)
    return _solve_in_batches(X, Y, limits, start)


def _solve_small(
    X: Standardized, Y: Standardized, limits: Limits, start: np.ndarray | None
) -> Solution:
    """One target and a small matrix, where the overhead of NumPy calls matters."""
    atoms, residual, norm = X.take(slice(None)), Y.take(slice(None)), float(Y.norms[0])
    target, rss = residual, float(norm > 0)
    if start is None:
        start = np.zeros((1, len(atoms)))
    else:
        residual, (rss,) = X.residuals(target, start)
    pursuit = OrthogonalActiveSet(
        atoms, len(atoms), limits.max_atoms, limits.greedy, limits.span
    )
    goal = min(limits.residual_tol / (norm or 1), 2) ** 2
    pursuit.start(residual[0], start[0], rss, goal)
    gains: list[float] = []
    while len(gains) < limits.max_iter and pursuit.step():
        gains.append(pursuit.gain)

    weights = pursuit.get_weights()[None]
    residual, (rss,) = X.residuals(target, weights)
    summary = summarize(weights, residual @ atoms.T, limits.span)
    size, _, _, inside, outside = summary[:, 0].tolist()
    report(rss / 2, int(size), len(gains))
    cut = size >= limits.max_atoms or rss <= goal
    curve = [float(rss) * norm * norm]
    for gain in reversed(gains):
        curve.append(curve[-1] + gain * norm * norm)
    return Solution(
        coef=weights * norm * X.scale,
        residual_norm=np.array([math.sqrt(rss) * norm]),
        optimality=np.array([inside if cut else max(inside, outside)]),
        n_iter=np.array([len(gains)]),
        rss_curve=np.array(curve[::-1]),
        exhausted=len(gains) == limits.max_iter,
    )


def _solve_in_batches(
    X: Standardized, Y: Standardized, limits: Limits, start: np.ndarray | None
) -> Solution:
    (n_rows, n_atoms), n_targets = X.shape, Y.shape[1]
    x_scale, largest = X.scale, Y.norms.max() or 1.0
    goals = np.minimum(limits.residual_tol * Y.scale, 2) ** 2
    sizes = (Y.norms / largest) ** 2
    remedy = "Solve for fewer targets at a time."
    require_memory((n_targets, n_atoms), "The solution", remedy)
    coef = np.zeros((n_targets, n_atoms)) if start is None else start
    rss, optimality = np.empty((2, n_targets))
    n_iter, exhausted = np.empty(n_targets, np.intp), np.empty(n_targets, bool)
    forward = limits.of_pursuit(n_atoms)

    gram, batch_size = None, 1
    if should_form_gram(n_atoms, n_targets):
        gram = X.gram(slice(None))
        X.last_gram = np.arange(n_atoms), gram
        elements = min(max(Y.n_stored // 24, _BATCH_SIZE // 8), _BATCH_SIZE)
        # A batch takes three passes over X, so a large X gets enough targets for them.
        batch_size = max(elements // max(X.shape), min(n_atoms // 16, 32))

    def solve(batch: slice) -> np.ndarray:
        targets = Targets(Y.take(batch), coef[batch], goals[batch], sizes[batch])
        pursued = replace(targets, goals=targets.goals * (not limits.backward))
        result: BatchResult
        if gram is None:
            result = solve_with_working_set(X, pursued, forward)
        else:
            result = solve_with_gram(X, gram, pursued, forward)
            size = np.count_nonzero(result.weights, axis=1).max()
            report(
                result.rss @ targets.sizes / len(result.rss) / 2,
                size,
                result.n_iter.sum(),
            )
        exhausted[batch] = result.n_iter == limits.max_iter
        if limits.backward:
            result = eliminate(X, targets, result, limits)
        coef[batch] = result.weights * Y.norms[batch, None] * x_scale
        rss[batch], optimality[batch] = result.rss, result.optimality
        n_iter[batch] = result.n_iter
        return result.gains[: result.n_iter.max()].copy()

    work = 4 * X.n_stored + 20 * (n_rows + n_atoms**2)
    batch_gains = parallel_map(solve, split(n_targets, work, batch_size))
    gains = np.zeros(n_iter.max() + 1)
    for part in batch_gains:
        gains[: len(part)] += part
    gains[-1] = rss @ sizes
    with np.errstate(over="ignore"):
        rss_curve = gains[::-1].cumsum()[::-1] * largest * largest
    return Solution(
        coef=coef,
        residual_norm=np.sqrt(rss) * Y.norms,
        optimality=optimality,
        n_iter=n_iter,
        rss_curve=rss_curve,
        exhausted=bool(exhausted.any()),
    )
