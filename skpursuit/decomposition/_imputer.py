"""Fill the gaps of a table with a low-rank model."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._dask import row_wise
from .._matrix import Observed, entry_rows, observe, stored_entries, with_data
from .._solvers.low_rank import (
    CODES,
    COMPONENTS,
    N_OFFSETS,
    Completion,
    Schedule,
    Side,
    complete_rows,
    ridge_per_alpha,
)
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
)
from ..optimize._atoms import as_vector_set
from ._factorization import PursuitEstimator


def _moments(
    values: np.ndarray, labels: np.ndarray, n_labels: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and deviation for each label, in any units; NaN for none."""
    counts, first, peak = (
        np.bincount(labels, minlength=n_labels),
        *np.zeros((2, n_labels)),
    )
    first[labels] = values
    values = values - first[labels]
    np.maximum.at(peak, labels, np.abs(values))
    values /= np.where(peak > 0, peak, 1)[labels]
    with np.errstate(invalid="ignore"):
        means = np.bincount(labels, values, n_labels) / counts
        values -= means[labels]
        spreads = np.sqrt(np.bincount(labels, values * values, n_labels) / counts)
    return first + means * peak, spreads * peak


def _check_indices(name: str, indices: Any, length: int) -> np.ndarray:
    indices = np.asarray(indices)
    if indices.size and (
        indices.dtype.kind not in "iu"
        or indices.min() < -length
        or indices.max() >= length
    ):
        raise ValueError(f"{name} must be integer positions below {length}.")
    return indices.astype(np.intp)


