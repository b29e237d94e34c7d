"""The parameters of `GreedyNMF`: their checks, and what they mean to the solver."""

from typing import Any

import numpy as np

from .._matrix import DataSummary, Observed
from .._solvers.low_rank import (
    EntryLoss,
    FactorConstraint,
    KLEntryLoss,
    NMFModel,
    PursuitOptions,
    RankValidation,
    SquaredEntryLoss,
)
from .._utils import (
    check_count,
    check_flag,
    check_option,
    check_same_columns,
    check_size,
    check_values,
    warn,
    what_to_write,
)
from ._factorization import WeightedFactorization
from ._feature_scale import divide_columns

KL = "kullback-leibler"
_LOSSES: dict[str, EntryLoss] = {"frobenius": SquaredEntryLoss(), KL: KLEntryLoss()}
# A model whose held-out loss is above this fraction of the size of X describes little.
_POOR_FIT = 0.5


class BaseNMF(WeightedFactorization):
    """What a fit and a stream share."""

    n_components: int | str
    solver: str
    beta_loss: str
    scale_features: bool
    n_nonzero_coefs: int | None
    n_nonzero_codes: int | None
    init: Any
    n_init: int
    correct_atoms: bool
    max_components: int
    warm_start: bool
    #: What the solver's columns have been divided by, or None.
    _feature_scale: np.ndarray | None
    _transform_parameters = "alpha", "beta_loss", "n_nonzero_codes"

    def _check_parameters(
        self, generator: np.random.RandomState | None = None
    ) -> PursuitOptions:
        check_size("n_components", self.n_components)
        check_option(
            "solver", self.solver, ["plain", "away", "pairwise", "fully_corrective"]
        )
        check_option("beta_loss", self.beta_loss, list(_LOSSES))
        check_count("n_nonzero_coefs", self.n_nonzero_coefs, optional=True)
        check_count("n_nonzero_codes", self.n_nonzero_codes, optional=True)
        check_count("n_init", self.n_init)
        check_count("max_components", self.max_components)
        check_flag("scale_features", self.scale_features)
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
                + what_to_write(name, given)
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

    def _scaled(self, rows: Any) -> Any:
        """Return samples or components in the solver's units."""
        scale = self._feature_scale
        return rows if scale is None else divide_columns(rows, scale)

    def _as_data(self, X: Any, weights: Any) -> Observed:
        return self._entry_loss().observe(self._scaled(X), weights)

    def _basis(self) -> np.ndarray:
        return self._scaled(self.components_)

    def _entry_loss(self) -> EntryLoss:
        name = self._fitted_with["beta_loss"]
        check_option("beta_loss", name, list(_LOSSES))
        return _LOSSES[name]

    def _loss_unit(self, data: DataSummary) -> float:
        return self._entry_loss().reported_unit(data.unit)

    def _code_constraint(self) -> FactorConstraint:
        limit = self._fitted_with["n_nonzero_codes"]
        return FactorConstraint.of_codes(limit, self.n_components_)

    def _start(self) -> np.ndarray | None:
        """Return the learnt components to start from, as the solver takes them."""
        rows = getattr(self, "components_", None) if self.warm_start else None
        if rows is None or rows.shape[1] != self.n_features_in_:
            if self.init is None:
                return None
            rows = self._given_components("init")
        # Those of an earlier fit begin with the fixed ones.
        for fixed in self._fixed():
            rows = rows[~np.isclose(rows, fixed, rtol=1e-6, atol=0).all(axis=1)]
        rows = self._scaled(rows)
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
            "fixed": self._scaled(self._fixed()),
            "n_init": self.n_init,
        }

    def _store_validation(
        self, validation: RankValidation | None, data: DataSummary
    ) -> None:
        self._forget_validation()
        if validation is not None:
            self.validation_ranks_ = validation.ranks
            with np.errstate(over="ignore", invalid="ignore"):
                self.validation_loss_ = validation.losses * self._loss_unit(data)

    def _warn_if_rank_is_unclear(
        self, validation: RankValidation | None, shape: tuple[int, int]
    ) -> None:
        if validation is None:
            return
        rank = validation.rank
        if not validation.is_clear:
            warn(
                f"n_components='auto' chose {rank}, but X has no clear rank: the "
                f"held-out loss is still falling at {validation.ranks[-1]}, as is "
                "usual for text and images. See validation_loss_, and set "
                "n_components to the level of detail that you need."
            )
        elif rank == 1 < validation.ranks[-1] and validation.relative_loss > _POOR_FIT:
            warn(
                "n_components='auto' chose 1, but X has no clear rank: one component "
                "predicts little of it, and more do no better. X may be noise, or have "
                "too few non-zeros in a row to predict the others, as short texts do. "
                "Set n_components."
            )
        elif validation.losses[validation.ranks == rank] > validation.losses[0]:
            warn(
                f"n_components='auto' chose {rank}, but X has no clear rank: that "
                "predicts some columns better than the lowest rank does, and others "
                "much worse. This is usual where a source shows mostly in one column. "
                "See validation_loss_, and set n_components."
            )
        elif validation.ranks[0] < rank == self.max_components < min(shape):
            warn(
                f"n_components='auto' stopped at max_components={rank}, where the "
                "held-out loss was still falling. Raise that, or set n_components."
            )
