"""The cone width of a few atoms, by enumeration.

For a face of the cone and a set S of its atoms, take the feasible directions r with
``r @ (a - v) <= 1`` for every atom a of the face and every v in S, where the origin
counts among both. They form a polytope, and the width along r is at least one over the
norm of r there. So the least width belongs to the furthest vertex of all the polytopes.
"""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from .._atoms import Dictionary, Simplex, exact_atom_set

# The most atoms for each dimension of their span. The work grows exponentially, and
# takes several seconds at these limits.
_MAX_ATOMS = {1: 500, 2: 100, 3: 40, 4: 16, 5: 11, 6: 8, 7: 7}
# Between unit vectors, an inner product below this is rounding.
_ROUNDING = 1e-10


def _facets(units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the outward normals of a cone's facets, and which rays lie on each."""
    count, dimension = units.shape
    normals = {}
    for subset in combinations(units, dimension - 1):
        _, values, basis = np.linalg.svd(np.vstack([*subset, np.zeros(dimension)]))
        if np.any(values[:-1] <= _ROUNDING):
            continue
        for normal in basis[-1], -basis[-1]:
            heights = units @ normal
            if heights.max() <= _ROUNDING:
                normals[tuple(heights >= -_ROUNDING)] = normal
    members = np.array(list(normals), bool).reshape(-1, count)
    return np.reshape(list(normals.values()), (-1, dimension)), members


def _active_sets(members: np.ndarray, dimension: int) -> Iterator[list[int]]:
    """Yield the sets of atoms in which each one lifts the point off another facet.

    Any further atom would only add constraints to the polytope.
    """

    def n_walls(atoms: list[int]) -> int:
        return int(members[:, atoms].all(axis=1).sum())

    for size in range(dimension + 1):
        for active in map(list, combinations(range(members.shape[1]), size)):
            others = (active[:i] + active[i + 1 :] for i in range(size))
            if all(n_walls(fewer) > n_walls(active) for fewer in others):
                yield active


def _furthest_vertex(rows: np.ndarray, bounds: np.ndarray, inner: np.ndarray) -> float:
    """The largest norm in the polytope ``rows @ r <= bounds``, which holds `inner`."""
    # Its vertices are the facets of its polar about the inner point.
    polar = rows / (bounds - rows @ inner)[:, None]
    if len(inner) == 1:
        return float(np.abs(inner + 1 / np.array([polar.min(), polar.max()])).max())
    try:
        facets = ConvexHull(polar).equations
    except QhullError:
        # Nearly coincident facets cannot be merged, but a tiny joggle parts them.
        facets = ConvexHull(polar, qhull_options="QJ").equations
    vertices = inner - facets[:, :-1] / facets[:, -1:]
    return float(np.linalg.norm(vertices, axis=1).max())


def _furthest_on_face(atoms: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the furthest vertex for one face, and which atoms lie on each facet."""
    points = Dictionary(atoms)._span()
    dimension = points.shape[1]
    units = points / np.linalg.norm(points, axis=1, keepdims=True)
    normals, members = _facets(units)
    # Two atoms are at most 2 apart, so this meets each constraint with room to spare.
    inner = units.mean(axis=0) / 4
    with_origin, furthest = np.vstack([points, np.zeros(dimension)]), 0.0
    for active in _active_sets(members, dimension):
        pairs = with_origin[:, None] - with_origin[[*active, -1]]
        pairs = pairs.reshape(-1, dimension)
        # A feasible direction crosses no facet on which all active atoms lie.
        walls = normals[members[:, active].all(axis=1)]
        bounds = np.repeat([1.0, 0.0], [len(pairs), len(walls)])
        norm = _furthest_vertex(np.vstack([pairs, walls]), bounds, inner)
        furthest = max(furthest, norm)
    return furthest, members


def _check_size(count: int, dimension: int) -> None:
    if count > _MAX_ATOMS.get(dimension, 0):
        limits = ", ".join(f"{most} in {size}" for size, most in _MAX_ATOMS.items())
        raise ValueError(
            f"The cone width of {count} atoms that span {dimension} dimensions is "
            f"beyond enumeration; use fewer atoms. The limit is {limits} dimensions."
        )


def cone_width(atoms: Any) -> float:
    """Return the width that sets the linear rate over the cone, exactly.

    This is equation 9 of the cone paper, with the origin in every active set, as it
    is in the solvers. For symmetric atoms it is the minimal directional width.

    A matrix of atoms is enumerated. The limit is 100, 40, 16, 11, 8 or 7 atoms if they
    span 2, 3, 4, 5, 6 or 7 dimensions; more are refused.

    Parameters
    ----------
    atoms : array-like, sparse matrix or AtomSet
        A matrix whose rows are atoms, a :class:`Simplex`, or a symmetric built-in set.

    See Also
    --------
    cone_pursuit_rate : The rate that this width guarantees.

    Examples
    --------
    >>> import numpy as np
    >>> from skpursuit.optimize import cone_width
    >>> round(cone_width(np.eye(4)), 12)
    0.5
    """
    atoms = exact_atom_set(atoms)
    if isinstance(atoms, Simplex):
        return atoms.radius / math.sqrt(len(atoms))
    if not isinstance(atoms, Dictionary):
        if atoms.symmetric:
            return atoms._min_width()
        raise atoms._unknown("cone width")
    size = atoms._radius()
    if size == 0:
        return 0.0
    points = atoms._span() / size
    points = points[np.linalg.norm(points, axis=1) > _ROUNDING]
    _check_size(*points.shape)
    whole = tuple(range(len(points)))
    pending, seen, furthest = [whole], {whole, ()}, 0.0
    while pending:
        face = np.array(pending.pop())
        norm, members = _furthest_on_face(points[face])
        furthest = max(furthest, norm)
        facets = {tuple(face[on_facet].tolist()) for on_facet in members}
        pending += facets - seen
        seen |= facets
    return size / furthest
