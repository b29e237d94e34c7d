"""The quantities of an atom set that the rates of convergence depend on."""

from typing import Any

import numpy as np
from scipy.optimize import linprog
from sklearn.utils.extmath import row_norms

from ..._utils import check_count, check_finite_array, check_seed
from .._atoms import AtomSet, Dictionary, exact_atom_set

# A local search ends when its vertex gains less than this fraction, which is rounding.
_MIN_GAIN = 1e-9


def _check_point(name: str, x: Any, atoms: AtomSet) -> np.ndarray:
    x = check_finite_array(name, x)
    if atoms.shape not in (None, x.shape):
        raise ValueError(
            f"{name} must have the atoms' shape, {atoms.shape}; got {x.shape}."
        )
    return x


def _as_dictionary(atoms: Any) -> Dictionary:
    atoms = exact_atom_set(atoms)
    if not isinstance(atoms, Dictionary):
        raise TypeError("atoms must be a matrix whose rows are atoms, or a Dictionary.")
    return atoms


def radius(atoms: Any) -> float:
    """Return the largest Euclidean norm of an atom.

    Parameters
    ----------
    atoms : array-like, sparse matrix or AtomSet
        A matrix whose rows are atoms, or a built-in set.
    """
    return exact_atom_set(atoms)._radius()


def diameter(atoms: Any) -> float:
    """Return the largest Euclidean distance between two atoms.

    Parameters
    ----------
    atoms : array-like, sparse matrix or AtomSet
        A matrix whose rows are atoms, or a built-in set.
    """
    return exact_atom_set(atoms)._diameter()


def atomic_norm(atoms: Any, x: Any) -> float:
    """Return the least sum of non-negative weights that writes x in the atoms.

    It is infinite outside their cone. For signed weights, include the atoms' negatives.

    Parameters
    ----------
    atoms : array-like, sparse matrix or AtomSet
        A matrix whose rows are atoms, or a built-in set.
    x : array-like
        The point.
    """
    atoms = exact_atom_set(atoms)
    return atoms._norm(_check_point("x", x, atoms))


def cumulative_coherence(atoms: Any, m: int) -> float:
    """Return the largest sum of absolute cosines between one atom and m others.

    Parameters
    ----------
    atoms : array-like, sparse matrix or Dictionary
        Non-zero atoms as rows, without their negatives.
    m : int
        The number of other atoms.
    """
    dictionary = _as_dictionary(atoms)
    check_count("m", m)
    if m >= len(dictionary):
        raise ValueError(f"m must be below the number of atoms, {len(dictionary)}.")
    norms = row_norms(dictionary.matrix)
    if not norms.all():
        raise ValueError("atoms has a row of zeros, which has no direction; remove it.")
    largest = 0.0
    for rows, gram in dictionary._gram_blocks():
        cosines = np.abs(gram) / norms / norms[rows, None]
        np.fill_diagonal(cosines[:, rows], 0)
        largest = max(largest, np.partition(cosines, -m)[:, -m:].sum(axis=1).max())
    return float(largest)


def directional_width(atoms: Any, direction: Any) -> float:
    """Return the largest inner product of an atom with a unit direction.

    This is Definition 5 of the unified paper. The cone paper's width, from side to
    side, is the sum of this for a direction and for its negative.

    Parameters
    ----------
    atoms : array-like, sparse matrix, AtomSet or object
        The atoms, as in :func:`minimize`.
    direction : array-like
        A non-zero direction, of any length.
    """
    atoms = exact_atom_set(atoms)
    direction = _check_point("direction", direction, atoms)
    if not direction.any():
        raise ValueError("direction must not be zero.")
    unit = direction / np.linalg.norm(direction)
    return float(atoms.inner([atoms.best(-unit)], unit)[0])


def minimal_directional_width(atoms: Any) -> float:
    """Return the least directional width over the span of the atoms, exactly.

    This is the radius of the largest ball around the origin, within the span, that the
    hull contains. It is 0 unless the origin is in the relative interior of the hull.
    For pursuit over the span, include the atoms' negatives.

    A matrix of atoms needs a convex hull, which is refused beyond about ten dimensions.

    Parameters
    ----------
    atoms : array-like, sparse matrix or AtomSet
        A matrix whose rows are atoms, or a built-in set.

    See Also
    --------
    estimate_minimal_directional_width : An upper bound in any dimension.
    """
    return exact_atom_set(atoms)._min_width()


def estimate_minimal_directional_width(
    atoms: Any, *, n_starts: int = 20, random_state: Any = 0
) -> float:
    """Estimate the minimal directional width from above, by local searches.

    A rate computed from the estimate is not guaranteed.

    Parameters
    ----------
    atoms : array-like, sparse matrix or Dictionary
        The atoms as rows.
    n_starts : int, default=20
        The number of random directions to start from.
    random_state : int, RandomState instance or None, default=0
        Seeds those directions.
    """
    check_count("n_starts", n_starts)
    dictionary = _as_dictionary(atoms)
    size = dictionary._radius()
    if size == 0:
        return 0.0
    points, furthest = dictionary._span() / size, 0.0
    shape = n_starts, points.shape[1]
    for direction in check_seed(random_state).standard_normal(shape):
        # The width is one over the norm of the furthest vertex of the polar polytope.
        norm = 0.0
        while True:
            unit = direction / np.linalg.norm(direction)
            found = linprog(-unit, points, np.ones(len(points)), bounds=(None, None))
            if not found.success:
                return 0.0
            if np.linalg.norm(found.x) <= norm * (1 + _MIN_GAIN):
                break
            direction, norm = found.x, float(np.linalg.norm(found.x))
        furthest = max(furthest, norm)
    return size / furthest
