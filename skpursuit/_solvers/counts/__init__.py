"""Counts as non-negative combinations of a dictionary: `solve_counts`."""

from .solve import COUNT_FLOOR, solve_counts

__all__ = ["COUNT_FLOOR", "solve_counts"]
