"""Non-negative matrix factorization."""

import math
from typing import Any, ClassVar, Self

import numpy as np
import scipy.sparse as sp
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._dask import RemoteData, RemoteFactors, RowBlocks, gather_rows
from .._matrix import DataSummary, Observed, observe, stack_rows
from .._solvers.low_rank import (
    CodePrior,
    EntryLoss,
    FactorConstraint,
    KLEntryLoss,
    NMFModel,
    PursuitOptions,
    RankValidation,
    RowSummary,
    SquaredEntryLoss,
    StreamFit,
    StreamModel,
    code_sizes,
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
    set_loss_unit,
    threads,
    warn,
)
from ._factorization import (
    WeightedFactorization,
    check_entry_weight,
    warn_if_largely_negative,
)

_KL = "kullback-leibler"
# Fewer rows than this say little about the rank of a stream.
_MIN_ROWS_FOR_RANK = 10


def _no_stream_path(what: str, remedy: str) -> ValueError:
    return ValueError(f"partial_fit does not support {what}. {remedy}, or call fit.")


class GreedyNMF(WeightedFactorization):
    """Non-negative matrix factorization by greedy pursuit.

    Finds non-negative codes ``W`` and components ``H`` for which ``W @ H`` is close to
    X on its observed entries. Rank-one atoms come from a non-negative power method on
    the residual, and earlier atoms are corrected as new ones arrive [1]_ [2]_. It needs
    no initialization, and the units of X do not matter.

    Read more in the :ref:`user guide <nmf>`.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        The rank, with any fixed components. "auto" takes the one that best predicts
        held-out entries, with the columns in like units, then fits all entries.
    alpha : float or "auto", default="auto"
        A ridge on the factors, which pulls the components toward zero and each code
        toward the mean code. It has no units. "auto" is 0 without missing values, and is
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
    init : array-like of shape (n_start, n_features), default=None
        Non-negative components to start from, beside the fixed ones. They set an "auto"
        rank; for a given one, atoms are added or the weakest dropped. None needs none.
    n_init : int, default=1
        The number of fits, of which the one with the least loss is kept. Those after
        the first take its rank and ridge, and start from random components.
    correct_atoms : bool, default=True
        Whether to refit earlier components as new ones arrive.
    max_components : int, default=100
        The largest rank that "auto" tries.
    warm_start : bool, default=False
        Whether to start from the components of the last fit, and add to them or drop
        the weakest.
    tol : float, default=1e-4
        Stop once an iteration lowers the loss by no more than this fraction of it, and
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
        on the training data. :meth:`partial_fit` keeps the order that they have.
    n_components_ : int
        The rank.
    alpha_ : float
        The ridge, which :meth:`transform` applies too.
    reconstruction_err_ : float
        The root of the weighted sum of squared errors on the training data, or of twice
        the divergence. After :meth:`partial_fit`, an estimate for the rows it has had.
    stability_ : ndarray of shape (n_components,)
        With `n_init` above 1, each component's mean cosine with its match in the
        other fits, when they are paired one to one. It is 1 if it always recurs.
    validation_ranks_ : ndarray of int
        With "auto", the ranks tried, in increasing order.
    validation_loss_ : ndarray of float
        With "auto", their losses on the held-out entries, in the units of
        `loss_curve_`.
    optimality_ : float
        The fraction of the loss that one more update of the components would remove. The
        codes are exact, so zero is a stationary point.
    n_iter_ : int
        The iterations of correction at the full rank, on all the data.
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

    #: A stream's `RowSummary`, as a plain tuple: a pickle names no private class.
    _summary: tuple[Any, ...] | None
    #: The source of a stream's random numbers.
    _generator: np.random.RandomState | None
    #: What a stream that follows `fit` needs to know of it.
    _code_sizes: np.ndarray | None
    _later_parameters: ClassVar[dict[str, Any]] = {
        **WeightedFactorization._later_parameters,
        "init": None,
        "n_init": 1,
    }
    _later_attributes: ClassVar[dict[str, Any]] = {
        **WeightedFactorization._later_attributes,
        "_code_sizes": None,
        "_fitted_loss": None,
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

    def _check_parameters(
        self, generator: np.random.RandomState | None = None
    ) -> PursuitOptions:
        check_size("n_components", self.n_components)
        check_option(
            "solver", self.solver, ["plain", "away", "pairwise", "fully_corrective"]
        )
        check_option("beta_loss", self.beta_loss, ["frobenius", _KL])
        check_count("n_nonzero_coefs", self.n_nonzero_coefs, optional=True)
        check_count("n_nonzero_codes", self.n_nonzero_codes, optional=True)
        check_count("n_init", self.n_init)
        check_count("max_components", self.max_components)
        check_flag("warm_start", self.warm_start)
        return self._options(generator, correct_atoms=self.correct_atoms)

    def _given_components(self, name: str) -> np.ndarray:
        """Return the rows of a parameter that holds components, or is None."""
        given = getattr(self, name)
        if given is None:
            return np.empty((0, self.n_features_in_))
        if isinstance(given, str):
            raise ValueError(
                f"{name} must be None or an array of components; got {given!r}."
            )
        rows = check_values(given, name, dtype=np.float64)
        if rows.shape[1] != self.n_features_in_:
            raise ValueError(
                f"{name} has {rows.shape[1]} columns and X has "
                f"{self.n_features_in_}; each row must be as long as a row of X."
            )
        check_same_columns(name, given, getattr(self, "feature_names_in_", None))
        if rows.min() < 0 or not rows.any(axis=1).all():
            raise ValueError(f"{name} must be non-negative, with no row of zeros.")
        return rows

    def _fixed(self) -> np.ndarray:
        fixed = self._given_components("fixed_components")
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

    def _entry_loss(self) -> EntryLoss:
        return KLEntryLoss() if self.beta_loss == _KL else SquaredEntryLoss()

    def _loss_unit(self, data: DataSummary) -> float:
        return data.unit if self.beta_loss == _KL else data.unit * data.unit / 2

    def _code_constraint(self) -> FactorConstraint:
        return FactorConstraint.of_codes(self.n_nonzero_codes, self.n_components_)

    def _start(self) -> np.ndarray | None:
        previous = getattr(self, "components_", None) if self.warm_start else None
        if previous is not None and previous.shape[1] == self.n_features_in_:
            return previous
        if self.init is None:
            return None
        rows = self._given_components("init")
        # Those of an earlier fit begin with the fixed ones.
        for fixed in self._fixed():
            rows = rows[~np.isclose(rows, fixed, rtol=1e-6, atol=0).all(axis=1)]
        return rows / np.hypot.reduce(rows, axis=1, keepdims=True)

    def _rank(self, model: NMFModel) -> int | None:
        """Return the rank, or None if it is to be searched for."""
        if not isinstance(self.n_components, str):
            return int(self.n_components)
        return None if self.init is None else len(model.first_components())

    def _settings(self) -> dict[str, Any]:
        """Return the fields of the solver's model, other than its start."""
        return {
            "entry_loss": self._entry_loss(),
            "solver": self.solver,
            "n_nonzero_codes": self.n_nonzero_codes,
            "n_nonzero_coefs": self.n_nonzero_coefs,
            "alpha": self._given_alpha(),
            "max_rank": self.max_components,
            "fixed": self._fixed(),
            "n_init": self.n_init,
        }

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
        codes = self._learn(self._as_data(X, weights))
        self._code_sizes = code_sizes(codes, self._entry_loss())
        return codes

    def _store_validation(
        self, validation: RankValidation | None, data: DataSummary
    ) -> None:
        self._forget_validation()
        if validation is not None:
            self.validation_ranks_ = validation.ranks
            with np.errstate(over="ignore", invalid="ignore"):
                self.validation_loss_ = validation.losses * self._loss_unit(data)

    def _learn(self, data: DataSummary, **access: Any) -> np.ndarray:
        """Set the attributes and return the codes. `access` reaches remote data."""
        options = self._check_parameters()
        model = NMFModel(**self._settings(), start=self._start(), **access)
        unit = self._start_reporting(data, self._loss_unit(data))
        warn_if_largely_negative(data)
        fit = model.fit(data, self._rank(model), options)

        self.__dict__.pop("stability_", None)
        if fit.stability is not None:
            self.stability_ = fit.stability
        self._store_validation(fit.validation, data)
        self._summary = self._generator = self._code_sizes = None
        self._fitted_loss = self.beta_loss
        self.components_, self.n_components_ = fit.components, len(fit.components)
        self._store_shrinkage(fit.shrinkage)
        error = fit.shrinkage.error * data.weight_unit
        if self.beta_loss == _KL:
            self.reconstruction_err_ = math.sqrt(2 * error * data.unit)
        else:
            self.reconstruction_err_ = math.sqrt(error) * data.unit
        self._store_report(fit.report, unit)
        return fit.codes

    def _check_stream_path(self, entry_weight: Any) -> None:
        if entry_weight is not None:
            raise _no_stream_path("entry_weight", "Leave it out")
        if self._given_alpha():
            raise _no_stream_path(f"alpha={self.alpha!r}", "Use alpha='auto'")
        needed = {"solver": "fully_corrective", "correct_atoms": True, "n_init": 1}
        if self.beta_loss == _KL:
            needed |= {"n_nonzero_coefs": None, "n_nonzero_codes": None}
        for name, value in needed.items():
            if getattr(self, name) != value:
                option = f"{name}={getattr(self, name)!r}"
                if name.startswith("n_nonzero"):
                    option += f" with beta_loss={_KL!r}"
                raise _no_stream_path(option, f"Use {name}={value!r}")

    def _check_same_stream(self, model: StreamModel) -> None:
        """Refuse settings that the components or the summary contradict."""
        leading = self.components_[: len(model.fixed)]
        agrees = {
            "n_components": self.n_components in ("auto", self.n_components_),
            "fixed_components": np.array_equal(
                leading, model.fixed.astype(leading.dtype)
            ),
            "beta_loss": self._fitted_loss in (None, self.beta_loss),
        }
        for name, is_same in agrees.items():
            if not is_same:
                raise ValueError(
                    f"{name} has changed since the model was fitted, so partial_fit "
                    "cannot go on. Set it back, or start again with fit or a clone."
                )

    def _as_complete_data(self, X: Any) -> Observed:
        data = self._as_data(X, None)
        if not data.is_complete:
            raise _no_stream_path("NaN in X", "Fill the gaps first")
        warn_if_largely_negative(data)
        return data

    def _begin_stream(
        self, X: Any, options: PursuitOptions
    ) -> tuple[StreamFit, Observed]:
        model = StreamModel(**self._settings(), start=self._start())
        # The summary may keep these rows, and the caller may reuse their memory.
        rows = stack_rows(X[:0], X, X.dtype)
        data = self._as_complete_data(rows)
        self._start_reporting(data, self._loss_unit(data))
        fit = model.begin(rows, data, self._rank(model), options)
        self._store_validation(fit.validation, data)
        enough = max(_MIN_ROWS_FOR_RANK, 2 * len(fit.components))
        if fit.validation is not None and X.shape[0] < enough:
            warn(
                f"n_components='auto' chose {len(fit.components)} for the whole stream "
                f"from a first block of only {X.shape[0]} row(s). Begin with a larger "
                "block, or set n_components."
            )
        return fit, data

    def _continue_stream(
        self, X: Any, options: PursuitOptions
    ) -> tuple[StreamFit, Observed]:
        model = StreamModel(**self._settings())
        self._check_same_stream(model)
        if self._summary is None:
            block = self._as_data(X, None)
            summary = model.summary_of_fit(self.components_, self._code_sizes, block)
        else:
            summary = RowSummary._make(self._summary)
        rows = stack_rows(summary.rows, X, self.components_.dtype)
        data = self._as_complete_data(rows)
        n_entries = (summary.n_rows + X.shape[0]) * X.shape[1]
        set_loss_unit(self._loss_unit(data) / n_entries)
        return model.update(rows, data, self.components_, summary, options), data

    def _store_stream(self, fit: StreamFit, data: Observed) -> None:
        summary, rank = fit.summary, len(fit.components)
        self.components_ = fit.components.astype(summary.rows.dtype, copy=False)
        self.n_components_, self._fitted_loss = rank, self.beta_loss
        self._summary, self._code_sizes = tuple(summary), None
        self.alpha_, self._code_prior = 0.0, None
        self.__dict__.pop("stability_", None)
        self.reconstruction_err_ = float(summary.error)
        if self.beta_loss == _KL:
            self.reconstruction_err_ = math.sqrt(2 * summary.error)
        self.__dict__.setdefault("_spread_prior", None)
        n_entries = summary.n_rows * fit.components.shape[1]
        self._store_report(fit.report, self._loss_unit(data) / n_entries)

    def _fallback_prior(self, weights: Any) -> CodePrior | None:
        if self._summary is None or self._given_alpha() is not None:
            return super()._fallback_prior(weights)
        summary = RowSummary._make(self._summary)
        if summary.n_rows <= 2 * self.n_components_:
            # The components fit so few rows too well to show the noise.
            return super()._fallback_prior(weights)
        shape = summary.n_rows, self.n_features_in_
        prior = self._implied_prior(summary.typical_codes(), shape, 1.0)
        return None if prior is None else CodePrior._make(prior)

    @all_or_nothing
    def partial_fit(self, X: Any, y: Any = None, entry_weight: Any = None) -> Self:
        """Learn from one more block of rows, beside a summary of the earlier ones.

        The first block sets the precision, and an "auto" rank. After :meth:`fit` this
        goes on from its components. See :ref:`nmf_stream`.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Any number of rows, without NaN.
        y : Ignored
            Present for use in pipelines.
        entry_weight : None
            Only :meth:`fit` takes weights.

        Returns
        -------
        self : object
            The updated estimator.
        """
        options = self._check_parameters(getattr(self, "_generator", None))
        self._check_stream_path(entry_weight)
        is_first = not hasattr(self, "components_")
        X = self._validate(X, reset=is_first)
        learn = self._begin_stream if is_first else self._continue_stream
        with threads(self.n_jobs), progress(self):
            self._store_stream(*learn(X, options))
        self._generator = options.random_state
        return self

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
            data, constraint = self._as_data(X, weights), self._code_constraint()
            loss = held_out_loss(
                data,
                self.components_,
                constraint,
                self._entry_loss(),
                self._prior(weights),
            )
        return -loss * self._loss_unit(data)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = self.beta_loss == _KL
        return tags
