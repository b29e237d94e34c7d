"""A fitted model as tables: a shape for each column, and products of two."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._kernels import add_interpolated
from ..._utils import chunks
from .binning import Bins, Column, take_rows
from .dictionary import BinnedTable, HingeDictionary

# The rows that are binned at a time.
_BLOCK_ROWS = 2**16


def _interpolate(
    tables: np.ndarray,
    place: tuple[np.ndarray, np.ndarray],
    factors: np.ndarray | None = None,
) -> np.ndarray:
    """Return a row of values for each table."""
    tables = np.ascontiguousarray(np.atleast_2d(tables))
    values = np.zeros((len(tables), len(place[0])))
    add_interpolated(tables, *place, factors, values)
    return values


class Shapes(NamedTuple):
    """Every table has a training mean of zero, and a row for each output."""

    bins: list[Bins]
    intercept: np.ndarray
    #: For each column in use, its shape.
    main: dict[int, np.ndarray]
    #: Two columns, a table of each with one row and with all, and the product's mean.
    products: list[tuple[int, int, np.ndarray, np.ndarray, np.ndarray]]

    @classmethod
    def of(
        cls,
        all_bins: list[Bins],
        table: BinnedTable,
        dictionary: HingeDictionary,
        weights: np.ndarray,
        coef: np.ndarray,
        intercept: np.ndarray,
    ) -> "Shapes":
        """Read the shapes off a dictionary's coefficients. `weights` sum to 1."""
        atoms, products, main = dictionary.atoms, [], dict[int, np.ndarray]()
        masses = table.histograms(weights[:, None])[:, 0]
        by_slot = coef.reshape(len(coef), len(dictionary.parents) + 1, -1).swapaxes(
            0, 1
        )

        parents = atoms.tables[dictionary.parents].toarray()

        def span(column: int) -> slice:
            return slice(*table.starts[column : column + 2])

        def place(column: int) -> tuple[np.ndarray, np.ndarray]:
            entries, fractions = table.cells(column)
            return entries - int(table.starts[column]), fractions

        def add(column: int, shape: np.ndarray) -> None:
            main[column] = main.get(column, 0) + shape

        for slot, own in enumerate(by_slot):
            tables = (atoms.tables.T @ own.T).T
            for column in np.unique(atoms.columns[own.any(axis=0)]).tolist():
                child = tables[:, span(column)]
                if not slot:
                    add(column, child)
                    continue
                # A product of centred factors, and what is left goes to the shapes.
                first = int(atoms.columns[dictionary.parents[slot - 1]])
                parent = parents[slot - 1, span(first)]
                mean, means = parent @ masses[span(first)], child @ masses[span(column)]
                add(column, mean * child)
                add(first, means[:, None] * (parent - mean))
                pair = parent - mean, child - means[:, None]
                factors = _interpolate(pair[0], place(first), weights)[0]
                level = _interpolate(pair[1], place(column), factors).sum(axis=1)
                products.append((first, column, *pair, level))
                intercept = intercept + level
        for column, shape in main.items():
            level = shape @ masses[span(column)]
            main[column], intercept = shape - level[:, None], intercept + level
        return cls(all_bins, intercept, dict(sorted(main.items())), products)

    def _terms(self, columns: list[Column], n_rows: int) -> Iterator[tuple[Any, ...]]:
        """Yield rows, the columns that a term has, and its values on those rows."""
        for rows in chunks(n_rows, _BLOCK_ROWS // len(self.intercept)):
            places = {
                j: self.bins[j].locate(take_rows(columns[j], rows)) for j in self.main
            }
            for column, shape in self.main.items():
                yield rows, [column], _interpolate(shape, places[column])
            for first, second, parent, child, level in self.products:
                factors = _interpolate(parent, places[first])[0]
                values = _interpolate(child, places[second], factors)
                yield rows, [first, second], values - level[:, None]

    def predict(self, columns: list[Column], n_rows: int) -> np.ndarray:
        """Return the linear predictor, with a row for each output."""
        raw = np.repeat(self.intercept[:, None], n_rows, axis=1)
        for rows, _, values in self._terms(columns, n_rows):
            raw[:, rows] += values
        return raw

    def contributions(self, columns: list[Column], n_rows: int) -> np.ndarray:
        """Return an array (row, column, output). A product is split in halves."""
        result = np.zeros((len(self.intercept), len(columns), n_rows))
        for rows, owners, values in self._terms(columns, n_rows):
            for column in owners:
                result[:, column, rows] += values / len(owners)
        return result.T
