"""Sets of structured vectors, from which rank-one atoms are built."""

from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression
from sklearn.base import BaseEstimator

from ..._numerics import keep_largest
from ..._utils import check_count, check_flag, check_option
from .adapter import as_atom_set
from .interface import AtomSet


class UnitVectors(AtomSet, BaseEstimator):
    """Vectors of unit norm that may be sparse, non-negative, grouped or monotone.

    The parameters can be tuned in a grid search, as ``right_atoms__n_nonzero_coefs``.
    `positive` combines with every other parameter. Groups combine with neither `order`
    nor `n_nonzero_coefs`, and those two combine only for positive vectors.

    Parameters
    ----------
    n_nonzero_coefs : int, default=None
        The maximum number of non-zero entries. None is no limit.
    positive : bool, default=False
        Whether the entries must be non-negative.
    groups : array-like of shape (length,), default=None
        A label for each entry, for `n_nonzero_groups`.
    n_nonzero_groups : int, default=None
        The maximum number of groups that have non-zero entries. None is no limit.
    order : {"increasing", "decreasing"}, default=None
        Makes the entries monotone, with ties allowed.

    Examples
    --------
    >>> import numpy as np
    >>> from skpursuit.optimize import UnitVectors
    >>> UnitVectors(2, positive=True).best(np.array([-3.0, 9.0, -1.0, -4.0]))
    array([0.6, 0. , 0. , 0.8])
    """

    def __init__(
        self,
        n_nonzero_coefs: int | None = None,
        *,
        positive: bool = False,
        groups: Any = None,
        n_nonzero_groups: int | None = None,
        order: str | None = None,
    ) -> None:
        self.n_nonzero_coefs = n_nonzero_coefs
        self.positive = positive
        self.groups = groups
        self.n_nonzero_groups = n_nonzero_groups
        self.order = order

    @property
    def symmetric(self) -> bool:  # type: ignore[override]
        """Whether the negative of every atom is an atom."""
        return not self.positive and self.order is None

    def best(self, gradient: np.ndarray) -> np.ndarray:
        """Return the vector whose inner product with the gradient is least."""
        cone = UnitCone(self, gradient.size)
        return cone.best(gradient.ravel()).reshape(gradient.shape)

    def _radius(self) -> float:
        return 1.0


class VectorSet:
    """Any set of vectors, as a solver sees it: an oracle, and the cone of its atoms."""

    #: Whether the set is every unit vector of its sign.
    plain = False

    def __init__(self, source: Any, length: int, name: str) -> None:
        self._atoms, self._length, self._name = as_atom_set(source), length, name
        self.positive = bool(getattr(source, "positive", False))
        self.symmetric = self._atoms.symmetric
        if self._atoms.shape is not None:
            self._check_shape(tuple(self._atoms.shape))

    def _check_shape(self, shape: tuple[int, ...]) -> None:
        if shape != (self._length,):
            raise ValueError(
                f"The atoms of {self._name} have shape {shape}; they must be vectors "
                f"of length {self._length}."
            )

    def best(self, gradient: np.ndarray) -> np.ndarray:
        vector = self._atoms.vector(self._atoms.best(gradient))
        self._check_shape(vector.shape)
        if not np.isfinite(vector).all():
            raise ValueError(f"{self._name} returned an atom that is not finite.")
        return vector

    def project(
        self, target: np.ndarray, curvature: np.ndarray, current: np.ndarray
    ) -> np.ndarray:
        """Approach `target` within the cone, in a norm weighted by `curvature`.

        An oracle knows no weights, so it is given a bound that is tight at `current`.
        """
        direction = current + curvature / curvature.max() * (target - current)
        if not direction.any():
            return direction
        atom = self.best(-direction.astype(np.float64))
        weighted = curvature * atom
        return atom * max(weighted @ target, 0) / (weighted @ atom or 1)


