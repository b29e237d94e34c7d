"""Groups of columns that enter a model whole, and how to compare unequal ones."""

from collections import defaultdict
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._kernels import solve_each
from ..._matrix import Standardized
from ..._utils import checkpoint, interruptible, require_memory

if TYPE_CHECKING:
    from .problem import ScaledProblem, Variables

# Beside the largest, an eigenvalue of a group's Gram matrix this small is rounding.
_DEPENDENT = 1e-12
# From this size on, the eigenvectors of a group take longer than Ctrl-C should wait.
_LARGE_GROUP = 500


class Standpoint(NamedTuple):
    """A fit, as far as the choice of its next group depends on it."""

    columns: np.ndarray
    predictions: np.ndarray
    #: The weights of the rows, and the loss's gradient in the predictions.
    weights: np.ndarray
    gradient: np.ndarray
    #: The loss's slopes, with a row for each output and a column for each column.
    slopes: np.ndarray


def significance(shares: Any, used: Any, available: float) -> np.ndarray:
    """Score shares of a residual, each explained with `used` degrees of freedom.

    Under noise a share has a beta distribution. This is the signed root of its
    deviance, less the mean of that, which is nearly standard normal for any size.
    """
    is_informative = (used > 0) & (used < available)
    available = max(available, 1.0)
    used = np.where(is_informative, used, available / 2)
    usual, shares = used / available, np.clip(shares, 1e-300, 1 - 1e-16)
    deviances = used * np.log(usual / shares)
    deviances += (available - used) * (np.log1p(-usual) - np.log1p(-shares))
    roots = np.copysign(np.sqrt(np.abs(deviances)), shares - usual)
    # A group that can fit anything, such as an identifier, comes last.
    return np.where(is_informative, roots + np.sqrt(2 / used) / 3, shares - 1e6)


def least_norm(coef: np.ndarray, gram: np.ndarray) -> np.ndarray:
    """Return the smallest rows of coefficients that make the same predictions.

    Groups can depend on one another, as "no garage" does in several categories. The
    coefficients that a pursuit happens to reach can then be wild for a new row.
    """
    values, vectors = np.linalg.eigh(gram)
    idle = vectors[:, values <= _DEPENDENT / 10 * values.max(initial=0)]
    return coef - coef @ idle @ idle.T


