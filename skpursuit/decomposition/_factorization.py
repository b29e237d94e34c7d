"""What the estimators of low-rank models share."""

import math
from typing import Any, ClassVar, Self

import numpy as np
import scipy.sparse as sp
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
)
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._dask import row_wise
from .._matrix import DataSummary, Observed, observe
from .._solvers.low_rank import (
    CodePrior,
    EntryLoss,
    FactorConstraint,
    FitReport,
    PursuitOptions,
    Shrinkage,
    SquaredEntryLoss,
    find_codes,
    prior_of_codes,
    underdetermined_rows,
)
from .._utils import (
    all_or_nothing,
    check_count,
    check_flag,
    check_n_jobs,
    check_non_negative,
    check_same_columns,
    check_samples,
    check_seed,
    check_values,
    check_verbose,
    column_names,
    is_auto,
    progress,
    report_result,
    set_loss_unit,
    threads,
    warn,
)
from ._rebuild import rebuild
from ._summary import ComponentSummaryMixin

# Noise around zero is below this fraction of the absolute sum; centred data has half.
_MAX_NEGATIVE_FRACTION = 0.25
# The rows that are enough to show how codes are spread.
_MAX_PRIOR_ROWS = 1000


def _as_prior(stored: tuple[Any, ...] | None, weights: Any) -> CodePrior | None:
    """A prior is stored as a plain tuple, so that a pickle names no private class."""
    if stored is None:
        return None
    prior = CodePrior._make(stored)
    # An entry without a weight counts as an average one of the fit.
    return prior._replace(weight=1.0) if weights is None else prior


def check_entry_weight(weights: Any, shape: tuple[int, ...]) -> Any:
    """Return the weights as a float64 array or CSR array, or None."""
    if weights is None:
        return None
    weights = check_values(
        weights,
        "entry_weight",
        accept_sparse="csr",
        dtype=np.float64,
        ensure_2d=False,
        allow_nd=True,
    )
    if weights.shape != shape:
        raise ValueError(
            f"entry_weight has shape {weights.shape}; give one weight for each entry "
            f"of X, which has shape {shape}."
        )
    if sp.issparse(weights):
        weights = sp.csr_array(weights, copy=True)
        weights.sum_duplicates()
    if weights.min() < 0:
        raise ValueError("entry_weight has negative values; use weights of 0 or more.")
    return weights


def warn_if_largely_negative(data: DataSummary) -> None:
    """Name the likely cause of data that non-negative factors cannot fit."""
    fraction = data.negative_fraction
    if fraction > _MAX_NEGATIVE_FRACTION:
        warn(
            f"Negative entries make up {fraction:.0%} of the absolute sum of X, and "
            "non-negative factors cannot represent them. The likely cause is a step "
            "that centres the data, such as StandardScaler or PCA earlier in the "
            "pipeline; use MinMaxScaler, MaxAbsScaler or no scaler.",
        )


class PursuitEstimator(BaseEstimator):
    """The parameters and the report of a run of the solver."""

    tol: float
    max_iter: int
    random_state: int | np.random.RandomState | None
    verbose: int
    n_jobs: int | None
    n_components_: int
    #: What a model that was stored before these existed gets: parameters, and the
    #: attributes of a fit.
    _later_parameters: ClassVar[dict[str, Any]] = {}
    _later_attributes: ClassVar[dict[str, Any]] = {}
    #: The parameters that `transform` depends on. It reads them from `_fitted_with`, so
    #: that only a fit changes a model.
    _transform_parameters: ClassVar[tuple[str, ...]] = ()

    def __setstate__(self, state: dict[str, Any]) -> None:
        fitted = self._later_attributes if "n_components_" in state else {}
        super().__setstate__(self._later_parameters | fitted | state)
        if "n_components_" in state and "_fitted_with" not in state:
            self._keep_parameters()

    def _keep_parameters(self) -> None:
        names = self._transform_parameters
        self._fitted_with = {name: getattr(self, name) for name in names}

    def _options(
        self, generator: np.random.RandomState | None = None, **settings: Any
    ) -> PursuitOptions:
        """Check the parameters of a run, which may go on with an earlier generator."""
        check_non_negative("tol", self.tol)
        check_count("max_iter", self.max_iter)
        check_verbose(self.verbose)
        check_n_jobs(self.n_jobs)
        if "correct_atoms" in settings:
            check_flag("correct_atoms", settings["correct_atoms"])
        generator = generator or check_seed(self.random_state)
        return PursuitOptions(self.tol, self.max_iter, generator, **settings)

    def _start_reporting(self, data: DataSummary, unit: float) -> float:
        """Return what turns the solver's loss into a mean; `unit` does so for a sum."""
        if not data.total_weight > 0:
            raise ValueError(
                "X has no observed entry: all are missing or have an entry_weight of 0."
            )
        set_loss_unit(unit / data.total_weight)
        return unit / data.total_weight

    def _forget_validation(self) -> None:
        """A refit with a given size must not show the curve of an earlier search."""
        for name in "validation_ranks_", "validation_loss_":
            self.__dict__.pop(name, None)

    def _store_report(self, report: FitReport, unit: float) -> None:
        self.optimality_ = max(float(report.optimality), 0.0)
        self.n_iter_ = len(report.loss_curve) - 1
        with np.errstate(over="ignore", invalid="ignore"):
            self.loss_curve_ = report.loss_curve * unit
        report_result(self.loss_curve_[-1], self.n_components_, report.start)
        if report.stalled:
            warn(
                f"{type(self).__name__} stalled at optimality {self.optimality_:.1e}, "
                f"above tol={self.tol:g}: coding the rows afresh undoes what updating "
                "the components gains, as happens when the codes must be sparse. The "
                "model is feasible but not optimal; allow more non-zeros in a code, or "
                "use fewer components.",
                ConvergenceWarning,
            )
        elif not report.converged:
            warn(
                f"{type(self).__name__} stopped at max_iter={self.max_iter} before its "
                f"progress fell to tol={self.tol:g}. The loss is "
                f"{self.loss_curve_[-1]:.4g} and the optimality "
                f"{self.optimality_:.1e}; raise max_iter or tol.",
                ConvergenceWarning,
            )


