"""`summary` of the linear estimators."""

from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.utils.validation import check_is_fitted

from .._solvers.linear import (
    MAX_MEASURED_COLUMNS,
    MAX_MEASURED_ROWS,
    quadratic_increases,
)
from .._utils import (
    Summary,
    as_text,
    check_flag,
    feature_labels,
    increase_note,
    loss_facts,
)
from ._features import whole_groups
from ._statistics import FitStatistics, blocks_of

# What the exponential of a coefficient is, by the name of the loss.
_RATIOS = {
    "logistic": "odds_ratio",
    "cox": "hazard_ratio",
    **dict.fromkeys(["poisson", "gamma", "tweedie"], "mean_ratio"),
}


class _Report:
    """The parts of one summary."""

    def __init__(self, model: Any, names: list[str], target: int | None) -> None:
        self.model, self.support = model, model.support_
        self.names = [names[j] for j in self.support]
        self.known = FitStatistics(**model._statistics or {})
        self.loss: str = model._loss_name()
        self.coef = np.atleast_2d(model.coef_)[:, self.support].astype(np.float64)
        count = len(self.coef)
        if target is not None and not (
            isinstance(target, Integral) and 0 <= target < count
        ):
            raise ValueError(
                f"target must be None, or say which of the {count} rows of coef_ to "
                f"show; got {target!r}."
            )
        self.target = 0 if count == 1 else target
        self.groups, self.labels = self.known.groups, self.known.group_labels

    def _increases(self, target: int) -> np.ndarray | None:
        """Return that of each group, or of each column if there are none."""
        known = self.known
        if known.increases is not None:
            return known.increases[0 if is_classifier(self.model) else target]
        if known.gram is None:
            return None
        coef = self.coef[target] * known.deviations
        groups = np.arange(len(coef)) if self.groups is None else self.groups
        result, used = np.zeros(groups.max() + 1), coef != 0
        if used.any():
            ridge = np.broadcast_to(known.ridges, self.coef.shape)[target, used]
            blocks = None if self.groups is None else blocks_of(groups[used])
            with np.errstate(over="ignore", invalid="ignore"):
                result[np.unique(groups[used])] = quadratic_increases(
                    known.gram[used][:, used], coef[used], ridge, blocks
                )
        return result

    def _rows(self, target: int | None, expand: bool) -> dict[str, np.ndarray]:
        """Return the table of one target or class, or with None that of all classes."""
        outputs = slice(None) if target is None else slice(target, target + 1)
        known, coef = self.known, self.coef[outputs]
        names = np.array(self.names, object)
        sizes = coef if known.deviations is None else coef * known.deviations
        owners = np.arange(len(names)) if self.groups is None else self.groups
        table = {"feature": names}
        if self.groups is not None:
            assert known.group_deviations is not None
            counts = np.bincount(owners)
            first = np.unique(owners, return_index=True)[1]
            labels = np.where(counts > 1, np.array(self.labels, object), names[first])
            table["group"] = labels[owners]
            if not expand:
                table = {"feature": labels, "n_columns": counts}
                coef = np.where(counts > 1, np.nan, coef[:, first])
                spread = known.group_deviations[outputs]
                sizes = np.where(counts > 1, spread, sizes[:, first])
                owners = np.arange(len(counts))
        largest = np.abs(sizes).argmax(axis=0), np.arange(len(owners))
        if target is None:
            # Of two equal sizes, the class that the feature speaks for is clearer.
            largest = (np.abs(sizes) + 1e-6 * sizes).argmax(axis=0), largest[1]
            table["class"] = self.model.classes_[largest[0]].astype(object)
        table["coef"], sizes = coef[largest], sizes[largest]
        if self.loss in _RATIOS:
            with np.errstate(over="ignore"):
                table[_RATIOS[self.loss]] = np.exp(table["coef"])
        keys = [-np.abs(sizes)]
        if known.deviations is not None:
            table["std_coef"] = sizes
        if expand and known.group_deviations is not None:
            keys += [owners, -known.group_deviations[outputs].max(axis=0)[owners]]
        if (increases := self._increases(target or 0)) is not None:
            table["loss_increase"] = increases[owners]
            keys.append(-table["loss_increase"])
        order = np.lexsort(keys if known.deviations is not None else [owners])
        order = order[np.isin(owners, owners[table["coef"] != 0])[order]]
        return {name: values[order] for name, values in table.items()}

    def table(self, expand: bool) -> dict[str, np.ndarray]:
        if self.target is not None or is_classifier(self.model):
            return self._rows(self.target, expand)
        parts = [self._rows(target, expand) for target in range(len(self.coef))]
        counts = [len(part["feature"]) for part in parts]
        return {"target": np.repeat(np.arange(len(parts)), counts)} | {
            name: np.concatenate([part[name] for part in parts]) for name in parts[0]
        }

    def _own(self, name: str) -> Any:
        """Return the part of an attribute for the target, if only one is shown."""
        value = getattr(self.model, name)
        is_split = np.ndim(self.model.n_nonzero_coefs_) and self.target is not None
        return value[self.target] if is_split else value

    def _span(self, name: str) -> Any:
        low, high = np.min(self._own(name)), np.max(self._own(name))
        return low.item() if low == high else f"{as_text(low)} to {as_text(high)}"

    def _validation(self) -> tuple[float, float] | None:
        """Return the held-out loss of the model, and that with no features or NaN."""
        sizes = getattr(self.model, "validation_sizes_", ())
        if not len(sizes) or np.ndim(size := self._own("n_nonzero_coefs_")):
            return None
        losses = self._own("validation_loss_")
        curve = dict(zip(np.asarray(sizes).tolist(), losses, strict=True))
        return curve.get(size, np.nan), curve.get(0, np.nan)

    def header(self) -> dict[str, Any]:
        model, header = self.model, dict[str, Any]()
        if self.known.n_samples is not None:
            header["Samples"] = self.known.n_samples
        if is_classifier(model) and self.target is not None:
            header["Class"] = str(model.classes_[self.target + (len(self.coef) == 1)])
        elif len(self.coef) > 1 and self.target is None:
            header["Classes" if is_classifier(model) else "Targets"] = len(self.coef)
        elif len(self.coef) > 1:
            header["Target"] = self.target
        used = np.arange(len(self.support))
        if self.target is not None and not is_classifier(model):
            used = whole_groups(np.flatnonzero(self.coef[self.target]), self.groups)[0]
        header["Features"] = f"{len(used)} of {model.n_features_in_}"
        if self.groups is not None:
            header["Groups"] = len(np.unique(self.groups[used]))
        if self.target is not None and self.loss != "cox":
            header["Intercept"] = float(np.ravel(model.intercept_)[self.target])
        for name in "alpha", "l1_alpha":
            if hasattr(model, f"{name}_"):
                header[name] = self._span(f"{name}_")
        if hasattr(model, "radius"):
            header |= {"alpha": model.alpha, "radius": model.radius}
        return header | loss_facts(
            self.loss,
            model.loss_curve_[-1],
            self._validation(),
            self.known.is_cross_validated,
        )

    def notes(self, table: dict[str, np.ndarray]) -> list[str]:
        known, notes = self.known, []
        if not len(table["feature"]):
            return ["The model uses no feature."]
        if known.deviations is None:
            return [
                "This model was saved by an earlier version, which kept no "
                "standardized coefficients, loss increases or names of groups. The "
                "rows are in the order of the columns; refit the model to rank them."
            ]
        notes.append("std_coef: the effect of one standard deviation of the feature.")
        if not self.model.fit_intercept or self.loss == "kullback-leibler":
            notes = ["std_coef: the coefficient times the feature's root mean square."]
        if "n_columns" in table:
            notes[0] += (
                " For a group, the spread of its joint effect; expand_groups=True lists"
                " its coefficients."
            )
        if "class" in table:
            notes.append(
                "class: the one with the largest effect; target picks another."
            )
        if "loss_increase" in table:
            is_exact = known.gram is not None and not (
                known.is_constrained or np.any(getattr(self.model, "l1_alpha_", 0))
            )
            what = "feature" if self.groups is None else "feature or group"
            n_rows = MAX_MEASURED_ROWS if known.is_sampled else None
            return [*notes, increase_note(what, is_exact, n_rows)]
        reason = f"for more than {MAX_MEASURED_COLUMNS} columns"
        if len(self.support) <= MAX_MEASURED_COLUMNS:
            reason = "under this loss"
        return [
            *notes,
            f"Rows are ranked by it: no loss increase is measured {reason}.",
        ]


