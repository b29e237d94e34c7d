"""Groups of columns that enter a model whole, and how to compare unequal ones."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._kernels import solve_each
from ..._matrix import Standardized
from ..._utils import checkpoint, interruptible, require_memory
from .constraints import Constraint

# Beside the largest, an eigenvalue of a group's Gram matrix this small is rounding.
_DEPENDENT = 1e-12
# From this size on, the eigenvectors of a group take longer than Ctrl-C should wait.
_LARGE_GROUP = 500


def significance(fractions: Any, used: Any, available: float) -> np.ndarray:
    """Score fractions of a residual, each explained with `used` degrees of freedom.

    This is an F-test on a normal scale. Under noise a fraction has a beta distribution,
    and the signed root of its deviance, less its mean, is nearly standard normal.
    """
    is_informative = (used > 0) & (used < available)
    available = max(available, 1.0)
    used = np.where(is_informative, used, available / 2)
    usual, fractions = used / available, np.clip(fractions, 1e-300, 1 - 1e-16)
    deviances = used * np.log(usual / fractions)
    deviances += (available - used) * (np.log1p(-usual) - np.log1p(-fractions))
    roots = np.copysign(np.sqrt(np.abs(deviances)), fractions - usual)
    # A group that can fit anything, such as an identifier, comes last.
    return np.where(is_informative, roots + np.sqrt(2 / used) / 3, fractions - 1e6)


def minimum_norm(coef: np.ndarray, gram: np.ndarray) -> np.ndarray:
    """Return the smallest rows of coefficients that make the same predictions.

    Groups can depend on one another, as "no garage" does in several categories. The
    coefficients that a pursuit happens to reach can then be extreme for a new row.
    """
    values, vectors = np.linalg.eigh(gram)
    null_space = vectors[:, values <= _DEPENDENT / 10 * values.max(initial=0)]
    return coef - coef @ null_space @ null_space.T


class _SignedGroups(NamedTuple):
    """Bounded groups of one size, with a column for each sign that it may take."""

    groups: np.ndarray
    columns: np.ndarray
    signs: np.ndarray
    grams: np.ndarray

    def explain(self, gradient: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return what the groups explain of one output, and with how many columns."""
        targets = -gradient[self.columns] * self.signs
        weights = np.zeros(targets.shape)
        solve_each(self.grams, targets, weights, weights.shape[1], False)
        return np.einsum("ij,ij->i", weights, targets), np.count_nonzero(weights, 1)


class ColumnGroups:
    """A partition of the columns. This base leaves each column alone."""

    #: Whether any group has several columns.
    are_uneven = False
    #: What turns the problem's coefficients into those of the given columns.
    rotation: Any = None

    def __init__(self, labels: np.ndarray, constraint: Constraint) -> None:
        # Only the signs of the bounds matter here, so their units do not.
        self.labels, self._constraint = labels, constraint
        self._order = np.argsort(labels, kind="stable")
        self._starts = np.append(0, np.bincount(labels).cumsum())

    def __len__(self) -> int:
        return len(self._starts) - 1

    def members(self, groups: Any) -> np.ndarray:
        """Return the columns of some groups, one group after another."""
        parts = [self._order[self._starts[g] : self._starts[g + 1]] for g in groups]
        return np.concatenate([self._order[:0], *parts])

    def explain(self, gradient: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the squared norm of the gradient's projection on each group.

        Also returns the number of coefficients that the projection uses.
        """
        gradient = self._constraint.project_gradient(gradient)
        squares = np.einsum("kj,kj->j", gradient, gradient)
        return squares, np.count_nonzero(gradient, axis=0)


class FeatureGroups(ColumnGroups):
    """Groups of any size, each judged by its span alone.

    A group without bounds is rotated to its principal axes. These are orthogonal, and
    those that its columns do not span become zero.
    """

    are_uneven = True

    def __init__(
        self, labels: np.ndarray, features: Standardized, constraint: Constraint
    ) -> None:
        super().__init__(labels, constraint)
        width, sizes = len(labels), np.diff(self._starts)
        remedy = "Split the largest group of feature_groups, or merge rare categories."
        require_memory((6, sizes.max(), sizes.max()), "The axes of a group", remedy)
        lower, upper = (
            np.broadcast_to(b, width) for b in constraint.limits(slice(None))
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

    def explain(self, gradient: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        squares, used = super().explain(gradient)
        if not self._constraint.is_bounded:
            # A gradient can be zero by the symmetry of a design.
            used = np.full(len(used), len(gradient))
        squares = np.bincount(self.labels, squares * self._precisions)
        used = np.bincount(self.labels, used * (self._precisions > 0))
        for batch in self._signed:
            for row in gradient:
                gains, counts = batch.explain(row)
                squares[batch.groups] += gains
                used[batch.groups] += counts
        return squares, used
