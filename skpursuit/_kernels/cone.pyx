# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""One non-negative least-squares problem, from the raw arrays to the result."""

import numpy as np

cimport cython
from cpython.mem cimport PyMem_Free, PyMem_Realloc
from libc.math cimport fabs, sqrt
from libc.string cimport memcpy, memset

from .active_set cimport GramActiveSet, OrthogonalActiveSet
from .simd cimport primitives, skp_int, skp_primitives

cdef enum:
    # From this many rows for each column, and this many entries, a Gram matrix is
    # faster.
    TALL = 3
    LEAST_FOR_GRAM = 2000
    # The entries of a block that stays in a core's cache, and of the largest copy.
    BLOCK_SIZE = 1 << 15
    LARGEST_COPY = 1 << 20
    # The rows that are transposed at a time, so that they stay in the nearest cache.
    TRANSPOSED_ROWS = 64

# Beyond these, a sum of squares has overflowed or lost digits to underflow.
cdef double MIN_SQUARES = 1e-200
cdef double MAX_SQUARES = 1e200
# A solution on the Gram matrix stands if its weights have no larger estimated error,
# and they and the other atoms' correlations are this clear of zero.
cdef double MAX_ERROR = 1e-13
cdef double CLEAR = 1e-10


@cython.final
cdef class _ConeProblem:
    """The weights are those of unit-norm atoms for a unit-norm target.

    A block has some rows of the k columns of A, of b and of the residual, transposed.
    """

    cdef const skp_primitives* simd
    cdef const char* A
    cdef const char* b
    cdef skp_int m, k, row_stride, column_stride, target_stride
    cdef double* block
    # The rows that a block has room for, and the first that it holds.
    cdef skp_int depth, first
    # One entry for each atom, and one for the target. A scale is 1 or 0 over a norm.
    cdef double* scales
    cdef double* weights
    cdef double* correlations
    cdef double* work
    cdef double* gram
    cdef double rss

    def __dealloc__(self):
        PyMem_Free(self.block)
        PyMem_Free(self.scales)

    cdef double* _reserve(self, double* old, size_t count) except NULL:
        cdef double* memory = <double*>PyMem_Realloc(old, count * sizeof(double))
        if memory == NULL:
            raise MemoryError
        return memory

    cdef _prepare(self, const double[:, :] A, const double[:] b, bint has_gram):
        self.simd, self.m, self.k = primitives(), A.shape[0], A.shape[1]
        self.A, self.b = <const char*>&A[0, 0], <const char*>&b[0]
        self.row_stride, self.column_stride = A.strides[0], A.strides[1]
        self.target_stride = b.strides[0]
        cdef size_t n = self.k + 1, count = 4 * n + has_gram * n * n
        self.scales = self._reserve(NULL, count)
        memset(self.scales, 0, count * sizeof(double))
        self.weights, self.correlations = self.scales + n, self.scales + 2 * n
        self.work, self.gram = self.scales + 3 * n, self.scales + 4 * n

    cdef _set_depth(self, skp_int depth):
        if min(depth, self.m) != self.depth:
            self.depth, self.first = min(depth, self.m), -1
            self.block = self._reserve(self.block, (self.k + 2) * self.depth)

    cdef inline double* _column(self, skp_int j) noexcept nogil:
        return self.block + j * self.depth

    cdef skp_int _read(self, skp_int first) noexcept nogil:
        """Fill the block from a row on, and return the number of its rows."""
        cdef skp_int count = min(self.depth, self.m - first), start = 0, i, j, stride
        cdef bint is_by_column = self.row_stride == sizeof(double)
        cdef skp_int step = count if is_by_column else TRANSPOSED_ROWS
        cdef const char* source
        cdef double* target
        while start < count and first != self.first:
            for j in range(self.k + 1):
                stride = self.row_stride if j < self.k else self.target_stride
                source = self.A + j * self.column_stride if j < self.k else self.b
                source, target = source + first * stride, self._column(j)
                for i in range(start, min(start + step, count)):
                    target[i] = (<const double*>(source + i * stride))[0]
            start += step
        self.first = first
        return count

    cdef bint _sum_products(self, bint has_gram) noexcept nogil:
        """Find the scales and perhaps the Gram matrix; say whether that was safe."""
        cdef skp_int i, j, count, first = 0, n = self.k + 1
        cdef double* column
        cdef double* squares = self.scales
        cdef double square
        while first < self.m:
            count = self._read(first)
            for j in range(n):
                column = self._column(j)
                square = self.simd.dot(column, column, count)
                squares[j] += square
                for i in range(0 if square > MIN_SQUARES else count):
                    if column[i] != 0:
                        return False
                if has_gram:
                    self.simd.dot_rows(
                        self.work, column, count, self.block, self.depth, NULL, j
                    )
                    for i in range(j):
                        self.gram[j * n + i] += self.work[i]
            first += count
        for j in range(n):
            if not squares[j] < MAX_SQUARES:
                return False
            self.scales[j] = 1 / sqrt(squares[j]) if squares[j] else 0
        for j in range(n if has_gram else 0):
            self.gram[j * n + j] = self.scales[j] > 0
            for i in range(j):
                self.gram[j * n + i] *= self.scales[i] * self.scales[j]
                self.gram[i * n + j] = self.gram[j * n + i]
        return True

    cdef void _measure(self, bint correlate) noexcept nogil:
        """Pass over the data for the true residual of the weights."""
        cdef skp_int i, j, count, first = 0, k = self.k
        cdef double* residual = self._column(k + 1)
        cdef const double* target = self._column(k)
        cdef double amount, scale = self.scales[k]
        self.rss = 0
        memset(self.correlations, 0, k * sizeof(double))
        while first < self.m:
            count = self._read(first)
            for i in range(count):
                residual[i] = scale * target[i]
            for j in range(k):
                amount = self.weights[j] * self.scales[j]
                self.simd.subtract_rows(
                    residual, count, self._column(j), 0, NULL, &amount, amount != 0
                )
            self.rss += self.simd.dot(residual, residual, count)
            if correlate:
                self.simd.dot_rows(
                    self.work, residual, count, self.block, self.depth, NULL, k
                )
                for j in range(k):
                    self.correlations[j] += self.work[j] * self.scales[j]
            first += count

    cdef bint _is_clear(self) noexcept nogil:
        cdef skp_int j
        cdef bint is_clear = True
        for j in range(self.k):
            if self.weights[j]:
                is_clear &= self.weights[j] > CLEAR
                is_clear &= fabs(self.correlations[j]) < MAX_ERROR
            elif self.scales[j]:
                is_clear &= self.correlations[j] < -CLEAR
        return is_clear

    cdef bint _solve_on_gram(self) except -1:
        """Solve, and refine once if need be; say whether the result is accurate."""
        cdef skp_int _, k = self.k
        cdef double error
        cdef bint is_done = False
        cdef GramActiveSet pursuit = GramActiveSet.__new__(GramActiveSet)
        pursuit.atoms, pursuit.n_atoms, pursuit.width = self.gram, k, k + 1
        pursuit._prepare(k, k + 1, False, False)
        with nogil:
            memcpy(self.correlations, self.gram + k * (k + 1), k * sizeof(double))
            self.rss = self.scales[k] > 0
            for _ in range(2):
                pursuit._start(self.correlations, self.weights, self.rss, 0)
                pursuit._run(30 * k + 1000)
                error = pursuit._error(self.weights)
                memcpy(self.weights, pursuit.weights, k * sizeof(double))
                self._measure(True)
                is_done = error <= MAX_ERROR and self._is_clear()
                if is_done:
                    break
        pursuit._raise_interrupt()
        return is_done

    cdef bint _solve_orthogonally(self) except -1:
        """Go on from the present weights; say whether the pursuit has ended."""
        cdef skp_int i, j, n_iter, k = self.k, limit = 30 * self.k + 1000
        cdef double* column
        cdef double scale
        cdef OrthogonalActiveSet pursuit = OrthogonalActiveSet.__new__(
            OrthogonalActiveSet
        )
        self._set_depth(self.m)
        pursuit.atoms, pursuit.n_atoms, pursuit.width = self.block, k, self.m
        pursuit._prepare(k, k + 1, False, False)
        with nogil:
            self._measure(False)
            for j in range(k):
                column, scale = self._column(j), self.scales[j]
                for i in range(self.m):
                    column[i] *= scale
            pursuit._start(self._column(k + 1), self.weights, self.rss, 0)
            n_iter = pursuit._run(limit)
            memcpy(self.weights, pursuit.weights, k * sizeof(double))
            # The block's columns have been scaled, so they must be read again.
            self.first = -1
            self._measure(False)
        pursuit._raise_interrupt()
        return n_iter < limit


def solve_cone(const double[:, :] A, const double[:] b):
    """Return the ``x >= 0`` that minimizes ``||A @ x - b||``, and that norm.

    Returns None where the numbers are extreme or not finite, or a large problem is
    too hard for its Gram matrix. A must not be empty, and b must be as long.
    """
    cdef skp_int m = A.shape[0], k = A.shape[1], j
    cdef bint is_tall = m >= TALL * k and m * k >= LEAST_FOR_GRAM, is_safe
    cdef _ConeProblem problem = _ConeProblem.__new__(_ConeProblem)
    problem._prepare(A, b, is_tall)
    problem._set_depth(max(BLOCK_SIZE // k, TRANSPOSED_ROWS) if is_tall else m)
    with nogil:
        is_safe = problem._sum_products(is_tall)
    if not is_safe:
        return None
    if not (is_tall and problem._solve_on_gram()):
        if m * k > LARGEST_COPY or not problem._solve_orthogonally():
            return None
    cdef double norm = 1 / problem.scales[k] if problem.scales[k] else 0
    result = np.empty(k)
    cdef double[::1] x = result
    for j in range(k):
        x[j] = problem.weights[j] * problem.scales[j] * norm
    return result, sqrt(problem.rss) * norm
