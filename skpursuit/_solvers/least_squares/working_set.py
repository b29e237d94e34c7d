"""Sparse least squares for one target, in few passes over a large matrix.

The pursuit runs on the Gram matrix of a working set: the active atoms and the likely
next ones. One pass over the data then checks the result and renews the working set.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from ..._kernels import NOISE, ActiveSet, GramActiveSet, OrthogonalActiveSet
from ..._matrix import Standardized
from ..._utils import report, require_memory
from .banded import band_step, interior_start
from .iterates import Assessment, BatchResult, Iterates, Limits, Targets

#: Sees the weights and residual sum of squares of each greedy iterate; True halts.
Watch = Callable[[np.ndarray, float], bool]

# The fewest candidates that are worth a pass over the data.
_MIN_CANDIDATES = 48
# A matrix is tall if it has this many rows for each column.
_TALL = 10
# The greedy iterations that one pass checks, usually and at most. With their start,
# they fill whole vector registers.
_LOOKAHEAD, _MAX_LOOKAHEAD = 23, 63
# The orthogonal stage gives up after trying this many atoms in vain.
_MAX_FRUITLESS = 1000
# Beyond this many active atoms, it pays to ask whether the Gram matrix is a band.
_LARGE_SUPPORT = 150
# So many steps on a band may gain nothing but digits of the weights.
_MAX_IDLE_BAND_STEPS = 8
# Beside a larger sum of squares, atoms whose correlations are rounding gain nothing.
_CLEAR_RSS = 1e-14


def _largest(scores: np.ndarray, among: np.ndarray, count: int) -> np.ndarray:
    if count < len(among):
        among = among[np.argpartition(-scores[among], count)[:count]]
    return np.sort(among)


class _WorkingSet:
    """Some columns of X, and their Gram matrix, which is kept between rounds."""

    def __init__(self, X: Standardized) -> None:
        self._X = X
        self.columns = np.empty(0, np.intp)
        self.gram = np.empty((0, 0))

    def renew(self, point: Iterates, limits: Limits) -> None:
        """Take in the most correlated atoms, and drop the least."""
        weights, scores = point.weights[0], limits.useful(point.correlations[0])
        greedy = limits.greedy
        size = len(np.flatnonzero(weights))
        priority = np.where(weights != 0, np.inf, scores)
        outside = np.ones(len(scores), bool)
        outside[self.columns] = False
        # Up to this many, their Gram matrix costs less than the passes of a round.
        affordable = int(np.sqrt(16 * self._X.n_stored / self._X.shape[0]))
        if greedy:
            wanted = min(affordable // 2, 2 * (limits.max_atoms - size))
        else:
            wanted = max(affordable, size // 2)
        # In a tall matrix, candidates cost more than the pass that checks them does.
        is_tall = self._X.shape[0] > _TALL * self._X.shape[1]
        count = max(_MIN_CANDIDATES // (4 if greedy and is_tall else 1), wanted)
        # Atoms just short of helping often do help once the others have entered.
        count = min(count, 2 * int(np.sum(priority[outside] > 0)))
        count = max(count, int(np.sum(weights[outside] != 0)))
        new = _largest(priority, np.flatnonzero(outside), count)
        kept = _largest(
            priority[self.columns],
            np.arange(len(self.columns)),
            size + max(_MIN_CANDIDATES, 0 if greedy else size // 4),
        )
        if not len(new):
            return
        first = len(kept)
        self.columns = np.concatenate([self.columns[kept], new])
        shape = 4, len(self.columns), len(self.columns)
        require_memory(shape, "The Gram matrices of the model", "Set n_nonzero_coefs.")
        self.gram = self.gram.take(kept, axis=0).take(kept, axis=1)
        rows = self._X.gram(self.columns, first)
        gram = np.empty((len(self.columns),) * 2)
        gram[:first, :first], gram[first:] = self.gram, rows
        gram[:first, first:] = rows[:, :first].T
        self.gram = gram
        self._X.last_gram = self.columns, gram


class _Rounds:
    """The state of the pursuit between passes."""

    def __init__(
        self, X: Standardized, target: Targets, limits: Limits, watch: Watch | None
    ) -> None:
        self.watch, self.halted = watch, False
        self.X, self.target, self.limits = X, target, limits
        self.shape = X.shape[0], limits.max_atoms, limits.greedy, limits.span
        self.point = Iterates(X, target.vectors, target.start)
        self.verdict = Assessment(self.point, limits, target.goals)
        self.gains: list[float] = []
        self.error = np.inf
        # Each iteration checked takes several vectors as long as a side of X.
        self.lookahead = np.clip(X.n_stored // (9 * sum(X.shape)), 1, _LOOKAHEAD)

    def is_over(self) -> bool:
        accurate = self.verdict.is_accurate(self.error)[0]
        return self.halted or (accurate and self.is_complete())

    def is_complete(self) -> bool:
        return len(self.gains) >= self.limits.max_iter or self.verdict.is_complete()[0]

    def _show(self, iterates: np.ndarray) -> int:
        """Show iterates to the watch; return the index of the last one that it took."""
        if self.watch is not None:
            for i, weights in enumerate(iterates):
                if self.watch(weights, self.point.rss[i]):
                    self.watch, self.halted = None, True
                    return i
        return len(iterates) - 1

    def advance(
        self, pursuit: ActiveSet, columns: np.ndarray, residual: np.ndarray
    ) -> bool:
        """Pursue among some columns; say whether the residual has truly shrunk."""
        rss, start = self.point.rss[0], self.point.weights[0, columns]
        budget = self.limits.max_iter - len(self.gains)
        greedy = self.limits.greedy
        pursuit.start(residual, start, rss, self.target.goals[0])
        # Unless the start is already corrected, the first choice is a guess too.
        path = [pursuit.get_weights()] if greedy else []
        chosen, gains = [], []
        # Each round factors the active atoms anew, which many iterations should share.
        lookahead = max(
            self.lookahead, min(int(np.count_nonzero(start)) // 8, _MAX_LOOKAHEAD)
        )
        for _ in range(min(budget, lookahead) if greedy else budget):
            if not pursuit.step():
                break
            chosen.append(pursuit.best)
            gains.append(pursuit.gain)
            if greedy:
                path.append(pursuit.get_weights())
        self.error = pursuit.error(start)

        weights = np.zeros((max(len(path), 1), self.X.shape[1]))
        weights[:, columns] = path or pursuit.get_weights()
        self.point = Iterates(
            self.X,
            np.broadcast_to(self.target.vectors, (len(weights), self.X.shape[0])),
            weights,
        )
        if greedy:
            # Keep the steps up to the first that an atom outside would have won.
            scores = self.point.correlations[:-1]
            inside, scores[:, columns] = scores[:, columns], 0
            rivals = scores.max(axis=1)
            if self.limits.span:
                rivals = np.maximum(rivals, -scores.min(axis=1))
            scores[:, columns] = inside
            wrong = rivals > np.array(chosen) + NOISE
            n_right = int(np.append(wrong, True).argmax())
            del gains[self._show(weights[: n_right + 1]) :]
            self.point.keep(slice(len(gains), len(gains) + 1))
        self.gains += gains
        if not (self.watch or self.halted):
            self._report(len(gains))
        self.verdict = Assessment(self.point, self.limits, self.target.goals)
        return np.sqrt(self.point.rss[0]) < np.sqrt(rss) - NOISE

    def _report(self, n_steps: int) -> None:
        loss = self.point.rss[0] * self.target.sizes[0] / 2
        report(loss, int(np.count_nonzero(self.point.weights)), n_steps)

    def _band_points(self) -> Iterator[Iterates]:
        """Yield the iterates on a banded Gram matrix, if X has one."""
        gram, vectors = self.X.band_gram(), self.target.vectors
        if gram is None:
            return
        with suppress(np.linalg.LinAlgError):
            start = interior_start(gram, self.X.correlate(vectors)[0])
            point = Iterates(self.X, vectors, start[None])
            while True:
                weights = band_step(gram, point.weights[0], point.correlations[0])
                point = Iterates(self.X, vectors, weights[None])
                yield point

    def run_on_band(self) -> None:
        idle = 0
        for point in self._band_points():
            before, after = np.sqrt([self.point.rss[0], point.rss[0]])
            if not after <= before + NOISE:
                return
            # A step on the same support is one of refinement, and shows the error.
            self.error = float(np.abs(point.weights - self.point.weights).max())
            self.gains.append(max(self.point.rss[0] - point.rss[0], 0))
            self.point = point
            self.verdict = Assessment(point, self.limits, self.target.goals)
            self._report(1)
            idle = 0 if after < before - NOISE else idle + 1
            if idle == _MAX_IDLE_BAND_STEPS:
                # Refinement has met rounding, and dense factors would take far longer.
                is_sure = self.is_complete() or point.rss[0] > _CLEAR_RSS
                self.halted = bool(is_sure and self.verdict.optimality[0] <= NOISE)
                return
            if len(self.gains) >= self.limits.max_iter or self.is_over():
                return

    def run_on_gram(self) -> None:
        """Go as far as the normal equations can."""
        working = _WorkingSet(self.X)
        idle, may_be_banded = 0, not (self.limits.greedy or self.limits.span)
        # One idle round may be a step of refinement. After two, rounding is in the way.
        while idle < 2 and not self.is_over():
            is_large = np.count_nonzero(self.point.weights) > _LARGE_SUPPORT
            if may_be_banded and is_large and not self.is_complete():
                may_be_banded = False
                self.run_on_band()
                continue
            weights = self.point.weights[0]
            n_inside = np.count_nonzero(weights[working.columns])
            is_covered = n_inside == np.count_nonzero(weights)
            if not (self.is_complete() and len(working.columns) and is_covered):
                working.renew(self.point, self.limits)
            residual = self.point.correlations[0, working.columns]
            pursuit = GramActiveSet(working.gram, *self.shape)
            idle = 0 if self.advance(pursuit, working.columns, residual) else idle + 1

    def run_orthogonal(self) -> None:
        """Finish with an orthogonal factor, giving the likeliest suspects a turn."""
        untried = np.ones(self.X.shape[1], bool)
        # When the residual is all rounding, every atom is a suspect and none helps.
        while not self.is_over() and np.sum(~untried) < _MAX_FRUITLESS:
            scores = self.limits.useful(self.point.correlations[0])
            weights = self.point.weights[0]
            suspect = (scores > self.verdict.suspect_level()) & (scores != 0)
            suspects = np.flatnonzero(suspect & untried & (weights == 0))
            if not len(suspects) and not self.error:
                break
            support = np.flatnonzero(weights)
            count = max(8 * _MIN_CANDIDATES, len(support))
            new = _largest(scores, suspects, count)
            columns = np.concatenate([support, new])
            atoms, residuals = self.X.reduce(columns, self.point.residuals)
            if self.advance(
                OrthogonalActiveSet(atoms, *self.shape), columns, residuals[0]
            ):
                untried[:] = True
            else:
                untried[columns] = False


def solve_with_working_set(
    X: Standardized, target: Targets, limits: Limits, watch: Watch | None = None
) -> BatchResult:
    """Solve for a single target without forming the whole Gram matrix."""
    search = _Rounds(X, target, limits, watch)
    search.run_on_gram()
    search.run_orthogonal()
    return BatchResult(
        weights=search.point.weights,
        rss=search.point.rss,
        optimality=search.verdict.optimality,
        n_iter=np.array([len(search.gains)]),
        gains=np.array(search.gains) * target.sizes[0],
    )
