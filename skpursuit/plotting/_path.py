"""The coefficients along a greedy path."""

from typing import Any, Self

import numpy as np
from scipy.optimize import isotonic_regression

from .._utils import check_count, column_names
from ._axes import AS_TYPED, name_line, names_or_numbers, panels, tune_ticks

# The height of a line of text, as a fraction of the axes.
_LABEL_HEIGHT = 0.05


def _spread(heights: np.ndarray, spacing: float) -> np.ndarray:
    """Move labels as little as possible, until they are `spacing` apart."""
    order, steps = heights.argsort(), spacing * np.arange(len(heights))
    result = np.empty(len(heights))
    result[order] = isotonic_regression(heights[order] - steps).x + steps
    return result


def _heights_in(ax: Any, values: np.ndarray) -> np.ndarray:
    """Return where values lie on the vertical axis, of any scale, from 0 to 1."""
    scale = ax.yaxis.get_transform()
    low, high = scale.transform(np.array(ax.get_ylim()))
    return np.nan_to_num((scale.transform(values) - low) / (high - low)).clip(0, 1)


class PathDisplay:
    """The coefficients of a linear model, against its maximum number of features.

    Use :meth:`from_estimator` to make one.

    Parameters
    ----------
    coef : array-like of shape (n_sizes, n_features)
        The coefficients for each maximum number of features, from 0 on.
    feature_names : array-like of shape (n_features,), default=None
        The labels. None numbers the features.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes.
    figure_ : matplotlib Figure
        The figure.
    lines_ : list of matplotlib Line2D
        A line for each feature that is ever in use, in the order of entry.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skpursuit import MatchingPursuitRegressor
    >>> from skpursuit.plotting import PathDisplay
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> display = PathDisplay.from_estimator(MatchingPursuitRegressor(3), X, y)
    >>> [line.get_label() for line in display.lines_]
    ['bmi', 's5', 'bp']
    """

    def __init__(self, coef: Any, *, feature_names: Any = None) -> None:
        self.coef = coef
        self.feature_names = feature_names

    def plot(self, ax: Any = None, *, max_labels: int = 15) -> Self:
        """Draw the path.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a figure.
        max_labels : int, default=15
            The first so many features to enter are named; the others are grey.

        Returns
        -------
        self : object
            The display.
        """
        check_count("max_labels", max_labels)
        coef = np.asarray(self.coef)
        names = names_or_numbers(self.feature_names, coef.shape[1])
        used = np.flatnonzero(coef.any(axis=0))
        entry_sizes = (coef != 0).argmax(axis=0)
        used = used[np.argsort(entry_sizes[used], kind="stable")]
        (ax,) = panels(ax)
        ax.axhline(0, color="black", linewidth=0.6)
        self.lines_ = []
        for place, column in enumerate(used):
            faint = {"color": "0.8", "zorder": 1} if place >= max_labels else {}
            start = max(entry_sizes[column] - 1, 0)
            sizes = np.arange(start, len(coef))
            (line,) = ax.plot(sizes, coef[start:, column], ".-", **faint)
            name_line(line, names[column])
            self.lines_.append(line)
        if len(used):
            ends = coef[-1, used[:max_labels]]
            spacing = min(_LABEL_HEIGHT, 1 / len(ends))
            heights = _spread(_heights_in(ax, ends), spacing)
            # Shift the labels back within the axes.
            heights += max(-heights.min(), 0) - max(heights.max() - 1, 0)
            for line, end, height in zip(self.lines_, ends, heights, strict=False):
                ax.annotate(
                    line.get_label(),
                    (len(coef) - 1, end),
                    (1.02, height),
                    textcoords="axes fraction",
                    color=line.get_color(),
                    va="center",
                    arrowprops={"arrowstyle": "-", "color": "0.8", "relpos": (0, 0.5)},
                    **AS_TYPED,
                )
        ax.set(xlabel="Maximum number of features", ylabel="Coefficient")
        tune_ticks(ax, integer=True)
        self.ax_, self.figure_ = ax, ax.figure
        return self

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        *,
        sample_weight: Any = None,
        target: int | None = None,
        feature_names: Any = None,
        max_labels: int = 15,
        ax: Any = None,
    ) -> Self:
        """Compute the path of an estimator, and draw it.

        Parameters
        ----------
        estimator : estimator
            A linear estimator of this package, fitted or not. It is left as it is.
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training samples.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The labels or targets.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights of the samples.
        target : int, default=None
            The row of ``coef_`` to show, if there are several targets or classes.
        feature_names : array-like of shape (n_features,), default=None
            The labels. None takes the column names of X, if it has any.
        max_labels : int, default=15
            The first so many features to enter are named; the others are grey.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a figure.

        Returns
        -------
        display : PathDisplay
            The display.
        """
        if not hasattr(estimator, "path"):
            raise TypeError(
                "estimator must be a linear estimator of skpursuit, with a method "
                f"path; got {type(estimator).__name__}."
            )
        coef = estimator.path(X, y, sample_weight).coef
        coef = coef.reshape(len(coef), -1, coef.shape[-1])
        count = coef.shape[1]
        if target not in range(count) and (count > 1 or target is not None):
            raise ValueError(
                f"target must say which of the {count} rows of coef_ to show; got "
                f"{target!r}."
            )
        names = column_names(X) if feature_names is None else feature_names
        display = cls(coef[:, target or 0], feature_names=names)
        return display.plot(ax, max_labels=max_labels)
