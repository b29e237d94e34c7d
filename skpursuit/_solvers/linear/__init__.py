"""Sparse linear models under any loss: ``pick_engine(task).fit(task)``."""

from .bounds import Bounded
from .criterion import Criterion
from .families import LogisticFamily, PoissonFamily, SquaredFamily
from .garrote import Garrote
from .huber import HuberFamily
from .hull import Hull
from .path import SizeRule
from .problem import ScaledProblem, SizeCurve, SparseModel, Variables
from .result import LinearFit, Outcome, stacked_path
from .samples import Samples, are_repeats, sample_size
from .solve import pick_engine, solver_names
from .subsets import SubsetSearch
from .task import Constraint, Family, Plan, Task
from .validation_set import validation_rule

__all__ = [
    "Bounded",
    "Constraint",
    "Criterion",
    "Family",
    "Garrote",
    "HuberFamily",
    "Hull",
    "LinearFit",
    "LogisticFamily",
    "Outcome",
    "Plan",
    "PoissonFamily",
    "Samples",
    "ScaledProblem",
    "SizeCurve",
    "SizeRule",
    "SparseModel",
    "SquaredFamily",
    "SubsetSearch",
    "Task",
    "Variables",
    "are_repeats",
    "pick_engine",
    "sample_size",
    "solver_names",
    "stacked_path",
    "validation_rule",
]
