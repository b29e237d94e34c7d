"""The atom set interface, and the built-in sets."""

from .balls import Box, L2Ball, LpBall, NuclearNormBall
from .finite_sets import (
    Approximate,
    Dictionary,
    FiniteSet,
    L1Ball,
    SignedCoordinates,
    Simplex,
    as_atom_set,
    exact_atom_set,
)
from .interface import AtomSet
from .product import Product, shape_of
from .rank_one import RankOneMatrices, SymmetricRankOneMatrices
from .vectors import UnitVectors, VectorSet, as_vector_set

__all__ = [
    "Approximate",
    "AtomSet",
    "Box",
    "Dictionary",
    "FiniteSet",
    "L1Ball",
    "L2Ball",
    "LpBall",
    "NuclearNormBall",
    "Product",
    "RankOneMatrices",
    "SignedCoordinates",
    "Simplex",
    "SymmetricRankOneMatrices",
    "UnitVectors",
    "VectorSet",
    "as_atom_set",
    "as_vector_set",
    "exact_atom_set",
    "shape_of",
]
