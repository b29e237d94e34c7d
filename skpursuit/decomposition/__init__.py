"""Estimators that learn ``components_``."""

from ._coder import PursuitCoder
from ._nmf import GreedyNMF

__all__ = ["GreedyNMF", "PursuitCoder"]
