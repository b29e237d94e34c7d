"""All that an estimator asks of a linear fit, in the user's units."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from sklearn.utils import assert_all_finite

from ..._matrix import Standardized
from ..least_squares import Limits
from .constraints import Constraint, Penalty
from .design import Design
from .losses import Loss

# The limit for `max_iter=None`, which only a first-order solver is likely to meet.
_MAX_ITER = 10_000


def are_repeats(weights: np.ndarray) -> bool:
    """Whole weights count as repeats of their rows. Any others are relative."""
    return bool((weights == np.round(weights)).all())


def sample_size(weights: np.ndarray | None, n_rows: int) -> float:
    """The number of samples that some rows stand for."""
    if weights is None:
        return n_rows
    return float(weights.sum() if are_repeats(weights) else np.count_nonzero(weights))


@dataclass
class Samples:
    """Validated training data, and its loss."""

    X: Any
    y: np.ndarray
    weights: np.ndarray | None
    loss: type[Loss]
    fit_intercept: bool
    #: The precision of the results.
    dtype: np.dtype
    #: The sample size for an information criterion.
    size: float
    #: Kish's effective sample size under uneven weights, as a fraction of `size`.
    efficiency: float = 1.0
    #: If the rows only have the means and covariances of some folds: the fold of each.
    condensed_folds: np.ndarray | None = None
    #: The number of rows that were condensed.
    n_condensed: int = 0
    #: The values of the loss's `parameters`.
    options: dict[str, Any] = field(default_factory=dict)
    #: Whether the user gave an offset; and its row for each output, unless y took it.
    has_offset: bool = False
    offset: np.ndarray | None = None

    @classmethod
    def weighted(
        cls,
        X: Any,
        y: np.ndarray,
        given: np.ndarray,
        final: np.ndarray,
        loss: type[Loss],
        fit_intercept: bool,
        dtype: np.dtype,
    ) -> "Samples":
        """`final` are the user's `given` weights times those of the classes."""
        weights = None if (final == 1).all() else final
        samples = cls(
            X, y, weights, loss, fit_intercept, dtype, sample_size(given, len(y))
        )
        counts = given if are_repeats(given) else (given > 0).astype(float)
        weights = samples.normalized_weights
        each = np.divide(weights, counts, out=np.zeros(len(y)), where=counts > 0)
        samples.efficiency = float(1 / (weights @ each * counts.sum()))
        return samples

    @cached_property
    def features(self) -> Standardized:
        if isinstance(self.X, Standardized):
            return self.X
        features = self.loss.standardize(
            self.X, self.y, self.weights, self.fit_intercept
        )
        # A column that only varies by float32 rounding is constant, in any precision.
        ulps = np.finfo(np.float32).eps * np.abs(features.offset)
        deviations = features.norms / np.sqrt(self.total_weight)
        for column in np.flatnonzero((deviations > 0) & (deviations <= 2 * ulps)):
            values = self.X[:, [column]]
            values = values.toarray() if sp.issparse(values) else values
            with np.errstate(over="ignore"):
                is_single = (values.astype(np.float32) == values).all()
            if is_single and np.ptp(values) <= 4 * ulps[column]:
                features.ignore(int(column))
        return features

    def constant_columns(self) -> np.ndarray:
        """List the columns that can stand in for an intercept that is not fitted."""
        if self.features.is_centred:
            return np.empty(0, np.intp)
        means = self.design.correlate(self.design.weights[None])[0]
        return np.flatnonzero(np.abs(means) > 1 - 1e-12)

    @cached_property
    def design(self) -> Design:
        return Design(self.features, self.normalized_weights)

    @property
    def total_weight(self) -> float:
        return len(self.y) if self.weights is None else float(self.weights.sum())

    @cached_property
    def normalized_weights(self) -> np.ndarray:
        weights = np.ones(len(self.y)) if self.weights is None else self.weights
        return weights / self.total_weight

    def with_offset(self, offset: np.ndarray | None) -> "Samples":
        """Return the samples under an offset with a row for each output."""
        if offset is None:
            return self
        if self.loss.positive_features:
            raise ValueError("offset does not work with loss='kullback-leibler'.")
        if self.loss.is_of_residuals:
            y = self.y - offset.T.reshape(self.y.shape)
            return replace(self, y=y, has_offset=True)
        return replace(self, offset=offset, has_offset=True)

    def make_loss(self, y: np.ndarray, target: int, threshold: float | None) -> Loss:
        """Return the loss of one of the `targets`."""
        options = self.options | ({} if threshold is None else {"threshold": threshold})
        loss = self.loss(y, self.normalized_weights, self.fit_intercept, **options)
        if self.offset is not None:
            loss.add_offset(self.offset[target : target + loss.n_outputs])
        return loss

    def own_folds(self, validation: "Validation") -> Any:
        """Where the rows are not in memory, return folds that make their own refits."""
        return None

    def targets(self) -> list[np.ndarray]:
        """Return what each problem is to fit."""
        assert_all_finite(self.y, input_name="y")
        return self.loss.separate_targets(self.y.astype(np.float64))


