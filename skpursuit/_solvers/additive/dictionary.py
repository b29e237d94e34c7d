"""All atoms, and their products with a few others, as a matrix that is never formed."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._kernels import add_histograms, add_interpolated, interpolate, sort_by_entry
from ..._matrix import Matrix, Standardized, as_matrix
from ..._utils import chunks
from .atoms import Atoms
from .binning import Bins, Column

_ALL = slice(None)
# The elements that a block of vectors or of columns may have.
_BLOCK_SIZE = 2**19
# A product is a term only if so many rows have a value in it.
_MIN_SUPPORT = 8
# A variance is rounding below this fraction of the mean square, or below the second
# number: terms lie between 0 and 1, and a histogram has an entry that is a difference.
_CONSTANT, _EMPTY = 1e-11, 1e-13


def _product(matrix: Matrix, vectors: np.ndarray) -> np.ndarray:
    vectors = np.ascontiguousarray(vectors)
    return np.concatenate(matrix.map_product(vectors, lambda rows, part: part))


class BinnedTable:
    """The entry and the fraction of each cell, with a row for each column."""

    def __init__(self, columns: list[Column], all_bins: list[Bins]) -> None:
        self.starts = np.cumsum([0, *(bins.n_entries for bins in all_bins)])
        pairs = [
            bins.locate(each) for bins, each in zip(all_bins, columns, strict=True)
        ]
        self.entries, self.fractions = map(np.array, zip(*pairs, strict=True))
        self.has_missing = self.entries.max(axis=1) == np.diff(self.starts) - 1
        self.entries += self.starts[:-1, None].astype(np.intc)
        self.n_rows = self.entries.shape[1]

    def cells(self, column: int) -> tuple[np.ndarray, np.ndarray]:
        return self.entries[column], self.fractions[column]

    def _by_entry(self, is_mixed: bool) -> tuple[Matrix, np.ndarray]:
        parts, omitted = sort_by_entry(
            self.entries, self.fractions, self.starts, is_mixed
        )
        return as_matrix(sp.csr_array(parts, (self.starts[-1], self.n_rows))), omitted

    @cached_property
    def _transposed(self) -> tuple[Matrix, np.ndarray]:
        """The weight of each row in each entry, and the entries that are omitted."""
        return self._by_entry(is_mixed=False)

    @cached_property
    def _mixed(self) -> Matrix:
        return self._by_entry(is_mixed=True)[0]

    def histograms(self, vectors: np.ndarray) -> np.ndarray:
        """Sum some vectors, which are columns, into the entries. It takes one pass.

        A column's commonest entry is found by subtraction, so zeros cost nothing.
        """
        matrix, omitted = self._transposed
        sums = _product(matrix, vectors)
        totals = np.ones(self.n_rows) @ vectors
        sums[omitted] = totals - np.add.reduceat(sums, self.starts[:-1])
        return sums

    def mixed_histograms(self, vectors: np.ndarray) -> np.ndarray:
        """The same with the weights f (1 - f), which the square of a table needs."""
        return _product(self._mixed, vectors)

    def atom_values(
        self, atoms: Atoms, chosen: np.ndarray, rows: Any = _ALL
    ) -> np.ndarray:
        """Return the values of some atoms, as rows."""
        cells = self.entries[:, rows], self.fractions[:, rows]
        return interpolate(atoms.tables, chosen, atoms.columns, *cells)


class HingeDictionary(Standardized):
    """Column ``slot * n_atoms + atom`` is the product of an atom with a parent atom.

    Slot 0 has no parent. A correlation with all columns is a histogram of each table
    column, times the atoms' tables: for hinges, a double cumulative sum.
    """

    is_centred = is_ill_conditioned = True

    def __init__(
        self,
        table: BinnedTable,
        atoms: Atoms,
        weights: np.ndarray,
        parents: np.ndarray,
        may_interact: np.ndarray,
    ) -> None:
        self._table, self.atoms, self.parents = table, atoms, parents
        self._n_atoms, self._roots = len(atoms.columns), np.sqrt(weights)
        self._factors = self.factors(table)
        self.shape = table.n_rows, len(self._factors) * self._n_atoms
        self.n_stored = table.entries.size * len(self._factors)
        total = weights.sum()
        self.offset = self._sums(weights[None])[0] / total
        squares = self._sums_of_squares(weights)
        spread = squares - total * self.offset**2
        is_allowed = spread > _CONSTANT * squares + _EMPTY * total
        if len(parents):
            counts = table.histograms(((self._factors > 0) & (weights > 0)).T * 1.0)
            is_product = ((atoms.tables > 0) @ counts).T >= _MIN_SUPPORT
            is_product &= may_interact[atoms.columns]
            is_product[1:] &= atoms.columns != atoms.columns[parents, None]
            # The product of two parents is listed once, or rounding would choose.
            is_product[1:, parents] &= np.tri(len(parents), dtype=bool)
            is_product[0] = True
            is_allowed &= is_product.ravel()
        self.norms = np.sqrt(spread * is_allowed + 0.0)
        self._scale = self.scale

    def _sums(self, vectors: np.ndarray) -> np.ndarray:
        """The inner products of vectors with the columns before standardization."""
        n_slots, n_rows = self._factors.shape
        result = np.empty((len(vectors), self.shape[1]))
        for part in chunks(
            len(vectors), max(_BLOCK_SIZE // self._factors.size, 16 // n_slots)
        ):
            block = vectors[part, None] * self._factors
            histograms = self._table.histograms(block.reshape(-1, n_rows).T)
            sums = self.atoms.tables @ histograms
            result[part] = sums.T.reshape(-1, self.shape[1])
        return result

    @cached_property
    def _squared_tables(self) -> tuple[Any, Any]:
        """The squares of the atoms' entries, and of their steps to the next entry."""
        tables = self.atoms.tables
        steps = tables @ sp.eye_array(tables.shape[1], k=-1) - tables
        return tables * tables, steps * steps

    def _sums_of_squares(self, weights: np.ndarray) -> np.ndarray:
        block = np.ascontiguousarray((weights * self._factors**2).T)
        entries, steps = self._squared_tables
        sums = entries @ self._table.histograms(block)
        return (sums - steps @ self._table.mixed_histograms(block)).T.ravel()

    def factors(self, table: BinnedTable) -> np.ndarray:
        """Return ones and the parents' values, as rows, on the rows of any table."""
        return np.vstack(
            [np.ones(table.n_rows), table.atom_values(self.atoms, self.parents)]
        )

    def _pairs(self, columns: np.ndarray) -> np.ndarray:
        """List the distinct pairs of a slot and a table column among some columns."""
        slots, atoms = np.divmod(columns, self._n_atoms)
        width = len(self._table.entries)
        keys = np.unique(slots * width + self.atoms.columns[atoms])
        return np.column_stack(np.divmod(keys, width))

    def combine(
        self, table: BinnedTable, factors: np.ndarray, coef: np.ndarray
    ) -> np.ndarray:
        """Sum the columns, before standardization, under rows of coefficients."""
        tables = self.atoms.tables.T @ coef.reshape(-1, self._n_atoms).T
        by_slot = tables.reshape(len(tables), len(coef), -1).T.copy()
        sums = np.zeros((len(coef), table.n_rows))
        for slot, column in self._pairs(np.flatnonzero(coef.any(axis=0))):
            add_interpolated(by_slot[slot], *table.cells(column), factors[slot], sums)
        return sums

    def project(
        self, table: BinnedTable, columns: np.ndarray, vectors: np.ndarray
    ) -> np.ndarray:
        """Return the inner products of vectors with some columns, likewise."""
        factors, vectors = self.factors(table), np.ascontiguousarray(vectors)
        by_slot = np.zeros((len(factors), len(vectors), table.starts[-1]))
        for slot, column in self._pairs(columns):
            add_histograms(vectors, *table.cells(column), factors[slot], by_slot[slot])
        sums = self.atoms.tables @ by_slot.reshape(-1, table.starts[-1]).T
        slots, atoms = np.divmod(columns, self._n_atoms)
        return sums.reshape(self._n_atoms, len(factors), -1)[atoms, slots].T

    def take(self, columns: Any, rows: Any = _ALL) -> np.ndarray:
        if isinstance(columns, slice):
            columns = np.arange(*columns.indices(self.shape[1]))
        slots, atoms = np.divmod(columns, self._n_atoms)
        block = self._table.atom_values(self.atoms, atoms, rows)
        factors = self._factors[:, rows]
        for j in np.flatnonzero(slots):
            block[j] *= factors[slots[j]]
        block -= self.offset[columns, None]
        block *= self._scale[columns, None]
        block *= self._roots[rows]
        return block

    def correlate(self, vectors: np.ndarray) -> np.ndarray:
        vectors = vectors * self._roots
        sums = self._sums(vectors)
        sums -= vectors.sum(axis=1)[:, None] * self.offset
        sums *= self._scale
        return sums

    def residuals(
        self, targets: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        coef = weights * self._scale
        sums = self.combine(self._table, self._factors, coef)
        residuals = targets - (sums - (coef @ self.offset)[:, None]) * self._roots
        residuals = np.ascontiguousarray(residuals)
        return residuals, np.einsum("ij,ij->i", residuals, residuals)

    def gram(self, columns: Any, first: int = 0) -> np.ndarray:
        columns = np.arange(self.shape[1])[columns]
        gram = np.zeros((len(columns) - first, len(columns)))
        for rows in chunks(
            self.shape[0], max(_BLOCK_SIZE // max(len(columns), 1), 2048)
        ):
            block = self.take(columns, rows)
            gram += block[first:] @ block.T if first else block @ block.T
        return gram

    def squares(self, weights: np.ndarray) -> np.ndarray:
        weights = weights * self._roots**2
        means = 2 * self._sums(weights[None])[0] - weights.sum() * self.offset
        return (self._sums_of_squares(weights) - self.offset * means) * self._scale**2
