"""Non-negative factors of a matrix, and the moves that a pursuit makes on them."""

import numpy as np

from .._kernels.sweeps import sweep
from .._matrix import Matrix
from .._parallel import chunks
from .codes import non_negative_codes

CODES, COMPONENTS = 0, 1
_BLOCK_SIZE = 2**15


def _row_blocks(factor: np.ndarray) -> list[slice]:
    return chunks(len(factor), _BLOCK_SIZE // factor.shape[1])


class Factors:
    """``X ~ W @ H.T``, where the atoms are the outer products of paired columns.

    The two sides are treated alike, and indexed by CODES and COMPONENTS. Everything
    is updated in place, and the residual is never formed.

    Attributes
    ----------
    rank : int
        The number of leading columns in use.
    loss : float
        The squared norm of the residual.
    """

    def __init__(self, X: Matrix, squared_norm: float, max_rank: int) -> None:
        self.data = X, X.T
        self.total = self.loss = squared_norm
        self.rank = 0
        # Not the stored entries: the way X is stored must not change the result.
        self._n_nonzero = np.count_nonzero(X.values)
        self._storage = [np.zeros((length, max_rank), X.dtype) for length in X.shape]
        self._grams = [np.zeros((0, 0), X.dtype)] * 2

    def __getitem__(self, side: int) -> np.ndarray:
        return self._storage[side][:, : self.rank]

    def _refresh_gram(self, side: int) -> None:
        self._grams[side] = self[side].T @ self[side]

    def _refresh(self) -> None:
        """Recompute the Gram matrices and the loss from the factors."""
        self._refresh_gram(CODES)
        self._refresh_gram(COMPONENTS)
        W = self[CODES]
        overlaps = self.data[CODES].map_product(
            self[COMPONENTS],
            lambda rows, XH: np.einsum("ij,ij->", XH, W[rows], dtype=np.float64),
        )
        model = np.einsum("ij,ij->", *self._grams, dtype=np.float64)
        self.loss = max(float(self.total - 2 * sum(overlaps) + model), 0)

    def _sweep(self, side: int, first: int, relaxation: float) -> float:
        X, factor, gram = self.data[side], self[side], self._grams[1 - side]
        # Sweeps share one product with X: do as many as cost a part of that product.
        ratio = self._n_nonzero * (1 + 4 / self.rank) / factor.size
        n_sweeps = min(2 + int(0.15 * ratio), 12)

        def improve(rows: slice, targets: np.ndarray) -> tuple[float, np.ndarray]:
            block = factor[rows]
            return sweep(block, targets, gram, n_sweeps, relaxation), block.T @ block

        row_work = (n_sweeps + 2) * self.rank * (self.rank + 12)
        gains, grams = zip(
            *X.map_product(self[1 - side][:, first:], improve, row_work), strict=True
        )
        self._grams[side] = sum(grams[1:], grams[0])
        return sum(gains)

    def correct(self, relaxation: float = 1.0, first: int = 0) -> float:
        """Refit both sides of the atoms from `first` on; return the fall in the loss.

        On a single atom this is one step of the non-negative power method on the
        residual of the others; on several it is the block form of that method.
        """
        gain = self._sweep(CODES, first, relaxation)
        gain += self._sweep(COMPONENTS, first, relaxation)
        self.loss = max(self.loss - gain, 0)
        return gain

    def add_atoms(self, count: int, random_state: np.random.RandomState) -> None:
        """Add atoms that the power method finds from random starts."""
        first, self.rank = self.rank, self.rank + count
        self[CODES][:, first:] = 0
        new = self[COMPONENTS][:, first:]
        for rows in _row_blocks(new):
            # Uneven entries make the starts differ; the first atom needs no luck.
            draw = random_state.random_sample(new[rows].shape) if first else 1.0
            new[rows] = np.square(np.square(draw)) / np.sqrt(len(new))
        self._refresh_gram(COMPONENTS)
        self.correct(first=first)

    def _reorder(self, order: np.ndarray) -> None:
        self.rank = len(order)
        for factor in self._storage:
            for rows in _row_blocks(factor):
                factor[rows, : self.rank] = factor[rows, order]

    def weakest_atoms(self, count: int) -> tuple[list[int], float]:
        """Return the atoms that the others can best stand in for.

        Also returns an estimate of what the very weakest is worth in loss.
        """
        grams = np.array(self._grams, dtype=np.float64)
        norms = np.sqrt(np.diagonal(grams, axis1=1, axis2=2))
        sizes = (norms[0] * norms[1]) ** 2
        norms[norms == 0] = 1
        cosines = grams / norms[:, :, None] / norms[:, None, :]
        ridge = 100 * np.finfo(self.data[0].dtype).eps
        inverses = np.linalg.inv(cosines + ridge * np.eye(self.rank))
        kept, weakest, worth = list(range(self.rank)), [], []
        for _ in range(count):
            # The loss rises by this much if one side is refitted without constraints.
            costs = sizes[kept] / inverses[:, kept, kept].max(axis=0)
            atom = kept.pop(costs.argmin())
            weakest.append(atom)
            worth.append(costs.min())
            column = inverses[:, :, atom, None]
            inverses -= column * column.transpose(0, 2, 1) / column[:, atom, None]
        return weakest, worth[0]

    def drop_atoms(self, atoms: list[int]) -> None:
        """Remove some atoms."""
        self._reorder(np.delete(np.arange(self.rank), atoms))
        self._refresh()

    def snapshot(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return a half-precision copy, so that a trial costs little memory.

        Restoring it adds about 1e-7 of the data's squared norm to the loss, which the
        next corrections take off again.
        """
        copies = []
        for side in (CODES, COMPONENTS):
            scale = np.sqrt(np.diagonal(self._grams[side])) / 2**15
            scale[scale == 0] = 1
            copy = np.empty(self[side].shape, np.float16)
            copies.append((np.divide(self[side], scale, out=copy), scale))
        return copies

    def restore(self, snapshot: list[tuple[np.ndarray, np.ndarray]]) -> None:
        """Return to a snapshot of the same rank."""
        for side, (copy, scale) in enumerate(snapshot):
            np.multiply(copy, scale, out=self[side])
        self._refresh()

    def _solve(self, side: int) -> None:
        """Give the other side unit norms, and solve for this side exactly."""
        other = self[1 - side]
        norms = np.sqrt(np.einsum("ij,ij->j", other, other, dtype=np.float64))
        for atom in np.flatnonzero(norms == 0):
            # The data had no use for this atom, so any unit vector will do.
            other[atom % len(other), atom] = norms[atom] = 1
        other /= norms
        non_negative_codes(self.data[side], other, out=self[side])

    def correct_exactly(self) -> None:
        """Refit both sides by exact non-negative least squares."""
        self._solve(COMPONENTS)
        self._solve(CODES)
        self._refresh()

    def normalize(self) -> None:
        """Give the components unit norm and exact codes, and sort by contribution."""
        W, H = self[CODES], self[COMPONENTS]
        self._solve(CODES)
        contributions = np.einsum("ij,ij->j", W, W, dtype=np.float64)
        self._reorder(np.argsort(-contributions, kind="stable"))
        self._refresh()
        X = self.data[CODES]
        # The loss is a difference of large terms. For a close fit it has few digits
        # left, so form the residual, unless that dwarfs the cost of the fit.
        close = self.loss < 1e5 * np.finfo(X.dtype).eps * self.total
        if close and np.prod(X.shape, dtype=float) < 100 * X.values.size + 1e7:
            self.loss = 0
            for rows in chunks(len(W), 2 * _BLOCK_SIZE // len(H)):
                residual = X.rows(rows) - W[rows] @ H.T
                self.loss += float(
                    np.einsum("ij,ij->", residual, residual, dtype=float)
                )

    def coordinate_gain(self) -> float:
        """Return what one coordinate sweep over the components would gain."""
        H, gram = self[COMPONENTS], self._grams[CODES]
        return sum(
            self.data[COMPONENTS].map_product(
                self[CODES], lambda rows, XW: sweep(H[rows].copy(), XW, gram, 1, 1.0)
            )
        )
