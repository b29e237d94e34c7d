"""The conditional gradient method with model functions."""

from .descent import Armijo, descend
from .entry import minimize_model
from .expansion import Expansion
from .first_order import HybridModel, LinearModel
from .gauss_newton import GaussNewtonModel
from .interface import Model, Proposal
from .newton import NewtonModel
from .penalties import BlockPenalty, GroupNorm, L1Norm, ProximalPenalty
from .projections import onto_simplex, project
from .subproblem import Subproblem

__all__ = [
    "Armijo",
    "BlockPenalty",
    "Expansion",
    "GaussNewtonModel",
    "GroupNorm",
    "HybridModel",
    "L1Norm",
    "LinearModel",
    "Model",
    "NewtonModel",
    "Proposal",
    "ProximalPenalty",
    "Subproblem",
    "descend",
    "minimize_model",
    "onto_simplex",
    "project",
]
