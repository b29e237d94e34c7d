"""Matching pursuit and Frank-Wolfe: one loop, with each variant as a small object."""

from .blended import Blended
from .entry import SOLVERS, make_solver, minimize
from .loop import Monitor, run
from .problem import Problem
from .result import History, HistoryRow, Iterate, Result, history_of
from .start import begin, is_inside
from .state import State
from .step_rules import CurvatureStep, DiameterStep, ShortStep

__all__ = [
    "SOLVERS",
    "Blended",
    "CurvatureStep",
    "DiameterStep",
    "History",
    "HistoryRow",
    "Iterate",
    "Monitor",
    "Problem",
    "Result",
    "ShortStep",
    "State",
    "begin",
    "history_of",
    "is_inside",
    "make_solver",
    "minimize",
    "run",
]