class Factorization(
    ComponentSummaryMixin,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
    PursuitEstimator,
):
    """``X ~ codes @ components_``, where X may have missing values and weights."""

    components_: np.ndarray

    def _validate(self, X: Any, reset: bool) -> Any:
        check_n_jobs(self.n_jobs)
        return check_samples(self, X, ensure_all_finite=False, reset=reset)

    def _as_data(self, X: Any, weights: Any) -> Observed:
        return observe(X, weights)

    def _entry_loss(self) -> EntryLoss:
        return SquaredEntryLoss()

    def _basis(self) -> np.ndarray:
        """The components as rows, in the units of `_as_data`."""
        return self.components_.reshape(self.n_components_, -1)

    def _code_constraint(self) -> FactorConstraint:
        """What a new row's codes must look like."""
        raise NotImplementedError

    def _factorize(self, X: Any, weights: Any) -> np.ndarray | None:
        """Set the attributes. Return the codes, if they are those of `transform`."""
        raise NotImplementedError

    def _prior(self, weights: Any) -> CodePrior | None:
        """The ridge on the codes of rows that come with these weights."""
        return None

    def _fallback_prior(self, weights: Any) -> CodePrior | None:
        """A ridge for the rows whose missing values leave them underdetermined."""
        return None

    def _learn_spread(self, X: Any, weights: Any, codes: np.ndarray | None) -> None:
        """Keep what `_fallback_prior` needs to know of the training data."""

    def _store(
        self, components: np.ndarray, report: FitReport, error: float, data: Observed
    ) -> None:
        """Keep a fit whose squared error, in the solver's units, is `error`."""
        self.components_, self.n_components_ = components, len(components)
        self.reconstruction_err_ = math.sqrt(error * data.weight_unit) * data.unit
        self._store_report(report, data.unit * data.unit / 2 / data.total_weight)

    @all_or_nothing
    def _fit(self, X: Any, entry_weight: Any, codes_wanted: bool) -> Any:
        check_same_columns("entry_weight", entry_weight, column_names(X))
        X = self._validate(X, reset=True)
        weights = check_entry_weight(entry_weight, X.shape)
        check_verbose(self.verbose)
        self._keep_parameters()
        with threads(self.n_jobs), progress(self):
            codes = self._factorize(X, weights)
            self.components_ = self.components_.astype(X.dtype, copy=False)
            self._learn_spread(X, weights, codes)
            if not codes_wanted:
                return None
            if codes is None:
                codes = self._codes(X, weights)
            return codes.astype(X.dtype, copy=False)

    def _codes(self, X: Any, weights: Any) -> np.ndarray:
        components = self._basis()
        data, constraint = self._as_data(X, weights), self._code_constraint()
        problem = data, components, constraint, self._entry_loss()
        codes = find_codes(*problem, self._prior(weights))
        prior = None if data.is_complete else self._fallback_prior(weights)
        if (
            prior is not None
            and (thin := underdetermined_rows(data, len(components))).any()
        ):
            codes[thin] = find_codes(*problem, prior)[thin]
        return codes

    def _transform(self, X: Any, entry_weight: Any) -> np.ndarray:
        check_is_fitted(self)
        check_same_columns("entry_weight", entry_weight, column_names(X))
        X = self._validate(X, reset=False)
        weights = check_entry_weight(entry_weight, X.shape)
        with threads(self.n_jobs):
            return self._codes(X, weights).astype(X.dtype, copy=False)

    @row_wise
    def inverse_transform(self, X: Any) -> np.ndarray:
        """Reconstruct samples from their codes.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_components)
            The codes.

        Returns
        -------
        X_original : ndarray of shape (n_samples, ...)
            The reconstructed samples.
        """
        check_is_fitted(self)
        flat = rebuild(X, self.components_.reshape(self.n_components_, -1))
        return flat.reshape(len(flat), *self.components_.shape[1:])

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


