"""Non-negative least squares, exact or cut short, for any number of targets."""

from dataclasses import dataclass

import numpy as np

from .._matrix import Standardized
from .._parallel import parallel_map, split
from .iterates import Limits, Outcome, Targets
from .whole_gram import solve_with_gram
from .working_set import solve_with_working_set

# One target's working sets cost about as much as this many columns of the Gram matrix.
_COLUMNS_PER_TARGET = 96
# The elements that the targets, weights and residuals of one batch may each hold.
_BATCH_SIZE = 2**17


@dataclass
class ConeSolution:
    """The solution in the units of the data, with a row or entry for each target."""

    coef: np.ndarray
    residual_norm: np.ndarray
    #: The largest violation of the optimality conditions, relative to the target.
    optimality: np.ndarray
    n_iter: np.ndarray
    #: The residual sum of squares over all targets after each iteration.
    rss_curve: np.ndarray
    #: Whether the target used up its iterations.
    exhausted: np.ndarray


def solve_cone(
    X: Standardized,
    Y: Standardized,
    *,
    max_atoms: int | None = None,
    residual_tol: float | None = None,
    max_iter: int | None = None,
    start: np.ndarray | None = None,
) -> ConeSolution:
    """Minimize ``||y - X coef||`` over ``coef >= 0`` for each column y of Y."""
    (n_rows, n_atoms), n_targets = X.shape, Y.shape[1]
    capped = max_atoms is not None and max_atoms < min(n_rows, n_atoms)
    # The method is finite; this bound only stops rounding from making it cycle.
    safeguard = 30 * n_atoms + 1000
    limits = Limits(
        max_atoms=max_atoms if max_atoms is not None and capped else n_atoms + 1,
        max_iter=min(max_iter or safeguard, safeguard),
        greedy=capped or bool(residual_tol),
    )
    largest = Y.norms.max() or 1.0

    def prepare(batch: slice) -> Targets:
        scale = Y.scale[batch]
        weights = np.zeros((len(scale), n_atoms))
        if start is not None:
            weights += start[batch] * X.norms * scale[:, None]
            weights[np.count_nonzero(weights, axis=1) > limits.max_atoms] = 0
        goals = np.minimum((residual_tol or 0) * scale, 2) ** 2
        return Targets(Y.take(batch), weights, goals, (Y.norms[batch] / largest) ** 2)

    coef = np.empty((n_targets, n_atoms))
    rss, optimality = np.empty((2, n_targets))
    n_iter = np.empty(n_targets, np.intp)

    shared = n_atoms <= min(_COLUMNS_PER_TARGET * n_targets, 8192)
    gram = X.gram(slice(None)) if shared else None

    def solve(batch: slice) -> np.ndarray:
        outcome: Outcome
        if gram is None:
            outcome = solve_with_working_set(X, prepare(batch), limits)
        else:
            outcome = solve_with_gram(X, gram, prepare(batch), limits)
        coef[batch] = outcome.weights * Y.norms[batch, None] * X.scale
        rss[batch], optimality[batch] = outcome.rss, outcome.optimality
        n_iter[batch] = outcome.n_iter
        return outcome.gains[: outcome.n_iter.max()].copy()

    size = max(_BATCH_SIZE // max(n_rows, n_atoms), min(n_atoms // 16, 32)) if shared else 1
    work = 4 * X.n_stored + 20 * (n_rows + n_atoms**2)
    batch_gains = parallel_map(solve, split(n_targets, work, size))

    # Summed backward from the true final value, the curve has no cancellation.
    gains = np.zeros(n_iter.max() + 1)
    for part in batch_gains:
        gains[: len(part)] += part
    gains[-1] = rss @ (Y.norms / largest) ** 2
    with np.errstate(over="ignore"):
        rss_curve = gains[::-1].cumsum()[::-1] * largest * largest
    return ConeSolution(
        coef=coef,
        residual_norm=np.sqrt(rss) * Y.norms,
        optimality=optimality,
        n_iter=n_iter,
        rss_curve=rss_curve,
        exhausted=n_iter >= limits.max_iter,
    )
