"""The held-out curve on which a size or a rank was chosen."""

from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ._axes import AS_TYPED, LOG_SCALE_RATIO, legend, panels, tune_ticks
from ._estimators import last_step


def _size_name(estimator: Any) -> str:
    has_groups = getattr(estimator, "feature_groups", None) is not None
    return "Number of groups" if has_groups else "Number of features"


class ValidationDisplay:
    """A held-out score or loss against the size of a model, with the choice marked.

    Use :meth:`from_estimator` to make one.

    Parameters
    ----------
    sizes : array-like of shape (n_sizes,)
        The numbers of features, or the ranks.
    scores : array-like of shape (n_sizes,)
        The score or loss of each.
    chosen : int
        The size that was chosen.
    errors : array-like of shape (n_sizes,), default=None
        The standard errors of the scores.
    size_name, score_name : str, default="Size" and "Score"
        The labels of the axes.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes.
    figure_ : matplotlib Figure
        The figure.
    line_ : matplotlib Line2D
        The curve.
    chosen_line_ : matplotlib Line2D
        The mark of the choice.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from skpursuit import GreedyNMF
    >>> from skpursuit.plotting import ValidationDisplay
    >>> display = ValidationDisplay.from_estimator(GreedyNMF().fit(load_iris().data))
    >>> display.sizes
    array([1, 2, 3, 4])
    """

    def __init__(
        self,
        sizes: Any,
        scores: Any,
        *,
        chosen: int,
        errors: Any = None,
        size_name: str = "Size",
        score_name: str = "Score",
    ) -> None:
        self.sizes = sizes
        self.scores = scores
        self.chosen = chosen
        self.errors = errors
        self.size_name = size_name
        self.score_name = score_name

    def plot(self, ax: Any = None) -> Self:
        """Draw the curve.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a figure.

        Returns
        -------
        self : object
            The display.
        """
        (ax,) = panels(ax)
        scores = np.asarray(self.scores)
        (self.line_,) = ax.plot(self.sizes, scores, "o-", markersize=4)
        if self.errors is not None:
            band = scores - self.errors, scores + self.errors
            style = {"color": self.line_.get_color(), "alpha": 0.2, "linewidth": 0}
            ax.fill_between(self.sizes, *band, label="Standard error", **style)
        self.chosen_line_ = ax.axvline(
            self.chosen, color="black", linestyle="--", label=f"Chosen: {self.chosen}"
        )
        if scores.min() > 0 and scores.max() > LOG_SCALE_RATIO * scores.min():
            ax.set_yscale("log")
        ax.set_xlabel(self.size_name, **AS_TYPED)
        ax.set_ylabel(self.score_name, **AS_TYPED)
        tune_ticks(ax, integer=True)
        legend(ax)
        self.ax_, self.figure_ = ax, ax.figure
        return self

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Draw the curve that a fitted estimator has kept.

        Parameters
        ----------
        estimator : estimator
            A fitted :class:`~skpursuit.PursuitCV`, or an estimator that chose its own
            size or rank, or a pipeline or search that ends in one. The curve is that of
            the chosen penalty.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a figure.

        Returns
        -------
        display : ValidationDisplay
            The display.
        """
        estimator = last_step(estimator).estimator
        check_is_fitted(estimator)
        if hasattr(estimator, "validation_ranks_"):
            return cls(
                estimator.validation_ranks_,
                estimator.validation_loss_,
                chosen=estimator.n_components_,
                size_name="Rank",
                score_name="Loss on held-out entries",
            ).plot(ax)
        if len(getattr(estimator, "validation_sizes_", ())):
            losses, chosen = estimator.validation_loss_, estimator.n_nonzero_coefs_
            if np.ndim(losses) > 1 and getattr(estimator, "shared_support", False):
                losses, chosen = losses[0], chosen[0]
            if np.ndim(losses) > 1:
                raise ValueError(
                    "estimator has a curve for each target; give one row of its "
                    "validation_loss_ to ValidationDisplay, or fit one target."
                )
            return cls(
                estimator.validation_sizes_,
                losses,
                chosen=chosen,
                size_name=_size_name(estimator),
                score_name="Validation loss",
            ).plot(ax)
        if not hasattr(estimator, "cv_results_"):
            raise ValueError(
                f"This {type(estimator).__name__} has no validation curve. estimator "
                "must be a PursuitCV, or have been fitted with n_components='auto' or "
                "n_nonzero_coefs='auto'."
            )
        results = estimator.cv_results_
        if "alpha" in results:
            chosen = results["alpha"] == estimator.best_estimator_.alpha
            results = {name: values[chosen] for name, values in results.items()}
        n_folds = sum(name.startswith("split") for name in results)
        named = isinstance(estimator.scoring, str)
        return cls(
            results["n_nonzero_coefs"],
            results["mean_test_score"],
            chosen=estimator.n_nonzero_coefs_,
            errors=results["std_test_score"] / np.sqrt(max(n_folds - 1, 1)),
            size_name=_size_name(estimator.estimator),
            score_name=f"Cross-validated {estimator.scoring if named else 'score'}",
        ).plot(ax)
