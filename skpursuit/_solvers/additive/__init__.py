"""Additive models and their pairwise interactions, as linear fits over hinges."""

from .binning import Bins, Categories, Column, make_bins
from .effects import column_effects
from .fit import AdditiveFit, AdditiveTask, fit_additive
from .shapes import Shapes

__all__ = [
    "AdditiveFit",
    "AdditiveTask",
    "Bins",
    "Categories",
    "Column",
    "Shapes",
    "column_effects",
    "fit_additive",
    "make_bins",
]
