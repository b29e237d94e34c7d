"""Matrix factorization with both factors in convex sets."""

from typing import Any, Self

import numpy as np
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
)
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._dask import row_wise
from .._solvers.constrained import (
    PROXIMAL_FACTORS,
    ROW_SETS,
    CodeRule,
    ConstrainedSettings,
    PenalizedCoder,
    fit_constrained,
)
from .._utils import (
    all_or_nothing,
    check_above,
    check_count,
    check_non_negative,
    check_option,
    check_samples,
    check_seed,
    check_verbose,
    is_auto,
    progress,
    require_memory,
    warn,
)
from ._rebuild import rebuild
from ._summary import ComponentSummaryMixin, row_norms, term_shares


class ConditionalGradientFactorization(
    ComponentSummaryMixin,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
    BaseEstimator,
):
    """Matrix factorization that resists outliers, or has constrained factors.

    Finds codes ``W`` of bounded norm, and components ``H`` whose rows lie in a ball or
    on the simplex, that minimize the mean loss over the entries of ``X - W @ H`` plus
    `alpha` times a penalty on ``H``. Use it as a robust SVD, with ``loss="student_t"``,
    or for dictionary learning, with a small `radius`. Both factors are updated at once,
    by the conditional gradient method with model functions [1]_.

    Read more in the :ref:`user guide <constrained_factorization>`.

    Parameters
    ----------
    n_components : int, default=2
        The number of components (the rank).
    components_set : {"l2_ball", "zero_mean_ball", "simplex"}, default="l2_ball"
        With "l2_ball", each component has a norm of at most 1. With "zero_mean_ball",
        all but the first also have a mean of zero. With "simplex", each is non-negative
        and sums to 1.
    codes_set : {"l1_ball", "nuclear_ball"}, default="l1_ball"
        Which norm of the matrix of all training codes is bounded. The first makes the
        codes sparse, the second lowers their rank.
    radius : float or "auto", default="auto"
        That bound, in the units of X. "auto" is twice the norm of the best codes for
        the initial components, which seldom restricts the fit; with a penalty it is
        that norm itself.
    loss : {"squared_error", "student_t"}, default="squared_error"
        For an error ``r``, ``r**2 / 2`` or ``scale**2 * log(1 + (r / scale)**2) / 2``.
        The second resists outlying entries.
    model : {"hybrid", "linear"}, default="hybrid"
        "linear" takes conditional gradient steps in both factors, and needs far more
        iterations. "hybrid" takes proximal steps in those that `proximal` names.
    proximal : {"both", "codes", "components"}, default="both"
        The factors in which the hybrid model is proximal.
    alpha : float, default=0.0
        The strength of the penalty, in the squared units of X.
    penalty : {"l1", "group"}, default="l1"
        "l1" is the sum of the absolute entries of the components, which makes them
        sparse; on the simplex it is constant. "group" is the sum of the norms of their
        columns, which drops whole features.
    scale : float or "auto", default="auto"
        The error, in the units of X, beyond which the Student-t loss discounts an
        entry. "auto" is 2.4 times a robust estimate of the noise's standard deviation.
    tol : float, default=1e-4
        Stop once `optimality_` is no larger.
    max_iter : int, default=1000
        The maximum number of iterations.
    random_state : int, RandomState instance or None, default=0
        Seeds the randomized singular value decomposition of the start.
    verbose : int, default=0
        Above 0, show a progress bar.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        The components.
    n_components_ : int
        The number of components.
    radius_ : float
        The bound on the training codes.
    scale_ : float or None
        The scale of the Student-t loss, or None for the squared loss.
    code_penalty_ : float
        The Lagrange multiplier of the bound, with which :meth:`transform` codes each
        row alone. It is zero if the bound does not restrict the codes.
    code_basis_ : ndarray of shape (n_directions, n_components) or None
        If a nuclear ball restricts the codes, a code is ``v @ code_basis_``, and the
        penalty is on ``sum(v**2) / 2``. Otherwise None: it is on the code's l1 norm.
    reconstruction_err_ : float
        The Frobenius norm of ``X - transform(X) @ components_`` on the training data.
    optimality_ : float
        The fraction of the objective that its convex model expects one more step to
        remove. Zero is a stationary point.
    n_iter_ : int
        The number of iterations. The last one solves for each factor in turn.
    loss_curve_ : ndarray of shape (``n_iter_`` + 1,)
        The objective at the start, and after each iteration.
    n_features_in_ : int
        The number of features seen in :meth:`fit`.
    feature_names_in_ : ndarray of shape (``n_features_in_``,)
        Their names, if X had string column names.

    References
    ----------
    .. [1] Y. Malitsky and P. Ochs, "Model function based conditional gradient method
       with Armijo-like line search", 2019.

    Examples
    --------
    >>> import numpy as np
    >>> from skpursuit import ConditionalGradientFactorization
    >>> X = np.outer(np.arange(1.0, 21.0), np.arange(1.0, 11.0))
    >>> X[1, 2] = 500  # in place of 6
    >>> model = ConditionalGradientFactorization(1, loss="student_t")
    >>> print(model.inverse_transform(model.fit_transform(X))[1, :4].round(2))
    [2. 4. 6. 8.]
    """

    def __init__(
        self,
        n_components: int = 2,
        *,
        components_set: str = "l2_ball",
        codes_set: str = "l1_ball",
        radius: float | str = "auto",
        loss: str = "squared_error",
        model: str = "hybrid",
        proximal: str = "both",
        alpha: float = 0.0,
        penalty: str = "l1",
        scale: float | str = "auto",
        tol: float = 1e-4,
        max_iter: int = 1000,
        random_state: int | np.random.RandomState | None = 0,
        verbose: int = 0,
    ) -> None:
        self.n_components = n_components
        self.components_set = components_set
        self.codes_set = codes_set
        self.radius = radius
        self.loss = loss
        self.model = model
        self.proximal = proximal
        self.alpha = alpha
        self.penalty = penalty
        self.scale = scale
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state
        self.verbose = verbose

    def _check_parameters(self) -> None:
        check_count("n_components", self.n_components)
        check_option("components_set", self.components_set, ROW_SETS)
        check_option("codes_set", self.codes_set, ["l1_ball", "nuclear_ball"])
        for name, value in ("radius", self.radius), ("scale", self.scale):
            if not is_auto(name, value):
                check_above(name, value, 0)
        check_option("loss", self.loss, ["squared_error", "student_t"])
        check_option("model", self.model, ["hybrid", "linear"])
        check_option("proximal", self.proximal, PROXIMAL_FACTORS)
        check_non_negative("alpha", self.alpha)
        check_option("penalty", self.penalty, ["l1", "group"])
        check_non_negative("tol", self.tol)
        check_count("max_iter", self.max_iter)
        check_verbose(self.verbose)

    def _validate(self, X: Any, reset: bool) -> np.ndarray:
        return check_samples(self, X, accept_sparse=False, reset=reset)

    def _settings(self) -> ConstrainedSettings:
        return ConstrainedSettings(
            rank=int(self.n_components),
            components_set=self.components_set,
            codes_set=self.codes_set,
            radius=None if isinstance(self.radius, str) else float(self.radius),
            robust=self.loss == "student_t",
            scale=None if isinstance(self.scale, str) else float(self.scale),
            proximal=self.proximal if self.model == "hybrid" else None,
            alpha=self.alpha,
            penalty=self.penalty,
            tol=self.tol,
            max_iter=self.max_iter,
            random_state=check_seed(self.random_state),
        )

    def _warn_not_converged(self) -> None:
        advice = (
            "Raise max_iter or tol" if self.n_iter_ >= self.max_iter else "Raise tol"
        )
        if self.model == "linear" or self.proximal != "both":
            advice += ", or use model='hybrid' with proximal='both'"
        warn(
            f"ConditionalGradientFactorization stopped after {self.n_iter_} "
            f"iterations at optimality {self.optimality_:.1e}, above "
            f"tol={self.tol:g}. {advice}.",
            ConvergenceWarning,
        )

    @all_or_nothing
    def _fit(self, X: Any) -> np.ndarray:
        self._check_parameters()
        X = self._validate(X, reset=True)
        size = sum(X.shape) + self.n_components, self.n_components
        require_memory(size, "The factors", "Lower n_components.")
        with progress(self):
            fit = fit_constrained(X, self._settings())

        self.components_, self.n_components_ = fit.components, len(fit.components)
        self.radius_, self.scale_ = fit.radius, fit.scale
        self.code_penalty_, self.code_basis_ = fit.rule
        self.reconstruction_err_ = fit.error
        norms = row_norms(fit.codes.T), row_norms(fit.components)
        self._term_shares = term_shares(*norms)
        self.optimality_ = fit.optimality
        self.loss_curve_, self.n_iter_ = fit.loss_curve, len(fit.loss_curve) - 1
        if self.optimality_ > self.tol:
            self._warn_not_converged()
        return fit.codes

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the components.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The training data. It must be dense.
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
        X : array-like of shape (n_samples, n_features)
            The training data. It must be dense.
        y : Ignored
            Present for use in pipelines.

        Returns
        -------
        codes : ndarray of shape (n_samples, n_components)
            The codes, whose norm is at most `radius_`.
        """
        return self._fit(X)

    @row_wise
    def transform(self, X: Any) -> np.ndarray:
        """Find each row's code, under the loss and the penalty `code_penalty_`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        codes : ndarray of shape (n_samples, n_components)
            The codes, in the floating-point type of X.
        """
        check_is_fitted(self)
        X = self._validate(X, reset=False)
        rule = CodeRule(self.code_penalty_, self.code_basis_)
        codes = PenalizedCoder(self.components_, rule, self.scale_).code(X)
        return codes.astype(X.dtype, copy=False)

    @row_wise
    def inverse_transform(self, X: Any) -> np.ndarray:
        """Reconstruct samples from their codes.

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

    def _shares(self) -> np.ndarray | None:
        return self._term_shares

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Formats 1 to 4 have no shares.
        later = {"_term_shares": None} if "components_" in state else {}
        super().__setstate__(later | state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
