"""What is chosen from the data before the final fit: a size, a penalty, a scale."""

from .ebic import ebic_rule
from .folds import Folds, has_near_duplicates, loss_ceiling, n_fitted_folds
from .prepare import Prepared, prepare
from .validation_set import validation_rule

__all__ = [
    "Folds",
    "Prepared",
    "ebic_rule",
    "has_near_duplicates",
    "loss_ceiling",
    "n_fitted_folds",
    "prepare",
    "validation_rule",
]
