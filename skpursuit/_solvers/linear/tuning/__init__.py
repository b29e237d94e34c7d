"""What is chosen from the data before the final fit: a size, a penalty, a scale."""

from .ebic import ebic_rule
from .folds import has_near_duplicates
from .prepare import Prepared, prepare
from .validation_set import validation_rule

__all__ = ["Prepared", "ebic_rule", "has_near_duplicates", "prepare", "validation_rule"]
