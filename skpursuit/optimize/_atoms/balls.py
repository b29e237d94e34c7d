"""The surfaces of l_p balls."""

import numpy as np

from ..._utils import check_above, check_count
from .interface import AtomSet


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
    _has_entry_bounds = False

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
