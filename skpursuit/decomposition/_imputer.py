"""Fill the missing values of a table with a low-rank model."""

from typing import Any, ClassVar, Self

import numpy as np
import scipy.sparse as sp
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.impute import MissingIndicator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._dask import row_wise
from .._matrix import (
    entry_rows,
    mean_and_scale,
    shares_units,
    standardize_entries,
    stored_entries,
)
from .._solvers.low_rank import CompletionModel, complete_rows
from .._utils import (
    all_or_nothing,
    check_count,
    check_flag,
    check_n_jobs,
    check_non_negative,
    check_samples,
    check_size,
    chunks,
    is_auto,
    progress,
    require_memory,
    threads,
    warn,
)
from ._factorization import PursuitEstimator

# The elements of the factors that `predict_entries` gathers at a time.
_GATHER_SIZE = 2**18
# A filled value is wild if it is this many times as far from its column's mean as any
# observed one, and at least this many standard deviations.
_WILD_RATIO, _WILD_DEVIATIONS = 10, 30


def _require_room_to_fill(X: Any) -> None:
    remedy = "Use predict_entries for the entries that you need, or fewer rows."
    itemsize = 4 if X.dtype == np.float32 else 8
    require_memory(X.shape, "The filled table", remedy, itemsize)


def _round_inward(limits: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Return the nearest limits that a type can hold without passing the given ones."""
    with np.errstate(over="ignore"):
        low, high = limits.astype(dtype)
    low = np.where(low < limits[0], np.nextafter(low, dtype.type(np.inf)), low)
    high = np.where(high > limits[1], np.nextafter(high, dtype.type(-np.inf)), high)
    return np.array([low, high])


def _check_indices(name: str, indices: Any, length: int) -> np.ndarray:
    indices = np.asarray(indices)
    if indices.size and (
        indices.dtype.kind not in "iu"
        or indices.min() < -length
        or indices.max() >= length
    ):
        raise ValueError(f"{name} must be integer positions below {length}.")
    return indices.astype(np.intp)


def _check_limit(name: str, limit: Any, n_features: int, names: Any) -> np.ndarray:
    """Return a value for each feature. A pandas Series is matched to their names."""
    if (
        names is not None
        and hasattr(limit, "reindex")
        and limit.index.isin(names).any()
    ):
        limit = limit.reindex(names)
    try:
        values = np.asarray(limit, dtype=np.float64)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if np.isnan(values).any() or values.shape not in ((), (n_features,)):
        raise ValueError(
            f"{name} must be a number, or one for each of the {n_features} features, "
            f"with infinity for no limit; got {limit!r}."
        )
    return np.broadcast_to(values, n_features)


class MatrixPursuitImputer(OneToOneFeatureMixin, TransformerMixin, PursuitEstimator):
    """Fill missing values by low-rank matrix completion.

    Predicts each missing value from the other values in its row. The standardized table
    is modelled as an offset for each row and each column plus a matrix of low rank,
    under a nuclear norm penalty. The rank and the penalty are chosen on held-out
    entries. Observed values are never changed.

    With both left at "auto", a table with few columns is fitted by probabilistic PCA
    instead, which is more accurate there. The fitted attributes have the same form.

    In a dense table NaN is missing. In a sparse matrix the stored entries, zeros
    included, are the observations, and all others are missing.

    Read more in the :ref:`user guide <imputer>`.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        The number of components (the rank), not counting the offsets.
    alpha : float or "auto", default="auto"
        The strength of the penalty, which has no units. It multiplies the sum of the
        root mean squares of the rank-one terms, and also shrinks the offsets. The loss
        is half the mean squared error on the observed, standardized entries.
    left_atoms, right_atoms : UnitVectors, atom set or None, default=None
        The vectors allowed over the rows and over the columns, as in
        :class:`MatrixPursuit`. Of `left_atoms`, new rows keep only non-negativity.
    shared_units : bool or "auto", default="auto"
        Whether all columns are in the same units, as ratings are. They then share one
        mean and scale, which helps columns with few observations. "auto" assumes so if
        under a tenth of the entries are observed, and the columns' variances agree.
    min_value, max_value : float or array-like of shape (n_features,), default=-inf, inf
        Limits on the filled values. An observed value may lie outside them.
    add_indicator : bool, default=False
        Whether :meth:`transform` appends a column for each feature that had missing
        values in the fit, with 1 where it is missing and 0 elsewhere.
    max_components : int, default=100
        The largest number of components that "auto" tries.
    tol : float, default=1e-4
        Stop once an iteration lowers the objective by no more than this fraction of it,
        and `optimality_` is no larger.
    max_iter : int, default=1000
        The maximum number of iterations after all components have been added.
    random_state : int, RandomState instance or None, default=0
        Seeds the starts of the power method, and the choice of held-out entries.
    verbose : int, default=0
        Above 0, show a progress bar.
    n_jobs : int, default=None
        The number of threads. None is as many as BLAS may use, -1 all cores.

    Attributes
    ----------
    mean_, scale_ : ndarray of shape (n_features,)
        The mean and scale of each column. An entry is predicted as ``mean_ + scale_ *
        (row_offsets_ + column_offsets_ + codes_ @ components_)``.
    row_offsets_ : ndarray of shape (n_samples,)
        The offsets of the training rows.
    column_offsets_ : ndarray of shape (n_features,)
        The offsets of the columns.
    codes_ : ndarray of shape (n_samples, n_components)
        The factors of the training rows.
    components_ : ndarray of shape (n_components, n_features)
        The factors of the columns. Each has a norm similar to that of its codes.
    n_components_ : int
        The number of components.
    alpha_ : float
        The strength of the penalty. After a fit by probabilistic PCA, it is the ridge
        on the codes, and about the best value for a refit with a given rank.
    indicator_ : :class:`~sklearn.impute.MissingIndicator` or None
        With `add_indicator`, its ``features_`` are those that had missing values.
    validation_ranks_ : ndarray of int
        If rank or penalty is "auto", the ranks tried.
    validation_loss_ : ndarray of float
        Half the mean squared error of each on the held-out, standardized entries.
    optimality_ : float
        The fraction of the objective that one more update of the components would
        remove.
    n_iter_ : int
        The number of iterations after all components were added.
    loss_curve_ : ndarray of shape (``n_iter_`` + 1,)
        The objective, for the best model so far. For probabilistic PCA, it is the
        penalized likelihood per entry, expressed as half an equivalent error variance.
    n_features_in_ : int
        The number of features seen in :meth:`fit`.
    feature_names_in_ : ndarray of shape (``n_features_in_``,)
        Their names, if X had string column names.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.datasets import load_iris
    >>> from skpursuit import MatrixPursuitImputer
    >>> X = load_iris().data
    >>> imputer = MatrixPursuitImputer().fit(X[:-1])
    >>> X[-1]
    array([5.9, 3. , 5.1, 1.8])
    >>> imputer.transform([[5.9, 3.0, np.nan, 1.8]]).round()
    array([[6., 3., 5., 2.]])
    """

    _transform_parameters = "alpha", "left_atoms"
    _later_parameters: ClassVar[dict[str, Any]] = {
        "min_value": -np.inf,
        "max_value": np.inf,
        "add_indicator": False,
    }
    _later_attributes: ClassVar[dict[str, Any]] = {
        "indicator_": None,
        "_limits": None,
        "_has_row_offsets": True,
        "_column_noise": 1.0,
    }

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        alpha: float | str = "auto",
        left_atoms: Any = None,
        right_atoms: Any = None,
        shared_units: bool | str = "auto",
        min_value: Any = -np.inf,
        max_value: Any = np.inf,
        add_indicator: bool = False,
        max_components: int = 100,
        tol: float = 1e-4,
        max_iter: int = 1000,
        random_state: int | np.random.RandomState | None = 0,
        verbose: int = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.alpha = alpha
        self.left_atoms = left_atoms
        self.right_atoms = right_atoms
        self.shared_units = shared_units
        self.min_value = min_value
        self.max_value = max_value
        self.add_indicator = add_indicator
        self.max_components = max_components
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state
        self.verbose = verbose
        self.n_jobs = n_jobs

    def _validate(self, X: Any, reset: bool) -> tuple[Any, Any]:
        """Return X, and its observed entries as a CSR array."""
        check_n_jobs(self.n_jobs)
        X = check_samples(
            self,
            X,
            accept_sparse="csr",
            ensure_all_finite="allow-nan",
            reset=reset,
            unstored_is_missing=True,
        )
        return X, stored_entries(X)

    def _shares_units(self, entries: Any) -> bool:
        if is_auto("shared_units", self.shared_units):
            return shares_units(entries)
        check_flag("shared_units", self.shared_units)
        return bool(self.shared_units)

    def _check_limits(self) -> np.ndarray | None:
        """Return the least and the greatest value of each feature, or None if free."""
        names = getattr(self, "feature_names_in_", None)
        low = _check_limit("min_value", self.min_value, self.n_features_in_, names)
        high = _check_limit("max_value", self.max_value, self.n_features_in_, names)
        crossed = (low > high) | np.isposinf(low) | np.isneginf(high)
        if crossed.any():
            raise ValueError(
                "No value lies between min_value and max_value for the feature at "
                f"position {crossed.argmax()}."
            )
        return np.array([low, high]) if np.isfinite([low, high]).any() else None

    def _fit_indicator(self, entries: Any) -> MissingIndicator | None:
        check_flag("add_indicator", self.add_indicator)
        if not self.add_indicator:
            return None
        n_rows, n_features = entries.shape
        has_missing = np.bincount(entries.indices, minlength=n_features) < n_rows
        return MissingIndicator(error_on_new=False).fit(
            [np.where(has_missing, np.nan, 0)]
        )

    @all_or_nothing
    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the model from the observed entries.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            A table with NaN, or a sparse matrix that stores the observed entries.
        y : Ignored
            Present for use in pipelines.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        check_size("n_components", self.n_components)
        if not is_auto("alpha", self.alpha):
            check_non_negative("alpha", self.alpha)
        check_count("max_components", self.max_components)
        options = self._options()
        X, entries = self._validate(X, reset=True)
        if not entries.nnz:
            raise ValueError("X has no observed entry, so there is nothing to learn.")
        self._keep_parameters()
        self._limits = self._check_limits()
        self.indicator_ = self._fit_indicator(entries)
        rank = None if isinstance(self.n_components, str) else int(self.n_components)
        alpha = None if isinstance(self.alpha, str) else self.alpha
        model = CompletionModel(
            self.left_atoms, self.right_atoms, alpha, self.max_components
        )
        with threads(self.n_jobs), progress(self):
            self.mean_, self.scale_ = mean_and_scale(
                entries, self._shares_units(entries)
            )
            data = standardize_entries(entries, self.mean_, self.scale_)
            # If every column is constant no entry has weight; the means are the fit.
            unit = self._start_reporting(data, 0.5) if data.total_weight else 0.0
            fit = model.fit(data, rank, options)
            self.n_components_, self.alpha_ = len(fit.components), fit.alpha
            self._store_report(fit.report, unit)
        self._forget_validation()
        if fit.validation is not None:
            self.validation_ranks_ = fit.validation.ranks
            self.validation_loss_ = fit.validation.losses / 2
        self.row_offsets_, self.column_offsets_ = fit.row_offsets, fit.column_offsets
        self.codes_, self.components_ = fit.codes, fit.components
        self._ridge, self._has_row_offsets = fit.ridge, fit.has_row_offsets
        self._column_noise = fit.column_noise
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Learn the model, and fill the missing entries.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            A table with NaN, or a sparse matrix that stores the observed entries.
        y : Ignored
            Present for use in pipelines.

        Returns
        -------
        X_filled : ndarray of shape (n_samples, n_features)
            What :meth:`transform` returns.
        """
        if sp.issparse(X):
            _require_room_to_fill(X)
        return self.fit(X).transform(X)

    @row_wise
    def transform(self, X: Any) -> Any:
        """Fill the missing entries of each row from its observed ones.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Any rows, in the form that :meth:`fit` takes.

        Returns
        -------
        X_filled : ndarray of shape (n_samples, n_features)
            X as a dense table with no missing values, in its floating-point type,
            followed by any indicator columns.
        """
        check_is_fitted(self)
        X, entries = self._validate(X, reset=False)
        _require_room_to_fill(X)
        positive = bool(getattr(self._fitted_with["left_atoms"], "positive", False))
        filled = np.empty(X.shape, X.dtype)
        with threads(self.n_jobs):
            noise = self._column_noise
            scale = self.scale_ * noise
            for rows, block in complete_rows(
                standardize_entries(entries, self.mean_, scale),
                self.column_offsets_ / noise,
                self.components_ / noise,
                self._ridge,
                positive,
                self._has_row_offsets,
            ):
                filled[rows] = self._clip(block * scale + self.mean_)
        if self._limits is not None:
            filled.clip(*_round_inward(self._limits, X.dtype), out=filled)
        observed = entry_rows(entries), entries.indices
        filled[observed] = entries.data
        self._warn_if_wild(filled, entries)
        if self.indicator_ is None:
            return filled
        is_missing = np.ones(X.shape, bool)
        is_missing[observed] = False
        return np.hstack([filled, is_missing[:, self.indicator_.features_]])

    def _warn_if_wild(self, filled: np.ndarray, entries: Any) -> None:
        """Name the cause of values that fit a row's few entries and nothing else."""
        if isinstance(alpha := self._fitted_with["alpha"], str):
            return
        scale = np.where(self.scale_ > 0, self.scale_, np.inf)
        extremes = np.array([filled.min(axis=0), filled.max(axis=0)])
        farthest = (np.abs(extremes - self.mean_) / scale).max()
        seen = (
            np.abs(entries.data - self.mean_[entries.indices]) / scale[entries.indices]
        )
        if farthest > max(_WILD_RATIO * seen.max(initial=0), _WILD_DEVIATIONS):
            warn(
                f"A filled value is {farthest:.0f} standard deviations from the mean, "
                f"because alpha={alpha!r} is too small for rows with few "
                "observed entries. Raise it, or use alpha='auto'."
            )

    def _clip(self, values: np.ndarray, columns: Any = slice(None)) -> np.ndarray:
        if self._limits is None:
            return values
        return values.clip(*self._limits[:, columns])

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns that :meth:`transform` returns.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The names of the features. None takes those seen in :meth:`fit`.

        Returns
        -------
        names : ndarray of str objects
            Those names, then ``missingindicator_NAME`` for each indicator column.
        """
        names = super().get_feature_names_out(input_features)
        if self.indicator_ is None:
            return names
        return np.concatenate([names, self.indicator_.get_feature_names_out(names)])

    def predict_entries(self, rows: Any, columns: Any) -> np.ndarray:
        """Predict single entries of the training matrix, without filling it.

        Parameters
        ----------
        rows, columns : array-like of int
            Positions in the matrix given to :meth:`fit`. They are broadcast together.

        Returns
        -------
        values : ndarray
            The model's value at each position, also where an entry was observed.
        """
        check_is_fitted(self)
        i = _check_indices("rows", rows, len(self.codes_))
        j = _check_indices("columns", columns, self.n_features_in_)
        try:
            i, j = np.broadcast_arrays(i, j)
        except ValueError:
            raise ValueError(
                f"rows and columns must broadcast together; got shapes {i.shape} and "
                f"{j.shape}."
            ) from None
        require_memory(i.shape, "The predictions", "Ask for fewer entries at a time.")
        values = np.empty(i.size)
        for part in chunks(i.size, _GATHER_SIZE // self.n_components_):
            a, b = i.flat[part], j.flat[part]
            model = np.einsum("ij,ij->i", self.codes_[a], self.components_.T[b])
            model += self.row_offsets_[a] + self.column_offsets_[b]
            values[part] = self._clip(model * self.scale_[b] + self.mean_[b], b)
        return values.reshape(i.shape)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
