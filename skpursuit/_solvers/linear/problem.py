"""The fit of one target, in units in which the scale of the data plays no part."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._kernels import ColumnSettings
from ..._numerics import NEGLIGIBLE_ROUNDING, rounding_error
from ..least_squares import ROUNDING
from .constraints import Constraint, Penalty, column_settings
from .design import Design
from .groups import ColumnGroups, minimum_norm
from .losses import Loss


@dataclass(frozen=True)
class SparseModel:
    """A sparse model of a problem, in the problem's units."""

    columns: np.ndarray
    #: Shape (n_outputs, len(columns)).
    coef: np.ndarray
    intercept: np.ndarray
    #: The loss, and the loss plus any penalty.
    loss: float
    objective: float
    optimality: float = np.nan
    #: Over a hull, the duality gap.
    gap: float = np.nan
    #: Where the constraint has directions, what each is multiplied by.
    multipliers: Any = np.nan
    #: For several targets at once, the objective with each in its own units.
    unscaled_objective: float | None = None

    @property
    def n_coefficients(self) -> int:
        """The number of columns that any output uses."""
        return int(np.count_nonzero(self.coef.any(axis=0)))

    @property
    def reported(self) -> float:
        """The objective that the user's curve shows."""
        own = self.unscaled_objective
        return self.objective if own is None else own


