"""Minimize the Kullback-Leibler divergence over a cone, for any number of signals."""

from typing import NamedTuple

import numpy as np

from ..._kernels import CountPursuit
from ..._utils import parallel_map, split

#: This fraction of a count is added to its mean. A count that no atom covers then adds
#: about 27 times its value to the loss, rather than infinity.
COUNT_FLOOR = 1e-12

# A count below this fraction of its signal is left out: its inverse square would
# overflow.
_NEGLIGIBLE = 1e-100
# Without a limit, a pursuit gets this many iterations and ten more for each atom. It
# seldom takes more than twenty.
_SAFEGUARD = 1000


class CountSolution(NamedTuple):
    """The solution in the units of the data, with a row or entry for each signal."""

    weights: np.ndarray
    #: The largest violation of the KKT conditions, relative to an atom's sum.
    optimality: np.ndarray
    #: The KL divergence summed over the signals, at the start and after each iteration.
    loss_curve: np.ndarray
    #: Whether any signal used up its iterations.
    exhausted: bool


def _to_unit_sums(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return rows that sum to 1 or 0, and their former sums."""
    rows = np.array(rows, np.float64, order="C")
    sums = rows.sum(axis=1)
    rows /= np.where(sums > 0, sums, 1)[:, None]
    rows[rows < _NEGLIGIBLE] = 0
    return rows, sums


def solve_counts(
    atoms: np.ndarray,
    signals: np.ndarray,
    max_atoms: int | None,
    max_iter: int | None = None,
    has_background: bool = False,
) -> CountSolution:
    """Fit non-negative rows of `signals` with non-negative rows of `atoms`.

    A background is a first atom that is always there, and is not counted.
    """
    atoms, atom_sums = _to_unit_sums(atoms)
    max_size = min(max_atoms or len(atoms), len(atoms))
    safeguard = _SAFEGUARD + 10 * len(atoms)
    max_iter = min(max_iter or safeguard, safeguard)
    weights, report = np.empty((len(signals), len(atoms))), np.empty((3, len(signals)))

    def solve(rows: slice) -> np.ndarray:
        (counts, totals), gains = _to_unit_sums(signals[rows]), np.zeros(max_iter)
        pursuit = CountPursuit(atoms, int(has_background), max_size, COUNT_FLOOR)
        report[:, rows] = pursuit.solve_many(counts, totals, weights[rows], gains)
        report[0, rows] *= totals
        weights[rows] *= totals[:, None]
        weights[rows] /= np.where(atom_sums > 0, atom_sums, 1)
        return gains

    gains = sum(parallel_map(solve, split(len(signals), 200 * atoms.size, 256)))
    losses, optimality, n_iter = report
    decreases = np.append(np.asarray(gains)[: int(n_iter.max())], losses.sum())
    curve = decreases[::-1].cumsum()[::-1]
    return CountSolution(weights, optimality, curve, n_iter.max() == max_iter)
