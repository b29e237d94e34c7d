"""The base of the linear regressors: targets, losses and predictions."""

from typing import Any, ClassVar

import numpy as np
from sklearn.utils import Tags

from .._dask import DaskRegressorMixin, RowBlocks, condense, row_wise
from .._solvers.linear import (
    DivergenceFamily,
    Family,
    HuberFamily,
    JointFamily,
    LinearFit,
    PoissonFamily,
    Samples,
    SquaredFamily,
    Task,
)
from .._utils import (
    check_above,
    check_option,
    check_samples,
    check_values,
    is_dask,
    no_dask_path,
    warn,
)
from ..optimize import Huber
from ._base import GreedyLinearModel, check_length, per_target

KL = "kullback-leibler"


class GreedyRegressor(DaskRegressorMixin, GreedyLinearModel):
    """A sparse linear regressor under one of several losses."""

    loss: str
    epsilon: float
    _losses: ClassVar[list[str]] = ["squared_error", "huber", "poisson"]

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_option("loss", self.loss, self._losses)
        check_above("epsilon", self.epsilon, 0)
        is_shared, is_divergence = self._is_set("shared_support"), self.loss == KL
        conflicts = {
            ("shared_support", "bounds"): is_shared and self._is_set("bounds"),
            ("shared_support", f"loss={self.loss!r}"): (
                is_shared and self.loss != "squared_error"
            ),
            (f"loss={KL!r}", "feature_groups"): (
                is_divergence and self._is_set("feature_groups")
            ),
            (f"loss={KL!r}", f"solver={self._option('solver')!r}"): (
                is_divergence and self._option("solver") != "fully_corrective"
            ),
        }
        for (first, second), is_conflict in conflicts.items():
            if is_conflict:
                raise ValueError(
                    f"{first} does not work with {second}; leave one at its default."
                )

    def _check_targets(self, y: Any, weights: Any) -> tuple[np.ndarray, Any]:
        y = check_values(
            y, "y", ensure_2d=False, ensure_all_finite=False, estimator=self
        )
        check_length(y, len(weights))
        return y, weights

    def _samples(self, X: Any, y: Any, sample_weight: Any) -> Samples:
        if not is_dask(X):
            return super()._samples(X, y, sample_weight)
        if self.loss != "squared_error":
            raise no_dask_path(f"loss={self.loss!r}", "Use loss='squared_error'")
        blocks = RowBlocks(X)
        dtype = check_samples(self, blocks.example).dtype
        X, y, weights, size, n_rows = condense(blocks, y, sample_weight)
        if n_rows is None:
            return Samples.weighted(X, y, weights, weights, self.fit_intercept, dtype)
        return Samples(
            X, y, weights, self.fit_intercept, size, dtype, condensed_from=n_rows
        )

    def _is_flat(self, samples: Samples) -> bool:
        return samples.y.ndim == 1

    def _family(self, samples: Samples) -> Family:
        if self._is_set("shared_support") and self._n_outputs(samples) > 1:
            return JointFamily()
        if self.loss == KL:
            return DivergenceFamily()
        if self.loss == "huber":
            return HuberFamily(self.epsilon)
        return PoissonFamily() if self.loss == "poisson" else SquaredFamily()

    def _store(self, task: Task, fit: LinearFit) -> None:
        super()._store(task, fit)
        samples = task.samples
        has_limit = self.n_nonzero_coefs or self._option("residual_tol") or task.ridge
        is_saturated = samples.size - 1 <= len(self.support_) < self.n_features_in_
        if task.family.is_joint and is_saturated and not has_limit:
            warn(
                "With shared_support and n_nonzero_coefs=None, the model has as many "
                "features as samples, and will predict badly. Set n_nonzero_coefs to "
                "'auto' or a number."
            )
        self.__dict__.pop("huber_threshold_", None)
        losses = [outcome.problem.loss for outcome in fit.outcomes]
        if thresholds := [loss.threshold for loss in losses if isinstance(loss, Huber)]:
            self.huber_threshold_ = per_target(samples, thresholds)

    @row_wise
    def predict(self, X: Any) -> np.ndarray:
        """Predict the targets. With the Poisson loss these are the means.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        y : ndarray of shape (n_samples,) or (n_samples, n_targets)
            The predictions.
        """
        raw = self._raw_predictions(X)
        return np.exp(raw) if self.loss == "poisson" else raw

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        tags.target_tags.positive_only = self.loss in ("poisson", KL)
        tags.input_tags.positive_only = self.loss == KL
        return tags
