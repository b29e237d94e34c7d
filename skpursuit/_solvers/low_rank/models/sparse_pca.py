"""Principal components whose loadings may be sparse or non-negative."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...._matrix import Observed
from ....optimize import UnitVectors
from ..loop import FitReport, PursuitOptions
from .structured import StructuredModel

# A unit vector with less squared length than this outside a span adds nothing to it.
_IN_SPAN = 1e-12
# Nearly collinear components explain more variance, but give large, unstable scores.
# At this cosine a pair inflates the variance of its scores by about a quarter.
_MAX_COSINE = 0.4


class SparsePCAFit(NamedTuple):
    """Components, and the variance that each adds to those before it."""

    components: np.ndarray
    variances: np.ndarray
    variance_ratios: np.ndarray
    report: FitReport


def _explained(data: Observed, H: np.ndarray) -> tuple[list[int], np.ndarray]:
    """Order components greedily by the squared norm that each adds to their span."""
    rest, images = H.astype(np.float64), data.product(H)
    pending, order, gains = list(range(H.shape[1])), [], []
    while pending:
        lengths = np.einsum("ij,ij->j", rest, rest)
        lengths[lengths < _IN_SPAN] = np.inf
        added = np.einsum("ij,ij->j", images, images) / lengths
        atom = pending.pop(added[pending].argmax())
        order.append(atom)
        gains.append(added[atom])
        overlaps = rest[:, atom] @ rest / lengths[atom]
        rest -= np.outer(rest[:, atom], overlaps)
        images -= np.outer(images[:, atom], overlaps)
    return order, np.array(gains)


@dataclass(frozen=True)
class SparsePCAModel:
    """What the loadings of a component must look like."""

    n_nonzero_coefs: int | None
    positive: bool

    def fit(self, data: Observed, rank: int, options: PursuitOptions) -> SparsePCAFit:
        """Fit centred data."""
        loadings = UnitVectors(self.n_nonzero_coefs, positive=self.positive)
        model = StructuredModel(None, loadings, max_cosine=_MAX_COSINE)
        fit = model.fit(data, rank, options)
        order, gains = _explained(data, fit.right.T)
        with np.errstate(over="ignore"):
            variances = gains / max(data.shape[0] - 1, 1) * data.unit * data.unit
        return SparsePCAFit(
            fit.right[order], variances, gains / (data.total or 1), fit.report
        )
