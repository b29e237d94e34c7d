"""Matching pursuit and Frank-Wolfe methods for any smooth objective and atom set."""

from ._atom_set import AtomSet
from ._balls import Box, L2Ball, LpBall, NuclearNormBall
from ._blended import Blended
from ._finite_sets import Approximate, Dictionary, L1Ball, SignedCoordinates, Simplex
from ._geometry import (
    atomic_norm,
    cumulative_coherence,
    diameter,
    directional_width,
    estimate_minimal_directional_width,
    minimal_directional_width,
    radius,
)
from ._losses import (
    Huber,
    KullbackLeibler,
    Logistic,
    NormPower,
    Poisson,
    SquaredDistance,
    SquaredError,
)
from ._minimize import minimize
from ._objective import Composed, Objective
from ._rank_one import RankOneMatrices, SymmetricRankOneMatrices
from ._rates import (
    cone_pursuit_rate,
    frank_wolfe_bound,
    matching_pursuit_best_rate,
    matching_pursuit_bound,
    matching_pursuit_rate,
)
from ._result import History, Iterate, Result
from ._steps import CurvatureStep, DiameterStep, ShortStep
from ._vectors import UnitVectors

__all__ = [
    "Approximate",
    "AtomSet",
    "Blended",
    "Box",
    "Composed",
    "CurvatureStep",
    "DiameterStep",
    "Dictionary",
    "History",
    "Huber",
    "Iterate",
    "KullbackLeibler",
    "L1Ball",
    "L2Ball",
    "Logistic",
    "LpBall",
    "NormPower",
    "NuclearNormBall",
    "Objective",
    "Poisson",
    "RankOneMatrices",
    "Result",
    "ShortStep",
    "SignedCoordinates",
    "Simplex",
    "SquaredDistance",
    "SquaredError",
    "SymmetricRankOneMatrices",
    "UnitVectors",
    "atomic_norm",
    "cone_pursuit_rate",
    "cumulative_coherence",
    "diameter",
    "directional_width",
    "estimate_minimal_directional_width",
    "frank_wolfe_bound",
    "matching_pursuit_best_rate",
    "matching_pursuit_bound",
    "matching_pursuit_rate",
    "minimal_directional_width",
    "minimize",
    "radius",
]

# A pickle then holds the public name, and outlives a move of the private file.
for _name in __all__:
    globals()[_name].__module__ = __name__
