"""Weighted outer products of unit vectors, which come from any sets."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...._matrix import Observed
from ....optimize._atoms import as_vector_set
from ..factors import CODES, COMPONENTS, Factors, column_norms
from ..pursuit import FitReport, Schedule, factorize
from ..side import Side
from ..spectral import start_at_optimum
from ..squared import SquaredEntryLoss
from ..symmetric import SymmetricFactors
from ..weights import weight_solver

# Entries that differ by less than this share tie, so that rounding picks no sign.
_SIGN_TIE = 1e-6


class StructuredFit(NamedTuple):
    """``left.T * weights @ right``, in the user's units. The rows have unit norm."""

    left: np.ndarray
    weights: np.ndarray
    right: np.ndarray
    report: FitReport


def _run(factors: Factors, rank: int, schedule: Schedule, domain: str) -> FitReport:
    symmetric = isinstance(factors, SymmetricFactors)
    if start_at_optimum(factors, rank, symmetric):
        schedule = replace(schedule, correct_atoms=False, exact_codes=False)
    elif symmetric or not schedule.correct_atoms:
        schedule = replace(schedule, reweigh=weight_solver(domain))
    elif not any(side.project for side in factors.sides):
        schedule = replace(schedule, n_restarts=1)
    return factorize(factors, rank, schedule)


def _fix_signs(factors: Factors) -> None:
    """Make the largest entry of each component positive."""
    H = factors[COMPONENTS]
    signs = np.where(H.max(axis=0) >= -H.min(axis=0) * (1 - _SIGN_TIE), 1, -1)
    for axis in factors.axes:
        # Adding zero turns -0.0 into 0.0.
        factors[axis][:] = factors[axis] * signs + 0.0


@dataclass(frozen=True)
class StructuredModel:
    """The sets of the left and the right vectors, as the user gives them."""

    left_atoms: Any
    right_atoms: Any

    def fit(self, data: Observed, rank: int, schedule: Schedule) -> StructuredFit:
        """Fit atoms from the two sets."""
        left = as_vector_set(self.left_atoms, data.shape[0], "left_atoms")
        right = as_vector_set(self.right_atoms, data.shape[1], "right_atoms")
        if left.plain and right.plain and left.symmetric and right.symmetric:
            rank = min(rank, *data.shape)
        factors = Factors(
            [data, data.T], [Side.of(left), Side.of(right)], SquaredEntryLoss(), rank
        )
        factors.weight_side = CODES if left.symmetric else COMPONENTS
        domain = "span" if left.symmetric or right.symmetric else "cone"
        schedule = replace(schedule, exact_codes=schedule.exact_codes and left.plain)
        report = _run(factors, rank, schedule, domain)
        if factors.is_unconstrained and (schedule.correct_atoms or data.is_complete):
            factors.balance()
        factors.normalize()
        if left.symmetric and right.symmetric:
            _fix_signs(factors)
        sizes = column_norms(factors[CODES])
        unit_codes = factors[CODES] / np.maximum(sizes, 1e-300)
        return StructuredFit(
            unit_codes.T, sizes * data.unit, factors[COMPONENTS].T, report
        )


@dataclass(frozen=True)
class SymmetricModel:
    """The one set of vectors of a symmetric matrix."""

    atoms: Any
    #: The parameter that an error about the atoms cites.
    name: str

    def fit(self, data: Observed, rank: int, schedule: Schedule) -> StructuredFit:
        """Fit atoms that are each a vector times itself."""
        vectors = as_vector_set(self.atoms, data.shape[0], self.name)
        side = Side.of(vectors)
        if vectors.plain and vectors.symmetric:
            rank = min(rank, data.shape[0])
        else:
            side = replace(side, project=vectors.project)
        factors = SymmetricFactors(data, side, vectors.best, rank)
        domain = "cone" if vectors.positive else "span"
        report = _run(factors, rank, replace(schedule, exact_codes=False), domain)
        factors.normalize()
        if vectors.symmetric:
            _fix_signs(factors)
        V = factors[COMPONENTS]
        weights = np.einsum("ij,ij->j", factors[CODES], V)
        return StructuredFit(V.T, weights * data.unit, V.T, report)
