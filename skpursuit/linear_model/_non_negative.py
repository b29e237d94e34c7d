"""Sparse regression with non-negative coefficients."""

import warnings
from typing import Any, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._matrix import standardized
from .._parallel import threads
from .._solvers.cone import ROUNDING, solve_cone
from .._validation import (
    all_or_nothing,
    check_count,
    check_flag,
    check_n_jobs,
    check_non_negative,
    check_option,
)
from ._base import LinearRegressor


class NonNegativeMatchingPursuitRegressor(LinearRegressor):
    """Linear regression with non-negative coefficients, by greedy pursuit.

    With no cap this is exact non-negative least squares. With a cap it is non-negative
    orthogonal matching pursuit. Features need no scaling: each is judged by its
    correlation with the residual.

    Read more in the :ref:`user guide <non_negative_regression>`.

    Parameters
    ----------
    n_nonzero_coefs : int, default=None
        The most non-zero coefficients for each target. None, or a number above what
        the data allows, is no cap.
    solver : {"fully_corrective"}, default="fully_corrective"
        How the coefficients are corrected when a feature enters. All are refitted,
        and those that reach zero leave (Algorithm 4 of [1]_).
    fit_intercept : bool, default=True
        Whether to fit an intercept. It may have either sign.
    residual_tol : float, default=None
        Stop once the norm of a target's residual (not its square) is at most this.
        With weights the norm is ``sqrt(sum(sample_weight * residual**2))``. Whichever
        of this and the cap is met first stops the fit.
    tol : float, default=1e-6
        The largest `optimality_` that counts as converged; above it the fit warns.
        The solver is finite and runs to rounding error whatever this is.
    max_iter : int, default=None
        The most iterations for each target. None is no limit.
    warm_start : bool, default=False
        Start from the previous `coef_`, if it has the right shape and fits the cap.
        Raising the cap then adds features to those already chosen.
    n_jobs : int, default=None
        The number of threads. None is as many as BLAS may use, -1 all cores.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
        The coefficients, in the precision of X.
    intercept_ : float or ndarray of shape (n_targets,)
        The intercept; zero without `fit_intercept`.
    support_ : ndarray of int
        The sorted indices of the features that any target uses.
    optimality_ : float
        The largest violation of the optimality conditions, over all targets: the inner
        product of the true residual with a unit-norm feature, over the norm of the
        target. Both are centred if there is an intercept. If the cap or `residual_tol`
        stopped the fit, only the features in use count.
    n_iter_ : int
        The iterations of the target that took most. With a cap or `residual_tol` an
        iteration adds one feature; otherwise it may add several.
    loss_curve_ : ndarray of shape (``n_iter_`` + 1,)
        Half the weighted mean squared error, averaged over the targets, at the start
        and after each iteration.
    n_features_in_ : int
        The number of features seen in :meth:`fit`.
    feature_names_in_ : ndarray of shape (``n_features_in_``,)
        Their names, if X had string column names.

    See Also
    --------
    nnls : The same solver as a function, without an intercept.

    References
    ----------
    .. [1] F. Locatello, M. Tschannen, G. Rätsch and M. Jaggi, "Greedy algorithms for
       cone constrained optimization with convergence guarantees", 2017.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skpursuit import NonNegativeMatchingPursuitRegressor
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = NonNegativeMatchingPursuitRegressor(3).fit(X, y)
    >>> model.support_
    array([2, 3, 8])
    >>> round(model.score(X, y), 2)
    0.48
    """

    def __init__(
        self,
        n_nonzero_coefs: int | None = None,
        *,
        solver: str = "fully_corrective",
        fit_intercept: bool = True,
        residual_tol: float | None = None,
        tol: float = 1e-6,
        max_iter: int | None = None,
        warm_start: bool = False,
        n_jobs: int | None = None,
    ) -> None:
        self.n_nonzero_coefs = n_nonzero_coefs
        self.solver = solver
        self.fit_intercept = fit_intercept
        self.residual_tol = residual_tol
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start
        self.n_jobs = n_jobs

    def _check_parameters(self) -> None:
        check_count("n_nonzero_coefs", self.n_nonzero_coefs, optional=True)
        check_option("solver", self.solver, ["fully_corrective"])
        check_flag("fit_intercept", self.fit_intercept)
        check_non_negative("residual_tol", self.residual_tol, optional=True)
        check_non_negative("tol", self.tol)
        check_count("max_iter", self.max_iter, optional=True)
        check_flag("warm_start", self.warm_start)
        check_n_jobs(self.n_jobs)

    def _start(self, shape: tuple[int, int]) -> np.ndarray | None:
        if not (self.warm_start and hasattr(self, "coef_")):
            return None
        start = np.atleast_2d(self.coef_)
        return np.maximum(start, 0) if start.shape == shape else None

    @all_or_nothing
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training samples.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The targets. Each gets its own features.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights of the samples.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        self._check_parameters()
        X, y, weights = self._validate_training_data(X, y, sample_weight)
        Y = y.reshape(len(y), -1)
        with threads(self.n_jobs):
            features = standardized(X, weights, self.fit_intercept)
            targets = standardized(Y, weights, self.fit_intercept, name="y")
            solution = solve_cone(
                features,
                targets,
                max_atoms=self.n_nonzero_coefs,
                residual_tol=self.residual_tol,
                max_iter=self.max_iter,
                start=self._start((Y.shape[1], X.shape[1])),
            )

        coef = solution.coef.astype(X.dtype, copy=False)
        intercept = (targets.offset - coef @ features.offset).astype(X.dtype)
        self.coef_ = coef[0] if y.ndim == 1 else coef
        self.intercept_ = intercept[0] if y.ndim == 1 else intercept
        self.support_ = np.flatnonzero(coef.any(axis=0))
        self.optimality_ = float(solution.optimality.max())
        self.n_iter_ = int(solution.n_iter.max())
        total_weight = len(y) if weights is None else weights.sum()
        self.loss_curve_ = solution.rss_curve / (2 * total_weight * Y.shape[1])
        if self.optimality_ > max(self.tol, ROUNDING):
            warnings.warn(
                f"{type(self).__name__} stopped after {self.n_iter_} iterations at "
                f"optimality {self.optimality_:.1e}, above tol={self.tol:g}. The "
                "coefficients are feasible but not optimal; raise "
                + ("max_iter." if self.n_iter_ == self.max_iter else "tol."),
                ConvergenceWarning,
                stacklevel=3,
            )
        return self
