"""The atomic power method: Khanna, Tschannen and Jaggi (2016), section 4.1."""

from collections.abc import Callable

import numpy as np

Map = Callable[[np.ndarray], np.ndarray]

# Beyond this the leading atoms are nearly tied, and either will do.
_MAX_ITER = 200
# The first multiple of the identity, relative to the matrix. It doubles as needed.
_FIRST_SHIFT = 0.5


def symmetric_power(
    apply: Map, best: Map, start: np.ndarray, tol: float
) -> tuple[float, np.ndarray]:
    """Maximize ``u @ apply(u)`` over the atoms of an oracle; return the value and u."""
    u = best(-start)
    image, shift = apply(u), _FIRST_SHIFT
    for _ in range(_MAX_ITER):
        # Equation 7. Adding a multiple of the identity changes no maximizer, and once
        # it makes the problem convex, every step ascends.
        size = np.linalg.norm(image) / (np.linalg.norm(u) or 1)
        new = best(-image - shift * size * u)
        if not size or np.linalg.norm(new - u) <= tol * np.linalg.norm(u):
            break
        new_image = apply(new)
        if new @ new_image < u @ image:
            shift *= 2
        else:
            u, image = new, new_image
    return float(u @ image), u


def alternating_power(
    matrix: np.ndarray, oracles: tuple[Map, Map], start: np.ndarray, tol: float
) -> tuple[float, np.ndarray, np.ndarray]:
    """Maximize ``u @ matrix @ v`` over two sets in turn; return the value, u and v."""
    best_left, best_right = oracles
    v = best_right(-start)
    for _ in range(_MAX_ITER):
        u = best_left(-(matrix @ v))
        image = u @ matrix
        old, v = v, best_right(-image)
        if np.linalg.norm(v - old) <= tol * np.linalg.norm(v):
            break
    return float(image @ v), u, v
