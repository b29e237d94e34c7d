"""Turn what a user passes as atoms into an atom set."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .dictionary import Dictionary
from .interface import AtomSet


class Oracle(AtomSet):
    """A user's object that has only a part of the interface."""

    def __init__(self, source: Any) -> None:
        self._source = source
        attributes = "shape", "symmetric", "delta"
        for name in (*attributes, "vector", "inner", "combine", "project"):
            if hasattr(source, name):
                setattr(self, name, getattr(source, name))

    def best(self, gradient: np.ndarray) -> Any:
        atom = self._source.best(gradient)
        # The oracle may reuse its buffer.
        return atom.copy() if isinstance(atom, np.ndarray) else atom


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
