"""Gradient, forward and swap selection among groups, by refitting the best few."""

import math

import numpy as np

from .criterion import dispersion
from .groups import ColumnGroups, FeatureGroups, Standpoint
from .newton import Fit
from .problem import ScaledProblem
from .subsets import EXCHANGES_TRIED, SHORTLIST, SubsetSearch


class GroupSearch(SubsetSearch):
    """The search for a problem that has groups, which rank its candidates."""

    @property
    def _groups(self) -> ColumnGroups:
        assert self.problem.groups is not None
        return self.problem.groups

    def strengths(self, fit: Fit) -> np.ndarray:
        squares, _ = self._groups.explain(self.problem, self.slopes(fit).T)
        return squares[self._groups.labels]

    def _additions(self, fit: Fit, count: int, but: int = -1) -> list[Fit]:
        """Return the fits with one more of the best groups."""
        problem, groups = self.problem, self._groups
        scores, floor = self._outside_scores(fit)
        point = Standpoint(
            fit.model.columns,
            fit.predictions,
            problem.compiled[1],
            problem.loss.gradient(fit.predictions),
            self.slopes(fit).T,
        )
        is_useful = (scores > floor) & (groups.labels != but)
        return [
            self._replace(fit, slice(None), groups.members([group]))
            for group in groups.best(problem, point, is_useful, count)
        ]

    def _merit(self, fit: Fit, larger: Fit) -> float:
        """Score an addition, so that a large group has no edge over a small one."""
        problem, groups = self.problem, self._groups
        gain = fit.model.objective - larger.model.objective
        if not isinstance(groups, FeatureGroups):
            return gain
        share = 2 * gain / max(dispersion(problem, fit.model), 1e-300)
        if problem.target is None:
            share = -math.expm1(-share)
        is_new = ~np.isin(larger.model.columns, fit.model.columns)
        used = np.count_nonzero(larger.model.coef[:, is_new])
        return float(groups.significance(problem, fit.model.columns, share, used))

    def _exchange_one(self, fit: Fit) -> Fit | None:
        problem, model, groups = self.problem, fit.model, self._groups
        # As in Akaike's criterion, a coefficient must gain twice what noise would.
        price = 0.0
        if groups.are_uneven:
            price = dispersion(problem, model) / groups.n_samples * problem.width

        def gain(other: Fit) -> float:
            growth = other.model.n_coefficients - model.n_coefficients
            return model.objective - other.model.objective - price * max(growth, 0)

        count = len(groups) if len(groups) <= SHORTLIST else EXCHANGES_TRIED
        labels = problem.group_of(model.columns)
        for group in np.setdiff1d(labels, problem.group_of(self.forced)).tolist():
            smaller = self._replace(fit, labels != group, model.columns[:0])
            best = max(self._additions(smaller, count, group), key=gain, default=fit)
            if gain(best) > self._least_gain(fit):
                return best
        return None

    def trade(self, fit: Fit, cap: int) -> Fit | None:
        """Add a column, then drop the lightest if there are too many, if that gains."""
        traded = self.improve(fit, "gradient")
        if traded is not None and len(traded.block) > cap:
            columns = traded.model.columns
            masses = traded.model.coef[0] * (traded.block @ self.problem.compiled[1])
            masses[np.isin(columns, self.forced)] = np.inf
            kept = np.arange(len(columns)) != masses.argmin()
            traded = self._replace(traded, kept, columns[:0])
        goal = fit.model.objective - self._least_gain(fit)
        return traded if traded and traded.model.objective < goal else None

    def improve(self, fit: Fit, selection: str) -> Fit | None:
        if selection == "swap":
            return self._exchange_one(fit)
        trials = self._additions(fit, 1 if selection == "gradient" else SHORTLIST)
        better = [t for t in trials if t.model.objective < fit.model.objective]
        return max(better, key=lambda trial: self._merit(fit, trial), default=None)


def subset_search(
    problem: ScaledProblem, forced: np.ndarray, tol: float
) -> SubsetSearch:
    """Return the search that suits a problem."""
    kind = SubsetSearch if problem.groups is None else GroupSearch
    return kind(problem, forced, tol)
