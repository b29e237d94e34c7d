"""The fit of one target, in units in which the scale of the data plays no part."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._kernels import RowLoss
from ..._matrix import Standardized
from ...optimize import Poisson, SquaredError
from ..least_squares import ROUNDING
from .groups import ColumnGroups, least_norm
from .losses import FlooredDivergence, HalfSquares, SampleLoss, compiled_loss


def inverse_roots(shares: np.ndarray) -> np.ndarray:
    """Return the factors that take the weights out of standardized rows."""
    roots = np.sqrt(shares)
    return np.divide(1, roots, out=np.zeros(len(roots)), where=roots > 0)


@dataclass(frozen=True)
class Variables:
    """What the solver's variables are, and where they may go."""

    domain: str = "span"
    #: Over the hull: the radius, and whether it is that of an l1 ball or a simplex.
    radius: float = 1.0
    signed: bool = False
    #: If given, there is one variable for each column, which multiplies these.
    factors: np.ndarray | None = None
    #: The weight of a penalty on the sum of the variables.
    l1: float = 0.0
    #: If given, a row of lower and one of upper bounds, which replace the cone's.
    bounds: np.ndarray | None = None

    @property
    def is_bounded(self) -> bool:
        return self.domain == "cone" or self.bounds is not None

    def limits(self, columns: Any) -> tuple[Any, Any]:
        """Return the lower and the upper bounds of some columns' variables."""
        if self.bounds is not None:
            return self.bounds[0, columns], self.bounds[1, columns]
        return 0.0 if self.domain == "cone" else -np.inf, np.inf

    def open_slopes(
        self, slopes: np.ndarray, columns: Any = slice(None), at: Any = 0.0
    ) -> np.ndarray:
        """Zero the slopes along which a bound stops the variables from descending."""
        if not self.is_bounded:
            return slopes
        lower, upper = self.limits(columns)
        return slopes * np.where(slopes > 0, at > lower, at < upper)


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
    #: From the general solvers: the gap over all atoms, and each column's own variable.
    gap: float = np.nan
    variables: np.ndarray | float = np.nan
    #: For several targets at once, the objective with each in its own units.
    own_objective: float | None = None

    @property
    def n_coefficients(self) -> int:
        """The number of columns that any output uses."""
        return int(np.count_nonzero(self.coef.any(axis=0)))

    @property
    def reported(self) -> float:
        """The objective that the user's curve shows."""
        return self.objective if self.own_objective is None else self.own_objective


class SizeCurve(NamedTuple):
    """What a size was chosen on, in the user's units."""

    sizes: np.ndarray
    losses: np.ndarray


