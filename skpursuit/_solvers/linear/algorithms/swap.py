"""Selection by the loss itself: forward selection, and exchanges of one feature."""

import math
from collections.abc import Iterator

import numpy as np

from ..problem import ScaledProblem, SparseModel
from ..refit import RowRefit
from ..task import Task
from .forward import first_refit, follow, min_violation
from .moves import SHORTLIST, MoveEstimator
from .path import Path
from .ranking import best_columns, best_groups, group_significance, outside_violations

# Where gains are only estimated, so many exchanges are tried; and one addition.
_EXCHANGES_TRIED = 8


class ColumnSearch:
    """Moves between sets of columns, each with its best coefficients."""

    def __init__(self, task: Task, problem: ScaledProblem) -> None:
        self.task, self.problem = task, problem
        self._estimator = MoveEstimator(problem)
        self._is_free = np.ones(problem.design.n_columns, bool)
        self._is_free[task.forced] = False

    def refit(self, columns: np.ndarray, start: SparseModel) -> RowRefit:
        """Return the best model on some columns, starting from another model."""
        refit = first_refit(self.problem, self.task.forced, None)
        refit.add(columns[self._is_free[columns]])
        refit.move_to(start)
        refit.solve()
        refit.remove_unused(self.task.forced)
        return refit

    def least_gain(self, refit: RowRefit) -> float:
        """An exchange must gain more than rounding, or two could undo each other."""
        return 1e-9 * refit.objective + 1e-24 * self.problem.loss.null.value

    def _best_move(
        self, refit: RowRefit, gradient: np.ndarray, swaps: bool
    ) -> tuple[int, RowRefit | None] | None:
        """Return the column that enters, and the refit if one was needed."""
        problem, model = self.problem, refit.model()
        violations = outside_violations(refit, gradient)
        droppable = self._is_free[model.columns].nonzero()[0].tolist()
        if violations.max() <= min_violation(self.task, refit) or (
            swaps > len(droppable)
        ):
            return None
        # An l1 penalty makes the estimates neither exact nor bounds.
        is_bound = problem.loss.is_quadratic and not problem.penalty.l1
        is_exact = is_bound and not problem.constraint.is_bounded
        gain, trials = (self.least_gain(refit), _EXCHANGES_TRIED) if swaps else (0.0, 1)
        best, tries_all = None, len(violations) <= SHORTLIST
        moves = self._estimator.moves(
            refit, model, gradient, violations, droppable if swaps else []
        )
        for count, move in enumerate(moves):
            if is_bound:
                if move.gain <= gain * (1 + 1e-9):
                    break
            elif (count >= trials and not tries_all) or (
                swaps and best and move.gain < gain
            ):
                break
            if (
                not swaps
                and move.gain > 0
                and (is_exact or not (is_bound or tries_all))
            ):
                return move.column, None
            kept = model.columns[np.arange(len(model.columns)) != move.position]
            found = self.refit(np.append(kept, move.column), model)
            if model.objective - found.objective > gain:
                best, gain = (move.column, found), model.objective - found.objective
        return best

    def addition(self, refit: RowRefit, gradient: np.ndarray) -> np.ndarray | None:
        """Return the columns whose addition lowers the objective most."""
        if best := self._best_move(refit, gradient, swaps=False):
            return np.array([best[0]])
        # The estimates can miss a column that depends on an unused forced one.
        return best_columns(refit, gradient, min_violation(self.task, refit))

    def exchange(self, refit: RowRefit) -> RowRefit | None:
        """Return a better model with one feature exchanged, if there is one."""
        best = self._best_move(refit, refit.gradient(), swaps=True)
        return best and best[1]


