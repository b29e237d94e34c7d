"""Rank-one matrices: all of them by an SVD, or structured ones by the power method."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator, svds

from ..._numerics import alternating_power, symmetric_power
from ..._utils import check_above, check_count, check_seed
from .interface import AtomSet
from .vectors import as_vector_set

RankOne = tuple[np.ndarray, np.ndarray]
# Up to this many rows or columns, a whole SVD is quicker than an iterative one.
_MAX_DENSE_SVD = 60
# The relative accuracy of an iterative oracle: that of the default `tol` of a run.
_ORACLE_TOL = 1e-6
# Below this density, the oracle's dozens of products save more than a sparse copy
# costs.
_MAX_DENSITY = 0.125


def _compact(matrix: np.ndarray) -> Any:
    """Return a matrix in sparse form if it is mostly zeros, as in completion."""
    is_used = matrix != 0
    if np.count_nonzero(is_used) > _MAX_DENSITY * matrix.size:
        return matrix
    # Several times as quick as SciPy's conversion, which goes through coordinates.
    n_rows, n_columns = matrix.shape
    used = np.flatnonzero(is_used)
    row_starts = used.searchsorted(n_columns * np.arange(n_rows + 1))
    return sp.csr_array((matrix.take(used), used % n_columns, row_starts), matrix.shape)


class OuterProducts(AtomSet):
    """Matrices ``radius * outer(u, v)``, kept as pairs of vectors."""

    shape: tuple[int, int]

    def __init__(self, shape: tuple[int, int], *, radius: float = 1.0) -> None:
        if np.shape(shape) != (2,):
            raise ValueError(f"shape must be a pair (rows, columns); got {shape!r}.")
        for length in shape:
            check_count("Each entry of shape", length)
        check_above("radius", radius, 0)
        self.shape, self.radius = (shape[0], shape[1]), radius

    def vector(self, atom: RankOne) -> np.ndarray:
        """Return an atom as a matrix."""
        return np.outer(self.radius * atom[0], atom[1])

    def inner(self, atoms: Sequence[RankOne], gradient: np.ndarray) -> np.ndarray:
        """Return the inner product of each of some atoms with the gradient."""
        left, right = map(np.array, zip(*atoms, strict=True))
        return self.radius * np.einsum("ij,ij->i", left @ gradient, right)

    def combine(self, atoms: Sequence[RankOne], weights: np.ndarray) -> np.ndarray:
        """Return the weighted sum of one or more atoms."""
        left, right = map(np.array, zip(*atoms, strict=True))
        return left.T * (self.radius * weights) @ right


class NuclearNormBall(OuterProducts):
    """The rank-one matrices of a given norm, whose hull is a nuclear norm ball.

    An atom is a pair ``(u, v)`` of unit vectors, and stands for ``radius * outer(u,
    v)``.

    Parameters
    ----------
    shape : pair of int
        The shape of the matrices.
    radius : float, default=1.0
        The nuclear norm of an atom.
    """

    symmetric = True
    _has_entry_bounds = False

    def best(self, gradient: np.ndarray) -> RankOne:
        """Return the leading singular vectors of the negative gradient."""
        largest = max(gradient.max(), -gradient.min())
        if min(self.shape) <= _MAX_DENSE_SVD or largest == 0:
            left, _, right = np.linalg.svd(gradient, full_matrices=False)
        else:
            start = np.random.default_rng(0).standard_normal(min(self.shape))
            scaled = aslinearoperator(_compact(gradient)) * (1 / largest)
            left, _, right = svds(scaled, 1, v0=start, tol=_ORACLE_TOL)
        return -left[:, 0], right[0].copy()

    def _radius(self) -> float:
        return self.radius

    def _norm(self, x: np.ndarray) -> float:
        return float(np.linalg.norm(x, "nuc")) / self.radius

    def _min_width(self) -> float:
        return self.radius / math.sqrt(min(self.shape))


def _starts(descent: np.ndarray, count: int, seed: int) -> Iterator[np.ndarray]:
    """Yield the row that holds the steepest entry, then random vectors."""
    yield descent[descent.max(axis=1).argmax()]
    yield from check_seed(seed).standard_normal((count - 1, descent.shape[1]))


class RankOneMatrices(OuterProducts):
    """Outer products of vectors from two sets.

    An atom is a pair ``(u, v)``, and stands for ``radius * outer(u, v)``. The oracle is
    the alternating atomic power method. For most structures the best atom is NP-hard to
    find, so a run's `optimality` covers only the atoms that this method finds.

    Parameters
    ----------
    shape : pair of int
        The shape of the matrices.
    left_atoms, right_atoms : UnitVectors, atom set or None, default=None
        The sets of u and of v. None is all unit vectors.
    radius : float, default=1.0
        The factor on each atom.
    n_restarts : int, default=5
        The number of runs of the power method in each call of the oracle.
    random_state : int, default=0
        Seeds their starts.

    Examples
    --------
    >>> import numpy as np
    >>> from skpursuit.optimize import RankOneMatrices, SquaredError, UnitVectors
    >>> from skpursuit.optimize import minimize
    >>> Y = np.outer([1, 2, 2], [0, 3, 0, 4])
    >>> atoms = RankOneMatrices(Y.shape, right_atoms=UnitVectors(2, positive=True))
    >>> minimize(SquaredError(Y), atoms).atoms[0][1]
    array([0. , 0.6, 0. , 0.8])
    """

    def __init__(
        self,
        shape: tuple[int, int],
        *,
        left_atoms: Any = None,
        right_atoms: Any = None,
        radius: float = 1.0,
        n_restarts: int = 5,
        random_state: int = 0,
    ) -> None:
        super().__init__(shape, radius=radius)
        check_count("n_restarts", n_restarts)
        check_seed(random_state)
        self._left = as_vector_set(left_atoms, shape[0], "left_atoms")
        self._right = as_vector_set(right_atoms, shape[1], "right_atoms")
        self._restarts = n_restarts, random_state
        self.symmetric = self._left.symmetric or self._right.symmetric

    def best(self, gradient: np.ndarray) -> RankOne:
        """Return the best pair of vectors that the power method finds."""
        descent = -gradient / (np.abs(gradient).max() or 1)
        oracles = self._left.best, self._right.best
        runs = (
            alternating_power(descent, oracles, start, _ORACLE_TOL)
            for start in _starts(descent, *self._restarts)
        )
        _, left, right = max(runs, key=lambda run: run[0])
        return left, right


class SymmetricRankOneMatrices(OuterProducts):
    """Outer products of a vector with itself.

    An atom is a pair ``(u, u)``, and stands for ``radius * outer(u, u)``. The oracle is
    the atomic power method, with the same caveat as for :class:`RankOneMatrices`.

    Parameters
    ----------
    size : int
        The number of rows and of columns.
    atoms : UnitVectors, atom set or None, default=None
        The set of u. None is all unit vectors.
    radius : float, default=1.0
        The factor on each atom.
    n_restarts : int, default=5
        The number of runs of the power method in each call of the oracle.
    random_state : int, default=0
        Seeds their starts.
    """

    def __init__(
        self,
        size: int,
        *,
        atoms: Any = None,
        radius: float = 1.0,
        n_restarts: int = 5,
        random_state: int = 0,
    ) -> None:
        check_count("size", size)
        super().__init__((size, size), radius=radius)
        check_count("n_restarts", n_restarts)
        check_seed(random_state)
        self._vectors = as_vector_set(atoms, size, "atoms")
        self._restarts = n_restarts, random_state

    def best(self, gradient: np.ndarray) -> RankOne:
        """Return the best vector that the power method finds, twice."""
        descent = -(gradient + gradient.T) / (np.abs(gradient).max() or 1)
        runs = (
            symmetric_power(descent.dot, self._vectors.best, start, _ORACLE_TOL)
            for start in _starts(descent, *self._restarts)
        )
        _, vector = max(runs, key=lambda run: run[0])
        return vector, vector
