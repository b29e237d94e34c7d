"""The estimators that cross-validate inside `fit`: their `cv` and `groups`."""

from dataclasses import replace
from numbers import Integral
from typing import Any, ClassVar, Self

from sklearn.base import is_classifier

from .._solvers.linear import LinearFit, Task, Validation
from .._utils import (
    all_or_nothing,
    check_row_groups,
    check_splitter,
    is_dask,
    make_splits,
    no_dask_path,
    refuse_dask,
    warn,
)
from ._base import GreedyLinearModel

# The folds into which the rows of Dask input are condensed, unless `cv` is a number.
_DASK_FOLDS = 5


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
        check_splitter(self.cv)
        super()._check_parameters()

    def _n_condensed_folds(self) -> int:
        if self._tuned() is None:
            return 1
        if not (self.cv is None or isinstance(self.cv, Integral)):
            raise no_dask_path("a splitter as cv", "Give a number of folds")
        return int(self.cv or _DASK_FOLDS)

    def _with_validation(self, task: Task, groups: Any, has_order: bool = True) -> Task:
        """Add the cross-validation. Without `has_order` the rows have been shuffled."""
        samples, cv, tuned = task.samples, self.cv, self._tuned()
        groups = check_row_groups(groups, len(samples.y))
        if tuned is None:
            return task
        if has_order:
            cv = make_splits(cv, samples.X, samples.y, groups, is_classifier(self))
        return replace(task, validation=tuned._replace(cv=cv, groups=groups))

    def _path_task(
        self, X: Any, y: Any, sample_weight: Any, groups: Any, offset: Any
    ) -> Task:
        task = self._task(X, y, sample_weight, offset)
        is_needed = task.garrote is not None
        return (
            self._with_validation(task, groups, not is_dask(X)) if is_needed else task
        )

    def _validated_task(
        self, X: Any, y: Any, sample_weight: Any, groups: Any, offset: Any
    ) -> Task:
        refuse_dask(groups=groups)
        if groups is not None and is_dask(X):
            raise no_dask_path("groups", "Leave it at None")
        task = self._task(X, y, sample_weight, offset)
        return self._with_validation(task, groups, not is_dask(X))

    def _store(self, task: Task, fit: LinearFit) -> None:
        super()._store(task, fit)
        for message in dict.fromkeys(each.fold_warning for each in fit.outcomes):
            if message:
                warn(message)

    @all_or_nothing
    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        groups: Any = None,
        offset: Any = None,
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
        offset : float or array-like of shape (n_samples,), default=None
            A known part of the linear predictor, such as the logarithm of an exposure.
            With several outputs it may have a column for each.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        return self._fit(self._validated_task(X, y, sample_weight, groups, offset))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Formats 1 to 3 have no cv.
        super().__setstate__({"cv": None} | state)
