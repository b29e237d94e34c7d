"""The penalties of the estimators whose "auto" validates a size and penalties."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._solvers.linear import LinearFit, Penalty, Task, Validation, l1_unit
from .._utils import check_non_negative, is_auto
from ._base import per_target
from ._features import check_penalty_factor, whole_groups
from ._validated import ValidatingModel


class PenalizedModel(ValidatingModel):
    """A sparse linear model with `alpha`, `l1_alpha` and `penalty_factor`."""

    #: What "auto" stands for when the size is not validated, and its least otherwise.
    _default_alpha = 0.0
    alpha: float | str
    l1_alpha: float | str
    penalty_factor: Any

    def _l1_obstacle(self) -> str | None:
        """Name a setting with which there can be no l1 penalty."""
        if self._option("solver") != "fully_corrective":
            return f"solver={self._option('solver')!r}"
        return next(filter(self._is_set, ["feature_groups", "shared_support"]), None)

    def _check_parameters(self) -> None:
        for name in "alpha", "l1_alpha":
            if not is_auto(name, getattr(self, name)):
                check_non_negative(name, getattr(self, name))
        super()._check_parameters()
        if self._given_penalty().l1 and (obstacle := self._l1_obstacle()):
            raise ValueError(
                f"l1_alpha does not work with {obstacle}; leave one at its default."
            )

    def _given_penalty(self) -> Penalty:
        alpha, l1_alpha = self.alpha, self.l1_alpha
        ridge = self._default_alpha if isinstance(alpha, str) else float(alpha)
        return Penalty(ridge, 0.0 if isinstance(l1_alpha, str) else float(l1_alpha))

    def _penalty(self) -> Penalty:
        factor = check_penalty_factor(
            self.penalty_factor,
            self._feature_names(),
            self.n_features_in_,
            self._groups(),
        )
        return replace(self._given_penalty(), factor=factor)

    def _lasso_competes(self) -> bool:
        solver, selection = self._option("solver"), self._option("selection")
        return solver == "fully_corrective" and selection == "gradient"

    def _tuned(self) -> Validation | None:
        if self.n_nonzero_coefs != "auto" or self._option("residual_tol") is not None:
            return None
        return Validation(
            tunes_size=True,
            tunes_ridge=isinstance(self.alpha, str),
            tunes_l1=isinstance(self.l1_alpha, str) and self._lasso_competes(),
        )

    def _with_validation(self, task: Task, groups: Any, has_order: bool = True) -> Task:
        task = super()._with_validation(task, groups, has_order)
        if task.validation is None:
            return task
        validation, penalty = task.validation, task.penalty
        if task.groups is not None or task.samples.loss.shares_support:
            validation = validation._replace(tunes_l1=False)
        is_chosen = validation.tunes_ridge or validation.tunes_l1
        if is_chosen and self.penalty_factor is None:
            included, _ = whole_groups(self._included_columns(), task.groups)
            exempt = np.union1d(included, task.samples.constant_columns())
            if len(exempt):
                factor = 1.0 - np.isin(np.arange(self.n_features_in_), exempt)
                penalty = replace(penalty, factor=factor)
        return replace(task, penalty=penalty, size_rule=None, validation=validation)

    def _store(self, task: Task, fit: LinearFit) -> None:
        super()._store(task, fit)
        ridges, l1s = (
            [task.penalty.ridge] * len(fit.coef),
            [task.penalty.l1] * len(fit.coef),
        )
        if problems := [each.problem for each in fit.outcomes]:
            ridges = [problem.penalty.ridge for problem in problems]
            l1s = [
                task.penalty.l1 or problem.penalty.l1 * l1_unit(task, problem.loss)
                for problem in problems
            ]
        self.alpha_ = per_target(task.samples, ridges)
        self.l1_alpha_ = per_target(task.samples, l1s)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # In format 1 the regressors have no alpha, and no estimator has alpha_. Formats
        # 1 to 3 have no l1 penalty and no factors.
        later = {"alpha": "auto", "l1_alpha": "auto", "penalty_factor": None}
        super().__setstate__(later | state)
        if hasattr(self, "coef_") and not hasattr(self, "l1_alpha_"):
            shape = np.shape(self.n_nonzero_coefs_)
            self.l1_alpha_ = np.zeros(shape) if shape else 0.0
            if not hasattr(self, "alpha_"):
                self.alpha_ = self.l1_alpha_ + self._given_penalty().ridge
