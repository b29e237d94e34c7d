"""Curve fitting."""

from ._exponential_sum import ExponentialSumRegressor

__all__ = ["ExponentialSumRegressor"]
