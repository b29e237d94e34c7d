"""The objective of a constrained factorization, and its model function.

The codes are held transposed, so that both factors have a row for each component. The
objective is a sum over the entries of the data, which is read in blocks of rows.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._utils import chunks
from ...optimize import AtomSet, L1Ball, Model, NuclearNormBall, Product
from ...optimize._model_functions import (
    Expansion,
    Proposal,
    ProximalPenalty,
    Subproblem,
    project,
)
from .penalized_rows import student_weights

# The most iterations on one subproblem. The next one goes on from there.
_INNER_ITERATIONS = 100


@dataclass
class DataTerm:
    """The loss of ``X / unit`` against a product of factors."""

    X: np.ndarray
    unit: float
    #: The scale of the Student-t loss, or None for the squared loss.
    scale: float | None = None

    def residuals(
        self, codes: np.ndarray, components: np.ndarray
    ) -> Iterator[tuple[slice, np.ndarray]]:
        for rows in chunks(len(self.X), 2**15 // self.X.shape[1] + 16):
            residual = codes[:, rows].T @ components
            residual -= np.divide(self.X[rows], self.unit, dtype=np.float64)
            yield rows, residual

    def value(self, codes: np.ndarray, components: np.ndarray) -> float:
        total = 0.0
        for _, residual in self.residuals(codes, components):
            if self.scale is None:
                total += float(np.vdot(residual, residual))
            else:
                total += self.scale**2 * np.log1p((residual / self.scale) ** 2).sum()
        return total / 2

    def gradients(
        self, codes: np.ndarray, components: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        of_codes, of_components = np.empty_like(codes), np.zeros_like(components)
        for rows, residual in self.residuals(codes, components):
            if self.scale is not None:
                residual *= student_weights(residual, self.scale)
            of_codes[:, rows] = components @ residual.T
            of_components += codes[:, rows] @ residual
        return of_codes, of_components


class FactorModel(Model):
    """The linearization in both factors, plus a proximal term in none, one or both.

    A proximal term measures distance by the Gram matrix of the other factor. So it has
    no step size, and bounds the loss from above while that factor stays as it is.
    """

    def __init__(
        self,
        data_term: DataTerm,
        sets: tuple[AtomSet, AtomSet],
        penalty: ProximalPenalty | None,
        proximal: tuple[bool, bool],
    ) -> None:
        self.data_term, self.product = data_term, Product(sets)
        self._penalty, self._proximal = penalty, proximal
        self._subproblems = [
            Subproblem(atoms, part, _INNER_ITERATIONS)
            for atoms, part in zip(sets, [None, penalty], strict=True)
        ]
        self._values: deque[tuple[np.ndarray, float]] = deque(maxlen=2)
        self._centre: np.ndarray | None = None
        self._n_accepted = 0

    def split(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        codes, components = self.product.split(x)
        return codes.reshape(len(components), -1), components

    def join(self, codes: np.ndarray, components: np.ndarray) -> np.ndarray:
        return np.concatenate([codes.ravel(), components.ravel()])

    def value(self, x: np.ndarray) -> float:
        for point, value in self._values:
            if np.array_equal(point, x):
                return value
        codes, components = self.split(x)
        value = self.data_term.value(codes, components)
        if self._penalty is not None:
            value += self._penalty.value(components)
        self._values.append((x, value))
        return value

    def _expansions(self, x: np.ndarray) -> list[Expansion]:
        codes, components = self.split(x)
        of_codes, of_components = self.data_term.gradients(codes, components)
        return [
            Expansion(codes, of_codes, components @ components.T),
            Expansion(components, of_components, codes @ codes.T),
        ]

    def solve(self, x: np.ndarray, atoms: AtomSet, tolerance: float) -> Proposal:
        proposals = []
        for block, model in enumerate(self._expansions(x)):
            subproblem = self._subproblems[block]
            if self._proximal[block]:
                proposals.append(subproblem.quadratic(model, tolerance / 2))
            else:
                shape = self.product.sets[block].shape or -1
                flat = model.x.reshape(shape), model.gradient.reshape(shape)
                proposals.append(subproblem.linear(*flat, tolerance / 2))
        points, improvements, errors = zip(*proposals, strict=True)
        proposal = Proposal(self.join(*points), sum(improvements), sum(errors))
        return self._with_momentum(x, proposal) if all(self._proximal) else proposal

    def _with_momentum(self, x: np.ndarray, proposal: Proposal) -> Proposal:
        """Extrapolate with Nesterov's momentum k / (k + 3); a failure halves k.

        The result replaces the minimizer only if it achieves a third of the model
        improvement, so the guarantee of the line search is kept.
        """
        before, self._centre = self._centre, x
        if before is None or before is x:
            return proposal
        self._n_accepted += 1
        momentum = self._n_accepted / (self._n_accepted + 3)
        point = project(self.product, proposal.point + momentum * (x - before))
        if self.value(x) - self.value(point) >= proposal.improvement / 3:
            return proposal._replace(point=point)
        self._n_accepted //= 2
        return proposal

    def best_components(self, x: np.ndarray, tolerance: float) -> np.ndarray:
        """Take a full proximal step: unlike a damped one, it gives exact zeros."""
        subproblem = Subproblem(self.product.sets[1], self._penalty)
        return subproblem.quadratic(self._expansions(x)[1], tolerance).point


def codes_ball(name: str, shape: tuple[int, int], radius: float) -> AtomSet:
    """Return the set of the transposed codes."""
    if name == "l1_ball":
        return L1Ball(shape[0] * shape[1], radius=radius)
    return NuclearNormBall(shape, radius=radius)


def codes_norm(name: str, codes: np.ndarray) -> float:
    """Return the norm that the set of the codes bounds."""
    if name == "l1_ball":
        return float(np.abs(codes).sum())
    return float(np.linalg.norm(codes, "nuc"))
