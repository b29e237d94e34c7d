"""Estimators that learn ``coef_``."""

from ._nnls import nnls
from ._non_negative import NonNegativeMatchingPursuitRegressor

__all__ = ["NonNegativeMatchingPursuitRegressor", "nnls"]