class WeightedFactorization(Factorization):
    """A factorization whose methods take missing entries and `entry_weight`."""

    alpha: float | str
    reconstruction_err_: float
    _later_parameters: ClassVar[dict[str, Any]] = {"alpha": "auto"}
    _later_attributes: ClassVar[dict[str, Any]] = {
        "alpha_": 0.0,
        "_code_prior": None,
        "_spread_prior": None,
    }

    def _given_alpha(self) -> float | None:
        """Return alpha, or None for "auto"."""
        if is_auto("alpha", self.alpha):
            return None
        check_non_negative("alpha", self.alpha)
        return float(self.alpha)

    def _store_shrinkage(self, shrinkage: Shrinkage) -> None:
        self.alpha_ = float(shrinkage.alpha)
        self._code_prior = None if shrinkage.prior is None else tuple(shrinkage.prior)
        self._spread_prior: tuple[Any, ...] | None = None

    def _learn_spread(self, X: Any, weights: Any, codes: np.ndarray | None) -> None:
        if self._code_prior is not None or self._given_alpha() is not None:
            return
        rows = slice(None, None, X.shape[0] // _MAX_PRIOR_ROWS + 1)
        if codes is not None:
            sample = codes[rows]
        else:
            sample = self._codes(X[rows], None if weights is None else weights[rows])
        weight = 1.0 if weights is None else float(weights.mean())
        self._spread_prior = self._implied_prior(sample, X.shape, weight)

    def _implied_prior(
        self, sample: np.ndarray, shape: tuple[int, ...], weight: float
    ) -> tuple[Any, ...] | None:
        """Return the prior that some codes of training data of this shape imply."""
        # Each row's code has taken up the noise of as many entries as it is long.
        spare = max(math.prod(shape[1:]) - self.n_components_, 1)
        noise = self.reconstruction_err_ / math.sqrt(weight * shape[0] * spare)
        prior = prior_of_codes(
            sample, self._code_constraint(), self._entry_loss(), noise, weight
        )
        return None if prior is None else tuple(prior)

    def _prior(self, weights: Any) -> CodePrior | None:
        return _as_prior(self._code_prior, weights)

    def _fallback_prior(self, weights: Any) -> CodePrior | None:
        return _as_prior(self._spread_prior, weights)

    def fit(self, X: Any, y: Any = None, entry_weight: Any = None) -> Self:
        """Learn the components.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features, ...)
            The training data. NaN marks an entry that is missing. An entry that a
            sparse matrix does not store is an observed zero.
        y : Ignored
            Present for use in pipelines.
        entry_weight : {array-like, sparse matrix} of the shape of X, default=None
            A non-negative weight on the loss of each entry.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        self._fit(X, entry_weight, codes_wanted=False)
        return self

    def fit_transform(self, X: Any, y: Any = None, entry_weight: Any = None) -> Any:
        """Learn the components, and return the codes that :meth:`transform` would.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features, ...)
            The training data. NaN marks an entry that is missing.
        y : Ignored
            Present for use in pipelines.
        entry_weight : {array-like, sparse matrix} of the shape of X, default=None
            A non-negative weight on the loss of each entry.

        Returns
        -------
        codes : ndarray of shape (n_samples, n_components)
            The codes.
        """
        return self._fit(X, entry_weight, codes_wanted=True)

    @row_wise
    def transform(self, X: Any, entry_weight: Any = None) -> Any:
        """Return the codes: the amounts of the components that best fit each sample.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features, ...)
            The samples. NaN marks an entry that is missing.
        entry_weight : {array-like, sparse matrix} of the shape of X, default=None
            A non-negative weight on the loss of each entry.

        Returns
        -------
        codes : ndarray of shape (n_samples, n_components)
            The codes, in the floating-point type of X.
        """
        return self._transform(X, entry_weight)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
