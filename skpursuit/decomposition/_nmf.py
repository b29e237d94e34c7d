"""Non-negative matrix factorization."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._dask import RemoteData, RemoteFactors, RowBlocks, gather_rows
from .._matrix import DataSummary, Observed, observe
from .._solvers.low_rank import (
    Divergence,
    EntryLoss,
    NonNegativeModel,
    Schedule,
    Side,
    SquaredEntryLoss,
    held_out_loss,
)
from .._utils import (
    all_or_nothing,
    check_count,
    check_flag,
    check_option,
    check_same_columns,
    check_size,
    check_values,
    column_names,
    is_dask,
    no_dask_path,
    progress,
    threads,
)
from ._factorization import (
    WeightedFactorization,
    check_entry_weight,
    warn_if_largely_negative,
)

_KL = "kullback-leibler"


class GreedyNMF(WeightedFactorization):
    """Non-negative matrix factorization by greedy pursuit.

    Finds non-negative codes ``W`` and components ``H`` for which ``W @ H`` is close to
    X on its observed entries. Rank-one atoms come from a non-negative power method on
    the residual, and earlier atoms are corrected as new ones arrive [1]_ [2]_. There is
    no initialization to choose, and the units of X do not matter.

    Read more in the :ref:`user guide <nmf>`.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        The rank, with any fixed components. "auto" takes the one that best predicts
        held-out entries, with the columns in like units, then fits all entries.
    alpha : float or "auto", default="auto"
        A ridge on the factors, which pulls the components toward zero and each code
        toward the mean code. It has no units. "auto" is 0 without gaps, and is
        otherwise chosen on held-out entries. See :ref:`gaps`.
    solver : str, default="fully_corrective"
        How the weights of the atoms change as each new atom arrives: "plain", "away",
        "pairwise" or "fully_corrective". Only the last adds atoms in blocks.
    beta_loss : {"frobenius", "kullback-leibler"}, default="frobenius"
        The squared error, which accepts small negative entries, or the generalized
        Kullback-Leibler divergence, which suits counts.
    n_nonzero_coefs : int, default=None
        The most non-zeros in a learnt component. None is no cap.
    n_nonzero_codes : int, default=None
        The most non-zeros in a sample's code. None is no cap.
    fixed_components : array-like of shape (n_fixed, n_features), default=None
        Non-negative components that stay as given, and come first.
    correct_atoms : bool, default=True
        Whether to refit earlier components as new ones arrive.
    max_components : int, default=100
        The largest rank that "auto" tries.
    warm_start : bool, default=False
        Whether to start from the components of the last fit, and add to them or drop
        the weakest.
    tol : float, default=1e-4
        Stop once an iteration lowers the loss by no more than this share of it, and
        `optimality_` is no larger.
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
    components_ : ndarray of shape (n_components, n_features)
        The fixed components, then rows of unit norm, ordered by the norm of their codes
        on the training data.
    n_components_ : int
        The rank.
    alpha_ : float
        The ridge, which :meth:`transform` applies too.
    reconstruction_err_ : float
        The root of the weighted sum of squared errors on the training data, or of twice
        the divergence.
    validation_ranks_ : ndarray of int
        With "auto", the ranks tried, in increasing order.
    validation_loss_ : ndarray of float
        With "auto", their losses on the held-out entries, in the units of
        `loss_curve_`.
    optimality_ : float
        The share of the loss that one more update of the components would remove. The
        codes are exact, so zero is a stationary point.
    n_iter_ : int
        The iterations of correction at the full rank.
    loss_curve_ : ndarray of shape (``n_iter_`` + 1,)
        The weighted mean over the entries of half the squared error, or of the
        divergence, with any ridge, for the best model so far: on reaching the full
        rank, and after each iteration.
    n_features_in_ : int
        The number of features seen in :meth:`fit`.
    feature_names_in_ : ndarray of shape (``n_features_in_``,)
        Their names, if X had string column names.

    References
    ----------
    .. [1] R. Khanna, M. Tschannen and M. Jaggi, "Pursuits in structured non-convex
       matrix factorizations", 2016.
    .. [2] F. Locatello, M. Tschannen, G. Rätsch and M. Jaggi, "Greedy algorithms for
       cone constrained optimization with convergence guarantees", 2017.

    Examples
    --------
    >>> import numpy as np
    >>> from skpursuit import GreedyNMF
    >>> rng = np.random.default_rng(0)
    >>> X = rng.exponential(size=(200, 4)) @ rng.exponential(size=(4, 30))
    >>> X += rng.normal(scale=0.1, size=X.shape)
    >>> X[rng.random(X.shape) < 0.2] = np.nan
    >>> GreedyNMF().fit_transform(X).shape
    (200, 4)
    """

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        alpha: float | str = "auto",
        solver: str = "fully_corrective",
        beta_loss: str = "frobenius",
        n_nonzero_coefs: int | None = None,
        n_nonzero_codes: int | None = None,
        fixed_components: Any = None,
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
        self.n_nonzero_coefs = n_nonzero_coefs
        self.n_nonzero_codes = n_nonzero_codes
        self.fixed_components = fixed_components
        self.correct_atoms = correct_atoms
        self.max_components = max_components
        self.warm_start = warm_start
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state
        self.verbose = verbose
        self.n_jobs = n_jobs

    def _check_parameters(self) -> Schedule:
        check_size("n_components", self.n_components)
        check_option(
            "solver", self.solver, ["plain", "away", "pairwise", "fully_corrective"]
        )
        check_option("beta_loss", self.beta_loss, ["frobenius", _KL])
        check_count("n_nonzero_coefs", self.n_nonzero_coefs, optional=True)
        check_count("n_nonzero_codes", self.n_nonzero_codes, optional=True)
        check_count("max_components", self.max_components)
        check_flag("warm_start", self.warm_start)
        return self._schedule(correct_atoms=self.correct_atoms)

    def _fixed(self) -> np.ndarray:
        if self.fixed_components is None:
            return np.empty((0, self.n_features_in_))
        fixed = check_values(
            self.fixed_components, "fixed_components", dtype=np.float64
        )
        if fixed.shape[1] != self.n_features_in_:
            raise ValueError(
                f"fixed_components has {fixed.shape[1]} columns and X has "
                f"{self.n_features_in_}; each row must be as long as a row of X."
            )
        names = getattr(self, "feature_names_in_", None)
        check_same_columns("fixed_components", self.fixed_components, names)
        if fixed.min() < 0 or not fixed.any(axis=1).all():
            raise ValueError(
                "fixed_components must be non-negative, with no row of zeros."
            )
        if not isinstance(self.n_components, str) and len(fixed) > self.n_components:
            raise ValueError(
                f"fixed_components has {len(fixed)} rows, and they count toward "
                f"n_components={self.n_components}; raise that."
            )
        return fixed

    def _as_data(self, X: Any, weights: Any) -> Observed:
        if self.beta_loss != _KL:
            return observe(X, weights)
        data = observe(sp.csr_array(X, dtype=np.float64), weights)
        if data.values.values.min(initial=0) < 0:
            raise ValueError(
                f"Negative values in data passed to GreedyNMF: beta_loss={_KL!r} needs "
                "a non-negative X. Clip it at zero, or use beta_loss='frobenius'."
            )
        return data

    def _objective(self) -> EntryLoss:
        return Divergence() if self.beta_loss == _KL else SquaredEntryLoss()

    def _loss_unit(self, data: DataSummary) -> float:
        return data.unit if self.beta_loss == _KL else data.unit * data.unit / 2

    def _code_side(self) -> Side:
        return Side.of_codes(self.n_nonzero_codes, self.n_components_)

    def _model(self) -> NonNegativeModel:
        previous = getattr(self, "components_", None) if self.warm_start else None
        if previous is not None and previous.shape[1] != self.n_features_in_:
            previous = None
        return NonNegativeModel(
            objective=self._objective(),
            solver=self.solver,
            n_nonzero_codes=self.n_nonzero_codes,
            n_nonzero_coefs=self.n_nonzero_coefs,
            alpha=self._given_alpha(),
            max_rank=self.max_components,
            fixed=self._fixed(),
            start=previous,
        )

    def _check_dask_path(self, entry_weight: Any) -> None:
        self._check_parameters()
        if self._given_alpha():
            raise no_dask_path(f"alpha={self.alpha!r}", "Use alpha='auto'")
        if entry_weight is not None:
            raise no_dask_path("entry_weight", "Leave it out")
        defaults = vars(GreedyNMF())
        for name in "solver", "beta_loss", "n_nonzero_codes", "correct_atoms":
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
        with threads(self.n_jobs), progress(self):
            data = RemoteData.survey(blocks)
            self._learn(data, make_factors=RemoteFactors, draw_rows=gather_rows)
        self.components_ = self.components_.astype(dtype, copy=False)

    def _factorize(self, X: Any, weights: Any) -> np.ndarray:
        return self._learn(self._as_data(X, weights))

    def _learn(self, data: DataSummary, **access: Any) -> np.ndarray:
        """Set the attributes and return the codes. `access` reaches remote data."""
        schedule = self._check_parameters()
        model = replace(self._model(), **access)
        unit = self._start_reporting(data, self._loss_unit(data))
        warn_if_largely_negative(data)
        rank = None if isinstance(self.n_components, str) else int(self.n_components)
        fit = model.fit(data, rank, schedule)

        self._forget_validation()
        if fit.validation is not None:
            self.validation_ranks_ = fit.validation.ranks
            with np.errstate(over="ignore", invalid="ignore"):
                self.validation_loss_ = fit.validation.losses * self._loss_unit(data)
        self.components_, self.n_components_ = fit.components, len(fit.components)
        self._store_shrinkage(fit.shrinkage)
        error = fit.shrinkage.error * data.weight_unit
        if self.beta_loss == _KL:
            self.reconstruction_err_ = math.sqrt(2 * error * data.unit)
        else:
            self.reconstruction_err_ = math.sqrt(error) * data.unit
        self._store_report(fit.report, unit)
        return fit.codes

    def score(self, X: Any, y: Any = None, entry_weight: Any = None) -> float:
        """Say how well the components predict entries that the codes have not seen.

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
            data, side = self._as_data(X, weights), self._code_side()
            loss = held_out_loss(
                data, self.components_, side, self._objective(), self._prior(weights)
            )
        return -loss * self._loss_unit(data)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = self.beta_loss == _KL
        return tags
