"""`GreedyNMF.partial_fit`."""

from typing import Any, Self

import numpy as np

from .._matrix import Observed, stack_rows
from .._solvers.low_rank import (
    CodePrior,
    PursuitOptions,
    RowSummary,
    StreamFit,
    StreamModel,
)
from .._utils import all_or_nothing, progress, set_loss_unit, threads, warn
from ._factorization import warn_if_largely_negative
from ._nmf_base import KL, BaseNMF

# Fewer rows than this say little about the rank of a stream.
_MIN_ROWS_FOR_RANK = 10


def _no_stream_path(what: str, remedy: str) -> ValueError:
    return ValueError(f"partial_fit does not support {what}. {remedy}, or call fit.")


class StreamingNMF(BaseNMF):
    """Learns from one block of rows after another."""

    #: A stream's `RowSummary`, as a plain tuple: a pickle names no private class.
    _summary: tuple[Any, ...] | None
    #: The source of a stream's random numbers.
    _generator: np.random.RandomState | None
    #: What a stream that follows `fit` needs to know of it.
    _code_sizes: np.ndarray | None

    def _check_stream_path(self, entry_weight: Any) -> None:
        if entry_weight is not None:
            raise _no_stream_path("entry_weight", "Leave it out")
        if self._given_alpha():
            raise _no_stream_path(f"alpha={self.alpha!r}", "Use alpha='auto'")
        needed = {
            "solver": "fully_corrective",
            "correct_atoms": True,
            "n_init": 1,
            "scale_features": False,
        }
        if self.beta_loss == KL:
            needed |= {"n_nonzero_coefs": None, "n_nonzero_codes": None}
        for name, value in needed.items():
            if getattr(self, name) != value:
                option = f"{name}={getattr(self, name)!r}"
                if name.startswith("n_nonzero"):
                    option += f" with beta_loss={KL!r}"
                raise _no_stream_path(option, f"Use {name}={value!r}")

    def _check_same_stream(self, model: StreamModel) -> None:
        """Refuse settings that the components or the summary contradict."""
        leading = self.components_[: len(model.fixed)]
        agrees = {
            "n_components": self.n_components in ("auto", self.n_components_),
            "fixed_components": np.array_equal(
                leading, model.fixed.astype(leading.dtype)
            ),
            "beta_loss": self._fitted_with["beta_loss"] == self.beta_loss,
            "scale_features": self._feature_scale is None,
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
            raise _no_stream_path("NaN in X", "Fill in the missing values first")
        warn_if_largely_negative(data)
        return data

    def _begin_stream(
        self, X: Any, options: PursuitOptions
    ) -> tuple[StreamFit, Observed]:
        self._feature_scale = None
        self._keep_parameters()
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
        else:
            self._warn_if_rank_is_unclear(fit.validation, data.shape)
        return fit, data

    def _continue_stream(
        self, X: Any, options: PursuitOptions
    ) -> tuple[StreamFit, Observed]:
        model = StreamModel(**self._settings())
        self._check_same_stream(model)
        self._keep_parameters()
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
        self.n_components_ = rank
        self._summary, self._code_sizes = tuple(summary), None
        self.alpha_, self._code_prior = 0.0, None
        self.__dict__.pop("stability_", None)
        # In units of the root of the loss, which the summary holds, the loss is 1.
        self.reconstruction_err_ = self._entry_loss().reconstruction_error(
            1, float(summary.error)
        )
        self.__dict__.setdefault("_spread_prior", None)
        n_entries = summary.n_rows * fit.components.shape[1]
        self._store_report(fit.report, self._loss_unit(data) / n_entries)

    def _fallback_prior(self, weights: Any) -> CodePrior | None:
        if self._summary is None or self._fitted_with["alpha"] != "auto":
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
        """Update the model with one more batch of rows.

        The first batch sets the floating-point type, and an "auto" rank. After
        :meth:`fit`, this continues from its components. The model keeps a compressed
        copy of the earlier rows; see :ref:`nmf_stream`.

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
