"""Blended matching pursuit: Algorithm 3 of Combettes and Pokutta (2019)."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpstrf

from ..._numerics import solve_definite
from ..._utils import check_above, check_non_negative
from .solver import Solver
from .state import State
from .step_rules import Step

# Relative pivot tolerance: an atom with a smaller pivot is linearly dependent.
_RANK_TOL = 1e-12


class Blended(Solver):
    """Blended matching pursuit over the span, with its parameters.

    It takes cheap gradient steps within the span of the active atoms for as long as
    they promise about as much as a new atom would.

    Parameters
    ----------
    eta : float, default=5.0
        Larger values prefer steps within the active span, and give sparser iterates.
    kappa : float, default=2.0
        A new atom is accepted if its descent is within this factor of the estimated
        duality gap; at least 1.
    tau : float, default=2.0
        The factor by which a dual step shrinks that estimate; above 1.
    prune : float, default=None
        At each dual step, reduce the active atoms to a basis of their span, and drop
        those whose weight is below this fraction of the largest. So that the run
        still converges, no atom is dropped twice, and a drop must keep half the
        progress since the last. None never prunes.
    """

    name = "blended"
    _lazy = True

    def __init__(
        self,
        eta: float = 5.0,
        *,
        kappa: float = 2.0,
        tau: float = 2.0,
        prune: float | None = None,
    ) -> None:
        check_above("eta", eta, 0)
        check_above("kappa", kappa, 0)
        if kappa < 1:
            raise ValueError(f"kappa must be at least 1; got {kappa!r}.")
        check_above("tau", tau, 1)
        check_non_negative("prune", prune, optional=True)
        self.eta, self.kappa, self.tau, self.prune = eta, kappa, tau, prune

    def _prepare(self, step: Step) -> None:
        super()._prepare(step)
        # The paper's estimate of the dual gap, with its sign reversed.
        self._phi: float | None = None
        self._pruned: set[Hashable] = set()
        self._cache: dict[Hashable, Any] = {}

    def _update(self, state: State) -> str:
        if self._phi is None:
            _, score = state.best()
            self._phi = abs(score) / self.tau
            self._last_value = state.value
        scores = state.scores()
        if np.abs(scores).max(initial=0) >= self._phi / self.eta:
            # Lines 6 and 7: the weights of the gradient's projection on the active
            # span.
            if not state.atom_set._orthogonal:
                scores = solve_definite(state.gram(), scores)
            self._reweight(state, -scores)
            return "constrained"
        found = self._separate(state, scores, self._phi / self.kappa)
        if found is None:
            self._phi /= self.tau
            if self.prune is not None and state.atoms:
                self._prune(state, self.prune)
            return "dual"
        atom, score = found
        self._shift(state, {state.include(atom): -np.sign(score)})
        return "full"

    def _separate(
        self, state: State, scores: np.ndarray, threshold: float
    ) -> tuple[Any, float] | None:
        """Weak-separation oracle (Oracle 2): an atom that meets the threshold, or None.

        The active atoms are tried first, then others that the oracle once returned.
        """
        if np.abs(scores).max(initial=0) >= threshold:
            position = int(np.abs(scores).argmax())
            return state.atoms[position], scores[position]
        active = set(state.keys)
        cached = [atom for key, atom in self._cache.items() if key not in active]
        if cached:
            scores = state.atom_set.inner(cached, state.gradient)
            position = int(np.abs(scores).argmax())
            if abs(scores[position]) >= threshold:
                return cached[position], scores[position]
        atom, score = state.best()
        self._cache[state.atom_set._key(atom)] = atom
        return (atom, score) if abs(score) >= threshold else None

    def _prune(self, state: State, fraction: float) -> None:
        """Line 22 of Algorithm 3: drop dependent atoms and those of small weight."""
        weights = state.weights
        if not state.atom_set._orthogonal:
            gram = state.gram()
            _, order, rank, _ = dpstrf(gram, tol=_RANK_TOL * gram.max())
            if rank < len(weights):
                basis = order[:rank] - 1  # LAPACK counts from 1.
                weights = np.zeros(len(weights))
                weights[basis] = solve_definite(
                    gram[np.ix_(basis, basis)], gram[basis] @ state.weights
                )
        small = np.abs(weights) < fraction * np.abs(weights).max()
        small &= [key not in self._pruned for key in state.keys]
        if small.any():
            problem, fewer = state.problem, np.where(small, 0, weights)
            image = problem.image(problem.point(state.atoms, fewer))
            allowed = (state.value + self._last_value) / 2
            value = np.inf
            if problem.loss.contains(image):
                value = problem.loss.value(image)
            if value <= allowed:
                weights, self._last_value = fewer, value
                self._pruned.update(state.keys[i] for i in np.flatnonzero(small))
        if weights is not state.weights:
            state.set_weights(weights)
