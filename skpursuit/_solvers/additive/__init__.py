"""Additive models and their pairwise interactions, as linear fits over hinges."""

from .binning import Bins, Categories, Column, make_bins
from .fit import AdditiveFit, AdditiveTask, fit_additive
from .shapes import Shapes

__all__ = [
    "AdditiveFit",
    "AdditiveTask",
    "Bins",
    "Categories",
    "Column",
    "Shapes",
    "fit_additive",
    "make_bins",
]
