"""Non-negative matrix factorization."""

import math
import warnings
from typing import Any, Self

import numpy as np
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
)
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags, assert_all_finite
from sklearn.utils.validation import check_is_fitted, validate_data

from .._matrix import Matrix, as_matrix
from .._parallel import chunks, threads
from .._solvers.codes import non_negative_codes
from .._solvers.nmf import factorize
from .._validation import (
    FLOAT_DTYPES,
    all_or_nothing,
    check_count,
    check_n_jobs,
    check_non_negative,
    check_seed,
)
from ._base import rebuild


def _in_safe_units(X: Matrix) -> tuple[Matrix, float, float]:
    """Return X, or a scaled copy if its squares could overflow or underflow.

    Also returns the unit of that matrix and its squared norm. Refuses NaN and infinity.
    """
    with np.errstate(all="ignore"):
        squares = X.moments(np.zeros(X.shape[1]), np.ones(X.shape[0]))[1].sum()
    limit = float(np.finfo(X.dtype).max) ** 0.5
    if 1 / limit < squares < limit:
        return X, 1.0, float(squares)
    assert_all_finite(X.values, input_name="X", estimator_name="GreedyNMF")
    largest = float(max(X.values.max(initial=0), -X.values.min(initial=0)))
    if largest < np.finfo(X.dtype).tiny:
        return X, 1.0, 0.0
    unit = 2.0 ** (math.frexp(largest)[1] - 1)
    X, _, squares = _in_safe_units(X.scaled(1 / unit))
    return X, unit, squares


def _warn_if_largely_negative(X: Matrix) -> None:
    values = X.values
    if values.min(initial=0) >= 0:
        return
    negative = sum(
        -float(np.minimum(values[rows], 0).sum(dtype=float))
        for rows in chunks(len(values), 2**16 * len(values) // values.size)
    )
    share = negative / (float(values.sum(dtype=float)) + 2 * negative)
    if share > 0.25:
        warnings.warn(
            f"Negative entries make up {share:.0%} of the absolute sum of X, and "
            "non-negative factors cannot represent them. The likely cause is a step "
            "that centres the data, such as StandardScaler or PCA earlier in the "
            "pipeline; use MinMaxScaler, MaxAbsScaler or no scaler.",
            stacklevel=2,
        )


class GreedyNMF(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Non-negative matrix factorization by greedy pursuit.

    Finds non-negative codes ``W`` and components ``H`` that minimize the Frobenius norm
    of ``X - W @ H``. Rank-one atoms come from a non-negative power method on the
    residual, and earlier atoms are corrected as new ones arrive [1]_. There is no
    initialization to choose, and the units of X do not matter.

    Read more in the :ref:`user guide <nmf>`.

    Parameters
    ----------
    n_components : int, default=2
        The rank.
    tol : float, default=1e-4
        Stop once an iteration lowers the squared error by no more than this share of
        it, and `optimality_` is no larger.
    max_iter : int, default=1000
        The most iterations of correction at the full rank.
    random_state : int, RandomState instance or None, default=0
        Seeds the starts of the power method.
    n_jobs : int, default=None
        The number of threads. None is as many as BLAS may use, -1 all cores.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        Rows of unit norm, ordered by the norm of their codes on the training data.
    n_components_ : int
        The rank.
    reconstruction_err_ : float
        The Frobenius norm of ``X - transform(X) @ components_`` on the training data.
    optimality_ : float
        The share of the squared error that one more coordinate sweep over the
        components would remove. The codes are exact, so zero is a stationary point.
    n_iter_ : int
        The iterations of correction at the full rank.
    loss_curve_ : ndarray of shape (``n_iter_`` + 1,)
        Half the mean squared error over the entries of X, for the best model so far:
        on reaching the full rank, and after each iteration.
    n_features_in_ : int
        The number of features seen in :meth:`fit`.
    feature_names_in_ : ndarray of shape (``n_features_in_``,)
        Their names, if X had string column names.

    References
    ----------
    .. [1] R. Khanna, M. Tschannen and M. Jaggi, "Pursuits in structured non-convex
       matrix factorizations", 2016.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.datasets import load_iris
    >>> from skpursuit import GreedyNMF
    >>> X = load_iris().data
    >>> model = GreedyNMF(3)
    >>> model.fit_transform(X).shape
    (150, 3)
    >>> print(f"{model.reconstruction_err_ / np.linalg.norm(X):.3f}")
    0.019
    """

    def __init__(
        self,
        n_components: int = 2,
        *,
        tol: float = 1e-4,
        max_iter: int = 1000,
        random_state: int | np.random.RandomState | None = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state
        self.n_jobs = n_jobs

    def _validate(self, X: Any, reset: bool) -> Matrix:
        check_n_jobs(self.n_jobs)
        return as_matrix(
            validate_data(
                self,
                X,
                accept_sparse=["csr", "csc"],
                dtype=FLOAT_DTYPES,
                ensure_all_finite=not reset,
                reset=reset,
            )
        )

    @all_or_nothing
    def _fit(self, X: Any) -> np.ndarray:
        check_count("n_components", self.n_components)
        check_non_negative("tol", self.tol)
        check_count("max_iter", self.max_iter)
        random_state = check_seed(self.random_state)
        X = self._validate(X, reset=True)
        with threads(self.n_jobs):
            X, unit, squared_norm = _in_safe_units(X)
            _warn_if_largely_negative(X)
            result = factorize(
                X,
                squared_norm,
                int(self.n_components),
                tol=self.tol,
                max_iter=self.max_iter,
                random_state=random_state,
            )

        self.components_ = result.components
        self.n_components_ = len(result.components)
        self.reconstruction_err_ = math.sqrt(result.loss_curve[-1]) * unit
        self.optimality_ = result.optimality
        self.n_iter_ = len(result.loss_curve) - 1
        with np.errstate(over="ignore"):
            self.loss_curve_ = (
                result.loss_curve / (2 * math.prod(X.shape)) * unit * unit
            )
        if not result.converged:
            warnings.warn(
                f"GreedyNMF stopped at max_iter={self.max_iter} before its progress "
                f"fell to tol={self.tol:g}. The relative error is "
                f"{math.sqrt(result.loss_curve[-1] / (squared_norm or 1)):.3g} and the "
                f"optimality {self.optimality_:.1e}; raise max_iter or tol.",
                ConvergenceWarning,
                stacklevel=4,
            )
        result.codes *= unit
        return result.codes

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the components.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training data. Small negative entries, such as noise, are accepted.
        y : Ignored
            Present for use in pipelines.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        self._fit(X)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> np.ndarray:
        """Learn the components, and return the codes that :meth:`transform` would.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training data. Small negative entries, such as noise, are accepted.
        y : Ignored
            Present for use in pipelines.

        Returns
        -------
        codes : ndarray of shape (n_samples, n_components)
            The non-negative codes.
        """
        return self._fit(X)

    def transform(self, X: Any) -> np.ndarray:
        """Find each row's codes by exact non-negative least squares.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        codes : ndarray of shape (n_samples, n_components)
            The non-negative codes, in the precision of X.
        """
        check_is_fitted(self)
        X = self._validate(X, reset=False)
        codes = np.empty((X.shape[0], self.n_components_), X.dtype)
        with threads(self.n_jobs):
            non_negative_codes(X, self.components_.T, out=codes)
        return codes

    def inverse_transform(self, X: Any) -> np.ndarray:
        """Rebuild samples from their codes.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_components)
            The codes.

        Returns
        -------
        X_original : ndarray of shape (n_samples, n_features)
            ``X @ components_``.
        """
        check_is_fitted(self)
        return rebuild(X, self.components_)

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
