"""The interface of a finite atom set. An atom is an index."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from .interface import AtomSet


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
