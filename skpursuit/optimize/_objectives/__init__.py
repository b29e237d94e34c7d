"""The objective interface, and the built-in objectives."""

from .interface import Composed, Objective, as_objective
from .losses import (
    Huber,
    KullbackLeibler,
    Logistic,
    Loss,
    NormPower,
    Poisson,
    SquaredDistance,
    SquaredError,
)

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
    "as_objective",
]
