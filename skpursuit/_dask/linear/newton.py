"""The proximal Newton method, with a pass over the workers for each step."""

from collections.abc import Generator

import numpy as np

from ..._kernels import TaylorFit
from .iterate import NEGLIGIBLE, UNRESOLVED, Coefficients, query_at
from .lookahead import Lookahead
from .passes import Evaluation, Job, Passes
from .sums import Query

_MAX_STEPS, _ARMIJO, _SHORTEST = 100, 1e-4, 1e-10
# An objective can tend to zero. Then this fraction of the first one is negligible too.
_TINY = 1e-24
# Near the minimum, a step that leaves this fraction of the descent has met rounding.
_UNHELPFUL = 0.1
# What is left undone is also measured against the gain of so many columns of noise.
_NOISE_COLUMNS = 10
# A Hessian also has the columns that are nearest to entering, so that they need no pass
# of their own: so many, and half as many as are in use.
_N_SPARE = 16


class RemoteNewton:
    """Minimizes over a kernel's variables, on a fold's training rows or on all."""

    def __init__(
        self, passes: Passes, kernel: TaylorFit, n_columns: int, n_samples: float
    ) -> None:
        self.kernel, self._passes = kernel, passes
        self._n_columns, self._n_samples = n_columns, n_samples
        #: See `Query`.
        self.fold: int | None = None
        self.ceiling: tuple[Query, float] | None = None
        #: The columns among which the kernel selects.
        self.candidates = np.empty(0, np.intp)
        self.lookahead: Lookahead | None = None
        self._here: Evaluation | None = None
        # The kernel's point at that evaluation, which scaling may have rounded.
        self._at: Coefficients | None = None

    @property
    def here(self) -> Evaluation:
        """The evaluation of the model that the last `solve` ended at."""
        self._passes.finish()
        assert self._here is not None
        return self._here

    def _iterate(self) -> Coefficients:
        return Coefficients.of(query_at(self.kernel, self.candidates), self._n_columns)

    def start_at(self, found: Evaluation) -> None:
        """Move to a model that has been evaluated."""
        Coefficients.of(found.query, self._n_columns).put_into(self.kernel)
        self._accept(found)

    def _accept(self, found: Evaluation) -> None:
        self._here, self._at = found, self._iterate()
        found.expand(self.kernel)

    def _evaluate(self) -> Generator[list[Query], list[Evaluation], Evaluation]:
        """Ask for the kernel's model, and for those that may follow it."""
        kernel, here, others, ahead = self.kernel, self._here, self.candidates, []
        if here is not None:
            count = _N_SPARE + kernel.size // 2
            others = np.append(
                others, kernel.worst_violators(here.gradient, count, -np.inf)
            )
        if self.lookahead and here and here.covers(kernel.solution()[1]):
            ahead = self.lookahead.plan(kernel, here)
        query = query_at(kernel, others)._replace(fold=self.fold, ceiling=self.ceiling)
        found, *answers = yield [query, *ahead]
        if self.lookahead and ahead:
            self.lookahead.take(answers)
        return found

    def _is_ready(self) -> bool:
        """Say whether the last evaluation is enough for a first step."""
        here, kernel = self._here, self.kernel
        if here is None or self._at is None or not self._at.equals(self._iterate()):
            return False
        needed = kernel.solution()[1]
        if len(self.candidates):
            needed = np.append(needed, kernel.worst_violators(here.gradient, 1, 0))
        return here.covers(needed)

    def _line_search(
        self, start: Coefficients, before: float, is_unresolved: bool
    ) -> Generator[list[Query], list[Evaluation], bool]:
        """Backtrack from the kernel's point; say whether a step was taken."""
        kernel, end = self.kernel, self._iterate()
        gain, step = before - kernel.objective, 1.0
        if gain > 10 * before > 0:
            # A loss has a floor, so this is a promise from a vanishing curvature.
            step = 10 * before / gain
        slack = 1e-12 * abs(before) * is_unresolved
        shortest = step / 2 if is_unresolved else step * _SHORTEST
        while step > shortest:
            if step < 1:
                start.toward(end, step).put_into(kernel)
            penalty = kernel.objective - kernel.loss
            found = yield from self._evaluate()
            goal = before - _ARMIJO * step * gain + slack
            if found.is_finite and found.means.loss + penalty <= goal:
                self._accept(found)
                return True
            step /= 4
        return False

    def _job(self, rtol: float) -> Job:
        kernel = self.kernel
        if self.lookahead and self._here:
            known = self.lookahead.best_start(kernel.solution()[1], self._here)
            if known is not self._here:
                self.start_at(known)
        if not self._is_ready():
            self._accept((yield from self._evaluate()))
        previous, enough = np.inf, 0.0
        for _ in range(_MAX_STEPS):
            here, start = self._here, self._iterate()
            assert here is not None
            if not here.is_finite:
                return
            here.expand(kernel)
            before, size = kernel.objective, abs(kernel.objective)
            if len(self.candidates):
                known_columns = np.intersect1d(self.candidates, here.columns)
                kernel.set_candidates(known_columns)
            kernel.solve(rtol)
            descent = kernel.descent
            is_unresolved = descent <= UNRESOLVED * size
            is_done = descent <= max(NEGLIGIBLE * size, enough) or (
                is_unresolved and descent > _UNHELPFUL * previous
            )
            if previous == np.inf:
                noise = size * _NOISE_COLUMNS / self._n_samples
                enough = max(rtol * min(descent, noise), _TINY * size)
            previous = descent
            if is_done or not (
                yield from self._line_search(start, before, is_unresolved)
            ):
                start.put_into(kernel)
                self._accept(here)
                return

    def solve(self, rtol: float = 0) -> None:
        """Minimize, but for about a fraction `rtol` of the gain, when needed."""
        self._passes.submit(self._job(rtol))
