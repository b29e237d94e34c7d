"""The nearest point of a hull: by a formula, or else from the oracle."""

import numpy as np
from scipy.optimize import brentq

from .._atoms import (
    AtomSet,
    Box,
    L1Ball,
    LpBall,
    NuclearNormBall,
    Product,
    Simplex,
)
from .._objectives import Objective, SquaredError
from .._pursuit import Monitor, Problem, begin, make_solver, run

# Newton's method converges quadratically, so after a step this small the root is exact.
_ROOT_TOL = 1e-9
_MAX_ROOT_STEPS = 100
# A multiplier below exp(-40), which is under the machine epsilon, does not move a
# point.
_MIN_LOG_MULTIPLIER = -40.0
# `minimize_on_hull` stands in for a formula, so it runs until rounding stops it.
_HULL_TOL = 1e-13
_HULL_MAX_ITER = 500


def onto_simplex(x: np.ndarray, total: float) -> np.ndarray:
    """Project along the last axis onto the non-negative vectors of a given sum."""
    # Measured from the largest entry, the threshold cannot swallow a small total.
    x = np.maximum(x - x.max(axis=-1, keepdims=True), -total)
    sums = np.sort(x, axis=-1)[..., ::-1].cumsum(axis=-1) - total
    levels = (sums / np.arange(1, x.shape[-1] + 1)).max(axis=-1, keepdims=True)
    x = np.maximum(x - levels, 0)
    return x * (total / x.sum(axis=-1, keepdims=True))


def onto_l1_ball(x: np.ndarray, radius: float) -> np.ndarray:
    """Project an array of any shape onto an l1 ball."""
    sizes = np.abs(x).ravel()
    if sizes.sum() <= radius:
        return x
    # Adding 0.0 turns -0.0 into 0.0.
    return np.sign(x) * onto_simplex(sizes, radius).reshape(x.shape) + 0.0


def _onto_unit_sphere(x: np.ndarray, p: float) -> np.ndarray:
    """Project a point from outside onto the unit l_p ball."""
    sizes, power = np.abs(x), max(p - 1, 1 / (p - 1))

    def shrunk(multiplier: float) -> np.ndarray:
        # Solve y + multiplier * y**(p - 1) = sizes, in the variable that makes it
        # convex. Newton's method then descends to the root.
        linear, curved = (1, multiplier) if p > 2 else (multiplier, 1)
        root = np.minimum(sizes / linear, (sizes / curved) ** (1 / power))
        for _ in range(_MAX_ROOT_STEPS):
            slope = curved * root ** (power - 1)
            step = ((linear + slope) * root - sizes) / (linear + power * slope)
            root = root - step
            if np.all(step <= _ROOT_TOL * root):
                break
        return root if p > 2 else root**power

    def excess(logarithm: float) -> float:
        return float(np.log(np.linalg.norm(shrunk(np.exp(logarithm)), p)))

    # The dual norm bounds the multiplier.
    bottom, top = _MIN_LOG_MULTIPLIER, np.log(2 * sizes.sum())
    found = brentq(excess, bottom, top) if excess(bottom) > 0 else bottom
    y = shrunk(np.exp(found))
    return np.copysign(y / np.linalg.norm(y, p), x)


def minimize_on_hull(objective: Objective, atoms: AtomSet) -> tuple[np.ndarray, float]:
    """Return the minimizer of a smooth function from the oracle alone, and its gap."""
    problem = Problem(objective, atoms, "hull")
    solver = make_solver(problem, "fully_corrective", "line_search")
    state, scale = begin(problem, None)
    result = run(state, solver, Monitor(_HULL_TOL, _HULL_MAX_ITER, scale))
    return result.x, result.gap


def has_projection(atoms: AtomSet) -> bool:
    """Say whether `project` has a formula for the set."""
    if isinstance(atoms, Product):
        return all(map(has_projection, atoms.sets))
    known = isinstance(atoms, Box | Simplex | L1Ball | LpBall | NuclearNormBall)
    return known or hasattr(atoms, "project")


def project(atoms: AtomSet, x: np.ndarray) -> np.ndarray:
    """Return the point of the hull that is nearest to x."""
    if hasattr(atoms, "project"):
        return np.array(atoms.project(x), dtype=np.float64)
    if isinstance(atoms, Product):
        return atoms.join(list(map(project, atoms.sets, atoms.split(x))))
    if isinstance(atoms, Box):
        return atoms._clip(x)
    if isinstance(atoms, Simplex):
        return onto_simplex(x, atoms.radius)
    if isinstance(atoms, L1Ball):
        return onto_l1_ball(x, atoms.radius)
    if isinstance(atoms, NuclearNormBall):
        left, values, right = np.linalg.svd(x, full_matrices=False)
        if values.sum() <= atoms.radius:
            return x
        return left * onto_simplex(values, atoms.radius) @ right
    if isinstance(atoms, LpBall):
        norm = atoms._norm(x)
        if norm <= 1 or atoms.p == 2:
            return x / max(norm, 1)
        return atoms.radius * _onto_unit_sphere(x / atoms.radius, atoms.p)
    return minimize_on_hull(SquaredError(x), atoms)[0]
