# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""Read shifted columns of a matrix in float64, in either memory order."""

import numpy as np

from cython cimport floating
from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.math cimport fabs, sqrt
from libc.stdint cimport int32_t, int64_t

from .simd cimport dense, primitives, skp_dense, typed


cdef extern from * nogil:
    """
    #if defined(__GNUC__)
    #define PREFETCH(address) __builtin_prefetch(address, 0, 2)
    #else
    #define PREFETCH(address) (void)0
    #endif
    """
    void PREFETCH(const void* address)

ctypedef fused index:
    int32_t
    int64_t

# The least peak and norm of a column to divide by: their inverses are finite.
cdef double LEAST_PEAK = 1e-300
cdef double LEAST_NORM = 1e-307


def add_moments(
    const floating[:, :] X,
    const double[::1] shift,
    const double[::1] weights,
    double[::1] sums,
    double[::1] squares=None,
):
    """Add ``weights @ (X - shift)`` to sums, ``weights @ (X - shift)**2`` to squares.

    Either the rows or the columns of X must be contiguous.
    """
    cdef skp_dense view = dense(X)
    cdef double* second = NULL if squares is None else &squares[0]
    with nogil:
        typed(sizeof(floating)).moments(view, &shift[0], &weights[0], &sums[0], second)


def sparse_moments(
    const floating[::1] data,
    const index[::1] indices,
    const index[::1] indptr,
    bint by_row,
    const double[::1] shift,
    const double[::1] weights,
):
    """Return four sums over each column's stored entries, of a CSR or CSC matrix.

    They are the weighted sums of the shifted entries and of their squares, the sum of
    the weights, and the number of those that are not zero.
    """
    result = np.zeros((shift.shape[0], 4))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t line, entry, column
    cdef double weight, value
    with nogil:
        for line in range(indptr.shape[0] - 1):
            for entry in range(indptr[line], indptr[line + 1]):
                column = indices[entry] if by_row else line
                weight = weights[line if by_row else indices[entry]]
                value = data[entry] - shift[column]
                out[column, 0] += weight * value
                out[column, 1] += weight * value * value
                out[column, 2] += weight
                out[column, 3] += weight != 0
    return result


def take(
    const floating[:, :] X,
    const Py_ssize_t[::1] columns,
    const double[::1] shift,
    const double[::1] scale,
    const double[::1] row_scale,
):
    """Return ``row_scale * ((X[:, columns] - shift) * scale).T``.

    Either the rows or the columns of X must be contiguous. The result is laid out so
    that X is read in its own order.
    """
    cdef Py_ssize_t n = X.shape[0], m = columns.shape[0], i, j
    cdef bint by_column = X.strides[0] == sizeof(floating) or n == 1
    cdef const floating* source
    cdef const floating* ahead
    cdef double* target
    cdef double first, second
    result = np.empty((m, n) if by_column else (n, m))
    cdef double[:, ::1] out = result
    with nogil:
        if by_column:
            for j in range(m):
                source, target = &X[0, columns[j]], &out[j, 0]
                first, second = shift[j], scale[j]
                for i in range(n):
                    target[i] = (source[i] - first) * second * row_scale[i]
        else:
            for i in range(n):
                source, target, first = &X[i, 0], &out[i, 0], row_scale[i]
                # The processor cannot foresee scattered reads, but the next row's are
                # in the same places.
                ahead = &X[min(i + 1, n - 1), 0]
                for j in range(m):
                    PREFETCH(ahead + columns[j])
                    target[j] = (source[columns[j]] - shift[j]) * scale[j] * first
    return result if by_column else result.T


def standardize(const floating[:, :] X, const double[::1] weights, bint center):
    """Return the weighted, centred, unit-norm columns of X as rows; means; norms.

    `weights` may be None. No square overflows or underflows. A column that varies by
    no more than the rounding of its mean becomes zero, with norm zero. A column with
    NaN or infinity has norm NaN.
    """
    cdef Py_ssize_t n = X.shape[0], p = X.shape[1], i, j, heaviest = 0
    cdef double epsilon = FLT_EPSILON if floating is float else DBL_EPSILON
    cdef double total = n, mean, first, peak, norm
    cdef bint weighted = weights is not None
    cdef double* atom
    storage = np.empty((p + 1) * (n + 2))
    cdef double[::1] out = storage
    cdef double* means = &out[p * n]
    cdef double* norms = means + p
    cdef double* roots = norms + p
    with nogil:
        if weighted:
            total = 0
            for i in range(n):
                total += weights[i]
                roots[i] = sqrt(weights[i])
                heaviest = i if weights[i] > weights[heaviest] else heaviest
        for j in range(p):
            atom, mean, peak = &out[j * n], 0, 0
            if center:
                first = X[heaviest, j]
                for i in range(n):
                    mean += (X[i, j] - first) * (weights[i] if weighted else 1)
                mean = first + mean / total
            for i in range(n):
                atom[i] = (X[i, j] - mean) * (roots[i] if weighted else 1)
                peak = max(fabs(atom[i]), peak)
            peak = max(peak, LEAST_PEAK)
            for i in range(n):
                atom[i] *= 1 / peak
            norm = sqrt(primitives().dot(atom, atom, n))
            if norm * peak <= max(epsilon / 2 * fabs(mean) * sqrt(total), LEAST_NORM):
                norm = 0
            means[j], norms[j] = mean, norm * peak
            norm = 1 / norm if norm else 0
            for i in range(n):
                atom[i] *= norm
    end = p * n
    return (
        storage[:end].reshape(p, n), storage[end:end + p], storage[end + p:end + 2 * p]
    )
