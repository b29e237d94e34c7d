"""The convex hull of an atom set as a feasible set: its extreme points and its kind."""

import numpy as np

from .._atoms import (
    AtomSet,
    Box,
    LpBall,
    Product,
    shape_of,
)


def extreme_point(atoms: AtomSet, gradient: np.ndarray) -> np.ndarray:
    """Return the point of the hull whose inner product with the gradient is least."""
    point = atoms.vector(atoms.best(gradient))
    if point.shape != gradient.shape or not np.isfinite(point).all():
        raise ValueError(
            f"The oracle must return a finite atom of shape {gradient.shape}."
        )
    return point


def opposite_points(atoms: AtomSet) -> tuple[np.ndarray, np.ndarray]:
    """Return the points with the least and the greatest sum."""
    ones = np.ones(shape_of(atoms))
    return extreme_point(atoms, ones), extreme_point(atoms, -ones)


def as_box(atoms: AtomSet) -> Box | None:
    """Return the set as one box, if it is a box or a product of boxes."""
    if isinstance(atoms, Box):
        return atoms
    if isinstance(atoms, Product) and all(as_box(part) for part in atoms.sets):
        return Box(*opposite_points(atoms))
    return None


def is_euclidean_ball(atoms: AtomSet) -> bool:
    """Say whether the set is a Euclidean ball around the origin."""
    return isinstance(atoms, LpBall) and atoms.p == 2
