"""What a run reports."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point of a run, as a callback sees it. Its arrays must not be changed.

    Attributes
    ----------
    x : ndarray
        The point: the weighted sum of the atoms.
    atoms : list
        The active atoms, in the compact form of their set, such as row indices.
        :func:`minimize_model` keeps none.
    weights : ndarray of shape (len(atoms),)
        Their weights, which are all non-zero.
    fun : float
        The objective at x.
    optimality : float
        The measure of convergence that is compared with `tol`; zero is optimal. It is
        NaN in an iteration of blended matching pursuit that does not call the oracle.
    n_iter : int
        The number of iterations done.
    """

    x: np.ndarray = field(repr=False)
    atoms: list[Any] = field(repr=False)
    weights: np.ndarray = field(repr=False)
    fun: float
    optimality: float
    n_iter: int


@dataclass(frozen=True, eq=False)
class History:
    """Arrays with an entry for the start, and one for each iteration.

    Attributes
    ----------
    fun, optimality : ndarray of float
        As in :class:`Iterate`.
    n_atoms : ndarray of int
        The number of active atoms.
    step : ndarray of str
        The kind of step: "start", "toward", "shrink" (toward the origin), "away",
        "pairwise", "corrective", or blended pursuit's "constrained", "full" and "dual".
        In :func:`minimize_model`, "full" or "damped" (by the line search).
    n_oracle_calls : ndarray of int
        The number of calls of the oracle so far.
    time : ndarray of float
        The seconds so far, without those spent in the callback.
    """

    fun: np.ndarray
    optimality: np.ndarray
    n_atoms: np.ndarray
    step: np.ndarray
    n_oracle_calls: np.ndarray
    time: np.ndarray


#: One entry of each array of a `History`, in the order of its fields.
HistoryRow = tuple[float, float, int, str, int, float]


def history_of(rows: list[HistoryRow]) -> History:
    """Turn the rows that a run has recorded into columns."""
    return History(*(np.array(column) for column in zip(*rows, strict=True)))


@dataclass(frozen=True, eq=False)
class Result(Iterate):
    """The best point of a run, with the attributes of :class:`Iterate` and these.

    Attributes
    ----------
    gap : float
        Over the hull, the duality gap, which bounds how far `fun` is above the minimum.
        Over the span or cone, the analogous steepest feasible descent, in the units of
        the problem. From :func:`minimize_model` it is the model improvement.
    status : str
        Why the run stopped: "converged", "max_atoms", "max_iter", "callback", or
        "stalled" if rounding or the edge of the domain allowed no further step.
    history : History
        The objective and other measures at each iteration.
    """

    gap: float
    status: str
    history: History = field(repr=False)

    @property
    def success(self) -> bool:
        """Whether the run met `tol`, or was ended by `max_atoms` or the callback."""
        return self.status not in ("max_iter", "stalled")
