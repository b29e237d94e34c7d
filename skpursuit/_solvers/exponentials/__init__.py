"""Sums of exponentials, by pursuit over their rates."""

from .decay import Decay, Terms
from .pursuit import RatePursuit

__all__ = ["Decay", "RatePursuit", "Terms"]
