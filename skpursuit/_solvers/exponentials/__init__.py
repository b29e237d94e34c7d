"""Sums of exponentials, by pursuit over their rates: `fit_exponentials`."""

from .fit import ExponentialSettings, fit_exponentials

__all__ = ["ExponentialSettings", "fit_exponentials"]
