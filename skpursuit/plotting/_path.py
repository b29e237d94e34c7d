"""The coefficients along a greedy path."""

from typing import Any, Self

import numpy as np
from scipy.optimize import isotonic_regression

from .._utils import check_count, check_flag, names_or_numbers
from ._axes import AS_TYPED, label_inches, name_line, panels, short_name, tune_ticks
from ._estimators import linear_step

# The height of a line of text, as a fraction of the axes.
_LABEL_HEIGHT = 0.05
# On a longer path, dots at each size would merge.
_MAX_MARKED_SIZES = 40


def _spread(heights: np.ndarray, spacing: float) -> np.ndarray:
    """Move labels as little as possible, until they are `spacing` apart, in 0 to 1."""
    order, steps = heights.argsort(), spacing * np.arange(len(heights))
    result = np.empty(len(heights))
    lowest = isotonic_regression(heights[order] - steps).x
    result[order] = lowest.clip(0, 1 - steps[-1]) + steps
    return result


def _heights_in(ax: Any, values: np.ndarray) -> np.ndarray:
    """Return where values lie on the vertical axis, of any scale, from 0 to 1."""
    scale = ax.yaxis.get_transform()
    low, high = scale.transform(np.array(ax.get_ylim()))
    return np.nan_to_num((scale.transform(values) - low) / (high - low)).clip(0, 1)


def _label_ends(ax: Any, size: int, labels: list[tuple[str, float, str]]) -> None:
    """Write names, each with the end of its line and a colour, beside the axes."""
    ends = np.array([end for _, end, _ in labels])
    heights = _spread(_heights_in(ax, ends), min(_LABEL_HEIGHT, 1 / len(ends)))
    for (name, end, color), height in zip(labels, heights, strict=True):
        ax.annotate(
            name,
            (size, end),
            (1.02, height),
            textcoords="axes fraction",
            color=color,
            va="center",
            arrowprops={"arrowstyle": "-", "color": "0.8", "relpos": (0, 0.5)},
            **AS_TYPED,
        )


def _ranking(model: Any, names: list[str], target: int) -> list[tuple[str, list[int]]]:
    """List the rows of a model's summary, each with its columns."""
    options = {"target": target, "expand_groups": True}
    named = model.summary(feature_names=names, **options).columns
    # Names may repeat, so the columns are found by their numbers.
    columns = model.summary(feature_names=range(len(names)), **options).columns
    owners = columns.get("group", columns["feature"])
    found: dict[str, tuple[str, list[int]]] = {}
    for owner, label, column in zip(
        owners, named.get("group", named["feature"]), columns["feature"], strict=True
    ):
        found.setdefault(owner, (label, []))[1].append(int(column))
    return list(found.values())


