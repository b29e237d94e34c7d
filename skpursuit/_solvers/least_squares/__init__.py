"""Least squares over a cone or span, on the compiled pursuit."""

from .iterates import Limits
from .solve import ROUNDING, gram_pays, solve_at_once, solve_least_squares
from .trace import trace_least_squares

__all__ = [
    "ROUNDING",
    "Limits",
    "gram_pays",
    "solve_at_once",
    "solve_least_squares",
    "trace_least_squares",
]
