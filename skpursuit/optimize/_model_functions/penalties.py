"""Convex functions that need not be smooth, known through their proximal maps."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from ..._utils import check_finite_array, check_non_negative
from .._atoms import Product


class ProximalPenalty(Protocol):
    """What the models ask of a penalty, or of a loss that is not smooth."""

    def value(self, x: np.ndarray) -> float: ...

    def prox(self, x: np.ndarray, step: float) -> np.ndarray: ...


class L1Norm:
    """``sum(weights * abs(x))``: a penalty for sparsity, or a robust loss.

    Parameters
    ----------
    weights : float or array-like, default=1.0
        Non-negative weights, broadcast to the shape of x. A zero leaves an entry out.
    """

    def __init__(self, weights: Any = 1.0) -> None:
        self.weights = check_finite_array("weights", weights)
        if self.weights.min() < 0:
            raise ValueError("weights must not be negative.")

    def _spread(self, shape: tuple[int, ...]) -> np.ndarray:
        try:
            return np.broadcast_to(self.weights, shape)
        except ValueError:
            raise ValueError(
                f"The weights of an L1Norm have shape {self.weights.shape}, but its "
                f"argument has shape {shape}; give one weight, or one for each entry."
            ) from None

    def value(self, x: np.ndarray) -> float:
        """Return the value at x."""
        return float((self._spread(np.shape(x)) * np.abs(x)).sum())

    def prox(self, x: np.ndarray, step: float) -> np.ndarray:
        """Return the y that minimizes ``step * value(y) + sum((y - x)**2) / 2``."""
        return x - np.clip(x, -step * self.weights, step * self.weights)


class GroupNorm:
    """A weight times the sum of the Euclidean norms of groups of entries.

    As a penalty, it sets whole groups to zero.

    Parameters
    ----------
    groups : array-like of int
        The group of each entry, broadcast to the shape of x. For a matrix,
        ``range(n_columns)`` makes each column a group.
    weight : float, default=1.0
        The strength.
    """

    def __init__(self, groups: Any, *, weight: float = 1.0) -> None:
        check_non_negative("weight", weight)
        self.groups, self.weight = np.asarray(groups), weight
        if self.groups.dtype.kind not in "iu":
            raise TypeError("groups must hold an integer label for each entry.")
        labels = np.unique(self.groups, return_inverse=True)[1]
        self._labels = labels.reshape(self.groups.shape)

    def _norms(self, x: np.ndarray) -> np.ndarray:
        try:
            labels = np.broadcast_to(self._labels, np.shape(x))
        except ValueError:
            raise ValueError(
                f"groups has shape {self.groups.shape}, but x has shape "
                f"{np.shape(x)}; give one label for each entry."
            ) from None
        return np.sqrt(np.bincount(labels.ravel(), np.square(x).ravel()))

    def value(self, x: np.ndarray) -> float:
        """Return the value at x."""
        return float(self.weight * self._norms(x).sum())

    def prox(self, x: np.ndarray, step: float) -> np.ndarray:
        """Return the y that minimizes ``step * value(y) + sum((y - x)**2) / 2``."""
        norms = self._norms(x)
        kept = np.maximum(norms - step * self.weight, 0) / np.where(norms > 0, norms, 1)
        return x * kept[self._labels] + 0.0  # Adding 0.0 turns -0.0 into 0.0.


class BlockPenalty:
    """The sum of a penalty on each block of a product."""

    def __init__(
        self, parts: Sequence[ProximalPenalty | None], product: Product
    ) -> None:
        self._parts, self._product = [part or L1Norm(0) for part in parts], product

    def value(self, x: np.ndarray) -> float:
        pairs = zip(self._parts, self._product.split(x), strict=True)
        return sum(part.value(block) for part, block in pairs)

    def prox(self, x: np.ndarray, step: float) -> np.ndarray:
        pairs = zip(self._parts, self._product.split(x), strict=True)
        return self._product.join([part.prox(block, step) for part, block in pairs])


def is_penalty(candidate: Any) -> bool:
    """Say whether an object has the methods of a `ProximalPenalty`."""
    methods = (getattr(candidate, name, None) for name in ("value", "prox"))
    return all(map(callable, methods)) and not isinstance(candidate, type)


def check_penalty(penalty: Any) -> None:
    """Require None, a penalty, or a list of those."""
    for part in penalty if isinstance(penalty, list | tuple) else [penalty]:
        if not (part is None or is_penalty(part)):
            raise TypeError(
                "penalty must be an L1Norm, a GroupNorm, an object with the methods "
                f"value(x) and prox(x, step), or a list of those; got {part!r}."
            )


def penalty_of_blocks(penalty: Any, atoms: Any) -> list[ProximalPenalty | None] | None:
    """Return a penalty for each block of a product, or None if it does not split."""
    count = len(atoms.sets) if isinstance(atoms, Product) else None
    if isinstance(penalty, list | tuple):
        if len(penalty) != count:
            raise ValueError(
                f"penalty lists {len(penalty)} penalties, so atoms must be a Product "
                "of as many sets."
            )
        return list(penalty)
    if count and isinstance(penalty, L1Norm):
        return [L1Norm(part) for part in atoms.split(penalty._spread(atoms.shape))]
    if count and penalty is None:
        return [None] * count
    return None


def whole_penalty(penalty: Any, atoms: Any) -> ProximalPenalty | None:
    """Return one penalty on all of x."""
    if not isinstance(penalty, list | tuple):
        return penalty
    given = penalty_of_blocks(penalty, atoms) or []
    parts: list[Any] = [part or L1Norm(0) for part in given]
    if all(isinstance(part, L1Norm) for part in parts):
        pairs = zip(parts, atoms._shapes, strict=True)
        return L1Norm(atoms.join([part._spread(shape) for part, shape in pairs]))
    return BlockPenalty(parts, atoms)
