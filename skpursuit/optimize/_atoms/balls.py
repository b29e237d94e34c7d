"""Atom sets with a continuum, or an exponential number, of atoms."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse.linalg import svds

from ..._utils import check_above, check_count, check_finite_array
from .interface import AtomSet

RankOne = tuple[np.ndarray, np.ndarray]


class LpBall(AtomSet):
    """The surface of an l_p ball. An atom is an array.

    Parameters
    ----------
    n_features : int
        The dimension.
    p : float
        The order of the norm, above 1 and finite. For the two limits, use
        :class:`L1Ball` and :class:`Box`.
    radius : float, default=1.0
        The l_p norm of an atom.
    """

    shape: tuple[int]
    symmetric = True

    def __init__(self, n_features: int, *, p: float, radius: float = 1.0) -> None:
        check_count("n_features", n_features)
        check_above("p", p, 1)
        check_above("radius", radius, 0)
        self.shape, self.p, self.radius = (n_features,), p, radius

    def best(self, gradient: np.ndarray) -> np.ndarray:
        """Return the point at which Hölder's inequality is tight."""
        sizes = np.abs(gradient) if gradient.any() else np.ones(self.shape)
        atom = np.copysign((sizes / sizes.max()) ** (1 / (self.p - 1)), -gradient)
        return atom / np.linalg.norm(atom, self.p) * self.radius

    def _diagonal(self) -> float:
        """The Euclidean length of the atom with equal entries, at radius 1."""
        return self.shape[0] ** (0.5 - 1 / self.p)

    def _radius(self) -> float:
        return self.radius * max(self._diagonal(), 1)

    def _min_width(self) -> float:
        return self.radius * min(self._diagonal(), 1)

    def _norm(self, x: np.ndarray) -> float:
        return float(np.linalg.norm(x / self.radius, self.p))


class L2Ball(LpBall):
    """The surface of a Euclidean ball. An atom is an array.

    Parameters
    ----------
    n_features : int
        The dimension.
    radius : float, default=1.0
        The length of an atom.
    """

    def __init__(self, n_features: int, *, radius: float = 1.0) -> None:
        super().__init__(n_features, p=2, radius=radius)


class Box(AtomSet):
    """The corners of a box. An atom is a boolean array: True picks the upper bound.

    Parameters
    ----------
    lower, upper : array-like
        Finite bounds. They are broadcast to the shape of x.
    """

    def __init__(self, lower: Any, upper: Any) -> None:
        self.lower, self.upper = np.broadcast_arrays(
            check_finite_array("lower", lower), check_finite_array("upper", upper)
        )
        if self.lower.ndim == 0:
            raise ValueError("lower or upper must be an array with the shape of x.")
        if np.any(self.lower > self.upper):
            raise ValueError("The box is empty: lower must not exceed upper.")
        self.shape = self.lower.shape
        self.symmetric = np.array_equal(self.lower, -self.upper)

    def best(self, gradient: np.ndarray) -> np.ndarray:
        """Return the corner that lies furthest against the gradient."""
        return gradient < 0

    def vector(self, atom: np.ndarray) -> np.ndarray:
        """Return a corner's coordinates."""
        return np.where(atom, self.upper, self.lower)

    def _clip(self, x: np.ndarray) -> np.ndarray:
        return np.clip(x, self.lower, self.upper)

    def _radius(self) -> float:
        return float(np.linalg.norm(np.maximum(-self.lower, self.upper)))

    def _diameter(self) -> float:
        return float(np.linalg.norm(self.upper - self.lower))

    def _norm(self, x: np.ndarray) -> float:
        # The least c >= 0 for which c * upper >= x and c * -lower >= -x.
        bounds, values = np.stack([self.upper, -self.lower]), np.stack([x, -x])
        scale = float((values[bounds > 0] / bounds[bounds > 0]).max(initial=0))
        slack = 1e-12 * np.abs(values)
        return scale if np.all(scale * bounds >= values - slack) else np.inf

    def _min_width(self) -> float:
        used = (self.lower != 0) | (self.upper != 0)
        widths = np.minimum(self.upper, -self.lower)[used]
        return max(float(widths.min()), 0.0) if used.any() else 0.0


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
    """The rank-one matrices of a given norm.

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

    def best(self, gradient: np.ndarray) -> RankOne:
        """Return the leading singular vectors of the negative gradient."""
        largest = np.abs(gradient).max()
        if min(self.shape) <= 60 or largest == 0:
            left, _, right = np.linalg.svd(gradient, full_matrices=False)
        else:
            start = np.random.default_rng(0).standard_normal(min(self.shape))
            left, _, right = svds(gradient / largest, 1, v0=start, tol=1e-6)
        return -left[:, 0], right[0].copy()

    def _radius(self) -> float:
        return self.radius

    def _norm(self, x: np.ndarray) -> float:
        return float(np.linalg.norm(x, "nuc")) / self.radius

    def _min_width(self) -> float:
        return self.radius / math.sqrt(min(self.shape))
