"""The Cartesian product of atom sets."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from .adapter import as_atom_set
from .interface import AtomSet, shape_of


class Product(AtomSet):
    """One atom from each of several sets, so that each block of x has its own set.

    A point is a vector: the blocks, flattened and laid end to end. An atom is a tuple.

    Parameters
    ----------
    sets : sequence of atom sets
        The set of each block, in any form that :func:`minimize` takes.

    Examples
    --------
    >>> from skpursuit.optimize import Box, Product, Simplex
    >>> product = Product([Simplex(2), Box([0], [5])])
    >>> product.split(product.join([[0.5, 0.5], [3]]))
    [array([0.5, 0.5]), array([3.])]
    """

    shape: tuple[int]

    def __init__(self, sets: Sequence[Any]) -> None:
        if not isinstance(sets, list | tuple) or not sets:
            raise TypeError(f"sets must be a list of atom sets; got {sets!r}.")
        self.sets = [as_atom_set(atoms) for atoms in sets]
        self._shapes = [shape_of(atoms) for atoms in self.sets]
        self._ends = np.cumsum([math.prod(shape) for shape in self._shapes])
        self.shape = (int(self._ends[-1]),)
        self.symmetric = all(atoms.symmetric for atoms in self.sets)
        self.delta = min(atoms.delta for atoms in self.sets)

    def split(self, x: Any) -> list[np.ndarray]:
        """Return the blocks of a point, each in the shape of its set."""
        if np.shape(x) != self.shape:
            raise ValueError(f"x must have shape {self.shape}; got {np.shape(x)}.")
        blocks = np.split(np.asarray(x), self._ends[:-1])
        return list(map(np.reshape, blocks, self._shapes))

    def join(self, blocks: Sequence[Any]) -> np.ndarray:
        """Return the point that has these blocks."""
        shapes = [np.shape(block) for block in blocks]
        if shapes != self._shapes:
            raise ValueError(f"blocks must have shapes {self._shapes}; got {shapes}.")
        return np.concatenate([np.ravel(block) for block in blocks], dtype=np.float64)

    def best(self, gradient: np.ndarray) -> tuple[Any, ...]:
        """Return the best atom of each set."""
        pairs = zip(self.sets, self.split(gradient), strict=True)
        return tuple(atoms.best(block) for atoms, block in pairs)

    def vector(self, atom: tuple[Any, ...]) -> np.ndarray:
        """Return an atom as a vector."""
        pairs = zip(self.sets, atom, strict=True)
        return self.join([atoms.vector(part) for atoms, part in pairs])

    def _key(self, atom: tuple[Any, ...]) -> Hashable:
        pairs = zip(self.sets, atom, strict=True)
        return tuple(atoms._key(part) for atoms, part in pairs)

    def _radius(self) -> float:
        return math.hypot(*(atoms._radius() for atoms in self.sets))

    def _diameter(self) -> float:
        return math.hypot(*(atoms._diameter() for atoms in self.sets))
