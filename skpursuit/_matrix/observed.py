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
# Weights mark missing values if this fraction of them are this small beside the usual
# large ones of their column and row.
_MANY, _NEGLIGIBLE = 0.2, 3e-3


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
    def shape(self) -> tuple[int, int]: ...
    @property
    def unit(self) -> float: ...
    @property
    def weight_unit(self) -> float: ...
    @property
    def total_weight(self) -> float: ...
    @property
    def negative_fraction(self) -> float: ...


@dataclass(frozen=True, eq=False)
class Observed:
    """A matrix X, in which entry (i, j) has the weight ``base + extra[i, j]``.

    The base is one number, or depends on the groups of the row and the column. That
    holds out a fraction of all entries of a sparse matrix without listing them.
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
    def is_array(self) -> bool:
        """Whether ``values.values`` is the matrix itself, for a kernel to read."""
        return isinstance(self.values, DenseMatrix) and self.shift is None

    @property
    def dtype(self) -> np.dtype:
        """The precision in which factors are fitted."""
        plain = self.is_complete and self.shift is None
        return self.values.dtype if plain else np.dtype(np.float64)

    @cached_property
    def n_nonzero(self) -> int:
        """Unlike the stored entries, this does not depend on how X is stored."""
        return int(np.count_nonzero(self.values.values))

    @property
    def column_nonzeros(self) -> np.ndarray:
        """The number of non-zeros in each column."""
        X = self.values
        if isinstance(X, SparseMatrix):
            return np.bincount(X.csr.indices[X.csr.data != 0], minlength=X.shape[1])
        return np.count_nonzero(X.values, axis=0)

    def count_as(self, n_nonzero: float) -> "Observed":
        """Stand for data whose products cost as much as so many entries."""
        vars(self)["n_nonzero"] = n_nonzero
        return self

    @property
    def row_weights(self) -> np.ndarray:
        return self.weight_product(np.ones((self.shape[1], 1)))[:, 0]

    @cached_property
    def total_weight(self) -> float:
        if self.is_complete:
            return float(math.prod(self.shape))
        return float(self.row_weights.sum())

    @cached_property
    def row_counts(self) -> np.ndarray:
        """The entries of each row whose weight is not zero, for data without groups."""
        n_rows, n_columns = self.shape
        if self.extra is None:
            return np.full(n_rows, n_columns * self.base.any())
        extra = self.extra.csr
        if self.base.any():
            missing = entry_rows(extra)[extra.data == -1]
            return n_columns - np.bincount(missing, minlength=n_rows)
        return np.bincount(entry_rows(extra)[extra.data != 0], minlength=n_rows)

    @property
    def n_observed(self) -> int:
        return int(self.row_counts.sum())

    @cached_property
    def has_missing(self) -> bool:
        """Whether some weights are zero, or many are as good as zero."""
        if self.n_observed < math.prod(self.shape):
            return True
        if self.extra is None or self.extra.csr.nnz < _MANY * self.n_observed:
            return False
        weights = self.dense_weights()
        # A weight that a whole column or row shares only sets its units.
        for axis in 0, 1:
            weights /= np.quantile(weights, 0.9, axis=axis, keepdims=True)
        return bool(np.mean(weights < _NEGLIGIBLE) > _MANY)

    @cached_property
    def max_missing_fraction(self) -> float:
        """The most that a row's listed entries take off a base of ones.

        It is 1 if the listed entries are the observed ones.
        """
        if self.extra is None or not self.base.any():
            return float(self.extra is not None)
        return float(-self.extra.csr.sum(axis=1).min() / self.shape[1])

    @property
    def has_unequal_weights(self) -> bool:
        """Whether some weight is neither 0 nor 1."""
        return (
            self.extra is not None and not np.isin(self.extra.values, (-1, 0, 1)).all()
        )

    def row_sums(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Return the weighted sum of ``x * function(x)`` over each row."""
        X = self.values
        plain = X.values if self.unweighted is None else self.unweighted
        if isinstance(X, SparseMatrix):
            return np.bincount(X.stored_rows, X.values * function(plain), X.shape[0])
        return np.einsum("ij,ij->i", X.values, function(plain))

    @cached_property
    def row_squares(self) -> np.ndarray:
        squares = self.row_sums(lambda x: x)
        if self.shift is not None:
            left, right = self.shift
            # The product has had the shift taken off already.
            overlaps = self.product(right[:, None])[:, 0]
            squares = squares - left * (2 * overlaps + left * (right @ right))
        return squares

    @cached_property
    def row_entropies(self) -> np.ndarray:
        return self.row_sums(lambda x: np.log(x + 1e-300) - 1)

    @property
    def negative_fraction(self) -> float:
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

    @cached_property
    def T(self) -> "Observed":
        transpose = replace(
            self,
            values=self.values.T,
            unweighted=None if self.unweighted is None else self.unweighted.T,
            base=self.base.T,
            groups=None if self.groups is None else self.groups[::-1],
            extra=None if self.extra is None else self.extra.T,
            shift=None if self.shift is None else self.shift[::-1],
        )
        return transpose.count_as(self.n_nonzero)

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

    @cached_property
    def _column_members(self) -> tuple[np.ndarray, np.ndarray]:
        """The columns of each group, padded to one length, and which are padding."""
        assert self.groups is not None
        counts = np.bincount(self.groups[1], minlength=len(self.base))
        padding = np.arange(counts.max()) >= counts[:, None]
        members = np.zeros(padding.shape, np.intp)
        members[~padding] = np.argsort(self.groups[1], kind="stable")
        return members, padding

    def _by_column_group(self, factor: np.ndarray) -> np.ndarray:
        """Return a stack of the factor's rows for each group, padded with zeros."""
        members, padding = self._column_members
        stack = factor.take(members, axis=0)
        stack[padding] = 0
        return stack

    def weight_product(self, factor: np.ndarray) -> np.ndarray:
        """Return the weights times a float64 factor."""
        if self.groups is None:
            sums = self.base * (np.ones(len(factor)) @ factor)
        else:
            sums = self.base @ self._by_column_group(factor).sum(axis=1)
        result = sums[self.row_groups(slice(0, self.shape[0]))]
        if self.extra is not None:
            before = np.abs(result)
            self.extra.map_product(
                np.ascontiguousarray(factor),
                lambda rows, part: np.add(result[rows], part, out=result[rows]),
            )
            result[np.abs(result) <= _CANCELLED * before] = 0
        return result

    def dense_weights(self) -> np.ndarray:
        """Return the weight of every entry."""
        base = self.base if self.groups is None else self.base[np.ix_(*self.groups)]
        extra = np.zeros(self.shape) if self.extra is None else self.extra.csr.toarray()
        return extra + base

    def base_grams(self, factor: np.ndarray, gram: np.ndarray) -> np.ndarray:
        """Return a factor's Gram matrix under each row of the base, given its own."""
        if self.groups is None:
            return gram[None] if self.base[0, 0] else np.zeros_like(gram[None])
        stack = self._by_column_group(factor)
        grams = stack.transpose(0, 2, 1) @ stack
        return (self.base @ grams.reshape(len(grams), -1)).reshape(grams.shape)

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
        grams = self.base_grams(H, H.T @ H)
        if self.groups is None:
            own = (W.T @ W)[None]
        else:
            stack = self.T._by_column_group(W)
            own = stack.transpose(0, 2, 1) @ stack
        energy = float(np.einsum("gij,gij->", own, grams, dtype=np.float64))
        if self.extra is not None:
            energy += sum_over_entries(self.extra.csr, W, H, lambda w, m: w @ (m * m))
        return energy

    def row_energies(self, W: np.ndarray, H: np.ndarray) -> np.ndarray:
        """Return `energy` for each row."""
        grams = self.base_grams(H, H.T @ H)
        if self.groups is None:
            energies = np.einsum("ij,ij->i", W @ grams[0], W)
        else:
            members, padding = self.T._column_members
            stack, energies = W[members], np.empty(len(W))
            terms = np.einsum("gij,gij->gi", stack @ grams, stack)
            energies[members[~padding]] = terms[~padding]
        if self.extra is not None:
            extra = self.extra.csr
            model = sample(extra.indices, extra.indptr, W, H)
            energies += np.bincount(entry_rows(extra), extra.data * model**2, len(W))
        return energies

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


def inner(left: np.ndarray, right: np.ndarray) -> float:
    """Return the inner product of two arrays, summed in float64."""
    size = BLOCK_SIZE // max(math.prod(left.shape[1:]), 1)
    return sum(
        float(np.multiply(left[rows], right[rows], dtype=np.float64).sum())
        for rows in chunks(len(left), size)
    )
