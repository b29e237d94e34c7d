"""Atoms along the coordinate axes: the vertices of a simplex or an l1 ball."""

import math
from collections.abc import Sequence

import numpy as np

from ..._utils import check_above, check_count
from .finite import FiniteSet


class _Axes(FiniteSet):
    _orthogonal = True

    def __init__(self, n_features: int, *, radius: float = 1.0) -> None:
        check_count("n_features", n_features)
        check_above("radius", radius, 0)
        self.shape, self.radius = (n_features,), float(radius)

    def vector(self, atom: int) -> np.ndarray:
        """Return an atom as an array."""
        negative, coordinate = divmod(atom, self.shape[0])
        vector = np.zeros(self.shape)
        vector[coordinate] = -self.radius if negative else self.radius
        return vector

    def _radius(self) -> float:
        return self.radius


class Simplex(_Axes):
    """The coordinate vectors times a radius. Atom i lies along coordinate i.

    Their hull is the simplex, their cone the non-negative orthant.

    Parameters
    ----------
    n_features : int
        The dimension.
    radius : float, default=1.0
        The sum of every point in the hull.
    """

    def __len__(self) -> int:
        return self.shape[0]

    def _scores(self, gradient: np.ndarray) -> np.ndarray:
        return self.radius * gradient

    def combine(self, atoms: Sequence[int], weights: np.ndarray) -> np.ndarray:
        """Return the weighted sum of one or more atoms."""
        return np.bincount(atoms, self.radius * weights, len(self))

    def _diameter(self) -> float:
        return self.radius * math.sqrt(2) if len(self) > 1 else 0.0

    def _norm(self, x: np.ndarray) -> float:
        return float(x.sum()) / self.radius if x.min() >= 0 else np.inf

    def _min_width(self) -> float:
        return 0.0


class L1Ball(_Axes):
    """The vertices of an l1 ball.

    Atom i points along coordinate i, and atom ``n_features + i`` against it.

    Parameters
    ----------
    n_features : int
        The dimension.
    radius : float, default=1.0
        The l1 norm of an atom.
    """

    symmetric = True
    _has_entry_bounds = False

    def __len__(self) -> int:
        return 2 * self.shape[0]

    def _scores(self, gradient: np.ndarray) -> np.ndarray:
        scores = self.radius * gradient
        return np.concatenate([scores, -scores])

    def _best_up_to_sign(self, gradient: np.ndarray) -> int:
        return int(np.abs(gradient).argmax())

    def best(self, gradient: np.ndarray) -> int:
        """Return the index of the atom with the least inner product."""
        coordinate = self._best_up_to_sign(gradient)
        if gradient[coordinate] > 0:
            return self.shape[0] + coordinate
        return coordinate

    def combine(self, atoms: Sequence[int], weights: np.ndarray) -> np.ndarray:
        """Return the weighted sum of one or more atoms."""
        parts = np.bincount(atoms, self.radius * weights, len(self))
        return parts[: self.shape[0]] - parts[self.shape[0] :]

    def _norm(self, x: np.ndarray) -> float:
        return float(np.abs(x).sum()) / self.radius

    def _min_width(self) -> float:
        return self.radius / math.sqrt(self.shape[0])


class SignedCoordinates(L1Ball):
    """The coordinate vectors and their negatives: the vertices of the unit l1 ball.

    Over the span the active atoms are the coordinates in use, and the weights are their
    signed values.

    Parameters
    ----------
    n_features : int
        The dimension.
    """

    def __init__(self, n_features: int) -> None:
        super().__init__(n_features)
