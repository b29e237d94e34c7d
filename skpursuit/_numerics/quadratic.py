"""Minimize a quadratic over the span, cone or hull of a few atoms."""

import numpy as np
from scipy.linalg.blas import dtrsv

# An entry that falls by less than this fraction sets no limit: the ratio would
# overflow.
_NEGLIGIBLE_DECREASE = 1e-300
# A weight that a step reduces to this fraction of itself is zero up to rounding.
_ZERO_RTOL = 1e-14
# A diagonal entry that is not positive is replaced by this fraction of the largest,
# plus an amount whose square does not underflow.
_DIAGONAL_FRACTION = 1e-12
_MIN_DIAGONAL = 1e-150
# The ridge on a unit diagonal starts at rounding, and grows until the factor exists.
_FIRST_RIDGE = 1e-14
_RIDGE_GROWTH = 100
_MAX_RIDGE = 1e30
# On a unit diagonal, an eigenvalue this far below zero is more than noise.
_INDEFINITE = 1e-8
# A guard against cycling: a weight is rarely fixed or freed more than twice.
_PASSES_PER_WEIGHT = 10


def feasible_step(x: np.ndarray, direction: np.ndarray) -> float:
    """Return the longest step along a direction that keeps x non-negative."""
    falling = direction < -_NEGLIGIBLE_DECREASE * x
    return (x[falling] / -direction[falling]).min(initial=np.inf)


def stepped(weights: np.ndarray, change: np.ndarray, step: float) -> np.ndarray:
    """Return the weights after a step, with true zeros for those that it empties."""
    result = weights + step * change
    result[result <= _ZERO_RTOL * weights] = 0
    return result


def _with_unit_diagonal(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a matrix divided by a scale for each row and column, and those scales."""
    diagonal = matrix.diagonal()
    floor = max(diagonal.max(), 0) * _DIAGONAL_FRACTION + _MIN_DIAGONAL
    scale = np.sqrt(np.where(diagonal > 0, diagonal, floor))
    return matrix / scale / scale[:, None], scale


def is_semidefinite(matrix: np.ndarray) -> bool:
    """Say whether a symmetric matrix has no clearly negative eigenvalue."""
    unit, _ = _with_unit_diagonal(matrix)
    np.fill_diagonal(unit, 1 + _INDEFINITE)
    try:
        return bool(np.isfinite(np.linalg.cholesky(unit)).all())
    except np.linalg.LinAlgError:
        return False


def made_semidefinite(matrix: np.ndarray) -> np.ndarray:
    """Return a symmetric matrix with the signs of its negative eigenvalues reversed."""
    if is_semidefinite(matrix):
        return matrix
    unit, scale = _with_unit_diagonal(matrix)
    # No entry of a semidefinite matrix exceeds its diagonal.
    values, vectors = np.linalg.eigh(np.nan_to_num(unit).clip(-1, 1))
    return (vectors * np.abs(values) @ vectors.T) * scale * scale[:, None]


def definite_factor(matrix: np.ndarray) -> np.ndarray:
    """Return the Cholesky factor of a symmetric matrix, made definite if it is not."""
    (unit, scale), ridge = _with_unit_diagonal(matrix), _FIRST_RIDGE
    while True:
        np.fill_diagonal(unit, 1 + ridge)
        try:
            # Not SciPy's: its BLAS threads would compete with NumPy's in a hot loop.
            return np.linalg.cholesky(unit) * scale[:, None]
        except np.linalg.LinAlgError:
            ridge *= _RIDGE_GROWTH
            if ridge > _MAX_RIDGE:
                return np.diag(scale)


def solve_definite(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve with a symmetric matrix, made definite if it is not."""
    upper = definite_factor(matrix).T
    return dtrsv(upper, dtrsv(upper, right, trans=1))


def _newton_change(
    hessian: np.ndarray, gradient: np.ndarray, free: np.ndarray, hull: bool
) -> np.ndarray:
    """The Newton step on the free weights; over the hull it keeps their sum."""
    change = np.zeros(len(gradient))
    if not free.all():
        hessian, gradient = hessian.compress(free, 0).compress(free, 1), gradient[free]
    if not hull:
        change[free] = solve_definite(hessian, -gradient)
    elif len(gradient) > 1:
        # Measure the others from the first atom, which takes up the difference.
        row = hessian[0, 1:]
        reduced = hessian[1:, 1:] - row - row[:, None] + hessian[0, 0]
        others = solve_definite(reduced, gradient[0] - gradient[1:])
        change[free] = np.concatenate([[-others.sum()], others])
    return change


def minimize_quadratic(
    hessian: np.ndarray, gradient: np.ndarray, start: np.ndarray, domain: str
) -> np.ndarray:
    """Return the change of the weights that minimizes a quadratic around `start`.

    This is the primal active-set method: go toward the minimum on the free weights,
    fix one that reaches zero, and free one whose multiplier is negative.
    """
    free, hull = np.ones(len(start), bool), domain == "hull"
    if domain == "span":
        return _newton_change(hessian, gradient, free, hull)
    # The change is kept apart from the weights, whose rounding would swamp a small one.
    weights, total, current, freed = start, np.zeros(len(start)), gradient, -1
    for _ in range(_PASSES_PER_WEIGHT * len(start)):
        change = np.zeros(len(start))
        if free.any():
            change = _newton_change(hessian, current, free, hull)
        step = min(feasible_step(weights, change), 1)
        if step == 0 and freed >= 0 and change[freed] < 0:
            break
        weights = stepped(weights, change, step)
        total = np.where(weights > 0, total + step * change, -start)
        current = gradient + hessian @ total
        if step < 1:
            free &= (weights > 0) | (change >= 0)
            continue
        level = current[free].mean() if hull else 0
        freed = int(np.where(free, np.inf, current).argmin())
        if free[freed] or current[freed] >= level:
            break
        free[freed] = True
    return total


def kkt_violation(weights: np.ndarray, gradient: np.ndarray, domain: str) -> float:
    """The largest violation of the KKT conditions on the weights."""
    if domain == "span":
        return np.abs(gradient).max()
    inside = gradient[weights > 0]
    if domain == "hull":
        return inside.max() - gradient.min()
    return max(inside.max(initial=0), -gradient.min())
