"""The base of the linear regressors: targets, losses and predictions."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from sklearn.utils import Tags

from .._dask import OffsetRegressorMixin, RemoteSamples, RowBlocks, condense, row_wise
from .._solvers.linear import (
    REGRESSION_LOSSES,
    LinearFit,
    Loss,
    Samples,
    Task,
    regression_loss,
)
from .._utils import (
    check_above,
    check_length,
    check_option,
    check_power,
    check_samples,
    check_values,
    no_dask_path,
    warn,
)
from ._base import GreedyLinearModel, per_target

KL = "kullback-leibler"
# A prediction is far outside the training targets at so many times their range.
_FAR_OUTSIDE = 5


class GreedyRegressor(OffsetRegressorMixin, GreedyLinearModel):
    """A sparse linear regressor under one of several losses."""

    loss: str
    epsilon: float
    power: float
    _target_range: np.ndarray | None
    _losses: ClassVar[list[str]] = [
        name for name, loss in REGRESSION_LOSSES.items() if not loss.positive_features
    ]

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_option("loss", self.loss, self._losses)
        check_above("epsilon", self.epsilon, 0)
        check_power(self.power)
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

    def _dask_samples(self, X: Any, y: Any, sample_weight: Any, offset: Any) -> Samples:
        loss = REGRESSION_LOSSES[self.loss]
        if loss.is_quadratic:
            samples = self._condensed_samples(X, y, sample_weight, offset)
            return replace(samples, has_offset=offset is not None)
        if not loss.has_log_link:
            raise no_dask_path(f"loss={self.loss!r}", "Use another loss")
        rows, dtype = self._remote_rows(X, y, sample_weight, offset, loss)
        rows.reweight(np.ones(len(rows.totals)))
        return RemoteSamples(rows, loss, self.fit_intercept, dtype)

    def _condensed_samples(
        self, X: Any, y: Any, sample_weight: Any, offset: Any
    ) -> Samples:
        blocks, n_folds = RowBlocks(X), self._n_condensed_folds()
        dtype = check_samples(self, blocks.example).dtype
        rows = condense(blocks, y, sample_weight, offset, n_folds=n_folds)
        others = self._loss(rows.y), self.fit_intercept, dtype
        if rows.folds is None:
            return Samples.weighted(rows.X, rows.y, rows.weights, rows.weights, *others)
        return Samples(
            rows.X,
            rows.y,
            rows.weights,
            *others,
            rows.size,
            1.0,
            rows.folds,
            rows.n_rows,
        )

    def _is_flat(self, samples: Samples) -> bool:
        return samples.y.ndim == 1

    def _loss(self, y: np.ndarray) -> type[Loss]:
        return regression_loss(
            self.loss, self._is_set("shared_support") and y[0].size > 1
        )

    def _store(self, task: Task, fit: LinearFit) -> None:
        super()._store(task, fit)
        samples, limits = task.samples, (task.max_features, task.residual_tol)
        has_limit = task.chooses_size or task.penalty.ridge or limits != (None, None)
        is_saturated = samples.size - 1 <= len(self.support_) < self.n_features_in_
        if samples.loss.shares_support and is_saturated and not has_limit:
            warn(
                "With shared_support and n_nonzero_coefs=None, the model has as many "
                "features as samples, and will predict badly. Set n_nonzero_coefs to "
                "'auto' or a number."
            )
        self.__dict__.pop("huber_threshold_", None)
        if samples.loss.needs_scale:
            thresholds = [outcome.problem.loss.threshold for outcome in fit.outcomes]
            self.huber_threshold_ = per_target(samples, thresholds)
        self._fitted_loss, self._target_range = self.loss, None
        if (task.validation or samples.loss.has_log_link) and not (
            samples.n_condensed or samples.has_offset
        ):
            y = samples.y if samples.weights is None else samples.y[samples.weights > 0]
            self._target_range = np.array([y.min(axis=0), y.max(axis=0)], np.float64)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Formats 1 to 3 have none of these.
        state = {"power": 1.5} | state
        if "coef_" in state:
            state = {"_fitted_loss": state["loss"], "_target_range": None} | state
        super().__setstate__(state)

    def _warn_of_extrapolation(self, predictions: np.ndarray) -> None:
        if self._target_range is None:
            return
        low, high = self._target_range
        margin = _FAR_OUTSIDE * np.where(high > low, high - low, np.inf)
        is_far = (predictions < low - margin) | (predictions > high + margin)
        if is_far.any():
            worst = predictions[is_far][np.abs(predictions[is_far]).argmax()]
            warn(
                f"{is_far.sum()} predictions, such as {worst:.3g}, lie far outside all "
                f"training targets ({low.min():.3g} to {high.max():.3g}). The model is "
                "extrapolating from extreme features; transform or clip heavy-tailed "
                "columns, for example by their logarithm."
            )

    @row_wise
    def predict(self, X: Any, *, offset: Any = None) -> np.ndarray:
        """Predict the targets. Under a log link these are the means.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The samples.
        offset : float or array-like of shape (n_samples,), default=None
            Added to the linear predictor. A model that was fitted with one needs it.

        Returns
        -------
        y : ndarray of shape (n_samples,) or (n_samples, n_targets)
            The predictions.
        """
        raw = self._raw_predictions(X, offset)
        predictions = REGRESSION_LOSSES[self._fitted_loss].inverse_link(raw)
        self._warn_of_extrapolation(predictions)
        return predictions

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        loss = REGRESSION_LOSSES.get(str(self.loss), Loss)
        tags.target_tags.positive_only = loss.positive_targets
        tags.input_tags.positive_only = loss.positive_features
        return tags
