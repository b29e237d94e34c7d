"""Matrix factorization with both factors in convex sets."""

from .multiplier import fit_rule
from .objective import FactorModel, Misfit, codes_ball, codes_norm
from .penalized_rows import CodeRule, RowCoder
from .row_sets import ROW_SETS
from .start import error_scale, leading_rows, robust_rows

__all__ = [
    "ROW_SETS",
    "CodeRule",
    "FactorModel",
    "Misfit",
    "RowCoder",
    "codes_ball",
    "codes_norm",
    "error_scale",
    "fit_rule",
    "leading_rows",
    "robust_rows",
]
