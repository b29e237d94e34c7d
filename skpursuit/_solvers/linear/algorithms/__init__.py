"""The ways to pursue. Each fills a `Path`, or fits all targets at once."""

from . import batch
from .backward import select_backward
from .blended import blend
from .forward import (
    first_refit,
    forward_path,
    gradients,
    select_by_gradient,
    solve_by_working_set,
)
from .general import pursue_generally
from .outcomes import Algorithm
from .path import Path, SizeRule
from .ranking import best_columns, outside_violations
from .swap import select_by_loss, swaps, trades

__all__ = [
    "Algorithm",
    "Path",
    "SizeRule",
    "batch",
    "best_columns",
    "blend",
    "first_refit",
    "forward_path",
    "gradients",
    "outside_violations",
    "pursue_generally",
    "select_backward",
    "select_by_gradient",
    "select_by_loss",
    "solve_by_working_set",
    "swaps",
    "trades",
]
