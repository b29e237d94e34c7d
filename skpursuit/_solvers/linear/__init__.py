"""Sparse linear models under any loss."""

from .general import GeneralPursuit, Variables
from .newton import fit_intercept
from .path import Path, SizeRule, information_criterion
from .pursuit import Outcome, Plan, Pursuit
from .ridge import ridge_coefficients
from .samples import (
    Samples,
    huber_task,
    least_squares_task,
    logistic_task,
    poisson_task,
    sample_size,
    weighted_median,
)
from .subsets import SubsetSearch
from .task import SparseModel, Task

__all__ = [
    "GeneralPursuit",
    "Outcome",
    "Path",
    "Plan",
    "Pursuit",
    "Samples",
    "SizeRule",
    "SparseModel",
    "SubsetSearch",
    "Task",
    "Variables",
    "fit_intercept",
    "huber_task",
    "information_criterion",
    "least_squares_task",
    "logistic_task",
    "poisson_task",
    "ridge_coefficients",
    "sample_size",
    "weighted_median",
]
