"""The optimum on an active set of columns: `Refit`, and its three forms."""

from .base import CompiledRefit, Refit, RowRefit
from .newton import NewtonRefit, row_refit
from .on_folds import FoldRefits, unit_scales

__all__ = [
    "CompiledRefit",
    "FoldRefits",
    "NewtonRefit",
    "Refit",
    "RowRefit",
    "row_refit",
    "unit_scales",
]