class UnitCone(VectorSet):
    """`UnitVectors` of a known length, whose projection is exact."""

    def __init__(self, atoms: UnitVectors, length: int) -> None:
        max_nonzero, order = atoms.n_nonzero_coefs, atoms.order
        n_groups = atoms.n_nonzero_groups
        check_count("n_nonzero_coefs", max_nonzero, optional=True)
        check_count("n_nonzero_groups", n_groups, optional=True)
        check_flag("positive", atoms.positive)
        if order is not None:
            check_option("order", order, ["increasing", "decreasing"])
        if n_groups and (max_nonzero or order):
            raise ValueError(
                "n_nonzero_groups combines with positive, but not with n_nonzero_coefs "
                "or order."
            )
        if order and max_nonzero and not atoms.positive:
            raise ValueError(
                "order combines with n_nonzero_coefs only if positive=True."
            )
        if n_groups:
            if np.shape(atoms.groups) != (length,):
                raise ValueError(
                    f"With n_nonzero_groups, groups must have a label for each of the "
                    f"{length} entries; got shape {np.shape(atoms.groups)}."
                )
            self._labels = np.unique(atoms.groups, return_inverse=True)[1]
        # Pickles hold this attribute by name.
        self._cap = max_nonzero if max_nonzero and max_nonzero < length else None
        self._n_groups, self._order = n_groups, order
        self.positive, self.symmetric = bool(atoms.positive), atoms.symmetric
        self.plain = not (self._cap or n_groups or order)

    def _rising(self, vector: np.ndarray) -> np.ndarray:
        return vector[::-1] if self._order == "decreasing" else vector

    def project(
        self, target: np.ndarray, curvature: np.ndarray, current: np.ndarray
    ) -> np.ndarray:
        if self._order:
            weights = np.broadcast_to(curvature / curvature.max(), target.shape)
            target, weights = self._rising(target), self._rising(weights)
            result = np.zeros(len(target))
            # A rising, non-negative vector has its non-zero entries at the end.
            tail = slice(-self._cap, None) if self._cap else slice(None)
            result[tail] = isotonic_regression(target[tail], weights=weights[tail]).x
            return self._rising(result.clip(0) if self.positive else result)
        target = target.clip(0) if self.positive else target
        gains = curvature * target * target
        if self._n_groups:
            kept = keep_largest(np.bincount(self._labels, gains), self._n_groups)
            return np.where(kept[self._labels], target, 0)
        if self._cap:
            return np.where(keep_largest(gains, self._cap), target, 0)
        return target

    def best(self, gradient: np.ndarray) -> np.ndarray:
        target = -gradient / (np.abs(gradient).max() or 1)
        vector = self.project(target, np.ones(1), target)
        if not vector.any():
            # Nothing descends, so the best atom lies on an edge of the cone.
            vector = np.zeros(len(target))
            if not self._order:
                vector[target.argmax()] = 1
            elif not self.positive:
                vector[:] = 1
            else:
                # An edge is constant on the last few entries, and zero before them.
                sums = self._rising(target)[::-1][: self._cap].cumsum()
                lengths = np.arange(1, len(sums) + 1)
                length = lengths[(sums / np.sqrt(lengths)).argmax()]
                self._rising(vector)[-length:] = 1
        return vector / np.linalg.norm(vector) + 0.0  # Adding 0.0 turns -0.0 into 0.0.


def as_vector_set(atoms: Any, length: int, name: str) -> VectorSet:
    """Check a user's set of vectors. None is all unit vectors."""
    atoms = UnitVectors() if atoms is None else atoms
    if type(atoms) is UnitVectors:
        return UnitCone(atoms, length)
    if isinstance(atoms, str) or not (hasattr(atoms, "best") or np.ndim(atoms) == 2):
        raise TypeError(
            f"{name} must be None, a skpursuit.optimize.UnitVectors, a matrix whose "
            "rows are the atoms, or an object with a method best(gradient); got "
            f"{atoms!r}."
        )
    return VectorSet(atoms, length, name)
