"""Sparse linear models under any loss: ``pick_engine(task).fit(task)``."""

from .bounds import Bounded
from .criterion import Criterion
from .divergence import DivergenceFamily
from .families import JointFamily, LogisticFamily, PoissonFamily, SquaredFamily
from .garrote import Garrote
from .group_search import subset_search
from .huber import HuberFamily
from .hull import Hull
from .path import SizeRule
from .problem import ScaledProblem, SizeCurve, SparseModel, Variables
from .result import LinearFit, Outcome, stacked_path
from .samples import Samples, are_repeats, sample_size
from .solve import pick_engine, solver_names
from .task import Constraint, Family, Plan, Task
from .validation_set import validation_rule

__all__ = [
    "Bounded",
    "Constraint",
    "Criterion",
    "DivergenceFamily",
    "Family",
    "Garrote",
    "HuberFamily",
    "Hull",
    "JointFamily",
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
    "Task",
    "Variables",
    "are_repeats",
    "pick_engine",
    "sample_size",
    "solver_names",
    "stacked_path",
    "subset_search",
    "validation_rule",
]
