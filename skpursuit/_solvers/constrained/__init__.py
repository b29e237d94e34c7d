"""Matrix factorization with both factors in convex sets.

`fit_constrained` fits, and a `PenalizedCoder` codes new rows by the rule that it found.
"""

from .fit import fit_constrained
from .penalized_rows import CodeRule, PenalizedCoder
from .row_sets import ROW_SETS
from .settings import PROXIMAL_FACTORS, ConstrainedSettings

__all__ = [
    "PROXIMAL_FACTORS",
    "ROW_SETS",
    "CodeRule",
    "ConstrainedSettings",
    "PenalizedCoder",
    "fit_constrained",
]
