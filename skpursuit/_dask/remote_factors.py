"""Factors of a matrix whose rows, and their codes, stay on Dask workers."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._kernels import solve_each
from .._matrix import Observed, as_matrix
from .._solvers.low_rank import (
    CODES,
    COMPONENTS,
    EntryLoss,
    FactorConstraint,
    FactorProblem,
    Factors,
    SquaredEntryLoss,
)
from .remote_data import RemoteData, as_block
from .tasks import delayed_call, merge_in_tree, shared


class _PassRequest(NamedTuple):
    """What each block is told in a pass."""

    #: Turns the codes of the last pass into the start of this one.
    mixing: np.ndarray
    components: np.ndarray
    constraint: FactorConstraint
    first: int
    #: None asks for exact codes.
    relaxation: float | None
    unit: float
    nonzeros_per_row: float


class _Products(NamedTuple):
    """What comes back, for data X and codes W."""

    gain: float
    gram: np.ndarray
    #: ``X.T @ W``.
    overlaps: np.ndarray


def _update_codes(
    block: Any, codes: Any, request: _PassRequest
) -> tuple[np.ndarray, _Products]:
    X, H = as_block(block, request.unit), request.components
    data = Observed(X, 0.0).count_as(request.nonzeros_per_row * X.shape[0])
    W = np.zeros((X.shape[0], H.shape[1]))
    if codes is not None:
        np.matmul(codes, request.mixing[: codes.shape[1]], out=W)
    problem = FactorProblem(data, W, H, H.T @ H, request.constraint)
    if request.relaxation is None:
        SquaredEntryLoss().solve(problem)
        gain, gram = 0.0, W.T @ W
    else:
        gain, gram = SquaredEntryLoss().improve(
            problem, request.first, request.relaxation
        )
    return W, _Products(gain, gram, data.T.product(W))


def _add_products(*parts: _Products) -> _Products:
    return _Products._make(map(sum, zip(*parts, strict=True)))


class RemoteFactors(Factors):
    """The same updates as on local data, with one pass for each update of the codes.

    The workers hold codes V, and this process holds ``V.T @ V`` and ``X.T @ V``. In
    place of the codes W it keeps a small matrix M, with ``W = V @ M``. Scaling, sorting
    and dropping atoms act on the columns of M as they would on those of W.
    """

    is_local = False

    def __init__(
        self,
        data: RemoteData,
        constraints: Sequence[FactorConstraint],
        entry_loss: EntryLoss,
        max_rank: int,
    ) -> None:
        self._remote, self._room = data, max_rank
        self._codes: list[Any] = [None] * len(data.parts)
        self._gram = np.zeros((0, 0))
        views = self._views(np.zeros((data.shape[1], 0)))
        super().__init__(views, constraints, entry_loss, max_rank)

    def _views(self, overlaps: np.ndarray) -> list[Observed]:
        padded = np.zeros((len(overlaps), self._room))
        padded[:, : overlaps.shape[1]] = overlaps
        view = Observed(as_matrix(padded), self._remote.total)
        return [view.T, view.count_as(self._remote.n_nonzero)]

    def refresh_grams(self) -> None:
        M, H = self[CODES][: len(self._gram)], self[COMPONENTS]
        self._grams = [M.T @ self._gram @ M, H.T @ H]

    def refresh(self) -> None:
        self.refresh_grams()
        overlaps = self.data[COMPONENTS].values.values @ self[CODES]
        energy = np.vdot(*self._grams) - 2 * np.vdot(overlaps, self[COMPONENTS])
        self.loss = max(self.total + float(energy), 0)

    def sizes(self) -> np.ndarray:
        self.refresh_grams()
        return np.sqrt(np.multiply(*self._grams).diagonal())

    def _pass(self, first: int, relaxation: float | None) -> float:
        from dask import persist

        data, (M, H) = self._remote, (self[axis].copy() for axis in self.axes)
        density = data.n_nonzero / data.shape[0]
        request = shared(
            _PassRequest(
                M, H, self.constraints[CODES], first, relaxation, data.unit, density
            )
        )
        results = [
            delayed_call(_update_codes, block, codes, request)
            for block, codes in zip(data.parts, self._codes, strict=True)
        ]
        # The scheduler remembers how these were made, and remakes any that are lost.
        total, *self._codes = persist(
            merge_in_tree(_add_products, [result[1] for result in results]),
            *(result[0] for result in results),
        )
        gain, self._gram, overlaps = total.compute()
        self.data = self._views(overlaps)
        self[CODES][:] = np.eye(self._room, self.rank)
        return gain

    def _improve(
        self, axis: int, first: int, relaxation: float
    ) -> tuple[float, np.ndarray]:
        if axis == CODES:
            return self._pass(first, relaxation), self._gram
        return super()._improve(axis, first, relaxation)

    def solve(self, axis: int = CODES) -> None:
        if axis == CODES:
            self.normalize()
            self._pass(0, None)
        else:
            H = self[axis].copy()
            grams = np.broadcast_to(self._grams[CODES], (len(H), self.rank, self.rank))
            solve_each(grams, self.data[axis].product(self[CODES]), H, self.rank, False)
            self[axis][:] = H
        self.refresh_grams()

    def snapshot(self) -> Any:
        factors = [self[axis].copy() for axis in self.axes]
        return factors, self._codes, self._gram, self.data

    def restore(self, snapshot: Any) -> None:
        factors, self._codes, self._gram, self.data = snapshot
        self.assign(factors)
