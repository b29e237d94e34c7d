"""Matching pursuit and Frank-Wolfe methods for any objective and atom set."""

from ._atoms import (
    Approximate,
    AtomSet,
    Box,
    Dictionary,
    L1Ball,
    L2Ball,
    LpBall,
    NuclearNormBall,
    Product,
    RankOneMatrices,
    SignedCoordinates,
    Simplex,
    SymmetricRankOneMatrices,
    UnitVectors,
)
from ._model_functions import (
    Armijo,
    GaussNewtonModel,
    GroupNorm,
    HybridModel,
    L1Norm,
    LinearModel,
    Model,
    NewtonModel,
    minimize_model,
)
from ._objectives import (
    Composed,
    Huber,
    KullbackLeibler,
    Logistic,
    NormPower,
    Objective,
    Poisson,
    SquaredDistance,
    SquaredError,
)
from ._pickles import HELD_CLASSES as _HELD_CLASSES
from ._pickles import register_released_modules as _register_released_modules
from ._pursuit import (
    Blended,
    CurvatureStep,
    DiameterStep,
    History,
    Iterate,
    Result,
    ShortStep,
    minimize,
)
from ._theory import (
    atomic_norm,
    cone_pursuit_rate,
    cone_width,
    cumulative_coherence,
    diameter,
    directional_width,
    estimate_minimal_directional_width,
    frank_wolfe_bound,
    matching_pursuit_best_rate,
    matching_pursuit_bound,
    matching_pursuit_rate,
    minimal_directional_width,
    radius,
)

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
    "cone_width",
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
# So do the private classes that public objects hold, under a leading underscore.
for _class in _HELD_CLASSES:
    _class.__module__, _class.__qualname__ = __name__, f"_{_class.__name__}"
    globals()[_class.__qualname__] = _class
_register_released_modules()
