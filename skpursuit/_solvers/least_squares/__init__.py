"""Least squares over a cone or span, on the compiled pursuit."""

from .iterates import Limits, Targets
from .solve import ROUNDING, gram_pays, solve_least_squares
from .working_set import solve_with_working_set

__all__ = [
    "ROUNDING",
    "Limits",
    "Targets",
    "gram_pays",
    "solve_least_squares",
    "solve_with_working_set",
]
