"""Small numerical methods that know neither data matrices nor atoms."""

from .box_regression import AbsoluteRegression, PenalizedBox, squared_regression
from .largest import keep_largest
from .line_search import Line
from .power_method import Map, alternating_power, symmetric_power
from .quadratic import (
    definite_factor,
    feasible_step,
    is_semidefinite,
    kkt_violation,
    made_semidefinite,
    minimize_quadratic,
    solve_definite,
    stepped,
)
from .quantile import weighted_quantile
from .ranks import concordance
from .rounding import NEGLIGIBLE_ROUNDING, rounding_error

__all__ = [
    "NEGLIGIBLE_ROUNDING",
    "AbsoluteRegression",
    "Line",
    "Map",
    "PenalizedBox",
    "alternating_power",
    "concordance",
    "definite_factor",
    "feasible_step",
    "is_semidefinite",
    "keep_largest",
    "kkt_violation",
    "made_semidefinite",
    "minimize_quadratic",
    "rounding_error",
    "solve_definite",
    "squared_regression",
    "stepped",
    "symmetric_power",
    "weighted_quantile",
]
