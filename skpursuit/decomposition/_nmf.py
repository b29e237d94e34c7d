"""Non-negative matrix factorization."""

from typing import Any, ClassVar

import numpy as np
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._dask import RemoteData, RemoteFactors, RowBlocks, gather_rows
from .._matrix import DataSummary
from .._solvers.low_rank import NMFFit, NMFModel, RowSummary, held_out_loss
from .._utils import (
    all_or_nothing,
    check_flag,
    check_same_columns,
    column_names,
    is_dask,
    no_dask_path,
    progress,
    threads,
    warn,
)
from ._factorization import (
    WeightedFactorization,
    check_entry_weight,
    warn_if_largely_negative,
)
from ._feature_scale import root_mean_squares, warn_if_few_columns_rule
from ._nmf_base import KL
from ._nmf_stream import StreamingNMF
from ._summary import row_norms, term_shares


class GreedyNMF(StreamingNMF):
    """Non-negative matrix factorization (NMF) that chooses its number of components.

    Describes each row of X as a sum of parts, such as topics or pure spectra. It finds
    non-negative components ``H`` and codes ``W``, the amount of each component in each
    row, for which ``W @ H`` is close to X. X may be sparse, or have missing values.

    Components are added greedily from the residual, and refined by coordinate descent
    [1]_ [2]_. No initialization is needed, and the overall scale of X does not matter.

    Read more in the :ref:`user guide <nmf>`.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        The number of components (the rank), including any fixed ones. "auto" chooses it
        by cross-validation, then fits all rows. See :ref:`nmf_rank`.
    alpha : float or "auto", default="auto"
        The strength of a ridge (l2) penalty, which shrinks the components toward zero
        and each code toward the mean code. It has no units. "auto" is 0 if no value is
        missing, and is otherwise chosen on held-out entries. See :ref:`missing_values`.
    solver : str, default="fully_corrective"
        How the components are reweighted when one is added: "plain", "away", "pairwise"
        or "fully_corrective". The first three add one at a time, and are slower.
    beta_loss : {"frobenius", "kullback-leibler"}, default="frobenius"
        The squared error, which accepts small negative entries, or the generalized
        Kullback-Leibler (KL) divergence, which suits counts.
    scale_features : bool, default=False
        Whether to fit as if each column had a root mean square of 1, for columns in
        different units. Components and codes are in the units of X; losses and
        :meth:`score` are those of the scaled columns.
    n_nonzero_coefs : int, default=None
        The maximum number of non-zeros in a learned component. None is no limit.
    n_nonzero_codes : int, default=None
        The maximum number of non-zeros in a sample's code. None is no limit.
    fixed_components : array-like of shape (n_fixed, n_features), default=None
        Non-negative components that stay as given, and come first.
    init : array-like of shape (n_start, n_features), default=None
        Non-negative components to start from, in addition to the fixed ones. With
        ``n_components="auto"`` they set the rank; otherwise components are added, or
        the weakest dropped. None finds all components greedily.
    n_init : int, default=1
        The number of fits, of which the one with the lowest loss is kept. Those after
        the first reuse its rank and `alpha_`, and start from random components.
    correct_atoms : bool, default=True
        Whether to refit earlier components as new ones arrive.
    max_components : int, default=100
        The largest number of components that "auto" tries.
    warm_start : bool, default=False
        Whether to start from the components of the last fit, and add to them or drop
        the weakest.
    tol : float, default=1e-4
        Stop once an iteration lowers the loss by no more than this fraction of it, and
        `optimality_` is no larger.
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
    components_ : ndarray of shape (n_components, n_features)
        The fixed components, then rows of unit norm, ordered by the norm of their codes
        on the training data. :meth:`partial_fit` keeps the order that they have.
    n_components_ : int
        The number of components.
    alpha_ : float
        The strength of the ridge penalty, which :meth:`transform` applies too.
    reconstruction_err_ : float
        The square root of the weighted sum of squared errors on the training data, or
        of twice the KL divergence. After :meth:`partial_fit`, it is an estimate for all
        rows so far.
    stability_ : ndarray of shape (n_components,)
        With `n_init` above 1, each component's mean cosine similarity to its match in
        the other fits, when they are paired one to one. It is 1 if all fits find it.
    validation_ranks_ : ndarray of int
        With ``n_components="auto"``, the ranks tried, in increasing order.
    validation_loss_ : ndarray of float
        Their losses on the held-out entries, in the units of `loss_curve_`.
    optimality_ : float
        The fraction of the loss that one more update of the components would remove.
        The codes are exact, so zero is a stationary point.
    n_iter_ : int
        The number of iterations on all the data after all components were added.
    loss_curve_ : ndarray of shape (``n_iter_`` + 1,)
        The weighted mean over the entries of half the squared error, or of the KL
        divergence, plus any penalty. It is that of the best model so far: once all
        components are added, and after each iteration.
    n_features_in_ : int
        The number of features seen in :meth:`fit`.
    feature_names_in_ : ndarray of shape (``n_features_in_``,)
        Their names, if X had string column names.

    See Also
    --------
    GreedyNTF : The same for an array with more than two axes.
    PursuitCoder : Codes for components that are all known.

    References
    ----------
    .. [1] R. Khanna, M. Tschannen and M. Jaggi, "Pursuits in structured non-convex
       matrix factorizations", 2016.
    .. [2] F. Locatello, M. Tschannen, G. Rätsch and M. Jaggi, "Greedy algorithms for
       cone constrained optimization with convergence guarantees", 2017.

    Examples
    --------
    Recover the number of parts from noisy data with a fifth of its values missing:

    >>> import numpy as np
    >>> from skpursuit import GreedyNMF
    >>> rng = np.random.default_rng(0)
    >>> X = rng.exponential(size=(200, 4)) @ rng.exponential(size=(4, 30))
    >>> X += rng.normal(scale=0.1, size=X.shape)
    >>> X[rng.random(X.shape) < 0.2] = np.nan
    >>> GreedyNMF().fit_transform(X).shape
    (200, 4)
    """

    _later_parameters: ClassVar[dict[str, Any]] = {
        **WeightedFactorization._later_parameters,
        "init": None,
        "n_init": 1,
        "scale_features": False,
    }
    _later_attributes: ClassVar[dict[str, Any]] = {
        **WeightedFactorization._later_attributes,
        "_code_sizes": None,
        "_feature_scale": None,
        "_generator": None,
        "_summary": None,
    }

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        alpha: float | str = "auto",
        solver: str = "fully_corrective",
        beta_loss: str = "frobenius",
        scale_features: bool = False,
        n_nonzero_coefs: int | None = None,
        n_nonzero_codes: int | None = None,
        fixed_components: Any = None,
        init: Any = None,
        n_init: int = 1,
        correct_atoms: bool = True,
        max_components: int = 100,
        warm_start: bool = False,
        tol: float = 1e-4,
        max_iter: int = 1000,
        random_state: int | np.random.RandomState | None = 0,
        verbose: int = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.alpha = alpha
        self.solver = solver
        self.beta_loss = beta_loss
        self.scale_features = scale_features
        self.n_nonzero_coefs = n_nonzero_coefs
        self.n_nonzero_codes = n_nonzero_codes
        self.fixed_components = fixed_components
        self.init = init
        self.n_init = n_init
        self.correct_atoms = correct_atoms
        self.max_components = max_components
        self.warm_start = warm_start
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state
        self.verbose = verbose
        self.n_jobs = n_jobs

    def _check_dask_path(self, entry_weight: Any) -> None:
        self._check_parameters()
        if self._given_alpha():
            raise no_dask_path(f"alpha={self.alpha!r}", "Use alpha='auto'")
        if entry_weight is not None:
            raise no_dask_path("entry_weight", "Leave it out")
        defaults = vars(GreedyNMF())
        for name in (
            "solver",
            "beta_loss",
            "scale_features",
            "n_nonzero_codes",
            "correct_atoms",
        ):
            if getattr(self, name) != defaults[name]:
                option = f"{name}={getattr(self, name)!r}"
                raise no_dask_path(option, f"Use {name}={defaults[name]!r}")

    def _fit(self, X: Any, entry_weight: Any, codes_wanted: bool) -> Any:
        if not is_dask(X):
            return super()._fit(X, entry_weight, codes_wanted)
        self._check_dask_path(entry_weight)
        self._fit_blocks(RowBlocks(X))
        return self.transform(X) if codes_wanted else None

    @all_or_nothing
    def _fit_blocks(self, blocks: RowBlocks) -> None:
        dtype = self._validate(blocks.example, reset=True).dtype
        self._feature_scale = None
        self._keep_parameters()
        with threads(self.n_jobs), progress(self):
            data = RemoteData.survey(blocks)
            self._learn(data, make_factors=RemoteFactors, draw_rows=gather_rows)
        self.components_ = self.components_.astype(dtype, copy=False)

    def _factorize(self, X: Any, weights: Any) -> np.ndarray:
        check_flag("scale_features", self.scale_features)
        scale = root_mean_squares(X, weights) if self.scale_features else None
        self._feature_scale = scale
        data = self._as_data(X, weights)
        codes = self._learn(data)
        self._code_sizes = self._entry_loss().column_sizes(codes)
        # The KL divergence expects columns of large counts, and weights set the units.
        if scale is None and weights is None and self.beta_loss != KL:
            warn_if_few_columns_rule(data, getattr(self, "feature_names_in_", None))
        return codes

    def _in_user_units(self, fit: NMFFit) -> NMFFit:
        """Undo `scale_features`. Learnt components keep unit norm, and stay sorted."""
        if self._feature_scale is None:
            return fit
        fixed = self._fixed()
        components = fit.components * self._feature_scale
        norms = np.hypot.reduce(components, axis=1)
        components /= norms[:, None]
        components[: len(fixed)], norms[: len(fixed)] = fixed, 1
        sizes = np.hypot.reduce(fit.codes, axis=0) * norms
        sizes[: len(fixed)] = np.inf
        order, shrinkage = np.argsort(-sizes, kind="stable"), fit.shrinkage
        if shrinkage.prior is not None:
            prior = shrinkage.prior.in_basis(np.diag(norms)[:, order])
            shrinkage = shrinkage._replace(prior=prior)
        codes = (fit.codes * norms)[:, order]
        return fit._replace(
            codes=codes, components=components[order], shrinkage=shrinkage
        )

    def _learn(self, data: DataSummary, **access: Any) -> np.ndarray:
        """Set the attributes and return the codes. `access` reaches remote data."""
        options = self._check_parameters()
        model = NMFModel(**self._settings(), start=self._start(), **access)
        unit = self._start_reporting(data, self._loss_unit(data))
        warn_if_largely_negative(data)
        fit = self._in_user_units(model.fit(data, self._rank(model), options))

        self.__dict__.pop("stability_", None)
        if fit.stability is not None:
            self.stability_ = fit.stability
        self._store_validation(fit.validation, data)
        self._summary = self._generator = self._code_sizes = None
        self.components_, self.n_components_ = fit.components, len(fit.components)
        self._store_shrinkage(fit.shrinkage)
        error = fit.shrinkage.error * data.weight_unit
        self.reconstruction_err_ = model.entry_loss.reconstruction_error(
            error, data.unit
        )
        self._store_report(fit.report, unit)
        self._warn_if_rank_is_unclear(fit.validation, data.shape)
        if fit.n_uncovered:
            warn(
                f"The model is 0 at {fit.n_uncovered} positive entries of X, where the "
                "KL divergence is infinite; the reported loss counts each as large but "
                "finite. Raise n_components, n_nonzero_codes or n_nonzero_coefs, or "
                "use beta_loss='frobenius'."
            )
        return fit.codes

    def score(self, X: Any, y: Any = None, entry_weight: Any = None) -> float:
        """Return the negative loss on held-out entries, so that higher is better.

        The columns are split into ten folds, and each is predicted from codes that are
        fitted to the other nine. Unlike the reconstruction error this gets worse when
        the rank is too large, so a grid search can choose the rank.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The samples. NaN marks an entry that is missing.
        y : Ignored
            Present for use in pipelines.
        entry_weight : {array-like, sparse matrix} of the shape of X, default=None
            A non-negative weight on the loss of each entry.

        Returns
        -------
        score : float
            Minus the loss of those predictions, in the units of `loss_curve_`.
        """
        check_is_fitted(self)
        check_same_columns("entry_weight", entry_weight, column_names(X))
        X = self._validate(X, reset=False)
        with threads(self.n_jobs):
            weights = check_entry_weight(entry_weight, X.shape)
            data, constraint = self._as_data(X, weights), self._code_constraint()
            loss = held_out_loss(
                data,
                self._basis(),
                constraint,
                self._entry_loss(),
                self._prior(weights),
            )
        return -loss * self._loss_unit(data)

    def _loadings(self) -> list[np.ndarray]:
        return [self._basis()]

    def _shares(self) -> np.ndarray | None:
        sizes, basis = self._code_sizes, self._basis()
        codes = None if self._summary is None else RowSummary._make(self._summary).codes
        if self._fitted_with["beta_loss"] == KL:
            sizes = sizes if codes is None else codes.sum(axis=0)
            sums = basis.sum(axis=1)
            return None if sizes is None else term_shares(sizes, sums, degree=1)
        sizes = sizes if codes is None else row_norms(codes.T)
        return None if sizes is None else term_shares(sizes, row_norms(basis))

    def _share_note(self) -> str:
        if self._fitted_with["beta_loss"] == KL:
            return "its fraction of the fitted counts"
        return super()._share_note()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = self.beta_loss == KL
        return tags