class GroupSearch(ColumnSearch):
    """The moves are those of whole groups, and the most promising are tried."""

    def _additions(
        self, refit: RowRefit, gradient: np.ndarray, count: int, but: int = -1
    ) -> Iterator[tuple[np.ndarray, RowRefit]]:
        """Yield the columns of each of the best groups, and the refit with them."""
        groups, model = self.problem.groups, refit.model()
        assert groups is not None
        violations = outside_violations(refit, gradient)
        is_useful = (violations > min_violation(self.task, refit)) & (
            groups.labels != but
        )
        for group in best_groups(refit, gradient, is_useful, count):
            new = groups.members([group])
            yield new, self.refit(np.append(model.columns, new), model)

    def _dispersion(self, refit: RowRefit) -> float:
        return self.problem.loss.dispersion(refit.model().loss, refit.raw_predictions)

    def addition(self, refit: RowRefit, gradient: np.ndarray) -> np.ndarray | None:
        problem, model = self.problem, refit.model()
        assert problem.groups is not None
        best, best_merit = None, -np.inf
        for new, larger in self._additions(refit, gradient, SHORTLIST):
            merit = gain = model.objective - larger.objective
            if problem.groups.are_uneven:
                # A large group must have no edge over a small one.
                fraction = 2 * gain / max(self._dispersion(refit), 1e-300)
                if not problem.loss.is_quadratic:
                    fraction = -math.expm1(-fraction)
                found = larger.model()
                used = np.count_nonzero(found.coef[:, np.isin(found.columns, new)])
                merit = float(
                    group_significance(problem, model.columns, fraction, used)
                )
            if gain > 0 and merit > best_merit:
                best, best_merit = new, merit
        return best

    def exchange(self, refit: RowRefit) -> RowRefit | None:
        problem, model, groups = self.problem, refit.model(), self.problem.groups
        assert groups is not None
        # As in AIC, each further coefficient must gain twice what noise would.
        penalty = 0.0
        if groups.are_uneven:
            penalty = self._dispersion(refit) * problem.loss.n_parameters
            penalty /= problem.n_samples * problem.efficiency

        def gain(other: RowRefit) -> float:
            growth = other.model().n_coefficients - model.n_coefficients
            return model.objective - other.objective - penalty * max(growth, 0)

        count = len(groups) if len(groups) <= SHORTLIST else _EXCHANGES_TRIED
        labels = problem.group_of(model.columns)
        for group in np.setdiff1d(labels, problem.group_of(self.task.forced)).tolist():
            smaller = self.refit(model.columns[labels != group], model)
            trials = self._additions(smaller, smaller.gradient(), count, group)
            best = max((trial for _, trial in trials), key=gain, default=refit)
            if gain(best) > self.least_gain(refit):
                return best
        return None


def _search(path: Path) -> ColumnSearch:
    kind = ColumnSearch if path.problem.groups is None else GroupSearch
    return kind(path.task, path.problem)


def select_by_loss(path: Path, start: SparseModel | None) -> Path:
    """Add the column, or group, that lowers the objective most, and refit."""
    refit = first_refit(path.problem, path.task.forced, start)
    return follow(path, refit, _search(path).addition)


def swaps(path: Path, entry: int) -> Iterator[SparseModel]:
    """Yield ever better models of an entry's size, until no exchange helps."""
    search, model = _search(path), path.models[entry]
    refit, size = search.refit(model.columns, model), path.problem.size(model.columns)
    while True:
        better = None
        # Over a cone an exchange can empty other columns, whose places are then free.
        if refit.size < size:
            new = search.addition(refit, refit.gradient())
            if new is not None:
                better = search.refit(np.append(model.columns, new), model)
                better = better if better.objective < refit.objective else None
        better = better or search.exchange(refit)
        if better is None:
            return
        refit, model = better, better.model()
        yield model


def trades(path: Path, entry: int) -> Iterator[SparseModel]:
    """Add the best column and drop the lightest, for as long as that gains.

    This is how `solve_counts` ends, for non-negative columns and coefficients.
    """
    task, design, model = path.task, path.problem.design, path.models[entry]
    if task.residual_tol is not None or not path.is_cut_at(entry):
        return
    search, size = _search(path), max(entry, len(model.columns))
    refit = search.refit(model.columns, model)
    while size:
        new = best_columns(refit, refit.gradient(), min_violation(task, refit))
        if new is None:
            return
        traded = search.refit(np.append(model.columns, new), model)
        if len((model := traded.model()).columns) > size:
            masses = model.coef[0] * (
                design.stored_block(model.columns) @ design.weights
            )
            masses[np.isin(model.columns, task.forced)] = np.inf
            traded = search.refit(np.delete(model.columns, masses.argmin()), model)
        if traded.objective >= refit.objective - search.least_gain(refit):
            return
        refit, model = traded, traded.model()
        yield model
