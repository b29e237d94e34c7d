"""The progress of several solvers on one problem."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.utils import Bunch

from .._utils import check_option, recording
from ._axes import LOG_SCALE_RATIO, legend, name_line, panels, tune_ticks
from ._estimators import linear_step

_COSTS = {"iterations": "Iterations", "time": "Seconds", "atoms": "Atoms"}
# On a logarithmic axis, what lies below this fraction of the largest value is rounding.
_ROUNDING = 1e-15


class ConvergenceDisplay:
    """The objective of several runs, against iterations, time and atoms.

    Use :meth:`from_estimator` or :meth:`from_results` to make one.

    Parameters
    ----------
    histories : dict
        For each name, a :class:`~skpursuit.optimize.History`, or another object with
        the arrays ``fun``, ``time`` and ``n_atoms``.
    minimum : float, default=None
        If given, the objective is shown less this.

    Attributes
    ----------
    axes_ : ndarray of matplotlib Axes
        The panels.
    figure_ : matplotlib Figure
        The figure.
    lines_ : ndarray of matplotlib Line2D of shape (n_panels, n_runs)
        The curves.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skpursuit import MatchingPursuitRegressor
    >>> from skpursuit.plotting import ConvergenceDisplay
    >>> X, y = load_diabetes(return_X_y=True)
    >>> ConvergenceDisplay.from_estimator(
    ...     MatchingPursuitRegressor(8), X, y, solvers=["plain", "fully_corrective"]
    ... ).lines_.shape
    (3, 2)
    """

    def __init__(
        self, histories: Mapping[str, Any], *, minimum: float | None = None
    ) -> None:
        self.histories = histories
        self.minimum = minimum

    def plot(
        self, ax: Any = None, *, against: str | Sequence[str] = tuple(_COSTS)
    ) -> Self:
        """Draw the curves.

        Parameters
        ----------
        ax : matplotlib Axes or array-like of them, default=None
            One for each panel, or one to divide. None makes a figure.
        against : str or list of str, default=("iterations", "time", "atoms")
            The panels.

        Returns
        -------
        self : object
            The display.
        """
        against = [against] if isinstance(against, str) else list(against)
        for cost in against or [""]:
            check_option("against", cost, _COSTS)
        if not self.histories:
            raise ValueError("There is no run to show; give at least one.")
        runs = self.histories.values()
        values = [np.asarray(run.fun) - (self.minimum or 0) for run in runs]
        low, high = min(map(min, values)), max(map(max, values))
        is_wide = low >= 0 and high > LOG_SCALE_RATIO * low
        logarithmic = high > 0 and (self.minimum is not None or is_wide)
        width = 3.4 if len(against) > 1 else 6.4
        self.axes_ = panels(ax, len(against), per_row=3, size=(width, 3.6))
        self.lines_ = np.empty((len(against), len(runs)), dtype=object)
        for lines, panel, cost in zip(self.lines_, self.axes_, against, strict=True):
            for i, (name, run) in enumerate(self.histories.items()):
                costs = {"time": run.time, "atoms": run.n_atoms}
                x = costs.get(cost, np.arange(len(run.fun)))
                y = values[i].clip(_ROUNDING * high) if logarithmic else values[i]
                (lines[i],) = panel.plot(x, y, marker="o", markevery=[-1])
                name_line(lines[i], name)
            panel.set_xlabel(_COSTS[cost])
            if logarithmic:
                panel.set_yscale("log")
            tune_ticks(panel, integer=cost != "time", nbins=5)
        above = "" if self.minimum is None else " above its minimum"
        self.axes_[0].set_ylabel(f"Objective{above}")
        legend(self.axes_[0])
        self.figure_ = self.axes_[0].figure
        return self

    @classmethod
    def from_results(
        cls,
        results: Mapping[str, Any],
        *,
        minimum: float | None = None,
        against: str | Sequence[str] = tuple(_COSTS),
        ax: Any = None,
    ) -> Self:
        """Draw runs of :func:`skpursuit.optimize.minimize`.

        Parameters
        ----------
        results : dict
            A :class:`~skpursuit.optimize.Result` for each name.
        minimum : float, default=None
            If given, the objective is shown less this.
        against : str or list of str, default=("iterations", "time", "atoms")
            The panels.
        ax : matplotlib Axes or array-like of them, default=None
            One for each panel, or one to divide. None makes a figure.

        Returns
        -------
        display : ConvergenceDisplay
            The display.
        """
        histories = {name: result.history for name, result in results.items()}
        return cls(histories, minimum=minimum).plot(ax, against=against)

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any = None,
        *,
        solvers: Sequence[str] | None = None,
        minimum: float | None = None,
        against: str | Sequence[str] = tuple(_COSTS),
        ax: Any = None,
    ) -> Self:
        """Run a copy of an estimator with each solver, and draw its progress.

        Parameters
        ----------
        estimator : estimator
            An estimator of this package that has ``verbose``, or a pipeline or search
            that ends in one. It is left as it is.
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training samples.
        y : array-like of shape (n_samples,), default=None
            The labels or targets, if the estimator takes any.
        solvers : list of str, default=None
            Values of its parameter ``solver``. None runs it once, as it is.
        minimum : float, default=None
            If given, the objective is shown less this.
        against : str or list of str, default=("iterations", "time", "atoms")
            The panels.
        ax : matplotlib Axes or array-like of them, default=None
            One for each panel, or one to divide. None makes a figure.

        Returns
        -------
        display : ConvergenceDisplay
            The display.
        """
        estimator, X, _ = linear_step(estimator, X, y)
        histories = {}
        for solver in [None] if solvers is None else solvers:
            model = clone(estimator)
            if solver:
                model.set_params(solver=solver)
            with recording() as rows:
                # A path reports every iterate, where a fit may take many at once.
                if hasattr(model, "path"):
                    # The pursuit alone, with no cross-validation around it.
                    model._path_entries(X, y, None, None, None)
                else:
                    model.fit(X, y)
            if not rows:
                raise TypeError(
                    "estimator must be one of skpursuit that reports its progress; got "
                    f"{type(model).__name__}."
                )
            time, fun, n_atoms = np.transpose(rows)
            name = getattr(model, "solver", type(model).__name__)
            histories[name] = Bunch(fun=fun, time=time, n_atoms=n_atoms.astype(int))
        return cls(histories, minimum=minimum).plot(ax, against=against)
