"""Regression within an l1 ball or on a simplex."""

from typing import Any

from .._solvers.linear import Constraint, LinearFit, Penalty, Task
from .._utils import check_above, check_non_negative, check_option
from ._base import per_target
from ._regressor import GreedyRegressor


class FrankWolfeRegressor(GreedyRegressor):
    """Linear regression with coefficients in an l1 ball or on a simplex.

    On the simplex the coefficients are the weights of an average, as in model
    stacking, synthetic control and unmixing. The constraint is on the coefficients of
    X as it is given, so the units of the features matter.

    Read more in the :ref:`user guide <linear_frank_wolfe>`.

    Parameters
    ----------
    radius : float, default=1.0
        The largest sum of absolute coefficients; on the simplex, their exact sum.
    constraint : {"l1_ball", "simplex"}, default="l1_ball"
        On the simplex the coefficients are also non-negative.
    alpha : float, default=0.0
        The strength of the ridge (l2) regularization. It multiplies half the sum of the
        squared coefficients. On the simplex it spreads the weights over features that
        are alike.
    solver : str, default="fully_corrective"
        How the coefficients are corrected when a feature enters. The default refits
        them all. The others are "plain", "away", "pairwise", "blended" and
        "norm_corrective", as in :func:`skpursuit.optimize.minimize`.
    n_nonzero_coefs : int, "auto" or None, default=None
        The maximum number of features, for each target. "auto" chooses it along the
        greedy path by the :ref:`extended BIC <linear_ebic>`. None, or a number above
        what the data allows, is no limit.
    loss : {"squared_error", "huber", "poisson", "gamma", "tweedie"}, \
            default="squared_error"
        The loss. "huber" resists outliers in y. "poisson", "gamma" and "tweedie" fit a
        :ref:`GLM <linear_losses>` with a log link, for counts, positive amounts, and
        amounts that are often zero.
    power : float, default=1.5
        Under the Tweedie loss, the variance grows as this power of the mean; between 1
        and 2.
    epsilon : float, default=1.35
        The Huber loss turns linear at this many robust standard deviations of the
        noise.
    fit_intercept : bool, default=True
        Whether to fit an intercept. It is never constrained.
    residual_tol : float, default=None
        Stop once ``sqrt(sum(sample_weight * residual**2))`` is at most this. It takes
        the place of "auto"; a number of features that is met first also stops the fit.
    tol : float, default=1e-8
        The largest `optimality_` that counts as converged.
    max_iter : int, default=None
        The maximum number of iterations for each target. None is 10000.
    verbose : int, default=0
        Above 0, show a progress bar.
    n_jobs : int, default=None
        The number of threads. None is as many as BLAS may use, -1 all cores.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
        The coefficients, in the precision of X.
    intercept_ : float or ndarray of shape (n_targets,)
        The intercept; zero without `fit_intercept`.
    huber_threshold_ : float or ndarray of shape (n_targets,)
        With the Huber loss, the residual at which it turns linear.
    dual_gap_ : float or ndarray of shape (n_targets,)
        The duality gap: no feasible model has an objective that is lower by more.
    support_ : ndarray of int
        The sorted indices of the selected features.
    n_nonzero_coefs_ : int or ndarray of shape (n_targets,)
        The number of selected features.
    validation_sizes_ : ndarray of shape (n_sizes,)
        With "auto", the numbers of features that were compared.
    validation_loss_ : ndarray of shape (n_sizes,) or (n_targets, n_sizes)
        The extended BIC of each, less that of the first.
    optimality_ : float
        The largest relative violation of the optimality conditions; see
        :ref:`linear_stopping`.
    n_iter_ : int
        The iterations up to the model, for the target that took most.
    loss_curve_ : ndarray of shape (``n_iter_`` + 1,)
        The weighted mean loss plus any penalty, averaged over the targets, at the start
        and after each iteration.
    n_features_in_ : int
        The number of features seen in :meth:`fit`.
    feature_names_in_ : ndarray of shape (``n_features_in_``,)
        Their names, if X had string column names.

    Examples
    --------
    >>> import numpy as np
    >>> from skpursuit import FrankWolfeRegressor
    >>> forecasts = np.random.default_rng(0).standard_normal((50, 3))
    >>> y = forecasts @ [0.25, 0, 0.75]
    >>> model = FrankWolfeRegressor(constraint="simplex")
    >>> model.fit(forecasts, y).coef_.round(6)
    array([0.25, 0.  , 0.75])
    """

    def __init__(
        self,
        radius: float = 1.0,
        *,
        constraint: str = "l1_ball",
        alpha: float = 0.0,
        solver: str = "fully_corrective",
        n_nonzero_coefs: int | str | None = None,
        loss: str = "squared_error",
        power: float = 1.5,
        epsilon: float = 1.35,
        fit_intercept: bool = True,
        residual_tol: float | None = None,
        tol: float = 1e-8,
        max_iter: int | None = None,
        verbose: int = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.radius = radius
        self.constraint = constraint
        self.alpha = alpha
        self.solver = solver
        self.n_nonzero_coefs = n_nonzero_coefs
        self.loss = loss
        self.power = power
        self.epsilon = epsilon
        self.fit_intercept = fit_intercept
        self.residual_tol = residual_tol
        self.tol = tol
        self.max_iter = max_iter
        self.verbose = verbose
        self.n_jobs = n_jobs

    def _check_parameters(self) -> None:
        check_above("radius", self.radius, 0)
        check_non_negative("alpha", self.alpha)
        check_option("constraint", self.constraint, ["l1_ball", "simplex"])
        super()._check_parameters()

    def _domain(self) -> str:
        return "hull"

    def _constraint(self) -> Constraint:
        signed = self.constraint == "l1_ball"
        return Constraint("hull", radius=float(self.radius), signed=signed)

    def _penalty(self) -> Penalty:
        return Penalty(ridge=float(self.alpha))

    def _store(self, task: Task, fit: LinearFit) -> None:
        super()._store(task, fit)
        self.dual_gap_ = per_target(task.samples, fit.gaps)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Format 1 has no alpha.
        super().__setstate__({"alpha": 0.0} | state)
