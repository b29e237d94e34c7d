"""What is chosen from the data before the final fit: a size, a penalty, a scale."""

from .ebic import ebic_rule
from .folds import Folds, fold_warning, loss_ceiling, n_fitted_folds
from .prepare import Prepared, prepare
from .stability import (
    Halves,
    false_selection_bound,
    largest_size,
    lowest_threshold,
    task_on_rows,
)
from .validation_set import validation_rule

__all__ = [
    "Folds",
    "Halves",
    "Prepared",
    "ebic_rule",
    "false_selection_bound",
    "fold_warning",
    "largest_size",
    "loss_ceiling",
    "lowest_threshold",
    "n_fitted_folds",
    "prepare",
    "task_on_rows",
    "validation_rule",
]
