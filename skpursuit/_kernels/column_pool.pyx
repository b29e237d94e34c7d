# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""The columns that some fits have asked for, stored once for all of them."""

import numpy as np

cimport cython
from libc.math cimport fabs
from libc.string cimport memcpy

from .simd cimport SKP_LINE_DOUBLES, primitives, round_up

cdef enum:
    # An exception costs about as much to read as this many dense entries.
    EXCEPTION_COST = 6
    # The dense columns that go to a primitive at a time.
    GROUP = 32
    # The entries that vote on a column's usual value.
    VOTERS = 64

# Entries that differ by no more than this fraction are one value, rounded in two ways.
cdef double ROUNDING = 2e-15


cdef inline bint _same(double a, double b) noexcept nogil:
    return fabs(a - b) <= ROUNDING * fabs(b)


cdef double _majority(const double* column, skp_int n) noexcept nogil:
    """The value of most entries of a sample, if any: Boyer and Moore's vote."""
    cdef skp_int i = 0, lead = 0
    cdef double value = 0
    while i < n:
        if lead == 0:
            value = column[i]
        lead += 1 if _same(column[i], value) else -1
        i += n // VOTERS + 1
    return value


def _enlarged(array, skp_int used, skp_int length):
    """Return an array of some length that begins with the used part of another."""
    array = np.asarray(array)
    larger = np.empty((length, *array.shape[1:]), array.dtype)
    larger[:used] = array[:used]
    return larger


