"""Matrix factorization with both factors in convex sets."""

import math
import warnings
from itertools import islice
from typing import Any, NamedTuple, Self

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
    ROW_SETS,
    CodeRule,
    FactorModel,
    Misfit,
    RowCoder,
    codes_ball,
    codes_norm,
    error_scale,
    fit_rule,
    leading_rows,
    robust_rows,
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
    report,
    require_memory,
    set_loss_unit,
)
from ..optimize import GroupNorm, L1Norm
from ..optimize._model_functions import Penalty, descend, project
from ._rebuild import rebuild

_PROXIMAL = {"both": (True, True), "codes": (True, False), "components": (False, True)}


class _Descent(NamedTuple):
    x: np.ndarray
    rule: CodeRule
    optimality: float
    curve: list[float]


class ConditionalGradientFactorization(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator
):
    """Matrix factorization with constrained factors, and a loss that may be robust.

    Finds codes ``W`` in a ball, and components ``H`` whose rows lie in a ball or on the
    simplex, that minimize the mean loss over the entries of ``X - W @ H`` plus `alpha`
    times a penalty on ``H``. Both factors move at once, by the conditional gradient
    method with model functions [1]_.

    Read more in the :ref:`user guide <constrained_factorization>`.

    Parameters
    ----------
    n_components : int, default=2
        The rank.
    components_set : {"l2_ball", "zero_mean_ball", "simplex"}, default="l2_ball"
        Each component has at most unit length; or that, and all but the first have a
        mean of zero; or each is non-negative and sums to 1.
    codes_set : {"l1_ball", "nuclear_ball"}, default="l1_ball"
        Which norm of the matrix of all training codes is bounded. The first makes the
        codes sparse, the second lowers their rank.
    radius : float or "auto", default="auto"
        That bound, in the units of X. "auto" is twice the norm of the best codes for
        the first components, which seldom restricts the fit; with a penalty it is that
        norm itself.
    loss : {"squared_error", "student_t"}, default="squared_error"
        For an error ``r``, ``r**2 / 2`` or ``scale**2 * log(1 + (r / scale)**2) / 2``.
        The second resists outlying entries.
    model : {"hybrid", "linear"}, default="hybrid"
        "linear" takes conditional gradient steps in both factors, and needs far more
        iterations. "hybrid" takes proximal steps in those that `proximal` names.
    proximal : {"both", "codes", "components"}, default="both"
        The factors in which the hybrid model is proximal.
    alpha : float, default=0.0
        The weight of the penalty, in the squared units of X.
    penalty : {"l1", "group"}, default="l1"
        The sum of the absolute entries of the components, which sets entries to zero;
        or of the norms of their columns, which leaves features out. On the simplex the
        first is constant.
    scale : float or "auto", default="auto"
        The error, in the units of X, beyond which the Student-t loss discounts an
        entry. "auto" is 2.4 times a robust estimate of the deviation of the noise.
    tol : float, default=1e-4
        Stop once `optimality_` is no larger.
    max_iter : int, default=1000
        The most iterations.
    random_state : int, RandomState instance or None, default=0
        Seeds the randomized singular value decomposition of the start.
    verbose : int, default=0
        Above 0, show a progress bar.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        The components.
    n_components_ : int
        The rank.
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
        The model improvement at the returned factors, as a share of the objective. Zero
        is a stationary point.
    n_iter_ : int
        The iterations done. The last one solves for each factor in turn.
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
        check_option("proximal", self.proximal, _PROXIMAL)
        check_non_negative("alpha", self.alpha)
        check_option("penalty", self.penalty, ["l1", "group"])
        check_non_negative("tol", self.tol)
        check_count("max_iter", self.max_iter)
        check_verbose(self.verbose)

    def _validate(self, X: Any, reset: bool) -> np.ndarray:
        return check_samples(self, X, accept_sparse=False, reset=reset)

    def _penalty(self, X: np.ndarray, unit: float) -> Penalty | None:
        """The penalty, beside a sum of losses of ``X / unit``."""
        weight = self.alpha / unit / unit * X.size
        if not weight or (self.penalty, self.components_set) == ("l1", "simplex"):
            return None
        if self.penalty == "l1":
            return L1Norm(weight)
        return GroupNorm(range(X.shape[1]), weight=weight)

    def _begin(self, X: np.ndarray) -> tuple[FactorModel, np.ndarray, float]:
        """Return the model, the first point and the radius, in units of their own."""
        rank, random_state = int(self.n_components), check_seed(self.random_state)
        unit = float(max(X.max(), -X.min())) or 1.0
        misfit = Misfit(X, unit)
        if self.loss == "student_t":
            scaled = np.divide(X, unit, dtype=np.float64)
            basis, scale = robust_rows(scaled, rank, random_state)
            misfit.scale = scale if self.scale == "auto" else float(self.scale) / unit
        else:
            is_safe = abs(math.log(unit)) < math.log(np.finfo(X.dtype).max) / 4
            basis = leading_rows(X if is_safe else X / unit, rank, random_state)

        rows = ROW_SETS[self.components_set]((rank, X.shape[1]))
        # Components beyond the number of features begin at zero, or as near as allowed.
        components = np.zeros((rank, X.shape[1]))
        components[: len(basis)] = rows.spanning(basis)
        components = rows.project(components)
        codes = RowCoder(components, CodeRule(0.0), misfit.scale).code(X, unit).T
        penalty = self._penalty(X, unit)
        if self.radius == "auto":
            # With room to grow, the codes would let the components dodge a penalty.
            radius = (codes_norm(self.codes_set, codes) or 1) * (1 if penalty else 2)
        else:
            radius = float(self.radius) / unit
        ball = codes_ball(self.codes_set, codes.shape, radius)
        free, codes = codes, project(ball, codes.reshape(ball.shape or -1))
        if misfit.scale and self.scale == "auto":
            # What the radius leaves unexplained must not count as outlying.
            lost = (free - codes.reshape(free.shape)).T @ components
            misfit.scale = math.hypot(misfit.scale, error_scale(lost))
        proximal = (
            _PROXIMAL[self.proximal] if self.model == "hybrid" else (False, False)
        )
        model = FactorModel(misfit, (ball, rows), penalty, proximal)
        return model, model.join(codes, components), radius

    def _descend(self, model: FactorModel, x: np.ndarray, radius: float) -> _Descent:
        """Iterate, and end with the codes that :meth:`transform` will give."""
        codes, components = model.split(x)
        squares = np.vdot(codes @ codes.T, components @ components.T)
        # Where the fit is exact, progress is measured against the size of the data.
        floor, curve = 1e-6 * model.value(0 * x) + 1e-9 * squares, [model.value(x)]

        def scale(value: float) -> float:
            return value + floor

        tol = self.tol
        while True:
            # The last solves move the point, so aim a little below the tolerance.
            tol /= 2
            path = descend(model, model.product, x, tol, scale)
            for point in islice(path, 1, self.max_iter - len(curve) + 1):
                x = point.x
                curve.append(min(point.value, curve[-1]))
                report(curve[-1], len(components))
            components = model.best_components(x, 1e-3 * tol * scale(curve[-1]))
            components = components.astype(model.misfit.X.dtype)
            rule, codes = fit_rule(
                model.misfit, model.split(x)[0], components, self.codes_set, radius
            )
            x = model.join(codes, components)
            end = next(descend(model, model.product, x, self.tol, scale))
            # Under a loss that is not convex, a row coded afresh can end elsewhere.
            is_worse = end.value > curve[-1] + 1e-6 * scale(curve[-1])
            curve.append(end.value if is_worse else min(end.value, curve[-1]))
            report(curve[-1], len(components))
            is_over = is_worse or len(curve) > self.max_iter or tol <= self.tol / 16
            if is_over or end.optimality <= self.tol:
                return _Descent(x, rule, end.optimality, curve)

    @all_or_nothing
    def _fit(self, X: Any) -> np.ndarray:
        self._check_parameters()
        X = self._validate(X, reset=True)
        size = sum(X.shape) + self.n_components, self.n_components
        require_memory(size, "The factors", "Lower n_components.")
        with progress(self):
            model, x, radius = self._begin(X)
            set_loss_unit(model.misfit.unit * model.misfit.unit / X.size)
            outcome, misfit = self._descend(model, x, radius), model.misfit
        (codes, components), unit = model.split(outcome.x), misfit.unit

        self.components_ = components.astype(X.dtype)
        self.n_components_ = len(components)
        self.radius_ = radius * unit if self.radius == "auto" else float(self.radius)
        self.scale_ = None if misfit.scale is None else misfit.scale * unit
        multiplier, self.code_basis_ = outcome.rule
        self.code_penalty_ = multiplier * (unit if self.code_basis_ is None else 1)
        squares = 2 * Misfit(X, unit).value(codes, components)
        self.reconstruction_err_ = math.sqrt(squares) * unit
        self.optimality_, self.n_iter_ = outcome.optimality, len(outcome.curve) - 1
        with np.errstate(over="ignore"):
            self.loss_curve_ = np.array(outcome.curve) / X.size * unit * unit
        if (self.penalty, self.components_set) == ("l1", "simplex"):
            self.loss_curve_ += self.alpha * len(components)
        if self.optimality_ > self.tol:
            advice = (
                "Raise max_iter or tol"
                if self.n_iter_ >= self.max_iter
                else "Raise tol"
            )
            if self.model == "linear" or self.proximal != "both":
                advice += ", or use model='hybrid' with proximal='both'"
            warnings.warn(
                f"ConditionalGradientFactorization stopped after {self.n_iter_} "
                f"iterations at optimality {self.optimality_:.1e}, above "
                f"tol={self.tol:g}. {advice}.",
                ConvergenceWarning,
                stacklevel=4,
            )
        return np.multiply(codes.T, unit, order="C").astype(X.dtype, copy=False)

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
            The codes, in the precision of X.
        """
        check_is_fitted(self)
        X = self._validate(X, reset=False)
        rule = CodeRule(self.code_penalty_, self.code_basis_)
        codes = RowCoder(self.components_, rule, self.scale_).code(X)
        return codes.astype(X.dtype, copy=False)

    @row_wise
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
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
