"""What the linear estimators share: checks, the fit, the path and the attributes."""

import copy
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Bunch, Tags
from sklearn.utils.validation import check_is_fitted

from .._dask import RemoteRows, RowBlocks
from .._solvers import linear
from .._solvers.least_squares import ROUNDING
from .._solvers.linear import (
    Constraint,
    LinearFit,
    Loss,
    Outcome,
    Penalty,
    Samples,
    SizeCurve,
    Task,
    ebic_rule,
    solver_names,
    stacked_path,
)
from .._utils import (
    OffsetMixin,
    all_or_nothing,
    check_count,
    check_flag,
    check_n_jobs,
    check_non_negative,
    check_offset,
    check_option,
    check_sample_weight,
    check_samples,
    check_verbose,
    column_index,
    is_dask,
    no_dask_path,
    progress,
    report_result,
    require_memory,
    threads,
    warn,
)
from ._features import (
    check_bounds,
    check_groups,
    group_labels,
    warn_of_coarse_groups,
    whole_groups,
    within,
)
from ._statistics import gather_statistics
from ._summary import LinearSummaryMixin

SELECTIONS = "gradient", "forward", "swap"


class GreedyLinearModel(LinearSummaryMixin, OffsetMixin, BaseEstimator):
    """A sparse linear model. It builds a task, and stores what the solver finds."""

    # Values for the parameters that a subclass does not offer.
    _DEFAULTS: ClassVar[dict[str, Any]] = {
        "solver": "fully_corrective",
        "selection": "gradient",
        "always_include": None,
        "bounds": None,
        "feature_groups": None,
        "shared_support": False,
        "residual_tol": None,
        "warm_start": False,
        "epsilon": Task.epsilon,
    }

    #: Whether it takes Dask input under a loss other than the squared error.
    _fits_remote_rows = False
    _selections: ClassVar[tuple[str, ...]] = SELECTIONS

    n_nonzero_coefs: int | str | None
    fit_intercept: bool
    tol: float
    max_iter: int | None
    verbose: int
    n_jobs: int | None

    def _option(self, name: str) -> Any:
        return getattr(self, name, self._DEFAULTS[name])

    def _is_set(self, name: str) -> bool:
        value = self._option(name)
        return bool(value) if name == "shared_support" else value is not None

    def _loss(self, y: np.ndarray) -> type[Loss]:
        raise NotImplementedError

    def _domain(self) -> str:
        return "span"

    def _constraint(self) -> Constraint:
        return Constraint(self._domain(), self._bounds())

    def _penalty(self) -> Penalty:
        raise NotImplementedError

    def _n_condensed_folds(self) -> int:
        """The number of folds that a pass over Dask input must keep apart."""
        return 1

    def _check_targets(self, y: Any, weights: Any) -> tuple[np.ndarray, Any]:
        """Return the targets as the tasks want them, and the final sample weights."""
        raise NotImplementedError

    def _is_flat(self, samples: Samples) -> bool:
        """Whether `coef_` has one dimension."""
        return False

    def _check_parameters(self) -> None:
        size, solver = self.n_nonzero_coefs, self._option("solver")
        if isinstance(size, str):
            check_option("As a string, n_nonzero_coefs", size, ["auto", "ebic"])
        else:
            check_count("n_nonzero_coefs", size, optional=True)
        check_option("solver", solver, solver_names(self._domain()))
        check_option("selection", self._option("selection"), self._selections)
        if self._option("selection") != "gradient" and solver != "fully_corrective":
            raise ValueError(
                f"With solver={solver!r}, selection must be 'gradient'; the others "
                "need solver='fully_corrective'."
            )
        check_flag("shared_support", self._option("shared_support"))
        for name in "bounds", "feature_groups", "shared_support":
            if self._is_set(name) and solver != "fully_corrective":
                raise ValueError(
                    f"solver={solver!r} takes no {name}; use solver='fully_corrective'."
                )
        check_flag("fit_intercept", self.fit_intercept)
        check_non_negative("residual_tol", self._option("residual_tol"), optional=True)
        check_non_negative("tol", self.tol)
        check_count("max_iter", self.max_iter, optional=True)
        check_flag("warm_start", self._option("warm_start"))
        check_verbose(self.verbose)
        check_n_jobs(self.n_jobs)

    def _feature_names(self) -> list[str]:
        return list(getattr(self, "feature_names_in_", ()))

    def _bounds(self) -> np.ndarray | None:
        given, positive = self._option("bounds"), self._domain() == "cone"
        if given is None:
            return None
        return check_bounds(given, self._feature_names(), self.n_features_in_, positive)

    def _groups(self) -> np.ndarray | None:
        """The group of each feature, or None if each stands alone."""
        given = self._option("feature_groups")
        if given is None:
            return None
        groups = check_groups(given, self._feature_names(), self.n_features_in_)
        return groups if groups.max() + 1 < len(groups) else None

    def _group_labels(self, task: Task) -> list[Any] | None:
        """The label of each feature's group. It warns of a likely mistake in them."""
        if task.groups is None:
            return None
        given = self._option("feature_groups")
        labels = group_labels(given, self._feature_names(), self.n_features_in_)
        if not task.wants_optimum or task.chooses_size:
            warn_of_coarse_groups(given, labels, task.groups)
        return labels

    def _included_columns(self) -> np.ndarray:
        given, names = self._option("always_include"), self._feature_names()
        items = [] if given is None else given if np.ndim(given) else [given]
        count = self.n_features_in_
        columns = [column_index("always_include", item, names, count) for item in items]
        return np.array(columns, np.intp)

    def _forced_columns(self, groups: np.ndarray | None) -> np.ndarray:
        columns, bounds = set(self._included_columns().tolist()), self._bounds()
        sources = ["always_include"] if self._is_set("always_include") else []
        if bounds is not None:
            columns.update(np.flatnonzero(np.clip(0, *bounds)).tolist())
            sources.append("bounds that exclude zero")
        forced, size = whole_groups(np.array(sorted(columns), np.intp), groups)
        limit, kind = self.n_nonzero_coefs, "features" if groups is None else "groups"
        if isinstance(limit, Integral) and size > int(limit):
            raise ValueError(
                f"{size} {kind} are in the model by {' and '.join(sources)}, "
                f"and they count toward n_nonzero_coefs={limit}; raise that."
            )
        return forced

    def _samples(self, X: Any, y: Any, sample_weight: Any) -> Samples:
        """Check all but that X is finite, which the first pass over it does."""
        X = check_samples(self, X, ensure_all_finite=False)
        given = check_sample_weight(sample_weight, X.shape[0])
        y, weights = self._check_targets(
            y, np.ones(X.shape[0]) if given is None else given
        )
        others = self._loss(y), self.fit_intercept, X.dtype
        if (weights == 1).all() and given is None:
            return Samples(X, y, None, *others, len(y))
        given = np.ones(len(y)) if given is None else given
        return Samples.weighted(X, y, given, weights, *others)

    def _dask_samples(self, X: Any, y: Any, sample_weight: Any, offset: Any) -> Samples:
        """`_samples` for a Dask X, which by default that refuses."""
        return self._samples(X, y, sample_weight)

    def _remote_rows(
        self, X: Any, y: Any, sample_weight: Any, offset: Any, loss: type[Loss] | None
    ) -> tuple[RemoteRows, np.dtype]:
        """Return Dask input for a fit of many passes, and the precision of X."""
        what = "a classifier" if loss is None else f"loss={getattr(self, 'loss', '')!r}"
        if not self._fits_remote_rows:
            name = (
                f"With {what}, {type(self).__name__}" if loss else type(self).__name__
            )
            raise no_dask_path(name, "Use a matching pursuit")
        for name in "solver", "selection", "feature_groups", "residual_tol":
            value, default = self._option(name), self._DEFAULTS[name]
            if value is not None and (default is None or value != default):
                option = name if default is None else f"{name}={value!r}"
                raise no_dask_path(f"With {what}, {option}", f"Use {name}={default!r}")
        blocks, n_folds = RowBlocks(X, fuses=False), self._n_condensed_folds()
        dtype = check_samples(self, blocks.example).dtype
        n_folds = n_folds if n_folds > 1 else 0
        return RemoteRows(blocks, y, sample_weight, offset, loss, n_folds), dtype

    def _task(self, X: Any, y: Any, sample_weight: Any, offset: Any = None) -> Task:
        self._check_parameters()
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is "
                "None."
            )
        if is_dask(X):
            samples = self._dask_samples(X, y, sample_weight, offset)
        else:
            samples = self._samples(X, y, sample_weight)
            offset = check_offset(offset, len(samples.y), self._n_outputs(samples))
            samples = samples.with_offset(offset)
        samples.options = {
            name: getattr(self, name) for name in samples.loss.parameters
        }
        groups, size = self._groups(), self.n_nonzero_coefs
        # A residual that the user asks for says how large the model should be.
        picks_size = isinstance(size, str) and self._option("residual_tol") is None
        return Task(
            samples,
            self._constraint(),
            self._penalty(),
            epsilon=self._option("epsilon"),
            groups=groups,
            forced=self._forced_columns(groups),
            solver=self._option("solver"),
            selection=self._option("selection"),
            max_features=None if size is None or isinstance(size, str) else int(size),
            residual_tol=self._option("residual_tol"),
            tol=self.tol,
            max_iter=self.max_iter,
            size_rule=ebic_rule if picks_size else None,
        )

    def _n_outputs(self, samples: Samples) -> int:
        """The rows of `coef_`."""
        return samples.y.size // len(samples.y)

    def _previous_coef(self, samples: Samples) -> np.ndarray | None:
        """The coefficients to start from, if a warm start applies."""
        if not (self._option("warm_start") and hasattr(self, "coef_")):
            return None
        coef = np.atleast_2d(self.coef_)
        shape = self._n_outputs(samples), self.n_features_in_
        if coef.shape != shape or isinstance(self.n_nonzero_coefs, str):
            return None
        return np.maximum(coef, 0) if self._domain() == "cone" else coef

    def _store_curves(self, samples: Samples, curves: list[SizeCurve]) -> None:
        """Keep the curves of the targets, with NaN where one did not try a size."""
        sizes = np.unique(np.concatenate([curve.sizes for curve in curves]))
        losses = np.full((len(curves), len(sizes)), np.nan)
        for row, curve in zip(losses, curves, strict=True):
            row[np.searchsorted(sizes, curve.sizes)] = curve.losses
        self.validation_sizes_ = sizes
        self.validation_loss_ = per_target(samples, losses)

    def _store(self, task: Task, fit: LinearFit) -> None:
        samples = task.samples
        coef = fit.coef.astype(samples.dtype, copy=False)
        if task.constraint.bounds is not None:
            coef = within(coef, task.constraint.bounds)
        intercept, flat = fit.intercept.astype(samples.dtype), self._is_flat(samples)
        self.coef_: np.ndarray = coef[0] if flat else coef
        self.intercept_: Any = intercept[0] if flat else intercept
        self.support_, _ = whole_groups(np.flatnonzero(coef.any(axis=0)), task.groups)
        self._needs_offset = samples.has_offset
        self.optimality_ = fit.optimality
        self.n_iter_ = len(fit.loss_curve) - 1
        self.loss_curve_ = fit.loss_curve
        self._store_size(task.groups, samples.loss.shares_support)
        for name in "validation_sizes_", "validation_loss_":
            self.__dict__.pop(name, None)
        curves = [each.validation for each in fit.outcomes if each.validation]
        if curves and self.n_nonzero_coefs != "ebic":
            self._store_curves(samples, curves)

    def _store_statistics(self, task: Task, fit: LinearFit) -> None:
        labels = self._group_labels(task)
        self._statistics = gather_statistics(task, fit, self.support_, labels)._asdict()

    def _store_size(
        self, groups: np.ndarray | None = None, is_shared: bool = False
    ) -> None:
        self.n_nonzero_coefs_: Any = whole_groups(self.support_, groups)[1]
        if self.coef_.ndim == 1 or is_classifier(self):
            return
        if is_shared:
            self.n_nonzero_coefs_ = np.full(len(self.coef_), self.n_nonzero_coefs_)
        elif groups is None:
            self.n_nonzero_coefs_ = np.count_nonzero(self.coef_, axis=1)
        else:
            sizes = [len(np.unique(groups[row != 0])) for row in self.coef_]
            self.n_nonzero_coefs_ = np.array(sizes)

    def _chooses_by_curve(self) -> bool:
        """Whether a fit sets `validation_loss_`."""
        return self.n_nonzero_coefs == "auto" and self._option("residual_tol") is None

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Formats 1 to 3 have no offsets, and 1 to 4 no statistics.
        later = {"_needs_offset": False, "_statistics": None}
        super().__setstate__(later | state if "coef_" in state else state)
        # Format 1 has neither the size nor the curve, which is lost.
        if hasattr(self, "coef_") and not hasattr(self, "n_nonzero_coefs_"):
            self._store_size()
            if self._chooses_by_curve():
                self.validation_sizes_ = np.empty(0, np.intp)
                self.validation_loss_ = np.empty((*np.shape(self.n_nonzero_coefs_), 0))

    def _warn_of_model(self, task: Task, fit: LinearFit) -> None:
        """Warn if the model will do much worse than its training loss suggests."""
        if any(outcome.is_lost_in_rounding for outcome in fit.outcomes):
            is_single = task.samples.dtype == np.float32
            warn(
                f"The model's terms are so large, and cancel so closely, that "
                f"{task.samples.dtype} loses much of its fit. Centre the columns and "
                f"drop nearly dependent ones{', or pass X as float64' * is_single}."
            )

    def _fit(self, task: Task) -> Self:
        with threads(self.n_jobs), progress(self):
            fit = linear.fit(task, self._previous_coef(task.samples))
            self._store(task, fit)
            self._store_statistics(task, fit)
            report_result(self.loss_curve_[-1], len(self.support_), fit.route)
        self._warn_of_model(task, fit)
        if fit.check_convergence and self.optimality_ > max(self.tol, ROUNDING):
            count, remedy = self.n_iter_, "no step lowers the loss, so raise tol"
            if fit.exhausted:
                count, remedy = fit.exhausted, "raise max_iter or tol"
            warn(
                f"{type(self).__name__} stopped after {count} iterations at "
                f"optimality {self.optimality_:.1e}, above tol={self.tol:g}. The "
                f"coefficients are feasible but not optimal; {remedy}.",
                ConvergenceWarning,
            )
        return self

    @all_or_nothing
    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training samples.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The labels, or the targets. Each target gets its own features, unless
            `shared_support` is set.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights of the samples.
        offset : float or array-like of shape (n_samples,), default=None
            A known part of the linear predictor, such as the logarithm of an exposure.
            With several outputs it may have a column for each.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        return self._fit(self._task(X, y, sample_weight, offset))

    def _path_task(
        self, X: Any, y: Any, sample_weight: Any, groups: Any, offset: Any
    ) -> Task:
        return self._task(X, y, sample_weight, offset)

    def _validated_task(
        self, X: Any, y: Any, sample_weight: Any, groups: Any, offset: Any
    ) -> Task:
        """The task of `fit`. That of `_path_task` never cross-validates a size."""
        return self._task(X, y, sample_weight, offset)

    def _path_entries(
        self, X: Any, y: Any, sample_weight: Any, groups: Any, offset: Any
    ) -> tuple[Self, Task, list[list[Outcome]]]:
        """Return a copy that has seen the data, its task, and each size's outcomes."""
        model = copy.copy(self)
        task = model._path_task(X, y, sample_weight, groups, offset)
        with threads(self.n_jobs), progress(self):
            return model, task, linear.path(task)

    def path(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        groups: Any = None,
        offset: Any = None,
    ) -> Bunch:
        """Compute the model for every number of features, at the cost of the largest.

        Entry k equals a fit with ``n_nonzero_coefs=k``. The path ends at this
        estimator's `n_nonzero_coefs`, where EBIC stops looking, or at the
        optimum. Entries for sizes below the smallest feasible model repeat that model.
        With "auto" it cross-validates as :meth:`fit` does, takes the chosen penalties,
        and ends at a chosen lasso, or a little past a chosen number of features.
        The estimator itself is left as it is.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training samples.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The labels or targets.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights of the samples.
        groups : array-like of shape (n_samples,), default=None
            Labels of the samples that any cross-validation must keep together.
        offset : float or array-like of shape (n_samples,), default=None
            A known part of the linear predictor, such as the logarithm of an exposure.
            With several outputs it may have a column for each.

        Returns
        -------
        path : Bunch
            Arrays ``coef``, ``intercept`` and ``loss``, whose first axis is k.
            ``chosen`` is the k of the model that :meth:`fit` gives, for each target.
        """
        return self._trace(X, y, sample_weight, groups, offset)[0]

    def _trace(
        self, X: Any, y: Any, sample_weight: Any, groups: Any, offset: Any
    ) -> tuple[Bunch, Self, Task, list[Outcome]]:
        """Return the path, a copy that has seen the data, its task and its outcomes."""
        if (
            isinstance(self.n_nonzero_coefs, Integral)
            and len(getattr(X, "shape", ())) == 2
        ):
            shape = min(int(self.n_nonzero_coefs), *X.shape) + 1, X.shape[1]
            require_memory(shape, "The path", "Lower n_nonzero_coefs.")
        model = copy.copy(self)
        task = model._validated_task(X, y, sample_weight, groups, offset)
        with threads(self.n_jobs), progress(self):
            entries, chosen = linear.path_through_fit(task)
        columns, used, intercept = stacked_path(entries)
        dtype = task.samples.dtype
        coef = np.zeros((*intercept.shape, model.n_features_in_), dtype)
        coef[..., columns] = used
        if model._is_flat(task.samples):
            coef, intercept = coef[:, 0], intercept[:, 0]
        losses = [
            np.mean([each.user_loss for each in outcomes]) for outcomes in entries
        ]
        path = Bunch(
            coef=coef, intercept=intercept.astype(dtype), loss=np.array(losses)
        )
        path.chosen = per_target(task.samples, chosen)
        return path, model, task, [entries[k][i] for i, k in enumerate(chosen)]

    def _path_and_model(self, *data: Any) -> tuple[Bunch, Self]:
        """Return the path, with each column's deviation, and a fitted copy."""
        path, model, task, outcomes = self._trace(*data)
        model._store(task, fit := LinearFit.of(outcomes))
        model._store_statistics(task, fit)
        path.deviations = task.samples.features.norms / task.samples.total_weight**0.5
        return path, model

    def _raw_predictions(self, X: Any, offset: Any) -> np.ndarray:
        check_is_fitted(self)
        X = check_samples(self, X, reset=False)
        shape = X.shape[0], np.size(self.intercept_)
        require_memory(shape, "The predictions", "Predict fewer rows at a time.")
        return self._add_offset(X @ self.coef_.T + self.intercept_, offset)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def per_target(samples: Samples, values: Any) -> Any:
    """Return the one value for a y of one dimension, and otherwise an array."""
    if samples.y.ndim == 1 or samples.loss.couples_rows:
        return values[0]
    # Targets that share their features have one value between them.
    copies = samples.y.shape[1] if len(values) == 1 else 1
    return np.repeat(values, copies, axis=0)