class _SignedGroups(NamedTuple):
    """Bounded groups of one size, with a column for each sign that it may take."""

    groups: np.ndarray
    columns: np.ndarray
    signs: np.ndarray
    grams: np.ndarray

    def explain(self, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return what the groups explain of one output, and with how many columns."""
        targets = -slopes[self.columns] * self.signs
        weights = np.zeros(targets.shape)
        solve_each(self.grams, targets, weights, weights.shape[1], False)
        return np.einsum("ij,ij->i", weights, targets), np.count_nonzero(weights, 1)


class ColumnGroups:
    """A partition of the columns. This base leaves each column alone."""

    #: Whether any group has several columns.
    are_uneven = False
    #: Whether the merits are in the order of the columns' slopes.
    ranks_by_slope = True
    #: What turns the problem's coefficients into those of the given columns.
    rotation: Any = None

    def __init__(self, labels: np.ndarray, n_samples: float) -> None:
        self.labels, self.n_samples = labels, n_samples
        self._order = np.argsort(labels, kind="stable")
        self._starts = np.append(0, np.bincount(labels).cumsum())

    def __len__(self) -> int:
        return len(self._starts) - 1

    def members(self, groups: Any) -> np.ndarray:
        """Return the columns of some groups, one group after another."""
        parts = [self._order[self._starts[g] : self._starts[g + 1]] for g in groups]
        return np.concatenate([self._order[:0], *parts])

    def explain(
        self, problem: "ScaledProblem", slopes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the squared norm of the gradient that each group can take up.

        Also returns the number of coefficients that it uses for that.
        """
        slopes = problem.variables.open_slopes(slopes)
        squares = np.einsum("kj,kj->j", slopes, slopes)
        return squares, np.count_nonzero(slopes, axis=0)

    def merits(self, problem: "ScaledProblem", point: Standpoint) -> np.ndarray:
        """Rank the groups, as candidates for the next place in a model."""
        return self.explain(problem, point.slopes)[0]

    def best(
        self,
        problem: "ScaledProblem",
        point: Standpoint,
        is_useful: np.ndarray,
        count: int,
    ) -> list[int]:
        """List up to `count` groups, best first, of those with a useful column."""
        (candidates,) = np.nonzero(np.bincount(self.labels, is_useful))
        if not len(candidates):
            return []
        merits = self.merits(problem, point)[candidates]
        if count == 1:
            return [int(candidates[merits.argmax()])]
        return candidates[np.argsort(-merits, kind="stable")[:count]].tolist()


class FeatureGroups(ColumnGroups):
    """Groups of any size, each judged by its span alone.

    A group without bounds is rotated to its principal axes. These are orthogonal, and
    those that its columns do not span become zero.
    """

    are_uneven, ranks_by_slope = True, False

    def __init__(
        self,
        labels: np.ndarray,
        n_samples: float,
        features: Standardized,
        variables: "Variables",
    ) -> None:
        super().__init__(labels, n_samples)
        width, sizes = len(labels), np.diff(self._starts)
        remedy = "Split the largest group of feature_groups, or merge rare categories."
        require_memory((6, sizes.max(), sizes.max()), "The axes of a group", remedy)
        lower, upper = (
            np.broadcast_to(b, width) for b in variables.limits(slice(None))
        )
        #: One over the squared norm of each rotated column, or zero.
        self._precisions = (features.norms > 0).astype(float)
        is_kept, entries, signed = np.ones(width, bool), [], defaultdict(list)
        for group in np.flatnonzero(sizes > 1):
            checkpoint()
            members = self.members([group])
            gram = features.gram(members)
            if np.isinf([lower[members], upper[members]]).all():
                is_kept[members] = False
                entries.append(self._principal_axes(members, gram))
                continue
            sides, places = np.nonzero([upper[members] > 0, lower[members] < 0])
            signs, self._precisions[members] = 1.0 - 2 * sides, 0
            gram = gram[places][:, places] * signs * signs[:, None]
            signed[len(places)].append((group, members[places], signs, gram))
        self._signed = [
            _SignedGroups._make(map(np.array, zip(*batch, strict=True)))
            for size, batch in signed.items()
            if size
        ]
        if entries:
            (kept,) = np.nonzero(is_kept)
            entries.append((np.ones(len(kept)), kept, kept))
            values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
            self.rotation = sp.csc_array((values, (rows, columns)), (width, width))

    def _principal_axes(
        self, members: np.ndarray, gram: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Set a group's precisions; return the values and places of its rotation."""
        varies = gram.diagonal() > 0
        gram, self._precisions[members] = gram[varies][:, varies], 0
        if len(gram) < _LARGE_GROUP:
            values, vectors = np.linalg.eigh(gram)
        else:
            values, vectors = interruptible(np.linalg.eigh, gram)
        spanned = values > _DEPENDENT * values.max(initial=0)
        axes = members[varies][spanned]
        self._precisions[axes] = 1 / values[spanned]
        rows, columns = np.meshgrid(members[varies], axes, indexing="ij")
        return vectors[:, spanned].ravel(), rows.ravel(), columns.ravel()

    def explain(
        self, problem: "ScaledProblem", slopes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        squares, used = super().explain(problem, slopes)
        if not problem.variables.is_bounded:
            # A slope can be zero by the symmetry of a design.
            used = np.full(len(used), len(slopes))
        squares = np.bincount(self.labels, squares * self._precisions)
        used = np.bincount(self.labels, used * (self._precisions > 0))
        for batch in self._signed:
            for row in slopes:
                gains, counts = batch.explain(row)
                squares[batch.groups] += gains
                used[batch.groups] += counts
        return squares, used

    def merits(self, problem: "ScaledProblem", point: Standpoint) -> np.ndarray:
        squares, used = self.explain(problem, point.slopes)
        total = float(np.square(point.gradient * problem.row_factors).sum())
        return self.significance(problem, point.columns, squares / (total or 1), used)

    def significance(
        self, problem: "ScaledProblem", columns: np.ndarray, shares: Any, used: Any
    ) -> np.ndarray:
        """Score what `used` more coefficients explain of the residual of a model."""
        outputs = problem.n_outputs if problem.is_joint else problem.width
        spare = self.n_samples - np.count_nonzero(problem.features.norms[columns])
        spare -= problem.features.is_centred
        return significance(shares, used * outputs / problem.n_outputs, spare * outputs)