class PathDisplay:
    """The coefficients of a linear model, against its maximum number of features.

    Use :meth:`from_estimator` to make one.

    Parameters
    ----------
    coef : array-like of shape (n_sizes, n_features)
        The coefficients for each maximum number of features, from 0 on.
    feature_names : array-like of shape (n_features,), default=None
        The labels. None numbers the features.
    chosen : int, default=None
        The size to mark.
    ranking : list of (str, array-like of int), default=None
        The name and the columns of each feature or group to label, the most important
        first. None is the features in their order of entry.
    size_name, coef_name : str, default="Maximum number of features" and "Coefficient"
        The labels of the axes.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes.
    figure_ : matplotlib Figure
        The figure.
    lines_ : list of matplotlib Line2D
        A line for each feature that is ever in use, in the order of entry.
    chosen_line_ : matplotlib Line2D or None
        The mark of the chosen size.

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

    #: For a display that was stored without them.
    chosen: int | None = None
    ranking: Any = None
    size_name, coef_name = "Maximum number of features", "Coefficient"

    def __init__(
        self,
        coef: Any,
        *,
        feature_names: Any = None,
        chosen: int | None = None,
        ranking: Any = None,
        size_name: str = "Maximum number of features",
        coef_name: str = "Coefficient",
    ) -> None:
        self.coef = coef
        self.feature_names = feature_names
        self.chosen = chosen
        self.ranking = ranking
        self.size_name = size_name
        self.coef_name = coef_name

    def plot(self, ax: Any = None, *, max_labels: int = 15) -> Self:
        """Draw the path.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a figure.
        max_labels : int, default=15
            So many features or groups are named and coloured; the others are grey.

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
        ranking = self.ranking
        ranking = [(names[j], [j]) for j in used] if ranking is None else ranking
        ranking = [(short_name(name), each) for name, each in ranking[:max_labels]]
        width = 5.8 + label_inches(name for name, _ in ranking)
        (ax,) = panels(ax, size=(width, 4.2))
        ax.axhline(0, color="black", linewidth=0.6)
        lines, marker = {}, "." if len(coef) <= _MAX_MARKED_SIZES else ""
        for column in used.tolist():
            start = max(entry_sizes[column] - 1, 0)
            points = np.arange(start, len(coef)), coef[start:, column]
            (lines[column],) = ax.plot(*points, marker=marker, color="0.8", zorder=1)
            name_line(lines[column], names[column])
        labels = []
        for place, (name, columns) in enumerate(ranking):
            for line in filter(None, map(lines.get, columns)):
                line.set(color=f"C{place}", zorder=2)
            labels.append((name, max(coef[-1, columns], key=abs), f"C{place}"))
        if labels:
            _label_ends(ax, len(coef) - 1, labels)
        self.lines_, self.chosen_line_ = list(lines.values()), None
        if self.chosen is not None:
            self.chosen_line_ = ax.axvline(self.chosen, color="black", linestyle="--")
            ax.annotate(
                f"Chosen: {self.chosen}",
                (self.chosen, 1.01),
                xycoords=ax.get_xaxis_transform(),
                ha="center",
                va="bottom",
            )
        ax.set_xlabel(self.size_name, **AS_TYPED)
        ax.set_ylabel(self.coef_name, **AS_TYPED)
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
        groups: Any = None,
        offset: Any = None,
        standardize: bool = False,
        target: int | None = None,
        feature_names: Any = None,
        max_labels: int = 15,
        ax: Any = None,
    ) -> Self:
        """Compute the path of an estimator, and draw it.

        Parameters
        ----------
        estimator : estimator
            A linear estimator of this package, fitted or not, or a pipeline or search
            that ends in one. It is left as it is. With "auto", the path has the chosen
            penalties, and the chosen size is marked.
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training samples.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The labels or targets.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights of the samples.
        groups : array-like of shape (n_samples,), default=None
            Labels of the samples that any cross-validation must keep together.
        offset : float or array-like of shape (n_samples,), default=None
            A known part of the linear predictor.
        standardize : bool, default=False
            Whether to draw each coefficient times its feature's standard deviation, so
            that features in unlike units can be compared.
        target : int, default=None
            The row of ``coef_`` to show, if there are several targets or classes.
        feature_names : array-like of shape (n_features,), default=None
            The labels. None takes the names that reach the model, if there are any.
        max_labels : int, default=15
            So many features or groups are named, in the order of ``summary``.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a figure.

        Returns
        -------
        display : PathDisplay
            The display.
        """
        check_flag("standardize", standardize)
        estimator, X, names = linear_step(estimator, X, y)
        if not hasattr(estimator, "path"):
            raise TypeError(
                "estimator must be a linear estimator of skpursuit, with a method "
                f"path; got {type(estimator).__name__}."
            )
        path, model = estimator._path_and_model(X, y, sample_weight, groups, offset)
        coef = path.coef * path.deviations if standardize else path.coef
        coef = coef.reshape(len(coef), -1, coef.shape[-1])
        count = coef.shape[1]
        if target not in range(count) and (count > 1 or target is not None):
            raise ValueError(
                f"target must say which of the {count} rows of coef_ to show; got "
                f"{target!r}."
            )
        names, target = names if feature_names is None else feature_names, target or 0
        chosen = int(path.chosen[target] if np.ndim(path.chosen) else path.chosen)
        has_groups = getattr(model, "feature_groups", None) is not None
        is_marked = isinstance(model.n_nonzero_coefs, str)
        display = cls(
            coef[:, target],
            feature_names=names,
            chosen=chosen if is_marked else None,
            ranking=_ranking(model, names_or_numbers(names, coef.shape[2]), target),
            size_name=f"Maximum number of {'groups' if has_groups else 'features'}",
            coef_name="Standardized coefficient" if standardize else "Coefficient",
        )
        return display.plot(ax, max_labels=max_labels)
