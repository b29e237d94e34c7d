"""Tables about the active atoms, kept up to date as atoms come and go."""

from collections.abc import Callable, Hashable, Sequence

import numpy as np


def _carried(old: Sequence[Hashable], new: Sequence[Hashable]) -> list[int]:
    """The old positions of the longest prefix of `new` that was in `old`."""
    positions = {key: i for i, key in enumerate(old)}
    carried = []
    for key in new:
        if key not in positions:
            break
        carried.append(positions[key])
    return carried


class RowTable:
    """A row for each active atom. Only the rows of new atoms are computed."""

    def __init__(self, row: Callable[[int], np.ndarray]) -> None:
        self._row = row
        self._keys: Sequence[Hashable] = ()
        self._buffer = np.empty((0, 0))

    def get(self, keys: Sequence[Hashable]) -> np.ndarray:
        """Return the table for one or more atoms. It is valid until the next call."""
        if keys is not self._keys:
            carried = _carried(self._keys, keys)
            for new, old in enumerate(carried):
                if new != old:
                    self._buffer[new : len(carried)] = self._buffer[carried[new:]]
                    break
            for i in range(len(carried), len(keys)):
                row = self._row(i)
                if i >= len(self._buffer):
                    # Growth by half keeps the copying linear in the number of rows.
                    shape = max(len(keys), 3 * i // 2), row.size
                    self._buffer = np.resize(self._buffer, shape)
                self._buffer[i] = row.ravel()
            self._keys = keys
        return self._buffer[: len(keys)]


class PairTable:
    """A symmetric matrix over the active atoms. Only new rows are computed."""

    def __init__(self) -> None:
        self.keys: Sequence[Hashable] = ()
        self.matrix = np.empty((0, 0))

    def get(
        self, keys: Sequence[Hashable], row: Callable[[int], np.ndarray]
    ) -> np.ndarray:
        """Return the matrix for some atoms; `row` computes one whole row of it."""
        if keys is not self.keys:
            carried = _carried(self.keys, keys)
            size, matrix = len(carried), np.empty((len(keys), len(keys)))
            if carried != list(range(len(self.matrix))):
                self.matrix = self.matrix.take(carried, 0).take(carried, 1)
            matrix[:size, :size] = self.matrix
            for i in range(size, len(keys)):
                matrix[i] = matrix[:, i] = row(i)
            self.keys, self.matrix = keys, matrix
        return self.matrix
