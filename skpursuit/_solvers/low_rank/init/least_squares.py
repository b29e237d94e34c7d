"""A start for the divergence, from the squared error, whose iterations are cheap."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...._matrix import Observed, densified, in_units
from ..factors import CODES, COMPONENTS, Factors
from ..loop import LowRankPursuit, PursuitOptions, comparison_tol

# The start has only to find the right minimum; this allows it an exchange or two.
_MAX_ITERATIONS = 24
# Noise may hide this fraction of an atom's mass, in rows that seem to lack another atom.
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
        # An atom that is absent from more rows than noise explains has no share.
        others = np.flatnonzero((masses @ (users == 0) < stray) & (atoms != atom))
        shares = np.zeros(len(atoms))
        for other in others:
            ratios = users[:, other] / users[:, atom]
            order = ratios.argsort()
            shares[other] = ratios[order[(masses[order].cumsum() >= stray).argmax()]]
            W[:, other] = np.maximum(W[:, other] - shares[other] * W[:, atom], 0)
        H[:, atom] += H @ shares
    factors.refresh()


def squared_error_start(
    counts: Observed,
    build: Callable[[Sequence[Observed], float], Factors],
    rank: int,
    options: PursuitOptions,
) -> list[np.ndarray]:
    """Return codes and components for complete counts."""
    # The noise of a row grows as the root of its total. Scaling the columns in the same
    # way gave worse minima, on images and on mutation counts.
    roots = np.sqrt(counts.product(np.ones((counts.shape[1], 1)))[:, 0])
    roots[roots == 0] = 1
    factors = build([densified(in_units(counts, roots, axis=0))], 0.0)
    pursuit = LowRankPursuit(factors, replace(options, max_iter=_MAX_ITERATIONS))
    pursuit.resize(rank)
    pursuit.settle(comparison_tol(rank), explore=True)
    return [factors[CODES] * roots[:, None], factors[COMPONENTS]]
