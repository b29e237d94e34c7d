"""The interface of an atom set."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np


class AtomSet(ABC):
    """Base class for a bounded set of atoms, given by a linear minimization oracle.

    A subclass defines :meth:`best`. If its atoms are compact descriptions rather than
    arrays, it also defines :meth:`vector`. A method ``project(x)``, which returns the
    nearest point of the hull, speeds up :func:`minimize_model`.

    Attributes
    ----------
    shape : tuple of int or None
        The shape of an atom as an array. If None, the objective must have a shape.
    symmetric : bool
        Whether the negative of every atom is an atom.
    delta : float
        The quality of the oracle, in (0, 1]: its atom gives at least this fraction of
        the steepest descent. The reported optimality is divided by it.
    """

    shape: tuple[int, ...] | None = None
    symmetric = False
    delta = 1.0
    # Whether the atoms that `_best_up_to_sign` returns are mutually orthogonal.
    _orthogonal = False
    # Whether a face of the hull can lie on a bound for single entries, as in x >= 0.
    _has_entry_bounds = True

    @abstractmethod
    def best(self, gradient: np.ndarray) -> Any:
        """Return the atom whose inner product with the gradient is least."""

    def vector(self, atom: Any) -> np.ndarray:
        """Return an atom as an array."""
        return np.asarray(atom, dtype=np.float64)

    def inner(self, atoms: Sequence[Any], gradient: np.ndarray) -> np.ndarray:
        """Return the inner product of each of some atoms with the gradient."""
        return np.array([np.vdot(self.vector(atom), gradient) for atom in atoms])

    def combine(self, atoms: Sequence[Any], weights: np.ndarray) -> np.ndarray:
        """Return the weighted sum of one or more atoms."""
        total = weights[0] * self.vector(atoms[0])
        for atom, weight in zip(atoms[1:], weights[1:], strict=True):
            total += weight * self.vector(atom)
        return total

    def _key(self, atom: Any) -> Hashable:
        """A value that is equal for equal atoms."""
        if isinstance(atom, np.ndarray):
            return atom.tobytes()
        if isinstance(atom, tuple | list):
            return tuple(self._key(part) for part in atom)
        return atom

    def _best_below(self, gradient: np.ndarray, level: float) -> Any:
        """The oracle, for a descent that is measured from an inner product `level`."""
        return self.best(gradient)

    def _best_up_to_sign(self, gradient: np.ndarray) -> Any:
        """The oracle over the atoms and their negatives."""
        if self.symmetric:
            return self.best(gradient)
        pair = [self.best(gradient), self.best(-gradient)]
        return pair[np.abs(self.inner(pair, gradient)).argmax()]

    def _unknown(self, quantity: str) -> ValueError:
        return ValueError(
            f"The {quantity} of {type(self).__name__} cannot be found from its oracle; "
            "list the atoms in a Dictionary, or use a built-in set."
        )

    def _radius(self) -> float:
        raise self._unknown("radius")

    def _diameter(self) -> float:
        if not self.symmetric:
            raise self._unknown("diameter")
        return 2 * self._radius()

    def _norm(self, x: np.ndarray) -> float:
        raise self._unknown("atomic norm")

    def _min_width(self) -> float:
        raise self._unknown("minimal directional width")


def shape_of(atoms: AtomSet) -> tuple[int, ...]:
    """Return the shape of a set's points, which it must know."""
    if atoms.shape is None:
        raise ValueError(
            "The shape of x is unknown; give the atoms an attribute shape."
        )
    return tuple(np.atleast_1d(atoms.shape).tolist())
