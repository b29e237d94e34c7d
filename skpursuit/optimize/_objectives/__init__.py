"""The objective interface, and the built-in objectives."""

from .adapter import UserObjective, as_objective
from .composed import Composed
from .distances import NormPower, SquaredDistance
from .interface import BuiltInLoss, Objective
from .separable import Huber, KullbackLeibler, Logistic, Poisson, SquaredError

__all__ = [
    "BuiltInLoss",
    "Composed",
    "Huber",
    "KullbackLeibler",
    "Logistic",
    "NormPower",
    "Objective",
    "Poisson",
    "SquaredDistance",
    "SquaredError",
    "UserObjective",
    "as_objective",
]
