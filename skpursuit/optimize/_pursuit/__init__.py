"""Matching pursuit and Frank-Wolfe: one loop, with each variant as a small object."""

from .blended import Blended
from .entry import SOLVERS, make_solver, minimize
from .loop import Monitor, run
from .result import History, Iterate, Result
from .start import begin, is_inside
from .state import Problem, State
from .steps import CurvatureStep, DiameterStep, ShortStep

__all__ = [
    "SOLVERS",
    "Blended",
    "CurvatureStep",
    "DiameterStep",
    "History",
    "Iterate",
    "Monitor",
    "Problem",
    "Result",
    "ShortStep",
    "State",
    "begin",
    "is_inside",
    "make_solver",
    "minimize",
    "run",
]
