"""Start the KL divergence from a fit of the squared error, which is far cheaper."""

from dataclasses import replace

import numpy as np

from ...._matrix import densified, in_units
from ..dense_factors import local_factors
from ..factors import CODES, COMPONENTS, Factors
from ..loop import LowRankPursuit, comparison_tol
from ..losses import SquaredEntryLoss
from .task import Started, StartTask

# The start has only to find the right minimum; this allows it an exchange or two.
_MAX_ITERATIONS = 24
# Noise may hide this fraction of an atom's mass, in rows that seem to lack another.
_STRAY_MASS = 0.05
# One atom's move can make room for another's.
_N_PASSES = 2
# The rows that are enough to see which atoms always come together.
_MAX_ROWS = 2000


def tighten(factors: Factors) -> None:
    """Let each learnt component take in what always comes with it.

    If every row that uses one atom also uses another, the data cannot tell the first
    from its sum with some of the second. A fit drifts among such equals. This moves it
    to the one with the sparsest codes, whose components lie closest to the samples.
    """
    W, H = factors[CODES], factors[COMPONENTS]
    sample, atoms = W[:: len(W) // _MAX_ROWS + 1], np.arange(W.shape[1])
    for atom in np.tile(atoms[factors.n_given :], _N_PASSES):
        users = sample[sample[:, atom] > 0]
        if not len(users):
            continue
        # The precision of a ratio grows as the root of the counts behind it.
        masses = np.sqrt(users[:, atom])
        stray = _STRAY_MASS * masses.sum()
        # An atom that is absent from more rows than noise explains is left alone.
        others = np.flatnonzero((masses @ (users == 0) < stray) & (atoms != atom))
        fractions = np.zeros(len(atoms))
        for other in others:
            ratios = users[:, other] / users[:, atom]
            order = ratios.argsort()
            fractions[other] = ratios[order[(masses[order].cumsum() >= stray).argmax()]]
            W[:, other] = np.maximum(W[:, other] - fractions[other] * W[:, atom], 0)
        H[:, atom] += H @ fractions
    factors.refresh()


def applies(task: StartTask) -> bool:
    factors = task.factors
    is_complete = (
        not factors.entry_loss.is_quadratic and factors.data[CODES].is_complete
    )
    return is_complete and task.is_cold


def start(task: StartTask) -> Started:
    """Fit the squared error roughly, on rows that are scaled to equal Poisson noise."""
    factors, counts = task.factors, task.factors.data[CODES]
    # The noise of a row grows as the root of its total. Scaling the columns in the same
    # way gave worse minima, on images and on mutation counts.
    roots = np.sqrt(factors.entry_loss.row_scales(counts))
    roots[roots == 0] = 1
    scaled = densified(in_units(counts, roots, axis=0))
    squared = local_factors(scaled, factors.constraints, SquaredEntryLoss(), task.rank)
    squared.assign([factors[CODES] / roots[:, None], factors[COMPONENTS]])
    pursuit = LowRankPursuit(squared, replace(task.options, max_iter=_MAX_ITERATIONS))
    pursuit.resize(task.rank)
    pursuit.settle(comparison_tol(task.rank), explore=True)
    factors.assign([squared[CODES] * roots[:, None], squared[COMPONENTS]])
    return factors, task.options
