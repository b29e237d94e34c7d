"""The atomic power method: Khanna, Tschannen and Jaggi (2016), section 4.1."""

from collections.abc import Callable

import numpy as np

Map = Callable[[np.ndarray], np.ndarray]

_MAX_ITER = 200


def symmetric_power(
    apply: Map, best: Map, start: np.ndarray, tol: float
) -> tuple[float, np.ndarray]:
    """Maximize ``u @ apply(u)`` over the atoms of an oracle; return the value and u."""
    u = best(-start)
    image, shift = apply(u), 0.5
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
    v = oracles[1](-start)
    for _ in range(_MAX_ITER):
        u = oracles[0](-(matrix @ v))
        image = u @ matrix
        old, v = v, oracles[1](-image)
        if np.linalg.norm(v - old) <= tol * np.linalg.norm(v):
            break
    return float(image @ v), u, v
