"""Principal components with an exact count of loadings."""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from .._dask import row_wise
from .._matrix import observe
from .._solvers.low_rank import FactorConstraint, SparsePCAModel, find_codes
from .._utils import check_count, check_n_jobs, check_samples
from ._factorization import Factorization


class GreedySparsePCA(Factorization):
    """Sparse PCA with a given number of features in each component.

    Finds sparse components that together explain as much of the variance as possible.
    Each comes from the truncated power method, and all are then refitted together [1]_.
    With no sparsity or sign constraint this is PCA. Sparse input is centred implicitly,
    and stays sparse.

    Read more in the :ref:`user guide <sparse_pca>`.

    Parameters
    ----------
    n_components : int, default=2
        The number of components. For plain PCA it is at most ``min(X.shape)``.
    n_nonzero_coefs : int, default=None
        The number of non-zero loadings in a component. There are fewer only if no
        further one would help. None, or more than there are features, is no limit.
    positive : bool, default=False
        Whether the loadings must be non-negative.
    correct_atoms : bool, default=True
        Whether to refit the components together once all are found. No refit raises the
        cosine similarity of two of them above 0.4.
    n_restarts : int, default=3
        The number of runs of the power method for each component.
    tol : float, default=1e-4
        Stop once an iteration lowers the unexplained variance by no more than this
        fraction of it, and `optimality_` is no larger.
    max_iter : int, default=1000
        The maximum number of iterations after all components have been added.
    random_state : int, RandomState instance or None, default=0
        Seeds the starts of the power method.
    verbose : int, default=0
        Above 0, show a progress bar.
    n_jobs : int, default=None
        The number of threads. None is as many as BLAS may use, -1 all cores.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        Rows of unit norm, which need not be orthogonal.
    explained_variance_ : ndarray of shape (n_components,)
        The variance that each component explains beyond those before it. They are
        ordered so that each adds as much as possible.
    explained_variance_ratio_ : ndarray of shape (n_components,)
        The same as fractions of the total. Nothing is counted twice, so they sum to the
        fraction of the variance that lies in the span of all components.
    mean_ : ndarray of shape (n_features,)
        The column means.
    n_components_ : int
        The number of components.
    reconstruction_err_ : float
        The Frobenius norm of ``X - inverse_transform(transform(X))``.
    optimality_ : float
        The fraction of the squared error that one more update of the components would
        remove.
    n_iter_ : int
        The number of iterations after all components were added.
    loss_curve_ : ndarray of shape (``n_iter_`` + 1,)
        Half the mean squared error over the entries, for the best model so far.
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
    >>> from sklearn.datasets import load_digits
    >>> from skpursuit import GreedySparsePCA
    >>> model = GreedySparsePCA(3, n_nonzero_coefs=10).fit(load_digits().data)
    >>> (model.components_ != 0).sum(axis=1)
    array([10, 10, 10])
    >>> print(f"{model.explained_variance_ratio_.sum():.1f}")
    0.3
    """

    def __init__(
        self,
        n_components: int = 2,
        *,
        n_nonzero_coefs: int | None = None,
        positive: bool = False,
        correct_atoms: bool = True,
        n_restarts: int = 3,
        tol: float = 1e-4,
        max_iter: int = 1000,
        random_state: int | np.random.RandomState | None = 0,
        verbose: int = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.n_nonzero_coefs = n_nonzero_coefs
        self.positive = positive
        self.correct_atoms = correct_atoms
        self.n_restarts = n_restarts
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state
        self.verbose = verbose
        self.n_jobs = n_jobs

    def _validate(self, X: Any, reset: bool) -> Any:
        check_n_jobs(self.n_jobs)
        return check_samples(self, X, reset=reset)

    def _factorize(self, X: Any, weights: None) -> None:
        check_count("n_components", self.n_components)
        check_count("n_restarts", self.n_restarts)
        options = self._options(
            correct_atoms=self.correct_atoms, n_restarts=self.n_restarts
        )
        data, mean = observe(X).centred()
        self._start_reporting(data, data.unit * data.unit / 2)
        model = SparsePCAModel(self.n_nonzero_coefs, self.positive)
        fit = model.fit(data, int(self.n_components), options)
        self.mean_ = mean * data.unit
        with np.errstate(over="ignore"):
            self.explained_variance_ = fit.variances.astype(X.dtype)
        self.explained_variance_ratio_ = fit.variance_ratios.astype(X.dtype)
        self._store(fit.components, fit.report, fit.report.loss_curve[-1], data)

    def _codes(self, X: Any, weights: None) -> np.ndarray:
        data = observe(X)
        data = replace(data, shift=(np.ones(X.shape[0]), self.mean_ / data.unit))
        return find_codes(
            data, self.components_, FactorConstraint(positive=False), self._entry_loss()
        )

    def _shares(self) -> np.ndarray:
        return self.explained_variance_ratio_

    def _share_note(self) -> str:
        return "the fraction of the variance that it adds to those before it"

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the components.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training data.
        y : Ignored
            Present for use in pipelines.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        self._fit(X, None, codes_wanted=False)
        return self

    @row_wise
    def transform(self, X: Any) -> Any:
        """Find the least-squares coordinates of centred samples in the components.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        codes : ndarray of shape (n_samples, n_components)
            The coordinates, in the floating-point type of X.
        """
        return self._transform(X, None)

    @row_wise
    def inverse_transform(self, X: Any) -> np.ndarray:
        """Reconstruct samples from their coordinates.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_components)
            The coordinates.

        Returns
        -------
        X_original : ndarray of shape (n_samples, n_features)
            ``X @ components_ + mean_``.
        """
        samples = super().inverse_transform(X)
        samples += self.mean_
        return samples
