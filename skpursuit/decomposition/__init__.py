"""Estimators that learn ``components_``."""

from ._nmf import GreedyNMF

__all__ = ["GreedyNMF"]
