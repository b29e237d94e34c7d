"""Pursuit over structured rank-one atoms: one engine for every factorization.

To fit, describe the problem as one of the `models` and call its ``fit(data, rank,
schedule)``. `find_codes` codes new rows, and `complete_rows` fills their gaps.
`Factors` and its parts are for data that lies elsewhere, which needs a subclass.
"""

from .dense_factors import local_factors
from .divergence import Divergence
from .factors import CODES, COMPONENTS, Factors
from .models import (
    CompletionModel,
    NonNegativeModel,
    PrincipalModel,
    StreamFit,
    StreamModel,
    StructuredModel,
    SymmetricModel,
    TensorModel,
    code_sizes,
    complete_rows,
)
from .new_rows import CodePrior, find_codes, prior_of_codes, thin_rows
from .penalties import Shrinkage
from .pursuit import FitReport, Schedule
from .ranks import RankValidation
from .side import EntryLoss, FactorProblem, Side
from .squared import SquaredEntryLoss
from .summary import RowSummary
from .validation import held_out_loss

__all__ = [
    "CODES",
    "COMPONENTS",
    "CodePrior",
    "CompletionModel",
    "Divergence",
    "EntryLoss",
    "FactorProblem",
    "Factors",
    "FitReport",
    "NonNegativeModel",
    "PrincipalModel",
    "RankValidation",
    "RowSummary",
    "Schedule",
    "Shrinkage",
    "Side",
    "SquaredEntryLoss",
    "StreamFit",
    "StreamModel",
    "StructuredModel",
    "SymmetricModel",
    "TensorModel",
    "code_sizes",
    "complete_rows",
    "find_codes",
    "held_out_loss",
    "local_factors",
    "prior_of_codes",
    "thin_rows",
]
