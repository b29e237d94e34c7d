"""An oracle that is inexact on purpose."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._utils import check_fraction
from .adapter import as_atom_set
from .finite import FiniteSet
from .interface import AtomSet


class Approximate(FiniteSet):
    """A finite set whose oracle returns the worst atom that a quality allows.

    This shows how a solver behaves at the limit of the papers' guarantees. An oracle
    that is approximate by nature declares its quality in :attr:`AtomSet.delta` instead.

    Parameters
    ----------
    atoms : array-like, sparse matrix, Dictionary, Simplex or L1Ball
        The atoms.
    delta : float
        The fraction of the steepest descent that an atom must give, in (0, 1]. Over the
        hull, descent is measured from the current point.
    """

    def __init__(self, atoms: Any, *, delta: float) -> None:
        check_fraction("delta", delta)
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


def exact_atom_set(atoms: Any) -> AtomSet:
    """Like `as_atom_set`, with the exact oracle in place of an `Approximate` one."""
    atoms = as_atom_set(atoms)
    return exact_atom_set(atoms.atoms) if isinstance(atoms, Approximate) else atoms
