"""The conditional gradient method with model functions."""

from .descent import Armijo, Model, descend
from .entry import minimize_model
from .hulls import onto_simplex, project
from .models import GaussNewtonModel, HybridModel, LinearModel, NewtonModel
from .penalties import GroupNorm, L1Norm, Penalty
from .splitting import Expansion, Proposal
from .subproblem import Subproblem

__all__ = [
    "Armijo",
    "Expansion",
    "GaussNewtonModel",
    "GroupNorm",
    "HybridModel",
    "L1Norm",
    "LinearModel",
    "Model",
    "NewtonModel",
    "Penalty",
    "Proposal",
    "Subproblem",
    "descend",
    "minimize_model",
    "onto_simplex",
    "project",
]
