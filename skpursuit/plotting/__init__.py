"""Displays in the manner of scikit-learn's. Drawing needs matplotlib."""

from .._utils import publish as _publish
from ._coefficient import CoefficientDisplay
from ._components import ComponentsDisplay
from ._convergence import ConvergenceDisplay
from ._path import PathDisplay
from ._shape import ShapeDisplay
from ._validation import ValidationDisplay

__all__ = [
    "CoefficientDisplay",
    "ComponentsDisplay",
    "ConvergenceDisplay",
    "PathDisplay",
    "ShapeDisplay",
    "ValidationDisplay",
]

_publish(globals())
