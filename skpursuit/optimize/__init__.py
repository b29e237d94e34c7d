"""Matching pursuit and Frank-Wolfe methods for any objective and atom set."""

from ._atom_set import AtomSet
from ._balls import Box, L2Ball, LpBall, NuclearNormBall
from ._blended import Blended
from ._descent import Armijo, Model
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
from ._minimize_model import minimize_model
from ._models import GaussNewtonModel, HybridModel, LinearModel, NewtonModel
from ._objective import Composed, Objective
from ._penalties import GroupNorm, L1Norm
from ._product import Product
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
    "Armijo",
    "AtomSet",
    "Blended",
    "Box",
    "Composed",
    "CurvatureStep",
    "DiameterStep",
    "Dictionary",
    "GaussNewtonModel",
    "GroupNorm",
    "History",
    "Huber",
    "HybridModel",
    "Iterate",
    "KullbackLeibler",
    "L1Ball",
    "L1Norm",
    "L2Ball",
    "LinearModel",
    "Logistic",
    "LpBall",
    "Model",
    "NewtonModel",
    "NormPower",
    "NuclearNormBall",
    "Objective",
    "Poisson",
    "Product",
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
    "minimize_model",
    "radius",
]

# A pickle then holds the public name, and outlives a move of the private file.
for _name in __all__:
    globals()[_name].__module__ = __name__
