"""The codes of new rows, over components that stay as they are."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._matrix import Observed
from ..._utils import require_memory
from .constraint import FactorConstraint, FactorProblem
from .factors import CODES, Factors
from .losses import EntryLoss, column_norms

# A row with missing values and under this many entries per atom is underdetermined.
_ENTRIES_PER_ATOM = 4
# Beside the codes' part in the data, noise is taken as no less than this.
_MIN_NOISE = 1e-6


class CodePrior(NamedTuple):
    """The ridge of a fit, as it bears on the codes, in the user's units.

    Codes are ``w @ mixing``, and the loss of a row includes ``|w - centre|**2``.
    """

    mixing: np.ndarray
    centre: np.ndarray
    #: The weight that stands for one in that loss: the mean over the observed entries.
    weight: float

    def in_basis(self, change: np.ndarray) -> "CodePrior":
        """Return the prior of codes that are multiplied by a matrix."""
        return self._replace(mixing=self.mixing @ change)


class Shrinkage(NamedTuple):
    """What a ridge meant for a fit."""

    alpha: float
    #: The loss without the penalty, in the solver's units.
    error: float
    #: None if alpha is zero.
    prior: CodePrior | None


def lift_ridge(factors: Factors, exact_codes: bool) -> Shrinkage:
    """End a fit that may be under a ridge.

    If it is, the components get unit norm, and an empty row a code of zeros.
    """
    alpha, ridge = factors.alpha, factors.constraints[CODES].ridge
    if not ridge:
        return Shrinkage(0.0, factors.loss, None)
    data, centre = factors.data[CODES], factors.centre(CODES)
    if exact_codes:
        factors.solve()
    factors[CODES][data.row_weights == 0] = 0
    weight = data.total_weight / data.n_observed
    root = math.sqrt(ridge / weight / data.unit ** (2 - factors.entry_loss.degree))
    mixing = np.diag(column_norms(factors.fixed_factor(CODES)) / root)
    centre = np.zeros(factors.rank) if centre is None else centre * root * data.unit
    factors.set_alpha(0.0)
    factors.normalize()
    factors.refresh()
    prior = CodePrior(mixing, centre, weight * data.weight_unit)
    return Shrinkage(alpha, factors.loss, prior)


def prior_of_codes(
    codes: np.ndarray,
    constraint: FactorConstraint,
    entry_loss: EntryLoss,
    noise: float,
    weight: float,
) -> CodePrior | None:
    """Return the ridge that some codes imply, if they and the noise are Gaussian."""
    codes = codes.astype(np.float64)
    mean = codes.mean(axis=0) * (
        constraint.max_nonzeros is None and constraint.project is None
    )
    spread = np.hypot.reduce(codes - mean, axis=0) / math.sqrt(len(codes))
    spread = np.maximum(spread, _MIN_NOISE * np.abs(mean))
    noise = max(noise, _MIN_NOISE * spread.max() ** (entry_loss.degree / 2))
    if not 0 < noise < math.inf:
        return None
    centre = noise * np.divide(mean, spread, out=0 * mean, where=spread > 0)
    return CodePrior(np.diag(spread / noise), centre, weight)


def underdetermined_rows(data: Observed, rank: int) -> np.ndarray:
    """Mark the rows with too few observed entries to determine a code."""
    return data.row_counts < min(_ENTRIES_PER_ATOM * rank, data.shape[1])


def coding_problem(
    data: Observed,
    components: np.ndarray,
    constraint: FactorConstraint,
    entry_loss: EntryLoss,
    prior: CodePrior | None,
    dtype: np.dtype | None = None,
) -> tuple[FactorProblem, np.ndarray | None]:
    """Return the problem of some rows, and any `mixing` for its result."""
    shape = data.shape[0], len(components)
    require_memory(shape, "The codes", "Transform fewer rows at a time.")
    H = np.ascontiguousarray(components.T, dtype=np.float64)
    if prior is None:
        return FactorProblem(data, np.zeros(shape, dtype), H, H.T @ H, constraint), None
    ridge = prior.weight / data.weight_unit * data.unit ** (2 - entry_loss.degree)
    # Scaled to a ridge of one, nothing overflows in extreme units.
    mixing = prior.mixing / math.sqrt(ridge)
    centre = prior.centre / data.unit * math.sqrt(ridge)
    H, constraint = H @ mixing.T, replace(constraint, ridge=1.0)
    return FactorProblem(data, np.zeros(shape), H, H.T @ H, constraint, centre), mixing


def find_codes(
    data: Observed,
    components: np.ndarray,
    constraint: FactorConstraint,
    entry_loss: EntryLoss,
    prior: CodePrior | None = None,
) -> np.ndarray:
    """Return each row's codes in the user's units. An empty row gets zeros."""
    problem, mixing = coding_problem(
        data, components, constraint, entry_loss, prior, data.dtype
    )
    entry_loss.solve(problem)
    codes = problem.factor
    if mixing is not None:
        codes = codes @ mixing
        codes[data.row_weights == 0] = 0
    codes *= data.unit
    return codes
