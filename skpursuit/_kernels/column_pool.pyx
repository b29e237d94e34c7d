# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""The columns that some fits have taken in, stored once for all of them."""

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

# Entries that differ by no more than this share are one value, rounded in two ways.
cdef double ROUNDING = 2e-15


cdef inline bint _same(double a, double b) noexcept nogil:
    return fabs(a - b) <= ROUNDING * fabs(b)


cdef double _majority(const double* column, skp_int n) noexcept nogil:
    """The value of most entries, if there is one: Boyer and Moore's vote."""
    cdef skp_int i, lead = 0
    cdef double value = 0
    for i in range(n):
        if lead == 0:
            value = column[i]
        lead += 1 if _same(column[i], value) else -1
    return value


def _enlarged(array, skp_int length):
    """Return an array with room for `length` items, which begins like the given one."""
    array = np.asarray(array)
    if length <= len(array):
        return array
    larger = np.empty((max(length, 3 * len(array) // 2), *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger


@cython.final
cdef class ColumnPool:
    """Columns of one length. Column 0 is all ones.

    A column that mostly holds one value, as a centred sparse or one-hot column does, is
    kept as that value and the exceptions. No fit may run while columns are added.
    """

    def __init__(self, skp_int n_rows):
        self.n_rows, self.size = n_rows, 1
        self.dense = np.empty((0, round_up(n_rows, SKP_LINE_DOUBLES)))
        self.slots, self.starts = np.array([-1], np.intp), np.zeros(2, np.intp)
        self.usual = np.ones(1)
        self.positions, self.differences = np.empty(1, np.intp), np.empty(1)

    cdef _make_room(self, skp_int n_columns, skp_int n_dense, skp_int n_exceptions):
        if n_columns > self.slots.shape[0] or n_columns >= self.starts.shape[0]:
            self.slots = _enlarged(self.slots, n_columns)
            self.usual = _enlarged(self.usual, n_columns)
            self.starts = _enlarged(self.starts, n_columns + 1)
        if n_dense > self.dense.shape[0]:
            self.dense = _enlarged(self.dense, n_dense)
        if n_exceptions > self.positions.shape[0]:
            self.positions = _enlarged(self.positions, n_exceptions)
            self.differences = _enlarged(self.differences, n_exceptions)

    def add(self, const double[:, ::1] columns):
        """Take in the rows of an array as columns; return the index of the first."""
        cdef skp_int first = self.size, n = self.n_rows, j, i, count, end
        cdef skp_int total = first + columns.shape[0]
        cdef const double* column
        cdef double usual
        for j in range(columns.shape[0]):
            column, count, end = &columns[j, 0], 0, self.starts[self.size]
            usual = _majority(column, n)
            for i in range(n):
                count += not _same(column[i], usual)
            if EXCEPTION_COST * count > n:
                self._make_room(total, self.n_dense + total - self.size, 0)
                memcpy(&self.dense[self.n_dense, 0], column, n * sizeof(double))
                self.slots[self.size], self.usual[self.size] = self.n_dense, 0
                self.n_dense += 1
            else:
                self._make_room(total, 0, end + count)
                self.slots[self.size], self.usual[self.size] = -1, usual
                for i in range(n):
                    if not _same(column[i], usual):
                        self.positions[end] = i
                        self.differences[end] = column[i] - usual
                        end += 1
            self.size += 1
            self.starts[self.size] = end
        return first

    cdef void correlate(
        self, const skp_int* columns, skp_int count, const double* vector, double* out
    ) noexcept nogil:
        """Set out to the inner products of some columns with a vector."""
        cdef skp_int slots[GROUP]
        cdef skp_int places[GROUP]
        cdef double products[GROUP]
        cdef skp_int j, e, column, waiting = 0, n = self.n_rows
        cdef double product, total = _total(vector, n)
        for j in range(count):
            column = columns[j]
            if self.slots[column] >= 0:
                slots[waiting], places[waiting] = self.slots[column], j
                waiting += 1
            else:
                product = self.usual[column] * total
                for e in range(self.starts[column], self.starts[column + 1]):
                    product += self.differences[e] * vector[self.positions[e]]
                out[j] = product
            if waiting == GROUP or (waiting and j == count - 1):
                primitives().dot_rows(
                    products, vector, n, &self.dense[0, 0], self.dense.shape[1], slots,
                    waiting,
                )
                for e in range(waiting):
                    out[places[e]] = products[e]
                waiting = 0

    cdef void combine(
        self, const skp_int* columns, skp_int count, const double* weights, double* out
    ) noexcept nogil:
        """Set out to a weighted sum of some columns."""
        cdef skp_int slots[GROUP]
        cdef double negated[GROUP]
        cdef skp_int j, e, column, waiting = 0, n = self.n_rows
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
                for e in range(self.starts[column], self.starts[column + 1]):
                    out[self.positions[e]] += weight * self.differences[e]
            if waiting == GROUP or (waiting and j == count - 1):
                primitives().subtract_rows(
                    out, n, &self.dense[0, 0], self.dense.shape[1], slots, negated,
                    waiting,
                )
                waiting = 0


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