@cython.final
cdef class ColumnPool:
    """Some columns of a matrix, by their indices. Column `n_columns` is all ones.

    A column that mostly holds one value, as a centred sparse or one-hot column does, is
    kept as that value and the exceptions. No fit may run while columns are added.
    """

    def __init__(self, skp_int n_rows, skp_int n_columns):
        self.n_rows, self.n_columns = n_rows, n_columns
        self.is_stored = np.zeros(n_columns, bool)
        self.dense = np.empty((0, round_up(n_rows, SKP_LINE_DOUBLES)))
        self.slots = np.full(n_columns + 1, -1, np.intp)
        self.starts, self.ends = np.zeros((2, n_columns + 1), np.intp)
        self.usual = np.zeros(n_columns + 1)
        self.usual[n_columns] = 1
        self.positions, self.differences = np.empty(1, np.intp), np.empty(1)

    cdef _reserve_exceptions(self, skp_int count):
        cdef skp_int used = self.n_exceptions, length = 3 * (used + count) // 2
        if used + count > self.positions.shape[0]:
            self.positions = _enlarged(self.positions, used, length)
            self.differences = _enlarged(self.differences, used, length)

    cdef double* _new_dense(self, skp_int column, skp_int n_more) except NULL:
        """Return the place of a dense column, which `n_more` may follow."""
        cdef skp_int used = self.n_dense
        if used == self.dense.shape[0]:
            length = min(max(used + 1 + n_more, 5 * used // 4), self.n_columns)
            # A large block is remapped, so there is no copy and no second block.
            array, self.dense = self.dense.base, None
            array.resize((length, array.shape[1]), refcheck=False)
            self.dense = array
        self.slots[column], self.n_dense = used, used + 1
        return &self.dense[used, 0]

    def add(
        self, const skp_int[::1] columns, const double[:, ::1] block, skp_int n_more=0
    ):
        """Store new columns, which are the rows of `block`; `n_more` will follow."""
        cdef skp_int n = self.n_rows, j, i, count, column
        cdef const double* entries
        cdef double usual
        n_more += columns.shape[0]
        for j in range(columns.shape[0]):
            column, entries, count, n_more = columns[j], &block[j, 0], 0, n_more - 1
            usual = _majority(entries, n)
            for i in range(n):
                count += not _same(entries[i], usual)
                if EXCEPTION_COST * count > n:
                    break
            if EXCEPTION_COST * count > n:
                memcpy(self._new_dense(column, n_more), entries, n * sizeof(double))
                continue
            self._reserve_exceptions(count)
            self.usual[column], self.starts[column] = usual, self.n_exceptions
            for i in range(n):
                if not _same(entries[i], usual):
                    self.positions[self.n_exceptions] = i
                    self.differences[self.n_exceptions] = entries[i] - usual
                    self.n_exceptions += 1
            self.ends[column] = self.n_exceptions
        self.is_stored[columns] = True

    def add_sparse(self, const skp_int[::1] columns, matrix, const double[::1] shift):
        """Store new columns, which are those of a CSC matrix less a shift for each."""
        cdef const skp_int[::1] indptr = matrix.indptr.astype(np.intp)
        cdef const skp_int[::1] rows = matrix.indices.astype(np.intp)
        cdef const double[::1] data = matrix.data
        cdef skp_int j, i, column
        cdef double* entries
        self._reserve_exceptions(data.shape[0])
        for j in range(columns.shape[0]):
            column = columns[j]
            if EXCEPTION_COST * (indptr[j + 1] - indptr[j]) > self.n_rows:
                entries = self._new_dense(column, 0)
                for i in range(self.n_rows):
                    entries[i] = -shift[j]
                for i in range(indptr[j], indptr[j + 1]):
                    entries[rows[i]] += data[i]
                continue
            self.usual[column], self.starts[column] = -shift[j], self.n_exceptions
            for i in range(indptr[j], indptr[j + 1]):
                self.positions[self.n_exceptions] = rows[i]
                self.differences[self.n_exceptions] = data[i]
                self.n_exceptions += 1
            self.ends[column] = self.n_exceptions
        self.is_stored[columns] = True

    def take(self, const skp_int[::1] columns):
        """Return some stored columns as rows."""
        result = np.empty((columns.shape[0], self.n_rows))
        cdef double[:, ::1] out = result
        cdef skp_int j
        cdef double one = 1
        for j in range(columns.shape[0]):
            self.combine(&columns[j], 1, &one, &out[j, 0])
        return result

    def product(self, const skp_int[::1] columns, const double[::1] weights):
        """Return a weighted sum of some stored columns."""
        result = np.zeros(self.n_rows)
        cdef double[::1] out = result
        if columns.shape[0]:
            self.combine(&columns[0], columns.shape[0], &weights[0], &out[0])
        return result

    cdef skp_int n_entries(self, skp_int column) noexcept nogil:
        """What a product with a column costs, in dense multiply-adds."""
        if self.slots[column] >= 0:
            return self.n_rows
        return EXCEPTION_COST * (self.ends[column] - self.starts[column] + 1)

    cdef void correlate(
        self, const skp_int* columns, skp_int count, const double* vector, double* out
    ) noexcept nogil:
        """Set out to the inner products of some columns with a vector."""
        cdef skp_int slots[GROUP]
        cdef skp_int places[GROUP]
        cdef double products[GROUP]
        cdef skp_int j, e, column, waiting = 0, n = self.n_rows
        cdef double total = _total(vector, n)
        for j in range(count):
            column = columns[j]
            if self.slots[column] >= 0:
                slots[waiting], places[waiting] = self.slots[column], j
                waiting += 1
            else:
                e = self.starts[column]
                out[j] = self.usual[column] * total + _sparse_dot(
                    &self.differences[e], &self.positions[e], self.ends[column] - e,
                    vector,
                )
            if waiting == GROUP or (waiting and j == count - 1):
                primitives().dot_rows(
                    products, vector, n, &self.dense[0, 0], self.dense.shape[1], slots,
                    waiting,
                )
                for e in range(waiting):
                    out[places[e]] = products[e]
                waiting = 0

    cdef void correlate_squares(
        self, const skp_int* columns, skp_int count, const double* vector, double* out
    ) noexcept nogil:
        """Set out to the inner products of some squared columns with a vector."""
        cdef skp_int j, e, column
        cdef const double* entries
        cdef double usual, product, difference, total = _total(vector, self.n_rows)
        for j in range(count):
            column, usual = columns[j], self.usual[columns[j]]
            product = usual * usual * total
            if self.slots[column] >= 0:
                entries = &self.dense[self.slots[column], 0]
                product = _weighted_squares(entries, vector, self.n_rows)
            for e in range(self.starts[column], self.ends[column]):
                difference = self.differences[e]
                difference *= difference + 2 * usual
                product += difference * vector[self.positions[e]]
            out[j] = product

    cdef void combine(
        self, const skp_int* columns, skp_int count, const double* weights, double* out
    ) noexcept nogil:
        """Set out to a weighted sum of some columns."""
        cdef skp_int slots[GROUP]
        cdef double negated[GROUP]
        cdef skp_int j, e, column, waiting = 0, n = self.n_rows
        cdef const skp_int* positions = &self.positions[0]
        cdef const double* differences = &self.differences[0]
        cdef double weight, level = 0
        for j in range(count):
            level += weights[j] * self.usual[columns[j]]
        for e in range(n):
            out[e] = level
        for j in range(count):
            column, weight = columns[j], weights[j]
            if weight != 0 and self.slots[column] >= 0:
                slots[waiting], negated[waiting] = self.slots[column], -weight
                waiting += 1
            elif weight != 0:
                for e in range(self.starts[column], self.ends[column]):
                    out[positions[e]] += weight * differences[e]
            if waiting == GROUP or (waiting and j == count - 1):
                primitives().subtract_rows(
                    out, n, &self.dense[0, 0], self.dense.shape[1], slots, negated,
                    waiting,
                )
                waiting = 0


cdef inline double _sparse_dot(
    const double* values, const skp_int* positions, skp_int n, const double* vector
) noexcept nogil:
    """Two sums at a time hide the latency of an addition."""
    cdef skp_int i
    cdef double even = values[n - 1] * vector[positions[n - 1]] if n & 1 else 0, odd = 0
    for i in range(0, n - 1, 2):
        even += values[i] * vector[positions[i]]
        odd += values[i + 1] * vector[positions[i + 1]]
    return even + odd


cdef double _total(const double* vector, skp_int n) noexcept nogil:
    """A sum in several independent parts, which the compiler turns into vectors."""
    cdef double parts[SKP_LINE_DOUBLES]
    cdef skp_int i, lane, whole = n - n % SKP_LINE_DOUBLES
    cdef double total = 0
    for lane in range(SKP_LINE_DOUBLES):
        parts[lane] = 0
    for i in range(whole // SKP_LINE_DOUBLES):
        for lane in range(SKP_LINE_DOUBLES):
            parts[lane] += vector[i * SKP_LINE_DOUBLES + lane]
    for i in range(whole, n):
        total += vector[i]
    for lane in range(SKP_LINE_DOUBLES):
        total += parts[lane]
    return total


cdef double _weighted_squares(
    const double* entries, const double* weights, skp_int n
) noexcept nogil:
    cdef double squares[8 * GROUP]
    cdef skp_int i, count, first = 0
    cdef double total = 0
    while first < n:
        count = min(8 * GROUP, n - first)
        for i in range(count):
            squares[i] = entries[first + i] * entries[first + i]
        total += primitives().dot(squares, weights + first, count)
        first += count
    return total
