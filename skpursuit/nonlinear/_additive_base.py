"""What the additive regressor and classifier share: input, the fit and the shapes."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._solvers.additive import (
    AdditiveFit,
    AdditiveTask,
    Bins,
    Categories,
    Column,
    Shapes,
    fit_additive,
)
from .._solvers.linear import Loss, Samples, Task, Validation
from .._utils import (
    OffsetMixin,
    all_or_nothing,
    check_count,
    check_n_jobs,
    check_non_negative,
    check_offset,
    check_row_groups,
    check_sample_weight,
    check_splitter,
    check_verbose,
    column_index,
    is_auto,
    make_splits,
    progress,
    refuse_dask,
    report_result,
    require_memory,
    threads,
    warn,
)
from ._raw_table import (
    RawColumn,
    as_known_labels,
    as_labels,
    as_numbers,
    is_unparsed,
    read_table,
)
from ._summary import AdditiveSummaryMixin, additive_statistics


class AdditiveModel(AdditiveSummaryMixin, OffsetMixin, BaseEstimator):
    """A sum of functions of single columns, and of products of two."""

    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": True}
    #: What ``alpha="auto"`` stands for with a given `n_terms`, and its least otherwise.
    _default_alpha = 0.0

    n_terms: int | str
    interactions: bool | str
    alpha: float | str
    monotonic_cst: Any
    categorical_features: Any
    cv: Any
    verbose: int
    n_jobs: int | None

    def _check_targets(
        self, y: Any, weights: np.ndarray
    ) -> tuple[np.ndarray, type[Loss]]:
        raise NotImplementedError

    def _check_parameters(self) -> None:
        if not is_auto("n_terms", self.n_terms):
            check_count("n_terms", self.n_terms)
        if not is_auto("alpha", self.alpha):
            check_non_negative("alpha", self.alpha)
        interactions = self.interactions
        if not (
            is_auto("interactions", interactions)
            or isinstance(interactions, bool | np.bool_)
        ):
            raise ValueError(
                f"interactions must be 'auto', True or False; got {interactions!r}."
            )
        check_splitter(self.cv)
        check_verbose(self.verbose)
        check_n_jobs(self.n_jobs)

    def _names(self) -> list[Any]:
        return list(getattr(self, "feature_names_in_", range(self.n_features_in_)))

    def _index(self, parameter: str, item: Any) -> int:
        return column_index(parameter, item, self._names(), self.n_features_in_)

    def _read(self, X: Any, reset: bool) -> list[RawColumn]:
        refuse_dask(X=X)
        # A column's kind is settled in `fit`, and later ones are converted to it.
        by_dtype = not reset or isinstance(self.categorical_features, str)
        columns = read_table(X, by_dtype)
        shaped = X if hasattr(X, "shape") else np.empty((0, len(columns)))
        validate_data(self, shaped, reset=reset, skip_check_array=True)
        return columns

    def _listed(self, columns: list[RawColumn]) -> np.ndarray:
        """Flag the columns that `categorical_features` lists."""
        given, mask = self.categorical_features, np.zeros(len(columns), bool)
        if given is None or (isinstance(given, str) and given == "from_dtype"):
            return mask
        if np.ndim(given) != 1:
            raise ValueError(
                "categorical_features must be 'from_dtype', None, or a list of "
                f"indices, names or flags; got {given!r}."
            )
        if np.asarray(given).dtype == bool and len(given) == len(mask):
            return np.array(given)
        mask[[self._index("categorical_features", item) for item in given]] = True
        return mask

    def _categorical(self, columns: list[RawColumn]) -> np.ndarray:
        is_listed = self._listed(columns)
        if unparsed := [
            name
            for name, column, flag in zip(
                self._names(), columns, is_listed, strict=True
            )
            if not flag and is_unparsed(column)
        ]:
            warn(
                f"Columns {unparsed} of X hold numbers or dates as text, so each value "
                "is an unrelated label. Convert them, or name them in "
                "categorical_features."
            )
        return is_listed | [isinstance(each.values, Categories) for each in columns]

    def _monotonic(self, is_categorical: np.ndarray) -> np.ndarray:
        given, signs = self.monotonic_cst, [0] * len(is_categorical)
        if isinstance(given, Mapping):
            for item, sign in given.items():
                signs[self._index("monotonic_cst", item)] = sign
        elif given is not None:
            signs = given
        if (
            np.shape(signs) != is_categorical.shape
            or not np.isin(signs, [-1, 0, 1]).all()
        ):
            raise ValueError(
                f"monotonic_cst must give -1, 0 or 1 for each of {len(is_categorical)} "
                f"features, or be a dict from features to those; got {given!r}."
            )
        if labelled := [
            self._names()[j] for j in np.flatnonzero(is_categorical * signs)
        ]:
            raise ValueError(
                f"monotonic_cst has no meaning for the categorical features {labelled}."
            )
        if np.any(signs) and len(getattr(self, "classes_", ())) > 2:
            raise ValueError("monotonic_cst does not work with more than 2 classes.")
        return np.asarray(signs, int)

    def _task(
        self, X: Any, y: Any, sample_weight: Any, groups: Any, offset: Any
    ) -> AdditiveTask:
        self._check_parameters()
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is "
                "None."
            )
        raw = self._read(X, reset=True)
        is_categorical, first = self._categorical(raw), raw[0].values
        self._is_date = np.array([each.is_date for each in raw])
        columns = [
            as_labels(each.values) if flag else each.values
            for each, flag in zip(raw, is_categorical, strict=True)
        ]
        n_rows = len(first.codes if isinstance(first, Categories) else first)
        weights = check_sample_weight(sample_weight, n_rows)
        weights = np.ones(n_rows) if weights is None else weights
        y, loss = self._check_targets(y, weights)
        groups = check_row_groups(groups, n_rows)
        cv = make_splits(self.cv, X, y, groups, is_classifier(self))
        samples = Samples.weighted(
            None, y, weights, weights, loss, True, np.dtype(float)
        )
        samples.options = {name: getattr(self, name) for name in loss.parameters}
        n_classes = len(getattr(self, "classes_", ()))
        n_outputs = n_classes if n_classes > 2 else 1
        is_tuned = isinstance(self.alpha, str)
        return AdditiveTask(
            columns,
            samples.with_offset(check_offset(offset, n_rows, n_outputs)),
            Validation(
                cv, groups, tunes_size=True, tunes_ridge=is_tuned, tunes_l1=True
            ),
            None if isinstance(self.n_terms, str) else int(self.n_terms),
            self._default_alpha if is_tuned else float(self.alpha),
            None if isinstance(self.interactions, str) else bool(self.interactions),
            self._monotonic(is_categorical),
        )

    def _store(self, fit: AdditiveFit) -> None:
        shapes, (outcome,) = fit.shapes, fit.linear.outcomes
        # Plain containers, so that a pickle names no private class.
        self._bins = [tuple(bins) for bins in shapes.bins]
        self._main, self._products = shapes.main, shapes.products
        self.intercept_: Any = (
            shapes.intercept if is_classifier(self) else shapes.intercept[0]
        )
        self.support_ = np.array(list(shapes.main), np.intp)
        self.feature_importances_ = fit.importances / (fit.importances.sum() or 1)
        pairs = sorted({tuple(sorted(each[:2])) for each in shapes.products})
        self.interactions_ = np.array(pairs, np.intp).reshape(-1, 2)
        self.n_terms_, self.alpha_ = (
            len(outcome.model.columns),
            outcome.problem.penalty.ridge,
        )
        self.loss_curve_ = fit.linear.loss_curve
        self._statistics = additive_statistics(fit, self.support_)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Format 4 has no statistics.
        later = {"_statistics": None} if "support_" in state else {}
        super().__setstate__(later | state)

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
        X : {array-like, data frame} of shape (n_samples, n_features)
            The training samples. Columns may hold numbers, booleans, strings,
            categories, dates or durations, and may have missing values.
        y : array-like of shape (n_samples,)
            The targets or labels.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights of the samples.
        groups : array-like of shape (n_samples,), default=None
            Labels of the samples that cross-validation must keep together.
        offset : float or array-like of shape (n_samples,), default=None
            A known part of the linear predictor, such as the logarithm of an exposure.
            With several outputs it may have a column for each.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        task = self._task(X, y, sample_weight, groups, offset)
        self._needs_offset = offset is not None
        with threads(self.n_jobs), progress(self):
            fit = fit_additive(task)
            self._store(fit)
            report_result(self.loss_curve_[-1], self.n_terms_)
        if fit.fold_warning:
            warn(fit.fold_warning)
        if fit.linear.optimality > Task.tol:
            warn(
                f"{type(self).__name__} stopped at optimality "
                f"{fit.linear.optimality:.1e}, since no step lowered the loss. Set "
                "alpha above 0.",
                ConvergenceWarning,
            )
        return self

    def _shapes(self) -> Shapes:
        check_is_fitted(self)
        all_bins, intercept = (
            [*map(Bins._make, self._bins)],
            np.atleast_1d(self.intercept_),
        )
        return Shapes(all_bins, intercept, self._main, self._products)

    def _columns(self, X: Any) -> tuple[list[Column], int, Any]:
        """Return new samples as columns, their number, and the precision of results."""
        columns = self._read(X, reset=False)
        raw = [each.values for each in columns]
        is_single = all(getattr(each, "dtype", None) == np.float32 for each in raw)
        n_rows = len(raw[0].codes if isinstance(raw[0], Categories) else raw[0])
        names = self._names()
        for j in self.support_:
            if (levels := self._bins[j][1]) is None:
                raw[j] = as_numbers(columns[j], self._is_date[j], names[j])
            else:
                raw[j] = as_known_labels(raw[j], levels)
        return raw, n_rows, np.float32 if is_single else np.float64

    def _raw_predictions(self, X: Any, offset: Any) -> np.ndarray:
        shapes, (columns, n_rows, dtype) = self._shapes(), self._columns(X)
        raw = shapes.predict(columns, n_rows).astype(dtype, copy=False)
        return self._add_offset(raw[0] if len(raw) == 1 else raw.T, offset)

    def contributions(self, X: Any) -> np.ndarray:
        """Split the linear predictor, less `intercept_` and any offset, by column.

        Each column's contribution has a mean of zero on the training rows. A product
        of two columns counts half for each.

        Parameters
        ----------
        X : {array-like, data frame} of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        contributions : ndarray of shape (n_samples, n_features)
            With more than two classes, a third axis is for the classes.
        """
        shapes, (columns, n_rows, dtype) = self._shapes(), self._columns(X)
        shape = n_rows, len(columns), len(shapes.intercept)
        require_memory(shape, "The contributions", "Pass fewer rows at a time.")
        parts = shapes.contributions(columns, n_rows).astype(dtype, copy=False)
        return parts[:, :, 0] if shape[2] == 1 else parts

    def _main_effect(self, column: int) -> tuple[Any, np.ndarray, np.ndarray]:
        """Return a column's knots or levels, and its shape there and when missing."""
        shapes = self._shapes()
        knots, levels, _ = bins = shapes.bins[column]
        shape = shapes.main.get(
            column, np.zeros((len(shapes.intercept), bins.n_entries))
        )
        if knots is not None and self._is_date[column]:
            knots = (1e3 * knots).astype(np.int64).astype("datetime64[ms]")
        return levels if knots is None else knots, shape[:, :-1], shape[:, -1]

    def _column_values(self, X: Any, columns: list[int]) -> list[np.ndarray | None]:
        """Return the numbers or dates of some columns, and None for each of labels."""
        raw, found = self._read(X, reset=False), []
        for j in columns:
            values = None
            if self._bins[j][0] is not None:
                values = as_numbers(raw[j], self._is_date[j], self._names()[j])
                if self._is_date[j]:
                    values = (1e3 * values).astype("timedelta64[ms]") + np.datetime64(
                        0, "ms"
                    )
            found.append(values)
        return found

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
