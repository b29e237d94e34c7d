"""The loop that every solver runs in."""

import copy
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .result import HistoryRow, Iterate, Result, history_of
from .solver import Solver
from .start import check_combination, is_inside
from .state import Halt, State
from .stopping import RelativeGap

# Objective values within this relative tolerance are equal up to rounding.
_VALUE_ROUNDING = 1e-12


@dataclass
class Monitor:
    """Keeps the history and the best point, and says when to stop."""

    tol: float
    max_iter: int
    #: The largest gap that may count as an optimality of 1. Zero is no limit.
    scale: float
    callback: Callable[[Iterate], Any] | None = None

    def __post_init__(self) -> None:
        self.status = ""
        self._rows: list[HistoryRow] = []
        self._best: tuple[float, Any, Any] = np.inf, None, None
        self._origin = time.perf_counter()
        self._relative_gap = RelativeGap(self.tol, self.scale)

    def _asks_to_stop(self, state: State, optimality: float) -> bool:
        if self.callback is None or state.n_iter == 0:
            return False
        paused = time.perf_counter()
        point = state.x.copy(), list(state.atoms), state.weights.copy(), state.value
        try:
            return bool(self.callback(Iterate(*point, optimality, state.n_iter)))
        except StopIteration:
            return True
        finally:
            self._origin += time.perf_counter() - paused

    def is_done(self, state: State, step: str, lazy: bool) -> bool:
        """Record the state after a step, and say whether the run is over."""
        known = state.oracle_is_current or not lazy or state.n_iter == 0
        optimality = self._relative_gap.optimality(state) if known else np.nan
        seconds = time.perf_counter() - self._origin
        size, calls = len(state.atoms), state.n_oracle_calls
        self._rows.append((state.value, optimality, size, step, calls, seconds))
        # Near the minimum, values differ by rounding only, so prefer the later point.
        rounding = _VALUE_ROUNDING * abs(state.value)
        if state.value <= self._best[0] + rounding or optimality <= self.tol:
            self._best = state.value, state.atoms, state.weights
        if self._asks_to_stop(state, optimality):
            self.status = "callback"
        elif optimality <= self.tol:
            self.status = "converged"
        elif state.n_iter >= self.max_iter:
            self.status = "max_iter"
        return bool(self.status)

    def result(self, state: State) -> Result:
        """Report the best point, recomputed from its atoms and weights."""
        _, atoms, weights = self._best
        hull = state.problem.domain == "hull"
        state.reset(atoms, weights / weights.sum() if hull else weights)
        stalled = self.status == "stalled"
        optimality = self._relative_gap.optimality(state, rescale=True, stalled=stalled)
        if self.status == "converged":
            # Where the oracle's best atoms tie, rounding can change the scale.
            optimality = min(optimality, self._rows[-1][1])
        if optimality <= self.tol and self.status != "callback":
            self.status = "converged"
        return Result(
            x=state.x,
            atoms=list(state.atoms),
            weights=state.weights,
            fun=state.value,
            optimality=optimality,
            n_iter=state.n_iter,
            gap=state.gap(),
            status=self.status,
            history=history_of(self._rows),
        )


def _correct(state: State, correct_atoms: Callable[..., Any]) -> None:
    """Unified paper, Algorithms 3 and 4, line 7."""
    proposal = correct_atoms(copy.deepcopy(list(state.atoms)), state.weights.copy())
    if proposal is None:
        return
    problem = state.problem
    atoms, weights = check_combination(problem, proposal, "the result of correct_atoms")
    if len(atoms) <= state.max_atoms and is_inside(problem, (atoms, weights)):
        image = problem.image(problem.point(atoms, weights))
        if problem.loss.value(image) <= state.value:
            state.reset(atoms, weights)


def run(
    state: State,
    solver: Solver,
    monitor: Monitor,
    correct_atoms: Callable[..., Any] | None = None,
) -> Result:
    """Iterate until the monitor or the solver stops the run."""
    step = "start"
    try:
        while not monitor.is_done(state, step, solver._lazy):
            step = solver._update(state)
            state.n_iter += 1
            if correct_atoms is not None:
                _correct(state, correct_atoms)
    except Halt as halt:
        (monitor.status,) = halt.args
    return monitor.result(state)
