"""The losses of linear models. Each is one file here, and one class of `RowLoss`."""

from .base import InterceptFit, Loss, Predictor
from .gamma import GammaLoss
from .huber import HuberLoss, robust_scale
from .kullback_leibler import KullbackLeiblerLoss
from .logistic import LogisticLoss
from .multi_target import MultiTargetLoss
from .multinomial import MultinomialLoss
from .poisson import PoissonLoss
from .squared import SquaredLoss

#: By the value of a regressor's parameter `loss`.
REGRESSION_LOSSES: dict[str, type[Loss]] = {
    "squared_error": SquaredLoss,
    "huber": HuberLoss,
    "poisson": PoissonLoss,
    "gamma": GammaLoss,
    "kullback-leibler": KullbackLeiblerLoss,
}


def regression_loss(name: str, shares_support: bool = False) -> type[Loss]:
    """Return a regressor's loss. Only the squared error can share a support."""
    return MultiTargetLoss if shares_support else REGRESSION_LOSSES[name]


def classification_loss(n_classes: int) -> type[Loss]:
    """Return the log loss for some number of classes."""
    return LogisticLoss if n_classes == 2 else MultinomialLoss


__all__ = [
    "REGRESSION_LOSSES",
    "InterceptFit",
    "KullbackLeiblerLoss",
    "Loss",
    "MultiTargetLoss",
    "Predictor",
    "SquaredLoss",
    "classification_loss",
    "regression_loss",
    "robust_scale",
]
