"""Displays in the manner of scikit-learn's. Drawing needs matplotlib."""

from ._components import ComponentsDisplay
from ._convergence import ConvergenceDisplay
from ._path import PathDisplay
from ._validation import ValidationDisplay

__all__ = [
    "ComponentsDisplay",
    "ConvergenceDisplay",
    "PathDisplay",
    "ValidationDisplay",
]

for _name in __all__:
    globals()[_name].__module__ = __name__