class Validation(NamedTuple):
    """What cross-validation is to choose, and on which splits."""

    #: A number of folds, a list of splits, or None for the default folds.
    cv: Any = None
    #: If given, the group of each row, numbered from zero.
    groups: np.ndarray | None = None
    tunes_size: bool = False
    tunes_ridge: bool = False
    tunes_l1: bool = False
    #: The lasso path ends once it has this many features.
    max_lasso_size: float = np.inf
    #: Whether `tunes_ridge` tries any ridge beside the least.
    tries_large_ridges: bool = True


class Garrote(NamedTuple):
    """Each coefficient is a non-negative multiple of its start, and l1 weighs those."""

    #: Given a target's index and the rows to use, or None for all, it returns the
    #: user's start. Without it the start is a ridge fit.
    initial_coef: Callable[[int, np.ndarray | None], np.ndarray] | None = None


@dataclass(frozen=True)
class Task:
    """A linear fit of any number of targets."""

    samples: Samples
    constraint: Constraint = field(default_factory=Constraint)
    #: It acts on the standardized coefficients; over a hull, on the user's own.
    penalty: Penalty = field(default_factory=Penalty)
    garrote: Garrote | None = None
    #: The threshold of a robust loss, in standard deviations of the noise.
    epsilon: float = 1.35
    #: If given, that threshold itself.
    threshold: float | None = None
    #: If given, the group of each column, numbered from zero.
    groups: np.ndarray | None = None
    forced: np.ndarray = field(default_factory=lambda: np.empty(0, np.intp))
    solver: Any = "fully_corrective"
    selection: str = "gradient"
    #: The most features, or groups.
    max_features: int | None = None
    residual_tol: float | None = None
    tol: float = 1e-6
    max_iter: int | None = None
    #: Makes the `SizeRule` that picks a model on the path of a problem.
    size_rule: Callable[..., Any] | None = None
    validation: Validation | None = None

    @property
    def iteration_limit(self) -> int:
        return min(self.max_iter or _MAX_ITER, sys.maxsize)

    @property
    def is_fully_corrective(self) -> bool:
        return self.solver == "fully_corrective"

    @property
    def chooses_size(self) -> bool:
        return self.size_rule is not None or self.validation is not None

    @property
    def wants_optimum(self) -> bool:
        """Whether nothing ends the pursuit early, so that its order plays no part."""
        limits = self.max_features, self.residual_tol, self.size_rule
        return all(limit is None for limit in limits)

    def limits(self, shape: tuple[int, int]) -> Limits:
        """Return the limits in the terms of the compiled least-squares solver."""
        return Limits.for_shape(
            shape,
            max_atoms=self.max_features,
            residual_tol=self.residual_tol,
            max_iter=self.max_iter,
            span=self.constraint.domain == "span",
            backward=self.selection == "backward",
        )
