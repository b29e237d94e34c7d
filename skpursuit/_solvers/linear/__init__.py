"""Sparse linear models under any loss: ``fit(task)`` and ``path(task)``."""

from .constraints import Constraint, Penalty
from .losses import REGRESSION_LOSSES, Loss, classification_loss, regression_loss
from .result import LinearFit, Outcome, SizeCurve, stacked_path
from .scaling import l1_unit
from .solve import fit, path, solver_names
from .task import Garrote, Samples, Task, Validation, are_repeats, sample_size
from .tuning import ebic_rule, validation_rule

__all__ = [
    "REGRESSION_LOSSES",
    "Constraint",
    "Garrote",
    "LinearFit",
    "Loss",
    "Outcome",
    "Penalty",
    "Samples",
    "SizeCurve",
    "Task",
    "Validation",
    "are_repeats",
    "classification_loss",
    "ebic_rule",
    "fit",
    "l1_unit",
    "path",
    "regression_loss",
    "sample_size",
    "solver_names",
    "stacked_path",
    "validation_rule",
]
