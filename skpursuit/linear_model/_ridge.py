"""The ridge penalty of the estimators whose "auto" validates a size and a penalty."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._solvers.linear import LinearFit, Task
from .._utils import check_non_negative, is_auto
from ._base import GreedyLinearModel, per_target


class RidgePursuitModel(GreedyLinearModel):
    """A sparse linear model with a parameter `alpha`."""

    #: What "auto" stands for when the size is not validated, and its least otherwise.
    _default_alpha = 0.0
    alpha: float | str

    def _check_parameters(self) -> None:
        if not is_auto("alpha", self.alpha):
            check_non_negative("alpha", self.alpha)
        super()._check_parameters()

    def _plain_alpha(self) -> float:
        return self._default_alpha if isinstance(self.alpha, str) else float(self.alpha)

    def _with_ridge(self, task: Task) -> Task:
        return replace(
            task,
            ridge=self._plain_alpha(),
            validates=self._chooses_by_curve(),
            tunes_ridge=isinstance(self.alpha, str),
        )

    def _store(self, task: Task, fit: LinearFit) -> None:
        super()._store(task, fit)
        alphas = [each.problem.ridge for each in fit.outcomes]
        self.alpha_ = per_target(task.samples, alphas or [task.ridge] * len(fit.coef))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # In format 1 the regressors have no alpha, and no estimator has alpha_.
        super().__setstate__({"alpha": "auto"} | state)
        if hasattr(self, "coef_") and not hasattr(self, "alpha_"):
            shape, alpha = np.shape(self.n_nonzero_coefs_), self._plain_alpha()
            self.alpha_ = np.full(shape, alpha) if shape else alpha
