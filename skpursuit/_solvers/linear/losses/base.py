"""All that differs between losses. No solver asks which loss it has."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy.special import logsumexp

from ...._kernels import ColumnPool, NewtonFit, OffsetRows, RowLoss
from ...._matrix import Standardized, standardized
from ...._numerics import feasible_step
from ..constraints import Constraint, Penalty, column_settings
from ..design import Design

#: Returns a model's linear predictor, which takes a pass over its columns.
Predictor = Callable[[], np.ndarray]

_NO_COLUMNS = column_settings(Constraint(), Penalty(), 0)


class InterceptFit(NamedTuple):
    """The best model with no columns, its linear predictor and its loss."""

    intercept: np.ndarray
    raw: np.ndarray
    value: float


class Loss(ABC):
    """The weighted mean loss of a linear predictor `raw` of shape (n_outputs, n_rows).

    The user's linear predictor is ``baseline + unit * raw``. A subclass sets `kernel`,
    and where it fits an intercept, the `intercept` to start from.

    Parameters
    ----------
    y : ndarray
        The target, in the user's units.
    weights : ndarray of shape (n_rows,)
        Weights that sum to 1.
    fit_intercept : bool
    """

    #: Whether the Hessian is constant, so that one Newton step is exact.
    is_quadratic: ClassVar[bool] = False
    #: Whether it is a log-likelihood with no unknown scale.
    fixed_dispersion: ClassVar[bool] = False
    #: Whether it takes a threshold, which is first estimated from the noise.
    needs_scale: ClassVar[bool] = False
    #: Whether its outputs are separate targets that use the same columns.
    shares_support: ClassVar[bool] = False
    #: Whether `column_gains` replaces the gradient in the choice of a column.
    ranks_columns: ClassVar[bool] = False
    #: Whether y must be non-negative; and whether X and the coefficients must be.
    positive_targets: ClassVar[bool] = False
    positive_features: ClassVar[bool] = False
    #: Whether the mean grows exponentially with the features.
    has_log_link: ClassVar[bool] = False

    #: Whether it depends on the residual alone, so that y can take an offset's place.
    is_of_residuals: ClassVar[bool] = False
    #: Whether a row's loss depends on the others, so that `held_out` is needed.
    couples_rows: ClassVar[bool] = False
    #: The estimator's parameters that it takes.
    parameters: ClassVar[tuple[str, ...]] = ()

    kernel: RowLoss
    #: What `kernel` adds to the linear predictor.
    offset: Any = 0.0
    n_outputs = 1
    intercept: np.ndarray | None = None
    baseline: Any = 0.0
    unit: Any = 1.0
    #: What the user's loss has beyond this one, in this one's units.
    constant = 0.0
    threshold: float | None = None

    @abstractmethod
    def __init__(self, y: np.ndarray, weights: np.ndarray, fit_intercept: bool) -> None:
        self.y, self.weights, self.fit_intercept = y, weights, fit_intercept

    @classmethod
    def standardize(
        cls, X: Any, y: np.ndarray, weights: np.ndarray | None, fit_intercept: bool
    ) -> Standardized:
        """Check the features, and return their standardized view."""
        return standardized(X, weights, fit_intercept)

    @classmethod
    def separate_targets(cls, y: np.ndarray) -> list[np.ndarray]:
        """Return the targets that each get a loss of their own."""
        return list(y.reshape(len(y), -1).T)

    @classmethod  # noqa: B027 (most losses take any target)
    def check_targets(cls, y: np.ndarray, weights: np.ndarray) -> None:
        """Refuse a training target on which the loss has no minimum."""

    @classmethod
    def strata(cls, y: np.ndarray) -> np.ndarray | None:
        """Return the kind of each row, if a fit must have seen a kind to predict it."""
        return None

    @classmethod
    def summary(cls, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return one number for each row's target, by which to stratify folds."""
        return y

    @classmethod
    def options_for_part(cls, y: np.ndarray) -> dict[str, Any]:
        """Return what the loss of only some of the rows must know of all targets."""
        return {}

    @staticmethod
    def inverse_link(raw: np.ndarray) -> np.ndarray:
        """Return the means for the user's linear predictor."""
        return raw

    @property
    def value_unit(self) -> float:
        """What turns a value into the user's weighted mean loss."""
        return 1.0

    @property
    def n_parameters(self) -> int:
        """The degrees of freedom that a column brings to each target."""
        return 1

    def user_value(self, value: Any) -> Any:
        return (value + self.constant) * self.value_unit

    def add_offset(self, offset: np.ndarray) -> None:
        """Make it the loss of the linear predictor plus a row for each output."""
        self.offset, self.kernel = offset, OffsetRows(self.kernel, offset)
        if self.intercept is not None:
            self.intercept = self.intercept - self._typical(offset)

    def _typical(self, offset: np.ndarray) -> Any:
        return offset @ self.weights

    def held_out(
        self, raw: np.ndarray, rows: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """Return the losses of some rows; see `couples_rows`."""
        raise NotImplementedError

    def reweighted(self, weights: np.ndarray) -> Self:
        """Return the loss under other weights, which leave the columns uncentred."""
        other = copy.copy(self)
        other.weights = weights
        other.__dict__.pop("null", None)
        if self.fit_intercept and self.intercept is None:
            other.intercept = np.zeros(self.n_outputs)
        return other

    def whitened(self, weights: np.ndarray | None) -> Self | None:
        """Return the loss on rows that hold the user's weights, if there is one."""
        return None

    def on_other_rows(self, y: np.ndarray) -> "Loss":
        """Return the same loss of other targets, which have equal weights."""
        return type(self)(y, np.full(len(y), 1 / len(y)), False)

    def evaluate(self, raw: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the value and the gradient."""
        losses, gradient, _ = self.kernel.evaluate(raw, self.weights)
        return float(self.weights @ losses), gradient

    def value(self, raw: np.ndarray) -> float:
        return self.evaluate(raw)[0]

    def gradient(self, raw: np.ndarray) -> np.ndarray:
        return self.evaluate(raw)[1]

    def hessian_product(self, raw: np.ndarray, changes: np.ndarray) -> np.ndarray:
        """Multiply changes of `raw`, which lie along the first axis, by the Hessian."""
        _, _, curvature = self.kernel.evaluate(raw, self.weights)
        blocks = changes.reshape(len(changes), *raw.shape)
        product = self.kernel.hessian_product(curvature, self.weights, blocks)
        return product.reshape(changes.shape)

    def contains(self, raw: np.ndarray) -> bool:
        """Say whether the loss is finite, and far from overflow."""
        return True

    def max_step(self, raw: np.ndarray, direction: np.ndarray) -> float:
        """Return how far a line search may go along a direction."""
        return np.inf

    def fit_intercept_only(
        self, offset: np.ndarray | None = None, start: np.ndarray | None = None
    ) -> InterceptFit:
        """Minimize over the intercept, with `offset` added to the linear predictor."""
        if self.intercept is None:
            shape = self.n_outputs, len(self.weights)
            raw = np.zeros(shape) if offset is None else offset
            return InterceptFit(np.zeros(self.n_outputs), raw, self.value(raw))
        parts = ColumnPool(len(self.weights), 0), self.kernel, self.weights, _NO_COLUMNS
        fit = NewtonFit(*parts, self.intercept if start is None else start, offset)
        if offset is not None and not fit.solution()[0].any():
            # The start made the loss overflow, and was not taken.
            fit = NewtonFit(*parts, self.intercept - offset.max(), offset)
        fit.solve()
        return InterceptFit(fit.solution()[0], fit.raw_predictions(), fit.loss)

    def fit_intercept_beside(self, design: Design, coef: np.ndarray) -> InterceptFit:
        """Minimize over the intercept, with full rows of coefficients held fixed."""
        return self.fit_intercept_only(design.predict(coef))

    @cached_property
    def null(self) -> InterceptFit:
        return self.fit_intercept_only()

    def gradient_unit(self, design: Design) -> float:
        """Bound the null model's gradient along any column."""
        return design.dual_norm(self.gradient(self.null.raw))

    def column_gains(
        self, design: Design, raw: np.ndarray, gradient: np.ndarray
    ) -> np.ndarray:
        """Estimate what each column would gain; see `ranks_columns`."""
        raise NotImplementedError

    def total_curvature(self, raw: np.ndarray) -> float:
        """Return the trace of the Hessian in the intercepts."""
        shifts = np.eye(self.n_outputs)[:, :, None] * np.ones(raw.shape[1])
        return float(self.hessian_product(raw, shifts).sum(axis=2).trace())

    def increase_under_noise(self, raw: np.ndarray, sizes: np.ndarray) -> float:
        """Estimate what noise of some size in each output adds to the loss."""
        # Alternating signs stand in for the noise.
        noise = sizes[:, None] * (-1.0) ** np.indices(raw.shape).sum(axis=0)
        return float(np.vdot(noise, self.hessian_product(raw, noise[None]))) / 2

    def null_curvature(self) -> float:
        """Return the null model's second derivative along a typical coefficient."""
        return self.total_curvature(self.null.raw) / self.n_parameters

    def root_mean_square(self, raw: np.ndarray) -> float:
        """Return that of the user's residual."""
        means = self.inverse_link(self.baseline + self.unit * (raw + self.offset)[0])
        return math.sqrt(self.weights @ np.square(means - self.y))

    def _gradient_variance(self, raw: np.ndarray) -> float:
        squares = np.square(self.gradient(raw)).sum(axis=0)
        return float(np.sum(squares[self.weights > 0] / self.weights[self.weights > 0]))

    def dispersion(self, value: float, predict: Predictor) -> float:
        """Estimate the noise: the gradient's variance over the mean curvature.

        For least squares that is the mean squared residual, and for counts Pearson's.
        """
        raw = predict()
        return self._gradient_variance(raw) / max(self.total_curvature(raw), 1e-300)

    def deviance(self, value: float, predict: Predictor) -> float:
        """Return minus twice the mean log-likelihood of a model, up to a constant.

        A dispersion that is not fixed is profiled out.
        """
        return 2 * value if self.fixed_dispersion else math.log(max(value, 1e-300))

    def deviance_factor(self, value: float, predict: Predictor) -> float:
        """Return what corrects a change of the deviance near a model."""
        return 1.0

    def n_targets(self, predict: Predictor, degrees_of_freedom: float) -> float:
        """Return the effective number of independent targets."""
        return 1.0


class LogLinkLoss(Loss):
    """A loss whose linear predictor is the logarithm of the mean."""

    positive_targets = has_log_link = True
    # Beyond this, squares of the means overflow.
    _MAX_LOG = 300.0
    #: The slope and the constant of each exponential of the predictor that it has.
    _exponents: Sequence[tuple[float, Any]] = ((1, 0),)

    @staticmethod
    def inverse_link(raw: np.ndarray) -> np.ndarray:
        return np.exp(raw)

    def _typical(self, offset: np.ndarray) -> Any:
        return logsumexp(offset[0], b=self.weights)

    def _room(self, raw: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
        for slope, constant in self._exponents:
            yield slope, self._MAX_LOG - constant - slope * (raw + self.offset)

    def contains(self, raw: np.ndarray) -> bool:
        return all(room.min() >= 0 for _, room in self._room(raw))

    def max_step(self, raw: np.ndarray, direction: np.ndarray) -> float:
        rooms = self._room(raw)
        return 0.99 * min(
            feasible_step(room, -slope * direction) for slope, room in rooms
        )
