"""Data whose entries have weights, for factorizations. A missing entry has none."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from .._kernels import add_row_grams, sample
from .._utils import chunks, parallel_map, split
from .dense import DenseMatrix
from .interface import BLOCK_SIZE, Matrix, Result
from .sparse import SparseMatrix

# A sum that is this small beside its terms is the rounding of an exact zero.
_CANCELLED = 1e-13
# Means whose squares outweigh the variance by more would cancel too many digits if they
# were taken off after each product.
_MAX_IMPLICIT_SHIFT = 1e6


def entry_rows(X: Any) -> np.ndarray:
    """Return the row of each stored entry of a CSR matrix."""
    return np.repeat(np.arange(X.shape[0], dtype=X.indices.dtype), np.diff(X.indptr))


def with_data(X: Any, data: np.ndarray) -> Any:
    """Return a CSR matrix with the stored positions of X."""
    return sp.csr_array((data, X.indices, X.indptr), X.shape)


def sum_over_entries(
    X: Any,
    W: np.ndarray,
    H: np.ndarray,
    function: Callable[[np.ndarray, np.ndarray], float],
) -> float:
    """Sum ``function(stored entries of X, those of W @ H.T)`` over blocks of rows."""

    def term(rows: slice) -> float:
        indptr = X.indptr[rows.start : rows.stop + 1]
        model = sample(X.indices, indptr, W[rows], H)
        return function(X.data[indptr[0] : indptr[-1]], model)

    length = X.nnz / len(W) + 1
    blocks = split(len(W), length * (W.shape[1] + 40), int(BLOCK_SIZE / length))
    return float(sum(parallel_map(term, blocks)))


class DataSummary(Protocol):
    """What is known of data wherever it lies. See `Observed` for the meanings."""

    @property
    def unit(self) -> float: ...
    @property
    def weight_unit(self) -> float: ...
    @property
    def total_weight(self) -> float: ...
    @property
    def negative_share(self) -> float: ...


@dataclass(frozen=True, eq=False)
class Observed:
    """A matrix X, in which entry (i, j) has the weight ``base + extra[i, j]``.

    The base is one number, or depends on the groups of the row and the column. That
    holds out a share of all entries of a sparse matrix without listing them.
    """

    #: The weights times X, and so zero where X is missing.
    values: Matrix
    #: The weighted sum of squares of X.
    total: float
    #: X itself at the stored positions of `values`, if some weight is not 0 or 1.
    unweighted: np.ndarray | None = None
    base: np.ndarray = field(default_factory=lambda: np.ones((1, 1)))
    groups: tuple[np.ndarray, np.ndarray] | None = None
    extra: SparseMatrix | None = None
    #: Two vectors whose outer product is still to be taken off the values.
    shift: tuple[np.ndarray, np.ndarray] | None = None
    #: What one stands for in the user's units, in X and in the weights.
    unit: float = 1.0
    weight_unit: float = 1.0

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape

    @property
    def is_complete(self) -> bool:
        """Whether every weight is 1."""
        return self.extra is None and self.groups is None

    @property
    def dtype(self) -> np.dtype:
        """The precision in which factors are fitted."""
        plain = self.is_complete and self.shift is None
        return self.values.dtype if plain else np.dtype(np.float64)

    @cached_property
    def n_nonzero(self) -> int:
        """Unlike the stored entries, this does not depend on how X is stored."""
        return int(np.count_nonzero(self.values.values))

    def count_as(self, n_nonzero: float) -> "Observed":
        """Stand for data whose products cost as much as so many entries."""
        vars(self)["n_nonzero"] = n_nonzero
        return self

    @cached_property
    def total_weight(self) -> float:
        return float(self.weight_product(np.ones((self.shape[1], 1))).sum())

    @property
    def negative_share(self) -> float:
        """What the negative entries make up of the sum of absolute values."""
        values = self.values.values
        if values.min(initial=0) >= 0:
            return 0.0
        negative = sum(
            -float(np.minimum(values[rows], 0).sum(dtype=float))
            for rows in chunks(len(values), 2**16 * len(values) // values.size)
        )
        return negative / (float(values.sum(dtype=float)) + 2 * negative)

    @cached_property
    def entropy(self) -> float:
        """The weighted sum of ``x log x - x``, for sparse data."""
        values = self.values.values
        plain = values if self.unweighted is None else self.unweighted
        return float(values @ (np.log(plain + 1e-300) - 1))

    @property
    def T(self) -> "Observed":
        return replace(
            self,
            values=self.values.T,
            unweighted=None if self.unweighted is None else self.unweighted.T,
            base=self.base.T,
            groups=None if self.groups is None else self.groups[::-1],
            extra=None if self.extra is None else self.extra.T,
            shift=None if self.shift is None else self.shift[::-1],
        )

    def map_product(
        self,
        factor: np.ndarray,
        function: Callable[[slice, np.ndarray], Result],
        row_work: float = 0,
    ) -> list[Result]:
        """`Matrix.map_product` for the weighted values."""
        if self.shift is None:
            return self.values.map_product(factor, function, row_work)
        left, right = self.shift[0], self.shift[1] @ factor

        def shifted(rows: slice, product: np.ndarray) -> Result:
            product -= np.outer(left[rows], right)
            return function(rows, product)

        return self.values.map_product(factor, shifted, row_work)

    def product(self, factor: np.ndarray) -> np.ndarray:
        """Return the weighted values times a factor, in float64."""
        factor = np.ascontiguousarray(factor, dtype=np.float64)
        return np.concatenate(self.map_product(factor, lambda rows, part: part))

    def row_groups(self, rows: slice) -> np.ndarray:
        """Return which row of the base applies to each of some rows."""
        if self.groups is None:
            return np.zeros(rows.stop - rows.start, np.intp)
        return self.groups[0][rows]

    def _by_column_group(
        self, factor: np.ndarray, reduce: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        if self.groups is None:
            return self.base[0, 0] * reduce(factor)[None]
        parts = [factor[self.groups[1] == g] for g in range(len(self.base))]
        return np.tensordot(self.base, np.array([reduce(part) for part in parts]), 1)

    def weight_product(self, factor: np.ndarray) -> np.ndarray:
        """Return the weights times a float64 factor."""
        sums = self._by_column_group(factor, lambda part: np.ones(len(part)) @ part)
        result = sums[self.row_groups(slice(0, self.shape[0]))]
        if self.extra is not None:
            before = np.abs(result)
            self.extra.map_product(
                np.ascontiguousarray(factor),
                lambda rows, part: np.add(result[rows], part, out=result[rows]),
            )
            result[np.abs(result) <= _CANCELLED * before] = 0
        return result

    def base_grams(self, factor: np.ndarray, gram: np.ndarray) -> np.ndarray:
        """Return a factor's Gram matrix under each row of the base, given its own."""
        if self.groups is None:
            return gram[None] if self.base[0, 0] else np.zeros_like(gram[None])
        return self._by_column_group(factor, lambda part: part.T @ part)

    def row_grams(
        self, rows: slice, factor: np.ndarray, base_grams: np.ndarray, free: np.ndarray
    ) -> np.ndarray:
        """Return the rows `free` of a factor's Gram matrix under each row's weights."""
        grams = np.ascontiguousarray(
            base_grams[:, free][self.row_groups(rows)], dtype=np.float64
        )
        if self.extra is not None:
            extra = self.extra.csr
            indptr = extra.indptr[rows.start : rows.stop + 1]
            add_row_grams(extra.data, extra.indices, indptr, factor, free, grams)
        return grams

    def energy(self, W: np.ndarray, H: np.ndarray) -> float:
        """Return the weighted sum of squares of ``W @ H.T``."""
        grams, energy = self.base_grams(H, H.T @ H), 0.0
        for group, gram in enumerate(grams):
            part = W if self.groups is None else W[self.groups[0] == group]
            energy += float(np.einsum("ij,ij->", part.T @ part, gram, dtype=np.float64))
        if self.extra is not None:
            energy += sum_over_entries(self.extra.csr, W, H, lambda w, m: w @ (m * m))
        return energy

    def centred(self) -> tuple["Observed", np.ndarray]:
        """Return complete data less its column means, and those means."""
        X, ones = self.values, np.ones(self.shape[0])
        # Measured from one of its own entries, a large offset does not cancel.
        mean = X.rows(slice(0, 1))[0].astype(np.float64)
        sums, squares = X.moments(mean, ones)
        mean += sums / len(ones)
        squares = np.maximum(squares - sums * sums / len(ones), 0)
        shift, total = mean, float(squares.sum())
        if len(ones) * (mean @ mean) > _MAX_IMPLICIT_SHIFT * total:
            if isinstance(X, DenseMatrix):
                X, shift = DenseMatrix(X.values - mean), 0 * mean
            else:
                spread = np.sqrt(squares / len(ones))
                X, shift = X.without_offset(mean, np.maximum(spread, 1e-300))
        return replace(self, values=X, total=total, shift=(ones, shift)), mean

    def hold_out(
        self, n_groups: int, random_state: np.random.RandomState
    ) -> "Observed":
        """Return a copy without one in `n_groups` of the entries of each row."""
        n_groups = max(min(n_groups, *self.shape), 2)
        row_groups, column_groups = (
            random_state.permutation(length) % n_groups for length in self.shape
        )

        def kept(X: Any) -> np.ndarray:
            if isinstance(X, SparseMatrix):
                return row_groups[entry_rows(X.csr)] != column_groups[X.csr.indices]
            return row_groups[:, None] != column_groups

        X, extra = self.values, self.extra
        if isinstance(X, SparseMatrix):
            X = SparseMatrix(with_data(X.csr, X.csr.data * kept(X).astype(np.float64)))
        else:
            X = DenseMatrix(X.values * kept(X))
        if extra is not None:
            extra = SparseMatrix(with_data(extra.csr, extra.csr.data * kept(extra)))
        plain = X.values if self.unweighted is None else self.unweighted
        result = replace(self, values=X, total=inner(X.values, plain), extra=extra)
        if not self.base.any():
            return result
        groups = row_groups, column_groups
        return replace(result, base=1 - np.eye(n_groups), groups=groups)


def inner(left: np.ndarray, right: np.ndarray) -> float:
    """Return the inner product of two arrays, summed in float64."""
    size = BLOCK_SIZE // max(math.prod(left.shape[1:]), 1)
    return sum(
        float(np.multiply(left[rows], right[rows], dtype=np.float64).sum())
        for rows in chunks(len(left), size)
    )
