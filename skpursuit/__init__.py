"""Greedy pursuit as scikit-learn estimators."""

from importlib.machinery import PathFinder as _PathFinder

if _PathFinder.find_spec("simd", [f"{__path__[0]}/_kernels"]) is None:
    raise ImportError(
        f"The compiled kernels of skpursuit are not built in {__path__[0]}. To use "
        "this checkout, run `python -m pip install -e .` in its top folder, which "
        "needs a C compiler. To use an installed copy, start Python in another folder."
    )

from . import optimize as optimize
from ._utils import publish as _publish
from .decomposition import (
    ConditionalGradientFactorization,
    GreedyNMF,
    GreedyNTF,
    GreedySparsePCA,
    MatrixPursuit,
    MatrixPursuitImputer,
    PursuitCoder,
)
from .linear_model import (
    BlendedPursuitRegressor,
    FrankWolfeRegressor,
    MatchingPursuitClassifier,
    MatchingPursuitCox,
    MatchingPursuitRegressor,
    NonNegativeGarroteClassifier,
    NonNegativeGarroteRegressor,
    NonNegativeMatchingPursuitRegressor,
    PursuitCV,
    PursuitSelector,
    StabilitySelector,
    nnls,
)
from .nonlinear import (
    AdditivePursuitClassifier,
    AdditivePursuitRegressor,
    ExponentialSumRegressor,
)

__version__ = "0.1.0"
__all__ = [
    "AdditivePursuitClassifier",
    "AdditivePursuitRegressor",
    "BlendedPursuitRegressor",
    "ConditionalGradientFactorization",
    "ExponentialSumRegressor",
    "FrankWolfeRegressor",
    "GreedyNMF",
    "GreedyNTF",
    "GreedySparsePCA",
    "MatchingPursuitClassifier",
    "MatchingPursuitCox",
    "MatchingPursuitRegressor",
    "MatrixPursuit",
    "MatrixPursuitImputer",
    "NonNegativeGarroteClassifier",
    "NonNegativeGarroteRegressor",
    "NonNegativeMatchingPursuitRegressor",
    "PursuitCV",
    "PursuitCoder",
    "PursuitSelector",
    "StabilitySelector",
    "nnls",
]

_publish(globals())
