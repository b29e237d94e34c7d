"""Finite atom sets. An atom is an index."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog
from scipy.spatial import ConvexHull
from sklearn.utils import check_array
from sklearn.utils.extmath import row_norms, safe_sparse_dot

from ..._utils import check_above, check_count, check_share, chunks
from .interface import AtomSet, Oracle

# The most facets, by the upper bound theorem, for which a convex hull is computed.
_MAX_FACETS = 3e7


class FiniteSet(AtomSet):
    """Atoms numbered from 0."""

    shape: tuple[int, ...]

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def _scores(self, gradient: np.ndarray) -> np.ndarray:
        """The inner product of every atom with the gradient."""

    def best(self, gradient: np.ndarray) -> int:
        """Return the index of the atom with the least inner product."""
        return int(self._scores(gradient).argmin())

    def _best_up_to_sign(self, gradient: np.ndarray) -> int:
        return int(np.abs(self._scores(gradient)).argmax())

    def vector(self, atom: int) -> np.ndarray:
        """Return an atom as an array."""
        return self.combine([atom], np.ones(1))

    def inner(self, atoms: Sequence[int], gradient: np.ndarray) -> np.ndarray:
        """Return the inner product of each of some atoms with the gradient."""
        return self._scores(gradient)[np.array(atoms, np.intp)]


class Dictionary(FiniteSet):
    """The rows of a matrix, as they are: they are not normalized.

    Parameters
    ----------
    matrix : {array-like, sparse matrix} of shape (n_atoms, n_features)
        One atom in each row.
    """

    def __init__(self, matrix: Any) -> None:
        self.matrix = check_array(
            matrix, accept_sparse="csr", dtype=np.float64, input_name="atoms"
        )
        self.shape = self.matrix.shape[1:]

    def __len__(self) -> int:
        return self.matrix.shape[0]

    def _scores(self, gradient: np.ndarray) -> np.ndarray:
        return self.matrix @ gradient

    def inner(self, atoms: Sequence[int], gradient: np.ndarray) -> np.ndarray:
        """Return the inner product of each of some atoms with the gradient."""
        if 4 * len(atoms) > len(self):
            return super().inner(atoms, gradient)
        return self.matrix[np.array(atoms, np.intp)] @ gradient

    def combine(self, atoms: Sequence[int], weights: np.ndarray) -> np.ndarray:
        """Return the weighted sum of one or more atoms."""
        return weights @ self.matrix[np.array(atoms, np.intp)]

    def _gram_blocks(self) -> Any:
        for rows in chunks(len(self), 2**20 // len(self)):
            yield (
                rows,
                safe_sparse_dot(self.matrix[rows], self.matrix.T, dense_output=True),
            )

    def _radius(self) -> float:
        return float(row_norms(self.matrix).max())

    def _diameter(self) -> float:
        # Without an offset, the squared distances below do not cancel.
        points = (
            self
            if sp.issparse(self.matrix)
            else Dictionary(self.matrix - self.matrix[0])
        )
        squares = row_norms(points.matrix, squared=True)
        return math.sqrt(
            max(
                (squares[rows, None] + squares - 2 * gram).max(initial=0)
                for rows, gram in points._gram_blocks()
            )
        )

    def _norm(self, x: np.ndarray) -> float:
        size, radius = np.abs(x).max(), self._radius() or 1
        if size == 0:
            return 0.0
        result = linprog(np.ones(len(self)), A_eq=self.matrix.T / radius, b_eq=x / size)
        return result.fun * size / radius if result.success else np.inf

    def _span(self) -> np.ndarray:
        """The atoms' coordinates in an orthonormal basis of their span."""
        dense = self.matrix.toarray() if sp.issparse(self.matrix) else self.matrix
        _, values, basis = np.linalg.svd(dense, full_matrices=False)
        basis = basis[values > 1e-12 * values[0]]
        return dense @ basis.T

    def _min_width(self) -> float:
        points = self._span()
        count, dimension = points.shape
        if dimension <= 1:
            return float(max(min(points.max(), -points.min()), 0)) if dimension else 0.0
        if math.comb(count - (dimension + 1) // 2, dimension // 2) > _MAX_FACETS:
            raise ValueError(
                f"The exact width of {count} atoms in {dimension} dimensions needs too "
                "large a convex hull; estimate_minimal_directional_width gives an "
                "upper bound."
            )
        # The width is the distance from the origin to the nearest facet.
        hull = ConvexHull(np.vstack([points, np.zeros(dimension)]))
        return max(float(-hull.equations[:, -1].max()), 0.0)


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
        return self.radius * math.sqrt(2) * (len(self) > 1)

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
        return coordinate + self.shape[0] * bool(gradient[coordinate] > 0)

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


class Approximate(FiniteSet):
    """A finite set whose oracle returns the worst atom that a quality allows.

    This shows how a solver behaves at the limit of the papers' guarantees. An oracle
    that is approximate by nature declares its quality in :attr:`AtomSet.delta` instead.

    Parameters
    ----------
    atoms : array-like, sparse matrix, Dictionary, Simplex or L1Ball
        The atoms.
    delta : float
        The share of the steepest descent that an atom must give, in (0, 1]. Over the
        hull, descent is measured from the current point.
    """

    def __init__(self, atoms: Any, *, delta: float) -> None:
        check_share("delta", delta)
        exact = as_atom_set(atoms)
        if not isinstance(exact, FiniteSet):
            raise TypeError("atoms must be a finite set, such as a Dictionary.")
        self.atoms, self.delta = exact, delta
        self.shape, self.symmetric = exact.shape, exact.symmetric

    def __len__(self) -> int:
        return len(self.atoms)

    def _scores(self, gradient: np.ndarray) -> np.ndarray:
        return self.atoms._scores(gradient)

    def combine(self, atoms: Sequence[int], weights: np.ndarray) -> np.ndarray:
        """Return the weighted sum of one or more atoms."""
        return self.atoms.combine(atoms, weights)

    def _worst_allowed(self, descents: np.ndarray) -> int:
        allowed = descents >= min(self.delta * descents.max(), descents.max())
        return int(np.where(allowed, descents, np.inf).argmin())

    def best(self, gradient: np.ndarray) -> int:
        """Return the index of the worst atom of quality `delta`."""
        return self._best_below(gradient, 0)

    def _best_below(self, gradient: np.ndarray, level: float) -> int:
        return self._worst_allowed(level - self._scores(gradient))

    def _best_up_to_sign(self, gradient: np.ndarray) -> int:
        return self._worst_allowed(np.abs(self._scores(gradient)))


def as_atom_set(atoms: Any) -> AtomSet:
    """Give a matrix of atoms, or a user's oracle, the whole interface."""
    if isinstance(atoms, AtomSet):
        return atoms
    if callable(getattr(atoms, "best", None)):
        return Oracle(atoms)
    if not (sp.issparse(atoms) or np.ndim(atoms) == 2):
        raise TypeError(
            "atoms must be a matrix whose rows are atoms, or have a method "
            f"best(gradient); got {type(atoms).__name__} of shape {np.shape(atoms)}."
        )
    return Dictionary(atoms)


def exact_atom_set(atoms: Any) -> AtomSet:
    """The same, with the exact oracle in place of an `Approximate` one."""
    atoms = as_atom_set(atoms)
    return exact_atom_set(atoms.atoms) if isinstance(atoms, Approximate) else atoms
