"""Probabilistic PCA of a table with missing values."""

from .em import choose_gaussian

__all__ = ["choose_gaussian"]
