"""Additive models and curve fitting."""

from ._additive import AdditivePursuitClassifier, AdditivePursuitRegressor
from ._exponential_sum import ExponentialSumRegressor

__all__ = [
    "AdditivePursuitClassifier",
    "AdditivePursuitRegressor",
    "ExponentialSumRegressor",
]
