"""The objective interface, and the built-in objectives."""

from .adapter import UserObjective, as_objective
from .composed import Composed
from .distances import NormPower, SquaredDistance
from .interface import Loss, Objective
from .separable import Huber, KullbackLeibler, Logistic, Poisson, SquaredError

__all__ = [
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