@dataclass
class ScaledProblem:
    """Minimize ``loss(coef @ columns + intercept) + ridge / 2 * sum(coef**2)``.

    For least squares the sample weights are part of the columns and of `target`, which
    have unit norm, and centring has taken care of the intercept. For any other loss the
    columns have unit weighted variance, and the weights are part of the loss.
    """

    features: Standardized
    loss: SampleLoss
    #: The intercept to start from, or None if there is none to fit.
    intercept: np.ndarray | None = None
    n_outputs: int = 1
    ridge: float = 0.0
    variables: Variables = field(default_factory=Variables)
    #: A model near the minimum, and the curve on which the penalty was chosen.
    guess: SparseModel | None = None
    penalty_curve: SizeCurve | None = None
    #: Whether the loss is a log-likelihood with no unknown scale.
    known_scale: bool = False
    #: What turns the rows of `features` into those of the columns.
    row_factors: np.ndarray | float = 1.0
    #: The target, for least squares alone.
    target: np.ndarray | None = None
    #: What turns a coefficient times ``features.scale`` into the user's units, and
    #: an intercept. The first is a column if the outputs differ in that.
    coef_unit: Any = 1.0
    intercept_unit: float = 1.0
    #: What turns a loss into the user's weighted mean loss.
    loss_unit: float = 1.0
    #: What the user's loss has beyond this one, in this one's units.
    loss_offset: float = 0.0
    #: The user's intercept for an intercept of zero at the mean of the features.
    baseline: Any = 0.0
    #: The user's residual norm for some predictions.
    residual_norm: Callable[[np.ndarray], float] = field(default=lambda z: np.inf)
    #: What replaces ``features.scale`` where a constant column can have a coefficient.
    column_scale: np.ndarray | None = None
    #: The bounds of the variables, in the user's units.
    user_bounds: np.ndarray | None = None
    #: If given, the pursuit takes in these, and counts them in place of the columns.
    groups: ColumnGroups | None = None
    #: If the outputs are targets of least squares: their variances over the mean one.
    target_sizes: np.ndarray | None = None

    @classmethod
    def least_squares(
        cls, features: Standardized, y: Standardized, total: float = 1
    ) -> "ScaledProblem":
        """Return the problem for a view of one target, whose weights sum to `total`."""
        target, norm = y.take(slice(None)), float(y.norms[0])
        return cls(
            features,
            HalfSquares(target),
            target=target,
            coef_unit=norm,
            loss_unit=norm * norm / total,
            baseline=y.offset[0],
            residual_norm=lambda z: norm * float(np.linalg.norm(z - target)),
        )

    @classmethod
    def joint(
        cls, features: Standardized, y: Standardized, total: float
    ) -> "ScaledProblem":
        """Return the problem for several targets, each of which has unit norm."""
        target, norms = np.ascontiguousarray(y.take(slice(None))), y.norms
        largest = float(norms.max()) or 1.0
        sizes = np.square(norms / largest)
        mean = float(sizes.mean()) or 1.0
        return cls(
            features,
            HalfSquares(target),
            n_outputs=len(target),
            target=target,
            coef_unit=norms[:, None],
            loss_unit=largest * largest * mean / total / len(target),
            baseline=y.offset,
            residual_norm=lambda z: (norms * np.linalg.norm(z - target, axis=1)).max(),
            target_sizes=sizes / mean,
        )

    @property
    def is_joint(self) -> bool:
        return self.target_sizes is not None

    @property
    def has_counts(self) -> bool:
        return isinstance(self.loss, Poisson | FlooredDivergence)

    @property
    def width(self) -> int:
        """The parameters that a column brings, for each target."""
        return 1 if self.is_joint else max(self.n_outputs - 1, 1)

    @property
    def n_groups(self) -> int:
        return self.features.shape[1] if self.groups is None else len(self.groups)

    def group_of(self, columns: np.ndarray) -> np.ndarray:
        """Return the group of each of some columns."""
        return columns if self.groups is None else self.groups.labels[columns]

    def size(self, columns: Any) -> int:
        """Count the groups of some distinct columns."""
        if self.groups is None or not self.groups.are_uneven:
            return len(columns)
        return len(np.unique(self.groups.labels[columns]))

    def whole(self, columns: np.ndarray) -> np.ndarray:
        """Return all columns of the groups that some columns are in."""
        if self.groups is None or not self.groups.are_uneven:
            return columns
        return self.groups.members(np.unique(self.groups.labels[columns]))

    def ensure_unit(self, unit: float, total: float) -> None:
        """Give least squares on a constant target, which has no unit, this one or 1."""
        if not self.coef_unit:
            self.coef_unit = unit or 1.0
            self.loss_unit = self.coef_unit * self.coef_unit / total

    def reweighted(self, shares: np.ndarray, weights: np.ndarray) -> "ScaledProblem":
        """Return the problem on the same columns, with `weights` for the `shares`."""
        if self.target is None:
            loss: Any = copy.copy(self.loss)
            loss.weights = weights.reshape(loss.weights.shape)
            return replace(self, loss=loss)
        # The weights move from the columns to the loss. Centring no longer takes care
        # of the intercept.
        factors = inverse_roots(shares)
        return replace(
            self,
            loss=SquaredError(
                self.target * factors,
                weights=np.broadcast_to(weights, self.target.shape),
            ),
            intercept=np.zeros(self.n_outputs) if self.features.is_centred else None,
            row_factors=factors,
            target=None,
        )

    @cached_property
    def compiled(self) -> tuple[RowLoss, np.ndarray]:
        """The loss as the kernels take it, and the weights of its rows."""
        return compiled_loss(self.loss)

    @cached_property
    def gram(self) -> np.ndarray:
        """For least squares, the Gram matrix of all columns and, last, the target."""
        assert self.target is not None
        gram, slopes = self.features.gram(slice(None)), self.backward(self.target)
        return np.block([[gram, slopes.T], [slopes, self.target @ self.target.T]])

    def block(self, columns: np.ndarray) -> np.ndarray:
        """Return some columns as rows."""
        if not len(columns):
            return np.empty((0, self.features.shape[0]))
        block = self.features.take(columns)
        return block * self.row_factors if np.ndim(self.row_factors) else block

    def forward(self, coef: np.ndarray) -> np.ndarray:
        """Return the predictions of full rows of coefficients, with no intercept."""
        zeros = np.zeros((len(coef), self.features.shape[0]))
        return (
            self.features.residuals(zeros, np.negative(coef, order="C"))[0]
            * self.row_factors
        )

    def backward(self, gradient: np.ndarray) -> np.ndarray:
        """Return the inner products of each row with all columns."""
        return self.features.correlate(gradient * self.row_factors)

    def slope_norm(self, predictions: np.ndarray) -> float:
        """Bound the loss's slope along any column; 1 stands in for 0."""
        return (
            float(np.linalg.norm(self.loss.gradient(predictions) * self.row_factors))
            or 1.0
        )

    def least_slope(self, tol: float, unit: float, gradient: np.ndarray) -> float:
        """Return the slope along a column below which it counts as none.

        `unit` bounds the slopes of the best constant. If one term dwarfs the others,
        these are tiny beside that, so the present `gradient` counts too.
        """
        present = unit
        if not self.known_scale:
            present = min(float(np.linalg.norm(gradient * self.row_factors)), unit)
        return max(tol * present, ROUNDING * unit)

    def curvature(self, predictions: np.ndarray) -> np.ndarray:
        """Return the loss's Hessian for each sample: (outputs, outputs, samples)."""
        n_outputs, n_samples = predictions.shape
        rows = np.eye(n_outputs).repeat(n_samples, axis=1)
        product = self.loss.hessian_product(predictions, rows)
        return product.reshape(n_outputs, n_outputs, n_samples)

    def mean_curvature(self, predictions: np.ndarray) -> float:
        """Return the loss's second derivative along a typical coefficient."""
        if self.target is not None:
            return 1.0
        total = self.curvature(predictions).sum(axis=2).trace()
        return float(total) / max(self.n_outputs - 1, 1)

    @cached_property
    def _scale(self) -> np.ndarray:
        return self.features.scale if self.column_scale is None else self.column_scale

    def full(self, model: SparseModel) -> np.ndarray:
        """Return a model's coefficients for all columns."""
        coef = np.zeros((self.n_outputs, self.features.shape[1]))
        coef[:, model.columns] = model.coef
        return coef

    def predictions(self, model: SparseModel) -> np.ndarray:
        """Return a model's predictions."""
        return self.forward(self.full(model)) + model.intercept[:, None]

    def user_coef(self, coef: Any) -> np.ndarray:
        """Return full rows of coefficients in the user's units."""
        return coef * self.coef_unit * self._scale

    def sparse_user_model(self, model: SparseModel) -> tuple[np.ndarray, np.ndarray]:
        """`user_model`, with the coefficients of the model's own columns alone."""
        coef = model.coef
        if self.groups is not None and self.groups.rotation is not None:
            if self.size(model.columns) > 1 and not (
                self.ridge or self.variables.is_bounded
            ):
                coef = least_norm(coef, self.features.gram(model.columns))
            full = self.full(replace(model, coef=coef))
            coef = (self.groups.rotation @ full.T)[model.columns].T
        coef = coef * self.coef_unit * self._scale[model.columns]
        if self.user_bounds is not None:
            # The change of units must not round a coefficient off or past its bound.
            lower, upper = self.user_bounds[:, model.columns]
            least, most = self.variables.limits(model.columns)
            coef = np.where(model.coef <= least, lower, coef)
            coef = np.where(model.coef >= most, upper, coef).clip(lower, upper)
        shift = coef @ self.features.offset[model.columns]
        return coef, self.baseline + model.intercept * self.intercept_unit - shift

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
        columns = np.flatnonzero(coef.any(axis=0))
        intercept = (
            np.zeros(self.n_outputs) if self.intercept is None else self.intercept
        )
        return SparseModel(columns, coef[:, columns], intercept, np.nan, np.nan)
