"""`summary` of the factorizations."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._utils import Summary, check_count, feature_labels


def term_shares(*sizes: np.ndarray, degree: int = 2) -> np.ndarray:
    """Return each rank-one term's fraction of all, from the norms of its factors."""
    scaled = [each / (each.max(initial=0) or 1) for each in sizes]
    terms = np.prod(scaled, axis=0, dtype=np.float64) ** degree
    return terms / (terms.sum() or 1)


def row_norms(rows: np.ndarray) -> np.ndarray:
    """Return Euclidean norms, which do not overflow."""
    return np.hypot.reduce(rows.reshape(len(rows), -1), axis=1, initial=0, dtype=float)


def _top(rows: np.ndarray, names: list[Any], count: int, sign: int) -> list[list[Any]]:
    """List for each row the names of one sign among its largest entries."""
    largest = np.argsort(-np.abs(rows), axis=1, kind="stable")[:, :count]
    return [
        [names[j] for j in columns if sign * row[j] > 0]
        for row, columns in zip(rows, largest, strict=True)
    ]


class ComponentSummaryMixin:
    """The method `summary`, for a model with `components_`."""

    def _shares(self) -> np.ndarray | None:
        """Each component's part of the fit, if that is known."""
        raise NotImplementedError

    def _share_note(self) -> str:
        return "its term's sum of squares, as a fraction of those of all terms"

    def _loadings(self: Any) -> list[np.ndarray]:
        """For each axis of a sample, the rows by which its entries are ranked."""
        return [self.components_]

    def summary(
        self: Any,
        *,
        feature_names: Any = None,
        n_top: int = 8,
        max_rows: int | None = 25,
    ) -> Summary:
        """List each component's part of the fit and its largest features.

        Read more in the :ref:`user guide <inspection_components>`.

        Parameters
        ----------
        feature_names : array-like of shape (n_features,), default=None
            The names, such as a vectorizer's ``get_feature_names_out()``. None takes
            those seen in :meth:`fit`, or numbers the features.
        n_top : int, default=8
            The most features that are named for a component.
        max_rows : int or None, default=25
            The most rows that are printed. ``to_frame()`` has them all.

        Returns
        -------
        summary : :ref:`Summary <inspection_summary>`
            It prints as a table, shows as HTML in a notebook, and has ``to_frame()``.
        """
        check_is_fitted(self)
        check_count("n_top", n_top)
        (rows, *others), names = self._loadings(), feature_labels(self, feature_names)
        table: dict[str, Any] = {"component": np.arange(len(rows))}
        if (shares := self._shares()) is not None:
            table["share"], notes = shares, [f"share: {self._share_note()}."]
        else:
            notes = [
                "The components' shares of the fit are not known: the model was saved "
                "by an earlier version, or fitted on Dask."
            ]
        if hasattr(self, "stability_"):
            table["stability"] = self.stability_
            notes.append("stability: the mean cosine with its match from other starts.")
        table["n_nonzero"] = np.count_nonzero(rows, axis=1)
        table["top_features"] = _top(rows, names, n_top, 1)
        if any(negative := _top(rows, names, n_top, -1)):
            table["top_negative"] = negative
        for axis, factor in enumerate(others, start=2):
            table[f"top_of_axis_{axis}"] = _top(
                factor, [*range(factor.shape[1])], n_top, 1
            )
        header = {"Components": len(rows), "Features": len(names)}
        header["Reconstruction error"] = self.reconstruction_err_
        if getattr(self, "alpha_", 0):
            header["alpha"] = self.alpha_
        return Summary(type(self).__name__, header, table, notes, max_rows)