class LinearSummaryMixin:
    """The method `summary`, for a model that keeps the fields of `FitStatistics`."""

    #: A plain dict, so that a pickle names no private class. Old pickles have None.
    _statistics: dict[str, Any] | None

    def _loss_name(self: Any) -> str:
        if is_classifier(self):
            return "logistic" if len(self.classes_) == 2 else "multinomial"
        return getattr(self, "_fitted_loss", "cox")

    def summary(
        self: Any,
        *,
        feature_names: Any = None,
        target: int | None = None,
        expand_groups: bool = False,
        max_rows: int | None = 25,
    ) -> Summary:
        """List the features or groups in use, the most important first.

        Read more in the :ref:`user guide <inspection>`.

        Parameters
        ----------
        feature_names : array-like of shape (n_features,), default=None
            The names. None takes those seen in :meth:`fit`, or numbers the features.
        target : int, default=None
            The row of `coef_` to show. None lists all targets, or for each feature the
            class on which it has the largest effect.
        expand_groups : bool, default=False
            Whether a group gets a row for each of its columns, in place of one.
        max_rows : int or None, default=25
            The most rows that are printed. ``to_frame()`` has them all.

        Returns
        -------
        summary : :ref:`Summary <inspection_summary>`
            It prints as a table, shows as HTML in a notebook, and has ``to_frame()``.
        """
        check_is_fitted(self)
        check_flag("expand_groups", expand_groups)
        report = _Report(self, feature_labels(self, feature_names), target)
        table = report.table(expand_groups)
        parts = report.header(), table, report.notes(table)
        return Summary(type(self).__name__, *parts, max_rows)
