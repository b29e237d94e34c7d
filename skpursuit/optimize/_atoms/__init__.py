"""The atom set interface, and the built-in sets."""

from .adapter import Oracle, as_atom_set
from .approximate import Approximate, exact_atom_set
from .balls import L2Ball, LpBall
from .box import Box
from .coordinates import L1Ball, SignedCoordinates, Simplex
from .dictionary import Dictionary
from .finite import FiniteSet
from .interface import AtomSet, shape_of
from .product import Product
from .rank_one import NuclearNormBall, RankOneMatrices, SymmetricRankOneMatrices
from .vectors import UnitCone, UnitVectors, VectorSet, as_vector_set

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
    "Oracle",
    "Product",
    "RankOneMatrices",
    "SignedCoordinates",
    "Simplex",
    "SymmetricRankOneMatrices",
    "UnitCone",
    "UnitVectors",
    "VectorSet",
    "as_atom_set",
    "as_vector_set",
    "exact_atom_set",
    "shape_of",
]
