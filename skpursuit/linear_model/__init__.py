"""Estimators that learn ``coef_``."""

from ._blended import BlendedPursuitRegressor
from ._cox import MatchingPursuitCox
from ._cv import PursuitCV
from ._frank_wolfe import FrankWolfeRegressor
from ._garrote import NonNegativeGarroteClassifier, NonNegativeGarroteRegressor
from ._matching_pursuit import (
    MatchingPursuitClassifier,
    MatchingPursuitRegressor,
    NonNegativeMatchingPursuitRegressor,
)
from ._nnls import nnls
from ._selector import PursuitSelector
from ._stability import StabilitySelector

__all__ = [
    "BlendedPursuitRegressor",
    "FrankWolfeRegressor",
    "MatchingPursuitClassifier",
    "MatchingPursuitCox",
    "MatchingPursuitRegressor",
    "NonNegativeGarroteClassifier",
    "NonNegativeGarroteRegressor",
    "NonNegativeMatchingPursuitRegressor",
    "PursuitCV",
    "PursuitSelector",
    "StabilitySelector",
    "nnls",
]
