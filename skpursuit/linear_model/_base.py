"""What the linear estimators share: checks, the fit, the path and the attributes."""

import copy
import warnings
from collections.abc import Iterator
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Bunch, Tags
from sklearn.utils.validation import check_is_fitted

from .._solvers.least_squares import ROUNDING
from .._solvers.linear import (
    Outcome,
    Plan,
    Pursuit,
    Samples,
    SizeRule,
    SparseModel,
    Task,
    Variables,
    information_criterion,
    sample_size,
)
from .._utils import (
    all_or_nothing,
    check_count,
    check_flag,
    check_n_jobs,
    check_non_negative,
    check_option,
    check_sample_weight,
    check_samples,
    check_verbose,
    is_auto,
    progress,
    report_result,
    require_memory,
    threads,
)
from ..optimize._pursuit import SOLVERS

SELECTIONS = "gradient", "forward", "swap"


class GreedyLinearModel(BaseEstimator):
    """A sparse linear model. A subclass turns its data into tasks, one per target."""

    # Values for the parameters that a subclass does not offer.
    _DEFAULTS: ClassVar[dict[str, Any]] = {
        "solver": "fully_corrective",
        "selection": "gradient",
        "always_include": None,
        "residual_tol": None,
        "warm_start": False,
    }
    # Whether the loss is a log-likelihood with no unknown scale.
    _known_scale = False

    n_nonzero_coefs: int | str | None
    fit_intercept: bool
    tol: float
    max_iter: int | None
    verbose: int
    n_jobs: int | None

    def _option(self, name: str) -> Any:
        return getattr(self, name, self._DEFAULTS[name])

    def _variables(self) -> Variables:
        raise NotImplementedError

    def _check_targets(self, y: Any, weights: Any) -> tuple[np.ndarray, Any]:
        """Return the targets as the tasks want them, and the final sample weights."""
        raise NotImplementedError

    def _tasks(self, samples: Samples, plan: Plan) -> list[tuple[Task, Plan]]:
        raise NotImplementedError

    def _is_flat(self, samples: Samples) -> bool:
        """Whether `coef_` has one dimension."""
        return False

    def _check_parameters(self) -> None:
        cap, solver = self.n_nonzero_coefs, self._option("solver")
        if not is_auto("n_nonzero_coefs", cap):
            check_count("n_nonzero_coefs", cap, optional=True)
        check_option("solver", solver, SOLVERS[self._variables().domain])
        check_option("selection", self._option("selection"), SELECTIONS)
        if self._option("selection") != "gradient" and solver != "fully_corrective":
            raise ValueError(
                f"With solver={solver!r}, selection must be 'gradient'; the others "
                "need solver='fully_corrective'."
            )
        check_flag("fit_intercept", self.fit_intercept)
        check_non_negative("residual_tol", self._option("residual_tol"), optional=True)
        check_non_negative("tol", self.tol)
        check_count("max_iter", self.max_iter, optional=True)
        check_flag("warm_start", self._option("warm_start"))
        check_verbose(self.verbose)
        check_n_jobs(self.n_jobs)

    def _forced_columns(self) -> np.ndarray:
        given, count = self._option("always_include"), self.n_features_in_
        if given is None:
            return np.empty(0, np.intp)
        names, columns = list(getattr(self, "feature_names_in_", ())), set()
        for item in given if np.ndim(given) else [given]:
            if isinstance(item, str) and item in names:
                columns.add(names.index(item))
            elif (
                isinstance(item, Integral)
                and not isinstance(item, bool)
                and -count <= int(item) < count
            ):
                columns.add(int(item) % count)
            else:
                raise ValueError(
                    f"always_include must be indices below {count}, or column names of "
                    f"X; got {item!r}."
                )
        cap = self.n_nonzero_coefs
        if isinstance(cap, Integral) and len(columns) > int(cap):
            raise ValueError(
                f"always_include names {len(columns)} features, and they count toward "
                f"n_nonzero_coefs={cap}; raise that."
            )
        return np.array(sorted(columns), np.intp)

    def _samples(self, X: Any, y: Any, sample_weight: Any) -> Samples:
        """Check all but that X is finite, which the first pass over it does."""
        X = check_samples(self, X, ensure_all_finite=False)
        weights = check_sample_weight(sample_weight, X.shape[0])
        size = sample_size(weights, X.shape[0])
        y, weights = self._check_targets(
            y, np.ones(X.shape[0]) if weights is None else weights
        )
        weights = None if (weights == 1).all() else weights
        return Samples(X, y, weights, self.fit_intercept, size, X.dtype)

    def _require_memory(self, samples: Samples, plan: Plan) -> None:
        n_rows, n_columns = samples.X.shape
        shape = samples.y.size // n_rows, n_columns
        require_memory(shape, "The coefficients", "Fit fewer targets at a time.")
        # Over the span, data with any noise uses all the features that it may.
        if plan.variables.domain == "span" and plan.searches_subsets:
            size = min(plan.cap or n_columns, n_rows, n_columns)
            if self.n_nonzero_coefs != "auto" and plan.residual_tol is None:
                remedy = "Lower n_nonzero_coefs, or set residual_tol."
                require_memory((size, size), "The Gram matrix of the model", remedy)

    def _prepare(self, X: Any, y: Any, sample_weight: Any) -> tuple[Samples, Plan]:
        self._check_parameters()
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is "
                "None."
            )
        samples, cap = self._samples(X, y, sample_weight), self.n_nonzero_coefs
        plan = Plan(
            self._variables(),
            solver=self._option("solver"),
            selection=self._option("selection"),
            forced=self._forced_columns(),
            cap=None if cap is None or isinstance(cap, str) else int(cap),
            residual_tol=self._option("residual_tol"),
            tol=self.tol,
            max_iter=self.max_iter,
        )
        self._require_memory(samples, plan)
        return samples, plan

    def _rule(self, samples: Samples, task: Task) -> SizeRule | None:
        # A residual that the user asks for says how large the model should be.
        if self.n_nonzero_coefs != "auto" or self._option("residual_tol") is not None:
            return None
        return information_criterion(task, samples.size, self._known_scale)

    def _previous_coef(self, n_rows: int) -> np.ndarray | None:
        """The coefficients to start from, if a warm start applies."""
        if not (self._option("warm_start") and hasattr(self, "coef_")):
            return None
        coef = np.atleast_2d(self.coef_)
        if (
            coef.shape != (n_rows, self.n_features_in_)
            or self.n_nonzero_coefs == "auto"
        ):
            return None
        return np.maximum(coef, 0) if self._variables().domain == "cone" else coef

    def _store(self, samples: Samples, coef: np.ndarray, intercept: np.ndarray) -> None:
        dtype, flat = samples.dtype, self._is_flat(samples)
        coef, intercept = coef.astype(dtype, copy=False), intercept.astype(dtype)
        self.coef_: np.ndarray = coef[0] if flat else coef
        self.intercept_: Any = intercept[0] if flat else intercept
        self.support_ = np.flatnonzero(coef.any(axis=0))

    def _store_outcomes(
        self, samples: Samples, results: list[tuple[Task, Outcome]]
    ) -> None:
        models = [task.user_model(outcome.model) for task, outcome in results]
        self._store(samples, *map(np.concatenate, zip(*models, strict=True)))
        self.optimality_ = float(
            max(outcome.model.optimality for _, outcome in results)
        )
        self.n_iter_ = max(len(outcome.curve) for _, outcome in results) - 1
        self.loss_curve_ = np.zeros(self.n_iter_ + 1)
        for task, outcome in results:
            held = outcome.curve[-1:] * (self.n_iter_ + 1 - len(outcome.curve))
            self.loss_curve_ += np.multiply(
                outcome.curve + held, task.loss_unit / len(results)
            )

    def _solve(self, samples: Samples, plan: Plan, rules: Any = None) -> bool:
        """Set the fitted attributes; return whether `optimality_` should meet `tol`."""
        tasks, results = self._tasks(samples, plan), []
        previous = self._previous_coef(len(tasks) * tasks[0][0].n_outputs)
        for index, (task, own_plan) in enumerate(tasks):
            start = None
            if previous is not None:
                start = _as_model(task, np.split(previous, len(tasks))[index])
            rule = rules(index, task) if rules else self._rule(samples, task)
            pursuit = Pursuit(task, own_plan, rule, start)
            results.append((task, pursuit.outcome(pursuit.path.best())))
        self._store_outcomes(samples, results)
        return all(outcome.accountable for _, outcome in results)

    def _fit(self, samples: Samples, plan: Plan, rules: Any = None) -> Self:
        with threads(self.n_jobs), progress(self):
            accountable = self._solve(samples, plan, rules)
            report_result(self.loss_curve_[-1], len(self.support_))
        if accountable and self.optimality_ > max(self.tol, ROUNDING):
            warnings.warn(
                f"{type(self).__name__} stopped after {self.n_iter_} iterations at "
                f"optimality {self.optimality_:.1e}, above tol={self.tol:g}. The "
                "coefficients are feasible but not optimal; raise max_iter or tol.",
                ConvergenceWarning,
                stacklevel=4,
            )
        return self

    @all_or_nothing
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training samples.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The labels, or the targets. Each target gets its own features.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights of the samples.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        return self._fit(*self._prepare(X, y, sample_weight))

    def _along_path(
        self, X: Any, y: Any, sample_weight: Any, held: bool = False
    ) -> Iterator[Self]:
        """Yield a fitted copy for each cap from 0 on; `held` if all will be kept."""
        template = clone(self)
        samples, plan = template._prepare(X, y, sample_weight)
        if held and plan.cap:
            shape = min(plan.cap, *samples.X.shape) + 1, samples.X.shape[1]
            require_memory(shape, "The path", "Lower n_nonzero_coefs.")
        with threads(self.n_jobs), progress(self):
            tasks = template._tasks(samples, plan)
            paths = [
                [*Pursuit(task, own_plan, template._rule(samples, task)).outcomes()]
                for task, own_plan in tasks
            ]
        for cap in range(max(map(len, paths))):
            fitted = copy.copy(template)
            entries = [path[min(cap, len(path) - 1)] for path in paths]
            fitted._store_outcomes(
                samples, [(t, e) for (t, _), e in zip(tasks, entries, strict=True)]
            )
            yield fitted

    def path(self, X: Any, y: Any, sample_weight: Any = None) -> Bunch:
        """Compute the model of every size, for the price of the largest.

        Entry k equals a fit with ``n_nonzero_coefs=k``. The path ends at this
        estimator's cap, where "auto" stops looking, or at the optimum. Entries for
        sizes below the smallest feasible model repeat that model. The estimator itself
        is left as it is.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training samples.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The labels or targets.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights of the samples.

        Returns
        -------
        path : Bunch
            Arrays ``coef``, ``intercept`` and ``loss``, whose first axis is the cap.
        """
        models = [*self._along_path(X, y, sample_weight, held=True)]
        return Bunch(
            coef=np.array([model.coef_ for model in models]),
            intercept=np.array([model.intercept_ for model in models]),
            loss=np.array([model.loss_curve_[-1] for model in models]),
        )

    def _raw_predictions(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        X = check_samples(self, X, reset=False)
        shape = X.shape[0], np.size(self.intercept_)
        require_memory(shape, "The predictions", "Predict fewer rows at a time.")
        return X @ self.coef_.T + self.intercept_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def check_length(y: np.ndarray, n_samples: int) -> None:
    """Require one row of y for each sample."""
    if len(y) != n_samples:
        raise ValueError(
            f"X and y have inconsistent numbers of samples: {n_samples} and {len(y)}. "
            "Give one row of y for each row of X."
        )


def _as_model(task: Task, coef: np.ndarray) -> SparseModel:
    """Write the user's coefficients in a task's units."""
    coef = coef * task.features.norms / (task.coef_unit or np.inf)
    columns = np.flatnonzero(coef.any(axis=0))
    intercept = np.zeros(task.n_outputs) if task.intercept is None else task.intercept
    return SparseModel(columns, coef[:, columns], intercept, np.nan, np.nan)
