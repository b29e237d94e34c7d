"""Non-negative tensor factorization."""

from typing import Any

import numpy as np
from sklearn.utils import Tags

from .._matrix import Observed, observe_unfolding, observe_unfoldings
from .._solvers.low_rank import FactorConstraint, TensorModel
from .._utils import check_count, check_n_jobs, check_samples
from ._factorization import WeightedFactorization, warn_if_largely_negative
from ._summary import row_norms, term_shares


class GreedyNTF(WeightedFactorization):
    """Non-negative tensor factorization (CP, or PARAFAC).

    This is NMF for an array with any number of axes: a sum of outer products of
    non-negative vectors, fitted by least squares on the observed entries. The first
    axis is the samples. Each sample gets a code, the amount of each component in it,
    such as the concentrations of the dyes in a fluorescence measurement.

    Read more in the :ref:`user guide <ntf>`.

    Parameters
    ----------
    n_components : int, default=2
        The number of components (the rank). Each is one outer product.
    alpha : float or "auto", default="auto"
        The strength of a ridge (l2) penalty, which shrinks the components toward zero
        and each code toward the mean code. It has no units. "auto" is 0 if no value is
        missing, and is otherwise chosen on held-out entries. See :ref:`missing_values`.
    correct_atoms : bool, default=True
        Whether to refit earlier components as new ones arrive.
    tol : float, default=1e-5
        Stop once an iteration lowers the squared error by no more than this fraction of
        it, and `optimality_` is no larger.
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
    factors_ : list of ndarray of shape (X.shape[axis], n_components)
        One factor for each axis. The first holds the codes of the training samples,
        and carries the units; the columns of the others have unit norm.
    components_ : ndarray of shape (n_components, n_features, ...)
        The outer products over all axes but the first, each shaped like a sample. They
        are ordered by the norm of their codes.
    n_components_ : int
        The number of components.
    alpha_ : float
        The strength of the ridge penalty, which :meth:`transform` applies too.
    reconstruction_err_ : float
        The square root of the weighted sum of squared errors on the training data.
    optimality_ : float
        The fraction of the squared error that one more update of the components would
        remove.
    n_iter_ : int
        The number of iterations after all components were added.
    loss_curve_ : ndarray of shape (``n_iter_`` + 1,)
        Half the weighted mean squared error plus any penalty, for the best model so
        far, at each iteration.
    n_features_in_ : int
        The length of the second axis seen in :meth:`fit`.
    feature_names_in_ : ndarray of shape (``n_features_in_``,)
        The column names, if X was a table that had them.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from skpursuit import GreedyNTF
    >>> images = load_digits().images
    >>> model = GreedyNTF(6).fit(images)
    >>> [factor.shape for factor in model.factors_]
    [(1797, 6), (8, 6), (8, 6)]
    >>> model.inverse_transform(model.transform(images[:3])).shape
    (3, 8, 8)
    """

    def __init__(
        self,
        n_components: int = 2,
        *,
        alpha: float | str = "auto",
        correct_atoms: bool = True,
        tol: float = 1e-5,
        max_iter: int = 1000,
        random_state: int | np.random.RandomState | None = 0,
        verbose: int = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.alpha = alpha
        self.correct_atoms = correct_atoms
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state
        self.verbose = verbose
        self.n_jobs = n_jobs

    def _validate(self, X: Any, reset: bool) -> Any:
        check_n_jobs(self.n_jobs)
        X = check_samples(self, X, allow_nd=True, ensure_all_finite=False, reset=reset)
        if 0 in X.shape:
            raise ValueError(f"X has shape {X.shape}; no axis may be empty.")
        if not reset and X.shape[1:] != self.components_.shape[1:]:
            raise ValueError(
                f"The samples of X have shape {X.shape[1:]}, but GreedyNTF was fitted "
                f"to samples of shape {self.components_.shape[1:]}."
            )
        return X

    def _as_data(self, X: Any, weights: Any) -> Observed:
        return observe_unfolding(X, weights, 0)

    def _code_constraint(self) -> FactorConstraint:
        return FactorConstraint()

    def _factorize(self, X: Any, weights: Any) -> np.ndarray:
        check_count("n_components", self.n_components)
        options = self._options(correct_atoms=self.correct_atoms)
        unfoldings = observe_unfoldings(X, weights)
        data = unfoldings[0]
        self._start_reporting(data, data.unit * data.unit / 2)
        warn_if_largely_negative(data)
        model = TensorModel(X.shape[1:], self._given_alpha())
        fit = model.fit(unfoldings, int(self.n_components), options)
        self._store_shrinkage(fit.shrinkage)
        self._store(fit.components, fit.report, fit.shrinkage.error, data)
        self.factors_ = [factor.astype(X.dtype) for factor in fit.factors]
        return fit.factors[0]

    def _loadings(self) -> list[np.ndarray]:
        return [factor.T for factor in self.factors_[1:]]

    def _shares(self) -> np.ndarray:
        return term_shares(row_norms(self.factors_[0].T))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags
