"""Structured rank-one matrices, with the atomic power method as their oracle."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._numerics import alternating_power, symmetric_power
from ..._utils import check_count, check_seed
from .balls import OuterProducts, RankOne
from .vectors import as_vector_set

_TOL = 1e-6


def _starts(descent: np.ndarray, count: int, seed: int) -> Iterator[np.ndarray]:
    """Yield the row that holds the steepest entry, then random vectors."""
    yield descent[descent.max(axis=1).argmax()]
    yield from check_seed(seed).standard_normal((count - 1, descent.shape[1]))


class RankOneMatrices(OuterProducts):
    """Outer products of vectors from two sets.

    An atom is a pair ``(u, v)``, and stands for ``radius * outer(u, v)``. The oracle is
    the alternating atomic power method. For most structures the best atom is NP-hard to
    find, so a run's `optimality` speaks only of the atoms that this method finds.

    Parameters
    ----------
    shape : pair of int
        The shape of the matrices.
    left_atoms, right_atoms : UnitVectors, atom set or None, default=None
        The sets of u and of v. None is all unit vectors.
    radius : float, default=1.0
        The factor on each atom.
    n_restarts : int, default=5
        The runs of the power method in each call of the oracle.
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
            alternating_power(descent, oracles, start, _TOL)
            for start in _starts(descent, *self._restarts)
        )
        return max(runs, key=lambda run: run[0])[1:]


class SymmetricRankOneMatrices(OuterProducts):
    """Outer products of a vector with itself.

    An atom is a pair ``(u, u)``, and stands for ``radius * outer(u, u)``. The oracle is
    the atomic power method, with the same limit as for :class:`RankOneMatrices`.

    Parameters
    ----------
    size : int
        The number of rows and of columns.
    atoms : UnitVectors, atom set or None, default=None
        The set of u. None is all unit vectors.
    radius : float, default=1.0
        The factor on each atom.
    n_restarts : int, default=5
        The runs of the power method in each call of the oracle.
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
            symmetric_power(descent.dot, self._vectors.best, start, _TOL)
            for start in _starts(descent, *self._restarts)
        )
        _, vector = max(runs, key=lambda run: run[0])
        return vector, vector
