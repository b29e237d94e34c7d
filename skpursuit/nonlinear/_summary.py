"""`summary` of the additive models."""

from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.utils.validation import check_is_fitted

from .._solvers.additive import AdditiveFit, column_effects
from .._solvers.linear import MAX_MEASURED_COLUMNS, MAX_MEASURED_ROWS
from .._utils import Summary, feature_labels, increase_note, loss_facts

# A column may interact with dozens; so many are printed.
_MAX_PARTNERS = 2


def additive_statistics(fit: AdditiveFit, support: np.ndarray) -> dict[str, Any]:
    """Return what `summary` needs of a fit, in plain containers."""
    (outcome,) = fit.linear.outcomes
    problem, curve = outcome.problem, outcome.validation
    n_terms, increases = column_effects(fit.linear, support)
    validation = None
    if curve is not None and curve.chosen is not None:
        validation = curve.chosen, curve.losses[0] if curve.sizes[0] == 0 else np.nan
    return {
        "n_terms": n_terms,
        "increases": increases,
        "is_exact": problem.loss.is_quadratic
        and not (problem.penalty.l1 or problem.constraint.is_bounded),
        "is_sampled": problem.design.n_rows > MAX_MEASURED_ROWS,
        "l1_alpha": problem.penalty.l1
        * problem.loss.value_unit
        / (problem.loss.unit or 1),
        "validation": validation,
    }


class AdditiveSummaryMixin:
    """The method `summary`, for a model that keeps `additive_statistics`."""

    #: None in an old pickle.
    _statistics: dict[str, Any] | None

    def _shape_kind(self: Any, column: int) -> str:
        points, shape, _ = self._main_effect(column)
        if isinstance(points, list):
            return f"{len(points)} levels"
        steps = np.diff(shape) / (np.abs(shape).max(initial=0) or 1)
        if len(shape) > 1:
            return "curves"
        rises, falls = (steps > 1e-9).any(), (steps < -1e-9).any()
        return ["flat", "rising", "falling", "up and down"][rises + 2 * falls]

    def _partners(self: Any, column: int) -> np.ndarray:
        """List the columns that one interacts with, the most important first."""
        pairs = self.interactions_[(self.interactions_ == column).any(axis=1)]
        others = pairs[pairs != column]
        return others[np.argsort(-self.feature_importances_[others], kind="stable")]

    def _summary_header(self: Any) -> dict[str, Any]:
        known = self._statistics or {}
        header = {"Features": f"{len(self.support_)} of {self.n_features_in_}"}
        header |= {"Terms": self.n_terms_, "alpha": self.alpha_}
        if known:
            header["l1_alpha"] = known["l1_alpha"]
        if is_classifier(self):
            loss = "logistic" if len(self.classes_) == 2 else "multinomial"
        else:
            loss = self._fitted_loss
        validation = known.get("validation")
        return header | loss_facts(loss, self.loss_curve_[-1], validation, True)

    def summary(
        self: Any, *, feature_names: Any = None, max_rows: int | None = 25
    ) -> Summary:
        """List the columns in use, the most important first.

        Read more in the :ref:`user guide <inspection>`.

        Parameters
        ----------
        feature_names : array-like of shape (n_features,), default=None
            The names. None takes those seen in :meth:`fit`, or numbers the features.
        max_rows : int or None, default=25
            The most rows that are printed. ``to_frame()`` has them all.

        Returns
        -------
        summary : :ref:`Summary <inspection_summary>`
            It prints as a table, shows as HTML in a notebook, and has ``to_frame()``.
        """
        check_is_fitted(self)
        names, known = feature_labels(self, feature_names), self._statistics
        support = self.support_
        importances = self.feature_importances_[support]
        table: dict[str, Any] = {
            "feature": [names[j] for j in support],
            "shape": [self._shape_kind(j) for j in support],
            "importance": importances,
        }
        notes = [
            "importance: the standard deviation of its effect, scaled to sum to 1."
        ]
        if known is None:
            notes.append(
                "This model was saved by an earlier version, which kept no loss "
                "increases or cross-validated score; refit it to get them."
            )
        else:
            table["n_terms"] = known["n_terms"]
            if known["increases"] is None:
                limit = MAX_MEASURED_COLUMNS
                notes.append(f"No loss increase is measured for over {limit} terms.")
            else:
                table["loss_increase"] = known["increases"]
                n_rows = MAX_MEASURED_ROWS if known["is_sampled"] else None
                notes.append(increase_note("feature", known["is_exact"], n_rows))
        if len(self.interactions_):
            table["interacts_with"] = [
                [names[k] for k in self._partners(j)] for j in support
            ]
        order = np.lexsort([-importances, -table.get("loss_increase", importances)])
        table = {
            name: [each[i] for i in order] if isinstance(each, list) else each[order]
            for name, each in table.items()
        }
        notes = notes if len(support) else ["The model uses no feature."]
        header = self._summary_header()
        return Summary(
            type(self).__name__, header, table, notes, max_rows, _MAX_PARTNERS
        )
