"""The objective interface, and the built-in objectives."""

from .adapter import UserObjective, as_objective
from .composed import Composed
from .distances import NormPower, SquaredDistance
from .interface import BuiltInLoss, Objective
from .separable import Huber, KullbackLeibler, Logistic, Poisson, SquaredError

# The name that `_solvers.linear` imports.
Loss = BuiltInLoss

__all__ = [
    "BuiltInLoss",
    "Composed",
    "Huber",
    "KullbackLeibler",
    "Logistic",
    "Loss",
    "NormPower",
    "Objective",
    "Poisson",
    "SquaredDistance",
    "SquaredError",
    "UserObjective",
    "as_objective",
]
