"""The base of the linear regressors: targets, losses and predictions."""

from typing import Any

import numpy as np
from sklearn.utils import Tags, assert_all_finite

from .._dask import DaskRegressorMixin, RowBlocks, condense, row_wise
from .._matrix import standardized
from .._solvers.least_squares import solve_least_squares
from .._solvers.linear import (
    Plan,
    Pursuit,
    Samples,
    Task,
    Variables,
    huber_task,
    information_criterion,
    least_squares_task,
    poisson_task,
    weighted_median,
)
from .._utils import (
    check_above,
    check_option,
    check_samples,
    check_values,
    is_dask,
    no_dask_path,
    set_loss_unit,
)
from ._base import GreedyLinearModel, check_length


def _spread(residuals: np.ndarray, shares: np.ndarray) -> float:
    """A robust estimate of the standard deviation, which is zero only if all agree."""
    sizes = np.abs(residuals - weighted_median(residuals, shares))
    return weighted_median(sizes, shares) / 0.6745 or float(shares @ sizes)


class GreedyRegressor(DaskRegressorMixin, GreedyLinearModel):
    """A sparse linear regressor with squared, Huber or Poisson loss."""

    # Whether least squares for this estimator can be the compiled pursuit.
    _compiled = False
    loss: str
    epsilon: float

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_option("loss", self.loss, ["squared_error", "huber", "poisson"])
        check_above("epsilon", self.epsilon, 0)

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
        rows, targets, weights, size = condense(blocks, y, sample_weight)
        return Samples(rows, targets, weights, self.fit_intercept, size, dtype)

    def _is_flat(self, samples: Samples) -> bool:
        return samples.y.ndim == 1

    def _huber_threshold(self, samples: Samples, y: np.ndarray, plan: Plan) -> float:
        """Alternate between a pilot fit and the spread of its residuals.

        The pilot picks its own size, so the threshold is the same for every cap.
        """
        domain = "cone" if plan.variables.domain == "cone" else "span"
        pilot = Plan(Variables(domain), forced=plan.forced)
        trial = safe = _spread(y, samples.shares) or float(np.abs(y).max()) or 1.0
        least = np.inf
        # Six rounds also keep the loss smooth when most of the data fits exactly.
        for _ in range(6):
            task = huber_task(samples, y, self.epsilon * trial)
            path = Pursuit(
                task, pilot, information_criterion(task, samples.size, False)
            ).path
            spread = _spread(
                y - task.predictions(path.models[path.best()])[0], samples.shares
            )
            if spread > max(1.5 * least, trial):
                # So low a threshold clips the signal too, and selection loses its way.
                break
            if spread > 0.9 * trial:
                return self.epsilon * spread
            safe, trial, least = trial, max(spread, trial / 4), min(spread, least)
        return self.epsilon * safe

    def _tasks(self, samples: Samples, plan: Plan) -> list[tuple[Task, Plan]]:
        assert_all_finite(samples.y, input_name="y")
        targets = samples.y.reshape(len(samples.y), -1).T.astype(np.float64)
        self.__dict__.pop("huber_threshold_", None)
        if self.loss == "huber":
            thresholds = [self._huber_threshold(samples, y, plan) for y in targets]
            self.huber_threshold_ = (
                thresholds[0] if samples.y.ndim == 1 else np.array(thresholds)
            )
            return [
                (huber_task(samples, *pair), plan)
                for pair in zip(targets, thresholds, strict=True)
            ]
        make = poisson_task if self.loss == "poisson" else least_squares_task
        return [(make(samples, y), plan) for y in targets]

    def _solve(self, samples: Samples, plan: Plan, rules: Any = None) -> bool:
        sized = self.n_nonzero_coefs != "auto" or plan.residual_tol is not None
        if not (
            self._compiled
            and self.loss == "squared_error"
            and plan.is_plain_greedy
            and sized
        ):
            return super()._solve(samples, plan, rules)
        # No path is needed, so all targets go to the compiled solver at once.
        features, Y = samples.features, samples.y.reshape(len(samples.y), -1)
        targets = standardized(Y, samples.weights, samples.center, name="y")
        largest = float(targets.norms.max())
        set_loss_unit(largest * largest / samples.total)
        solution = solve_least_squares(
            features,
            targets,
            plan.limits(features.shape),
            self._previous_coef(Y.shape[1]),
        )
        coef = solution.coef.astype(samples.dtype, copy=False)
        self._store(samples, coef, targets.offset - coef @ features.offset)
        self.optimality_ = float(solution.optimality.max())
        self.n_iter_ = int(solution.n_iter.max())
        self.loss_curve_ = solution.rss_curve / (2 * samples.total * Y.shape[1])
        self.__dict__.pop("huber_threshold_", None)
        return True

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
        tags.target_tags.positive_only = self.loss == "poisson"
        return tags