@dataclass(frozen=True)
class ScaledProblem:
    """Minimize ``loss(coef @ columns + intercept) + penalty`` under a constraint."""

    design: Design
    loss: Loss
    constraint: Constraint
    penalty: Penalty
    #: The constraint and the penalty's factors, for the kernels.
    settings: ColumnSettings
    #: The number of independent samples, and the fraction that uneven weights leave.
    n_samples: float
    efficiency: float
    #: What turns a column's coefficient into the user's, for a target of unit scale.
    column_scale: np.ndarray
    #: What turns a root mean square into a norm under the user's weights.
    root_weight: float
    #: The precision in which the user gets the model.
    dtype: np.dtype
    #: The bounds, in the user's units.
    user_bounds: np.ndarray | None = None
    #: If given, the pursuit adds and counts these in place of the columns.
    groups: ColumnGroups | None = None

    def constrained(self, constraint: Constraint) -> "ScaledProblem":
        """Return the problem under another constraint."""
        settings = column_settings(constraint, self.penalty, self.design.n_columns)
        return replace(self, constraint=constraint, settings=settings)

    def penalized(self, ridge: float, l1: float) -> "ScaledProblem":
        """Return the problem under other weights of the penalties."""
        return replace(self, penalty=Penalty(ridge, l1, self.penalty.factor))

    def whitened(self, weights: np.ndarray | None) -> "ScaledProblem":
        """Return the same problem, with the user's weights in the rows if possible."""
        if (loss := self.loss.whitened(weights)) is None:
            return self
        return replace(
            self, design=Design(self.design.features, loss.weights), loss=loss
        )

    @property
    def n_groups(self) -> int:
        return self.design.n_columns if self.groups is None else len(self.groups)

    @property
    def max_useful_size(self) -> int:
        """The most features, or groups, that an optimum can need."""
        extras = self.constraint.bounds, self.constraint.directions, self.groups
        is_plain = all(each is None for each in extras)
        if is_plain and self.loss.is_quadratic and not self.penalty.ridge:
            # Plain least squares uses no more columns than there are rows.
            return min(self.design.features.shape)
        return self.n_groups

    def group_of(self, columns: np.ndarray) -> np.ndarray:
        """Return the group of each of some columns."""
        return columns if self.groups is None else self.groups.labels[columns]

    def size(self, columns: Any) -> int:
        """Count the groups of some distinct columns."""
        if self.groups is None or not self.groups.are_uneven:
            return len(columns)
        return len(np.unique(self.groups.labels[columns]))

    def whole_groups(self, columns: np.ndarray) -> np.ndarray:
        """Return all columns of the groups that some columns are in."""
        if self.groups is None or not self.groups.are_uneven:
            return columns
        return self.groups.members(np.unique(self.groups.labels[columns]))

    @cached_property
    def gradient_unit(self) -> float:
        """What a gradient is measured against. It comes from the null model."""
        null = self.loss.null
        if self.constraint.directions is not None:
            # The variables are pure numbers, so a gradient along one is a loss.
            return abs(null.value) or 1.0
        unit, bounds = self.loss.gradient_unit(self.design), self.constraint.bounds
        if bounds is not None and (least := np.clip(0, *bounds)).any():
            # The null model is not feasible, and may fit far better than any that is.
            coef = np.tile(least, (self.loss.n_outputs, 1))
            raw = self.loss.fit_intercept_beside(self.design, coef).raw
            unit = max(unit, self.design.dual_norm(self.loss.gradient(raw)))
        return unit or 1.0

    def min_violation(self, tol: float, row_gradient: np.ndarray) -> float:
        """Return the gradient along a column below which it counts as zero.

        If one term dwarfs the others, their gradients are tiny beside the null
        model's. So the present `row_gradient` counts too.
        """
        unit = present = self.gradient_unit
        if self.constraint.directions is None and not self.loss.fixed_dispersion:
            present = min(self.design.dual_norm(row_gradient), unit)
        return max(tol * present, ROUNDING * unit)

    def violations(self, model: SparseModel, gradient: np.ndarray) -> np.ndarray:
        """Return how much each column violates the KKT conditions.

        `gradient` is that of the loss at the model, with a row for each output.
        """
        directions = self.constraint.directions
        if directions is None:
            values = self.full(model)
        else:
            gradient = np.einsum("kj,kj->j", gradient, directions)[None]
            values = np.zeros(gradient.shape)
            values[0, model.columns] = model.multipliers
        gradient = self.penalty.subgradient(gradient, values)
        gradient = self.constraint.project_gradient(gradient, at=values)
        return np.sqrt(np.einsum("kj,kj->j", gradient, gradient))

    def optimality(self, model: SparseModel, is_cut: bool) -> float:
        """The largest relative violation; if the path was cut, among active columns."""
        gradient = self.design.correlate(self.loss.gradient(self.predict(model)))
        violations = self.violations(model, gradient)
        violations = violations[model.columns] if is_cut else violations
        return float(violations.max(initial=0)) / self.gradient_unit

    def full(self, model: SparseModel) -> np.ndarray:
        """Return a model's coefficients for all columns."""
        coef = np.zeros((self.loss.n_outputs, self.design.n_columns))
        coef[:, model.columns] = model.coef
        return coef

    def predict(self, model: SparseModel) -> np.ndarray:
        """Return a model's linear predictor."""
        return self.design.linear_predictor(self.full(model), model.intercept)

    def rounding_loss(self, model: SparseModel) -> float:
        """Bound what the user's precision adds to a model's loss; 0 if negligible."""
        coef, columns = model.coef, model.columns
        if self.groups is not None and self.groups.rotation is not None:
            coef = (self.groups.rotation @ self.full(model).T)[columns].T
        means = self.design.features.offset[columns] * self.column_scale[columns]
        errors = rounding_error(coef, self.dtype, means)
        if not errors.any():
            return 0.0
        rise = self.loss.increase_under_noise(self.predict(model), errors)
        return rise if rise > NEGLIGIBLE_ROUNDING * model.objective else 0.0

    def residual_norm(self, model: SparseModel) -> float:
        """Return the norm of a model's residual, in the user's units and weights."""
        return self.root_weight * self.loss.root_mean_square(self.predict(model))

    def user_coef(self, coef: Any, columns: Any = slice(None)) -> np.ndarray:
        """Return rows of coefficients in the user's units."""
        return coef * self.loss.unit * self.column_scale[columns]

    def sparse_user_model(self, model: SparseModel) -> tuple[np.ndarray, np.ndarray]:
        """`user_model`, with the coefficients of the model's own columns alone."""
        coef, features = model.coef, self.design.features
        if self.groups is not None and self.groups.rotation is not None:
            if self.size(model.columns) > 1 and not (
                self.penalty.ridge or self.constraint.is_bounded
            ):
                coef = minimum_norm(coef, features.gram(model.columns))
            full = self.full(replace(model, coef=coef))
            coef = (self.groups.rotation @ full.T)[model.columns].T
        coef = self.user_coef(coef, model.columns)
        if self.user_bounds is not None:
            # The change of units must not round a coefficient off or past its bound.
            lower, upper = self.user_bounds[:, model.columns]
            least, most = self.constraint.limits(model.columns)
            coef = np.where(model.coef <= least, lower, coef)
            coef = np.where(model.coef >= most, upper, coef).clip(lower, upper)
        intercept = self.loss.baseline + model.intercept * np.ravel(self.loss.unit)
        return coef, intercept - coef @ features.offset[model.columns]

    def user_model(self, model: SparseModel) -> tuple[np.ndarray, np.ndarray]:
        """Return a model's coefficients and intercepts in the user's units."""
        coef, intercept = self.sparse_user_model(model)
        return self.full(replace(model, coef=coef)), intercept

    def scaled_model(self, coef: np.ndarray) -> SparseModel:
        """Write the user's coefficients as a model to start from."""
        units = self.user_coef(np.ones(coef.shape))
        coef = np.divide(coef, units, out=np.zeros(coef.shape), where=units > 0)
        if self.groups is not None and self.groups.rotation is not None:
            coef = coef @ self.groups.rotation
        columns, intercept = np.flatnonzero(coef.any(axis=0)), self.loss.null.intercept
        return SparseModel(columns, coef[:, columns], intercept, np.nan, np.nan)