class MatrixPursuitImputer(OneToOneFeatureMixin, TransformerMixin, PursuitEstimator):
    """Fill missing entries by low-rank matrix completion.

    On standardized columns, the model is an offset for each row and each column plus a
    sum of rank-one atoms, shrunk by a penalty on their weights. The rank and the
    penalty are chosen on held-out entries. Observed entries are never changed.

    In a dense table NaN is missing. In a sparse matrix the stored entries, zeros
    included, are the observations, and all others are missing.

    Read more in the :ref:`user guide <imputer>`.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        The number of atoms, beside the offsets.
    alpha : float or "auto", default="auto"
        The objective is half the mean squared error on the observed, standardized
        entries, plus `alpha` times the sum of the atoms' root mean squares.
    left_atoms, right_atoms : UnitVectors, atom set or None, default=None
        The vectors allowed over the rows and over the columns, as in
        :class:`MatrixPursuit`. New rows keep only the sign of `left_atoms`.
    shared_units : bool or "auto", default="auto"
        Whether all columns are in the same units, as ratings are. They then share one
        mean and scale, which helps columns with few observations. "auto" assumes so if
        under a tenth of the entries are observed.
    max_components : int, default=100
        The largest rank that "auto" tries.
    tol : float, default=1e-4
        Stop once an iteration lowers the objective by no more than this share of it,
        and `optimality_` is no larger.
    max_iter : int, default=1000
        The most iterations of correction at the full rank.
    random_state : int, RandomState instance or None, default=0
        Seeds the starts of the power method, and the choice of held-out entries.
    verbose : int, default=0
        Above 0, show a progress bar.
    n_jobs : int, default=None
        The number of threads. None is as many as BLAS may use, -1 all cores.

    Attributes
    ----------
    mean_, scale_ : ndarray of shape (n_features,)
        What standardizes the columns. An entry's prediction is ``mean_ + scale_ *
        (row_offsets_ + column_offsets_ + codes_ @ components_)``.
    row_offsets_ : ndarray of shape (n_samples,)
        The offsets of the training rows.
    column_offsets_ : ndarray of shape (n_features,)
        The offsets of the columns.
    codes_ : ndarray of shape (n_samples, n_components)
        The factors of the training rows.
    components_ : ndarray of shape (n_components, n_features)
        The factors of the columns, each of about the norm of its codes.
    n_components_ : int
        The rank.
    alpha_ : float
        The penalty.
    validation_ranks_ : ndarray of int
        If rank or penalty is "auto", the ranks tried.
    validation_loss_ : ndarray of float
        Half the mean squared error of each on the held-out, standardized entries.
    optimality_ : float
        The share of the objective that one more update of the components would remove.
    n_iter_ : int
        The iterations of correction at the full rank.
    loss_curve_ : ndarray of shape (``n_iter_`` + 1,)
        The objective, for the best model so far.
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

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        alpha: float | str = "auto",
        left_atoms: Any = None,
        right_atoms: Any = None,
        shared_units: bool | str = "auto",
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
            self, X, accept_sparse="csr", ensure_all_finite="allow-nan", reset=reset
        )
        return X, stored_entries(X)

    def _learn_units(self, entries: Any) -> None:
        shared, (n_rows, n_columns) = self.shared_units, entries.shape
        if is_auto("shared_units", shared):
            shared = 10 * entries.nnz < n_rows * n_columns
        check_flag("shared_units", shared)
        labels = 0 * entries.indices if shared else entries.indices
        mean, scale = _moments(entries.data.astype(np.float64), labels, n_columns)
        empty = np.isnan(mean)
        if not empty.all():
            mean[empty] = np.median(mean[~empty])
        scale[empty] = scale[0] if shared else 0
        self.mean_, self.scale_ = mean, scale

    def _standardize(self, entries: Any) -> Observed:
        scale = self.scale_[entries.indices]
        values = (entries.data - self.mean_[entries.indices]) / np.where(
            scale, scale, 1
        )
        # A constant column says nothing about the others.
        weights = with_data(entries, (scale > 0).astype(np.float64))
        data = observe(with_data(entries, values), weights)
        return (
            data
            if data.unit == 1
            else replace(data, values=data.values.scaled(data.unit))
        )

    def _side(self, atoms: Any, length: int, name: str) -> Side:
        vectors = as_vector_set(atoms, length, name)
        if vectors.plain and vectors.symmetric:
            return Side.of(vectors)
        # Column by column, since the offsets beside them have no constraint.
        return replace(Side.of(vectors), project=vectors.project)

    def _choose(
        self, data: Observed, model: Completion, schedule: Schedule
    ) -> tuple[int, float]:
        rank: Any = self.n_components
        alpha: Any = None if isinstance(self.alpha, str) else self.alpha
        for name in "validation_ranks_", "validation_loss_":
            self.__dict__.pop(name, None)
        if alpha is not None and not isinstance(rank, str):
            return int(rank), float(alpha)
        last = min(self.max_components, *data.shape)
        ranks = (1, last) if isinstance(rank, str) else (int(rank), int(rank))
        path = model.search(data, ranks, alpha, schedule)
        self.validation_ranks_, self.validation_loss_ = path.ranks, path.losses / 2
        found = float(path.ridges[path.best] if alpha is None else alpha)
        return int(path.ranks[path.best]), found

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
        schedule = self._schedule(relaxation=1.6)
        X, entries = self._validate(X, reset=True)
        if not entries.nnz:
            raise ValueError("X has no observed entry, so there is nothing to learn.")
        model = Completion(
            self._side(self.left_atoms, X.shape[0], "left_atoms"),
            self._side(self.right_atoms, X.shape[1], "right_atoms"),
        )
        with threads(self.n_jobs), progress(self):
            self._learn_units(entries)
            data = self._standardize(entries)
            unit = self._begin(data, 0.5) if data.total_weight else 0.0
            self.n_components_, self.alpha_ = self._choose(data, model, schedule)
            factors, report = model.fit(data, self.n_components_, self.alpha_, schedule)
            self._store_report(report, unit)
        W, H = factors[CODES], factors[COMPONENTS]
        self.row_offsets_, self.codes_ = W[:, 1].copy(), W[:, N_OFFSETS:].copy()
        self.column_offsets_, self.components_ = (
            H[:, 0].copy(),
            H[:, N_OFFSETS:].T.copy(),
        )
        self._ridge = self.alpha_ * ridge_per_alpha(data)
        return self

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
            A dense table with the observed entries of X, in its precision.
        """
        check_is_fitted(self)
        X, entries = self._validate(X, reset=False)
        remedy = "Use predict_entries for the entries that you need, or fewer rows."
        require_memory(X.shape, "The filled table", remedy, X.dtype.itemsize)
        ones = np.ones(X.shape[1])
        H = np.column_stack([self.column_offsets_, ones, self.components_.T])
        positive = bool(getattr(self.left_atoms, "positive", False))
        filled = np.empty(X.shape, X.dtype)
        with threads(self.n_jobs):
            W = complete_rows(self._standardize(entries), H, self._ridge, positive)
            for rows in chunks(len(W), 2**20 // len(H)):
                filled[rows] = W[rows] @ H.T * self.scale_ + self.mean_
        filled[entry_rows(entries), entries.indices] = entries.data
        return filled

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
        for part in chunks(i.size, 2**18 // self.n_components_):
            a, b = i.flat[part], j.flat[part]
            model = np.einsum("ij,ij->i", self.codes_[a], self.components_.T[b])
            model += self.row_offsets_[a] + self.column_offsets_[b]
            values[part] = model * self.scale_[b] + self.mean_[b]
        return values.reshape(i.shape)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
