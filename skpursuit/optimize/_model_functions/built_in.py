"""What the built-in models share. They are Examples 5, 9 to 12 of Malitsky and Ochs."""

from abc import abstractmethod
from typing import Any

import numpy as np

from .._atoms import AtomSet
from .._objectives import as_objective
from .derivatives import check_derivative
from .interface import Model, Proposal
from .penalties import check_penalty, whole_penalty
from .subproblem import Subproblem

# What `_prepare` builds for a run.
_RUN_ATTRIBUTES = "_subproblem", "_product", "_blocks"


def _without_run(state: dict[str, Any]) -> dict[str, Any]:
    """A model's attributes, less the solvers that its next `solve` builds again."""
    kept = {name: value for name, value in state.items() if name not in _RUN_ATTRIBUTES}
    return kept | {"_atoms": None}


class BuiltInModel(Model):
    """A term that is approximated, plus a convex penalty that is kept as it is."""

    def __init__(self, penalty: Any) -> None:
        check_penalty(penalty)
        self.penalty = penalty
        self._atoms: AtomSet | None = None
        self._penalty = penalty

    def __getstate__(self) -> dict[str, Any]:
        return _without_run(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickles of format 1 hold the run too.
        vars(self).update(_without_run(state))

    def _prepare(self, atoms: AtomSet) -> None:
        """Forget any earlier run, and get ready for one over a set."""
        self._atoms, self._penalty = atoms, whole_penalty(self.penalty, atoms)
        self._subproblem = Subproblem(atoms, self._penalty)

    @abstractmethod
    def _term(self, x: np.ndarray) -> float: ...

    @abstractmethod
    def _solve(self, x: np.ndarray, atoms: AtomSet, tolerance: float) -> Proposal: ...

    def value(self, x: np.ndarray) -> float:
        """Return the objective at x, with its penalty."""
        if isinstance(self._penalty, list | tuple):
            raise ValueError("With a penalty for each block, call solve before value.")
        return self._term(x) + (self._penalty.value(x) if self._penalty else 0.0)

    def solve(self, x: np.ndarray, atoms: AtomSet, tolerance: float) -> Proposal:
        """Return the minimizer of the model around x, its improvement and its error."""
        if atoms is not self._atoms:
            self._prepare(atoms)
        proposal = self._solve(x, atoms, tolerance)
        return proposal._replace(point=proposal.point.reshape(x.shape))


class SmoothModel(BuiltInModel):
    """A model whose approximated term is a smooth objective."""

    def __init__(self, objective: Any, penalty: Any) -> None:
        super().__init__(penalty)
        self.objective = as_objective(objective)

    def _prepare(self, atoms: AtomSet) -> None:
        super()._prepare(atoms)
        shape, given = self._subproblem._shape, self.objective.shape
        if given is not None and tuple(given) not in (shape, (np.prod(shape),)):
            raise ValueError(
                f"The atoms have shape {shape}, but the objective takes shape {given}."
            )

    def _term(self, x: np.ndarray) -> float:
        return self.objective.value(x) if self.objective.contains(x) else np.inf

    def _gradient(self, x: np.ndarray) -> np.ndarray:
        return check_derivative(
            "The objective's gradient", self.objective.gradient(x), x.shape
        )
