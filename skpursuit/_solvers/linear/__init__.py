"""Sparse linear models under any loss: ``fit(task)`` and ``path(task)``."""

from .constraints import Constraint, Penalty, column_settings
from .design import Design
from .importance import (
    MAX_MEASURED_COLUMNS,
    MAX_MEASURED_ROWS,
    loss_increases,
    net_increases,
    quadratic_increases,
    removal_steps,
    sampled_gram,
)
from .losses import (
    REGRESSION_LOSSES,
    CoxLoss,
    InterceptFit,
    Loss,
    classification_loss,
    regression_loss,
)
from .problem import ScaledProblem, SparseModel
from .result import LinearFit, Outcome, SizeCurve, stacked_path
from .scaling import l1_unit
from .solve import fit, fit_prepared, path, path_through_fit, solver_names
from .task import Garrote, Samples, Task, Validation, are_repeats, sample_size
from .tuning import (
    Folds,
    Halves,
    Prepared,
    ebic_rule,
    false_selection_bound,
    fold_warning,
    largest_size,
    loss_ceiling,
    lowest_threshold,
    n_fitted_folds,
    prepare,
    task_on_rows,
    validation_rule,
)

__all__ = [
    "MAX_MEASURED_COLUMNS",
    "MAX_MEASURED_ROWS",
    "REGRESSION_LOSSES",
    "Constraint",
    "CoxLoss",
    "Design",
    "Folds",
    "Garrote",
    "Halves",
    "InterceptFit",
    "LinearFit",
    "Loss",
    "Outcome",
    "Penalty",
    "Prepared",
    "Samples",
    "ScaledProblem",
    "SizeCurve",
    "SparseModel",
    "Task",
    "Validation",
    "are_repeats",
    "classification_loss",
    "column_settings",
    "ebic_rule",
    "false_selection_bound",
    "fit",
    "fit_prepared",
    "fold_warning",
    "l1_unit",
    "largest_size",
    "loss_ceiling",
    "loss_increases",
    "lowest_threshold",
    "n_fitted_folds",
    "net_increases",
    "path",
    "path_through_fit",
    "prepare",
    "quadratic_increases",
    "regression_loss",
    "removal_steps",
    "sample_size",
    "sampled_gram",
    "solver_names",
    "stacked_path",
    "task_on_rows",
    "validation_rule",
]
