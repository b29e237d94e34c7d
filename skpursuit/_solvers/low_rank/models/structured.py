"""Weighted outer products of unit vectors, which come from any sets."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...._matrix import Observed
from ....optimize._atoms import as_vector_set
from ..constraint import FactorConstraint
from ..factors import CODES, COMPONENTS, Factors
from ..init import StartTask, start_factors
from ..loop import FitReport, LowRankPursuit, PursuitOptions, factorize
from ..losses import SquaredEntryLoss, column_norms
from ..oracle import PowerOracle
from ..transform import Shrinkage, lift_ridge
from ..weights import weight_solver
from .symmetric import SymmetricFactors, SymmetricOracle

# Entries that differ by less than this fraction tie, so that rounding picks no sign.
_SIGN_TIE = 1e-6


class StructuredFit(NamedTuple):
    """``left.T * weights @ right``, in the user's units. The rows have unit norm."""

    left: np.ndarray
    weights: np.ndarray
    right: np.ndarray
    report: FitReport
    shrinkage: Shrinkage


def _follow(
    shrinkage: Shrinkage, before: np.ndarray, after: np.ndarray, rotated: bool
) -> Shrinkage:
    """Carry a prior over to components that are orthonormal, or else differ in sign."""
    if shrinkage.prior is None:
        return shrinkage
    change = before.T @ after
    if not rotated:
        change = np.diag(change.diagonal())
    return shrinkage._replace(prior=shrinkage.prior.in_basis(change))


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
    #: None is chosen on held-out entries, if there are missing values.
    alpha: float | None = 0.0
    #: How much alike the corrections may make two right vectors that have a structure.
    max_cosine: float | None = None

    def fit(self, data: Observed, rank: int, options: PursuitOptions) -> StructuredFit:
        """Fit atoms from the two sets."""
        left = as_vector_set(self.left_atoms, data.shape[0], "left_atoms")
        right = as_vector_set(self.right_atoms, data.shape[1], "right_atoms")
        if left.plain and right.plain and left.symmetric and right.symmetric:
            rank = min(rank, *data.shape)

        def build(parts: Sequence[Observed], alpha: float) -> Factors:
            # Codes with a structure have no typical value to be shrunk toward.
            codes = replace(FactorConstraint.of(left), centred=alpha > 0 and left.plain)
            factors = Factors(
                parts, [codes, FactorConstraint.of(right)], SquaredEntryLoss(), rank
            )
            factors.weight_axis = CODES if left.symmetric else COMPONENTS
            factors.set_alpha(alpha)
            return factors

        domain = "span" if left.symmetric or right.symmetric else "cone"
        # These fits have no exchanges to make up for a missed atom.
        oracle = PowerOracle(tries_columns=rank == 1 or self.max_cosine is not None)
        exact_codes = options.exact_codes and left.plain
        options = replace(options, oracle=oracle, exact_codes=exact_codes)
        if not options.correct_atoms:
            options = replace(options, reweigh=weight_solver(domain))
        elif left.plain and right.plain:
            options = replace(options, n_restarts=1)
        task = StartTask([data, data.T], build, rank, self.alpha, options)
        factors, options = start_factors(task)
        if self.max_cosine is not None and not right.plain and options.correct_atoms:
            # Atoms that each fit what the earlier ones leave start out distinct.
            greedy = replace(
                options, correct_atoms=False, reweigh=weight_solver(domain)
            )
            LowRankPursuit(factors, greedy).grow(rank)
            limited = replace(
                factors.constraints[COMPONENTS], max_cosine=self.max_cosine
            )
            factors.constraints[COMPONENTS] = limited
            options = replace(options, exchange=False)
        report = factorize(factors, rank, options)
        shrinkage = lift_ridge(factors, options.exact_codes)
        fitted = factors[COMPONENTS].copy()
        rotates = factors.is_unconstrained and (
            options.correct_atoms or data.is_complete
        )
        if rotates:
            factors.balance()
        factors.normalize()
        if left.symmetric and right.symmetric:
            _fix_signs(factors)
        sizes = column_norms(factors[CODES])
        shrinkage = _follow(
            shrinkage, fitted, factors[COMPONENTS] * (sizes > 0), rotates
        )
        unit_codes = factors[CODES] / np.maximum(sizes, 1e-300)
        return StructuredFit(
            unit_codes.T, sizes * data.unit, factors[COMPONENTS].T, report, shrinkage
        )


@dataclass(frozen=True)
class SymmetricModel:
    """The one set of vectors of a symmetric matrix."""

    atoms: Any
    #: The parameter that an error about the atoms cites.
    name: str
    #: None is chosen on held-out entries, if there are missing values.
    alpha: float | None

    def fit(self, data: Observed, rank: int, options: PursuitOptions) -> StructuredFit:
        """Fit atoms that are each a vector times itself."""
        vectors = as_vector_set(self.atoms, data.shape[0], self.name)
        constraint = FactorConstraint.of(vectors)
        if vectors.plain and vectors.symmetric:
            rank = min(rank, data.shape[0])
        else:
            constraint = replace(constraint, project=vectors.project)

        def build(parts: Sequence[Observed], alpha: float) -> Factors:
            factors = SymmetricFactors(parts[CODES], constraint, vectors.best, rank)
            factors.set_alpha(alpha)
            return factors

        domain = "cone" if vectors.positive else "span"
        options = replace(
            options,
            oracle=SymmetricOracle(),
            exact_codes=False,
            reweigh=weight_solver(domain),
        )
        task = StartTask([data, data], build, rank, self.alpha, options, symmetric=True)
        factors, options = start_factors(task)
        report = factorize(factors, rank, options)
        # This prior is centred on zero, so no change of sign bears on it.
        shrinkage = lift_ridge(factors, exact_codes=False)
        factors.normalize()
        if vectors.symmetric:
            _fix_signs(factors)
        V = factors[COMPONENTS]
        weights = np.einsum("ij,ij->j", factors[CODES], V)
        return StructuredFit(V.T, weights * data.unit, V.T, report, shrinkage)
