"""Least squares over a cone or span, on the compiled pursuit."""

from .iterates import Limits
from .solve import ROUNDING, should_form_gram, solve_at_once, solve_least_squares
from .trace import trace_least_squares

__all__ = [
    "ROUNDING",
    "Limits",
    "should_form_gram",
    "solve_at_once",
    "solve_least_squares",
    "trace_least_squares",
]
