"""The ways to pursue. All have the interface of `Engine`."""

from .blended import BlendedEngine
from .compiled import LeastSquaresEngine
from .corrective import SubsetEngine
from .counts import CountEngine
from .general import GeneralEngine
from .incremental import GarroteEngine, NewtonEngine
from .interface import Engine
from .simplex import SimplexEngine

__all__ = [
    "BlendedEngine",
    "CountEngine",
    "Engine",
    "GarroteEngine",
    "GeneralEngine",
    "LeastSquaresEngine",
    "NewtonEngine",
    "SimplexEngine",
    "SubsetEngine",
]
