"""The ways to start a fit, and the table that chooses among them."""

from .least_squares import tighten
from .table import start_factors
from .task import StartTask

__all__ = ["StartTask", "start_factors", "tighten"]
