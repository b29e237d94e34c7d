"""The estimators that cross-validate inside `fit`: their `cv` and `groups`."""

from collections.abc import Iterable
from dataclasses import replace
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import is_classifier
from sklearn.model_selection import check_cv

from .._solvers.linear import LinearFit, Samples, Task, Validation
from .._utils import all_or_nothing, as_labels, is_dask, no_dask_path, refuse_dask, warn
from ._base import GreedyLinearModel

# The folds into which the rows of Dask input are condensed, unless `cv` is a number.
_DASK_FOLDS = 5


def _check_row_groups(groups: Any, n_samples: int) -> np.ndarray:
    """Number the groups of rows from zero."""
    labels = np.asarray(as_labels(groups))
    if labels.shape != (n_samples,):
        raise ValueError(
            f"groups must have one label for each of the {n_samples} samples; got "
            f"shape {labels.shape}. For groups of columns, use feature_groups."
        )
    try:
        if not (labels == labels).all():
            raise TypeError
        numbers = np.unique(labels, return_inverse=True)[1]
    except TypeError:
        raise ValueError(
            "groups has missing labels, or labels of mixed types; give each sample a "
            "number or a string."
        ) from None
    if numbers.max() == 0:
        raise ValueError("groups has a single label, so no group can be held out.")
    return numbers


def _row_indices(part: Any, n_samples: int) -> np.ndarray:
    try:
        rows = np.arange(n_samples)[np.asarray(part) if len(part) else slice(0)]
        return rows.reshape(len(rows))
    except (IndexError, TypeError, ValueError):
        raise ValueError(
            f"cv must give pairs of training and test indices below {n_samples}."
        ) from None


class ValidatingModel(GreedyLinearModel):
    """A sparse linear model with a parameter `cv`."""

    # Like the splitters that take groups, it asks for them by default.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": True}

    cv: Any

    def _tuned(self) -> Validation | None:
        """What `fit` is to choose by cross-validation, if anything."""
        raise NotImplementedError

    def _chooses_by_curve(self) -> bool:
        return self._tuned() is not None or super()._chooses_by_curve()

    def _check_parameters(self) -> None:
        cv = self.cv
        is_count = isinstance(cv, Integral) and int(cv) >= 2
        is_splits = hasattr(cv, "split") or isinstance(cv, Iterable)
        if not (cv is None or is_count or is_splits) or isinstance(cv, str):
            raise ValueError(
                "cv must be None, a number of folds of at least 2, a splitter or a "
                f"list of splits; got {cv!r}."
            )
        super()._check_parameters()

    def _n_condensed_folds(self) -> int:
        if self._tuned() is None:
            return 1
        if not (self.cv is None or isinstance(self.cv, Integral)):
            raise no_dask_path("a splitter as cv", "Give a number of folds")
        return int(self.cv or _DASK_FOLDS)

    def _splits(self, samples: Samples, groups: np.ndarray | None) -> Any:
        splitter = check_cv(self.cv, samples.y, classifier=is_classifier(self))
        options = {} if groups is None else {"groups": groups}
        return [
            tuple(_row_indices(part, len(samples.y)) for part in (train, test))
            for train, test in splitter.split(samples.X, samples.y, **options)
        ]

    def _with_validation(self, task: Task, groups: Any, has_order: bool = True) -> Task:
        """Add the cross-validation. Without `has_order` the rows have been shuffled."""
        samples, cv, tuned = task.samples, self.cv, self._tuned()
        if groups is not None:
            groups = _check_row_groups(groups, len(samples.y))
        if tuned is None:
            return task
        is_dealt = isinstance(cv, Integral) and (groups is not None or not has_order)
        if not (cv is None or is_dealt):
            cv = self._splits(samples, groups)
        return replace(task, validation=tuned._replace(cv=cv, groups=groups))

    def _path_task(self, X: Any, y: Any, sample_weight: Any, groups: Any) -> Task:
        task = self._task(X, y, sample_weight)
        is_needed = task.garrote is not None
        return (
            self._with_validation(task, groups, not is_dask(X)) if is_needed else task
        )

    def _validated_task(self, X: Any, y: Any, sample_weight: Any, groups: Any) -> Task:
        refuse_dask(groups=groups)
        if groups is not None and is_dask(X):
            raise no_dask_path("groups", "Leave it at None")
        task = self._task(X, y, sample_weight)
        return self._with_validation(task, groups, not is_dask(X))

    def _store(self, task: Task, fit: LinearFit) -> None:
        super()._store(task, fit)
        if any(outcome.has_near_duplicates for outcome in fit.outcomes):
            warn(
                "Most rows have near copies, as repeated measurements do, and the "
                "model is large enough to memorize them. The default folds split such "
                "rows, so it may predict far worse than its validation curve says. "
                "Pass groups to fit, or set cv."
            )

    @all_or_nothing
    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, groups: Any = None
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
        groups : array-like of shape (n_samples,), default=None
            Labels of the samples that cross-validation must keep together, such as
            those of one subject. They are also passed to a splitter.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        return self._fit(self._validated_task(X, y, sample_weight, groups))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Formats 1 to 3 have no cv.
        super().__setstate__({"cv": None} | state)
