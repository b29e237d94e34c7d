"""The function of each column in an additive model."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._utils import column_index, names_or_numbers
from ._axes import AS_TYPED, legend, name_line, panels, short_name, tune_ticks
from ._estimators import last_step

# The most panels that are drawn unasked, bars in a panel, and marks in a rug.
_MAX_PANELS, _MAX_BARS, _MAX_MARKS = 12, 12, 500
# The entries of a legend that fit beside a panel.
_LEGEND_ROWS = 10
# The most characters in the name of a level, and in a line under a panel.
_MAX_LABEL, _MAX_TITLE = 20, 28


class Shape(NamedTuple):
    """A column's knots or levels, and the shape there, with a row for each class."""

    name: str
    points: Any
    values: np.ndarray
    #: For numbers: the shape at a missing one, if X has any, and the data for a rug.
    missing: np.ndarray | None = None
    rug: np.ndarray | None = None


def _short(label: Any) -> str:
    return short_name("(missing)" if label is None else str(label), _MAX_LABEL)


class ShapeDisplay:
    """A curve or bars for each column of an additive model, over a rug of the data.

    All panels have one scale, so their effects can be compared. Products of columns are
    not drawn. Use :meth:`from_estimator` to make one.

    Parameters
    ----------
    shapes : list of tuple
        For each panel: a name; an array of knots or a list of levels; the values there,
        with a row for each class; and optionally those at a missing number, and a rug.
    class_names : list of str, default=None
        The legend, for several classes.

    Attributes
    ----------
    axes_ : ndarray of matplotlib Axes
        A panel for each shape.
    figure_ : matplotlib Figure
        The figure.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skpursuit import AdditivePursuitRegressor
    >>> from skpursuit.plotting import ShapeDisplay
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> model = AdditivePursuitRegressor().fit(X, y)
    >>> len(ShapeDisplay.from_estimator(model, X, features=["bmi", "bp"]).axes_)
    2
    """

    def __init__(self, shapes: Any, *, class_names: Any = None) -> None:
        self.shapes = shapes
        self.class_names = class_names

    def _draw_curve(self, ax: Any, shape: Shape) -> None:
        for index, values in enumerate(shape.values):
            (line,) = ax.plot(shape.points, values, "o:" if len(values) == 2 else "-")
            if shape.missing is not None:
                style = {"color": line.get_color(), "linestyle": ":", "linewidth": 1}
                label = None if index else "missing"
                ax.axhline(shape.missing[index], label=label, **style)
        if shape.rug is not None:
            rug = shape.rug[:: len(shape.rug) // _MAX_MARKS + 1]
            style = {
                "color": "0.3",
                "alpha": 0.3,
                "transform": ax.get_xaxis_transform(),
            }
            ax.plot(rug, np.full(len(rug), 0.03), "|", **style)
        if shape.missing is not None:
            legend(ax)
        if np.asarray(shape.points).dtype.kind == "M":
            from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

            ax.xaxis.set_major_locator(
                locator := AutoDateLocator(minticks=3, maxticks=5)
            )
            ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
        elif len(shape.points) == 2:
            # A flag has no values between its two.
            ax.set_xticks(shape.points)
        elif hasattr(formatter := ax.xaxis.get_major_formatter(), "set_powerlimits"):
            # Labels of six digits would overlap.
            formatter.set_powerlimits((-4, 5))
        tune_ticks(ax, nbins=5)

    def _draw_bars(self, ax: Any, shape: Shape) -> str:
        """Draw the levels with the largest effects; return a note of any others."""
        values = np.asarray(shape.values)
        shown = np.argsort(-np.abs(values).max(axis=0), kind="stable")[:_MAX_BARS]
        shown = shown[np.argsort(values[0, shown], kind="stable")]
        width, places = 0.8 / len(values), np.arange(len(shown))
        for index, row in enumerate(values[:, shown]):
            ax.bar(places + (index + 0.5) * width - 0.4, row, width, color=f"C{index}")
        labels = [_short(shape.points[i]) for i in shown]
        style = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
        ax.set_xticks(
            places, labels, **AS_TYPED, **(style if sum(map(len, labels)) > 24 else {})
        )
        count = len(shape.points)
        return f"({len(shown)} of {count} levels)" * (len(shown) < count)

    def plot(self, ax: Any = None) -> Self:
        """Draw the shapes.

        Parameters
        ----------
        ax : matplotlib Axes or array of those, default=None
            One to divide, or one for each shape. None makes a figure.

        Returns
        -------
        self : object
            The display.
        """
        shapes = [Shape(*each) for each in self.shapes]
        self.axes_ = panels(ax, len(shapes), 3, (3.3, 2.7))
        for index, (panel, shape) in enumerate(zip(self.axes_, shapes, strict=True)):
            panel.axhline(0, color="0.85", linewidth=0.8, zorder=0)
            note = ""
            if isinstance(shape.points, list):
                note = self._draw_bars(panel, shape)
            else:
                self._draw_curve(panel, shape)
            name = short_name(shape.name, _MAX_TITLE)
            joint = " " if len(name + note) < _MAX_TITLE else "\n"
            panel.set_xlabel(name + joint + note if note else name, **AS_TYPED)
            if index % 3 == 0:
                panel.set_ylabel("Contribution")
        limits = [panel.get_ylim() for panel in self.axes_]
        for panel in self.axes_:
            panel.set_ylim(np.min(limits), np.max(limits))
        if self.class_names is not None:
            # Beside the first row, where many classes hide no curve.
            last = self.axes_[:3][-1]
            for index, name in enumerate(self.class_names):
                name_line(last.plot([], [], color=f"C{index}")[0], _short(name))
            style = {"loc": "upper left", "fontsize": "small", "borderaxespad": 0}
            count = math.ceil(len(self.class_names) / _LEGEND_ROWS)
            legend(last, bbox_to_anchor=(1.03, 1), ncols=count, **style)
        self.figure_ = self.axes_[0].figure
        return self

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any = None, *, features: Any = None, ax: Any = None
    ) -> Self:
        """Draw the shapes of a fitted additive model.

        Parameters
        ----------
        estimator : estimator
            A fitted :class:`~skpursuit.AdditivePursuitRegressor` or
            :class:`~skpursuit.AdditivePursuitClassifier`, or a pipeline or search that
            ends in one.
        X : {array-like, data frame} of shape (n_samples, n_features), default=None
            The data for the rugs. None marks the knots, which are quantiles.
        features : list of int or str, default=None
            The columns to draw. None is the 12 most important of those in use.
        ax : matplotlib Axes or array of those, default=None
            One to divide, or one for each column. None makes a figure.

        Returns
        -------
        display : ShapeDisplay
            The display.
        """
        estimator, X, names = last_step(estimator, X)
        if not hasattr(estimator, "contributions"):
            raise TypeError(
                f"estimator must be an additive model; got {type(estimator).__name__}."
            )
        check_is_fitted(estimator)
        count = estimator.n_features_in_
        names = names_or_numbers(names, count)
        if features is None:
            order = np.argsort(-estimator.feature_importances_[estimator.support_])
            features = estimator.support_[order][:_MAX_PANELS]
        features = features if np.ndim(features) else [features]
        columns = [column_index("features", each, names, count) for each in features]
        if not columns:
            raise ValueError("The model uses no column; name some in features.")
        data = (
            [None] * len(columns) if X is None else estimator._column_values(X, columns)
        )
        shapes = []
        for column, values in zip(columns, data, strict=True):
            points, shape, missing = estimator._main_effect(column)
            rug = None if isinstance(points, list) else points
            has_missing = values is not None and np.isnan(values).any()
            rug = rug if values is None else values[~np.isnan(values)]
            shapes.append(
                Shape(
                    names[column], points, shape, missing if has_missing else None, rug
                )
            )
        classes = getattr(estimator, "classes_", ())
        return cls(shapes, class_names=classes if len(classes) > 2 else None).plot(ax)
