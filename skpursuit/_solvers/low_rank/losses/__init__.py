"""The losses of a factorization, each with its own update of a factor."""

from .base import EntryLoss, Function
from .exact_codes import column_norms, reciprocals
from .hals import count_passes, pseudo_inverses, suits_filling
from .kullback_leibler import KLEntryLoss
from .squared import SquaredEntryLoss

__all__ = [
    "EntryLoss",
    "Function",
    "KLEntryLoss",
    "SquaredEntryLoss",
    "column_norms",
    "count_passes",
    "pseudo_inverses",
    "reciprocals",
    "suits_filling",
]
