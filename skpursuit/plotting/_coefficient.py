"""The standardized coefficients of a model, or the frequencies of a selector."""

from typing import Any, Self

import numpy as np

from .._utils import check_count, names_or_numbers
from ._axes import AS_TYPED, label_inches, legend, panels, short_name
from ._estimators import last_step

# The columns of a summary that can be drawn, and the label of the axis for each.
_VALUE_NAMES = {
    "std_coef": "Standardized coefficient",
    "frequency": "Selection frequency",
    "importance": "Importance",
}


class CoefficientDisplay:
    """A bar for each feature or group: its standardized coefficient, or its frequency.

    Use :meth:`from_estimator` to make one.

    Parameters
    ----------
    values : array-like of shape (n_bars,)
        The lengths of the bars, from the top down.
    feature_names : array-like of shape (n_bars,), default=None
        The labels. None numbers the bars.
    value_name : str, default="Standardized coefficient"
        The label of the axis.
    threshold : float, default=None
        A value to mark. Shorter bars are grey.
    is_group : array-like of bool of shape (n_bars,), default=None
        The bars that show the spread of a group's effect, which has no sign.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes.
    figure_ : matplotlib Figure
        The figure.
    bars_ : matplotlib BarContainer
        The bars.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skpursuit import MatchingPursuitRegressor
    >>> from skpursuit.plotting import CoefficientDisplay
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> model = MatchingPursuitRegressor(3).fit(X, y)
    >>> CoefficientDisplay.from_estimator(model).feature_names
    ['bmi', 's5', 'bp']
    """

    def __init__(
        self,
        values: Any,
        *,
        feature_names: Any = None,
        value_name: str = "Standardized coefficient",
        threshold: float | None = None,
        is_group: Any = None,
    ) -> None:
        self.values = values
        self.feature_names = feature_names
        self.value_name = value_name
        self.threshold = threshold
        self.is_group = is_group

    def plot(self, ax: Any = None, *, max_bars: int = 20) -> Self:
        """Draw the bars.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a figure.
        max_bars : int, default=20
            The most bars.

        Returns
        -------
        self : object
            The display.
        """
        check_count("max_bars", max_bars)
        count, values = len(self.values), np.asarray(self.values, float)[:max_bars]
        names = names_or_numbers(self.feature_names, count)[:max_bars]
        labels = [short_name(name) for name in names]
        places = range(len(names))
        size = 5.5 + label_inches(labels), 1.2 + 0.24 * max(len(values), 4)
        (ax,) = panels(ax, size=size)
        colors = np.where(values < 0, "C1", "C0").astype(object)
        if self.threshold is not None:
            colors[values < self.threshold] = "0.7"
            label = f"Threshold: {self.threshold:.3g}"
            ax.axvline(self.threshold, color="black", linestyle="--", label=label)
        if self.is_group is not None and np.any(self.is_group[:max_bars]):
            colors[np.asarray(self.is_group, bool)[:max_bars]] = "C2"
            ax.fill([], [], "C2", label="Spread of a group's effect")
        self.bars_ = ax.barh(places, values, color=list(colors))
        ax.axvline(0, color="black", linewidth=0.6)
        ax.set_yticks(places, labels, **AS_TYPED)
        ax.set_ylim(max(len(values), 1) - 0.4, -0.6)
        note = f" ({len(values)} largest of {count})" * (len(values) < count)
        ax.set_xlabel(self.value_name + note, **AS_TYPED)
        if ax.get_legend_handles_labels()[0]:
            legend(ax)
        self.ax_, self.figure_ = ax, ax.figure
        return self

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        target: int | None = None,
        feature_names: Any = None,
        max_bars: int = 20,
        ax: Any = None,
    ) -> Self:
        """Draw a column of a fitted estimator's ``summary``, the largest bar first.

        Parameters
        ----------
        estimator : estimator
            A linear model or a selector of this package, or a pipeline or search that
            ends in one. Of an additive model, the importances are drawn.
        target : int, default=None
            The row of ``coef_`` to show. Several targets need one. For several classes,
            None shows each feature's largest coefficient, and names its class.
        feature_names : array-like of shape (n_features,), default=None
            The labels. None takes those that reach the model.
        max_bars : int, default=20
            The most bars.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a figure.

        Returns
        -------
        display : CoefficientDisplay
            The display.
        """
        model, _, names = last_step(estimator)
        if not hasattr(model, "summary") or hasattr(model, "components_"):
            raise TypeError(
                "estimator must be a linear or additive model or a selector of "
                f"skpursuit; got {type(model).__name__}."
            )
        options = {} if target is None else {"target": target}
        names = names if feature_names is None else feature_names
        summary = model.summary(feature_names=names, **options)
        table = summary.columns
        if "target" in table:
            raise ValueError("target must say which row of coef_ to show; got None.")
        column = next((name for name in _VALUE_NAMES if name in table), None)
        if column is None:
            raise ValueError(summary.notes[0])
        order = np.argsort(-np.abs(table[column]), kind="stable")
        labels = [table["feature"][i] for i in order]
        if "class" in table:
            pairs = zip(labels, table["class"][order], strict=True)
            labels = [f"{label} ({name})" for label, name in pairs]
        has_groups = column == "std_coef" and "n_columns" in table
        return cls(
            table[column][order],
            feature_names=labels,
            value_name=_VALUE_NAMES[column],
            threshold=getattr(model, "threshold_", None),
            is_group=table["n_columns"][order] > 1 if has_groups else None,
        ).plot(ax, max_bars=max_bars)
