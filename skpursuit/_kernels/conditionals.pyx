# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""The distribution of a row's missing values given the others, under a Gaussian."""

import numpy as np

from libc.math cimport log, sqrt

from .simd cimport primitives, skp_int, skp_primitives


cdef inline double _dot(
    const skp_primitives* simd, const double* x, const double* y, skp_int length
) noexcept nogil:
    cdef double total = 0
    cdef skp_int i
    # For a few terms, the call costs more than its vectors save.
    if length >= 8:
        return simd.dot(x, y, length)
    for i in range(length):
        total += x[i] * y[i]
    return total


def fill_missing(
    double[:, ::1] rows,
    const unsigned char[:, ::1] missing,
    const double[:, ::1] precision,
    double[:, ::1] scatter=None,
):
    """Set the missing entries to their conditional means, for a mean of zero.

    Their conditional covariances are added to the lower triangle of `scatter`. Returns
    the sum over the rows of the log-determinant of the precision of those entries.
    """
    cdef const skp_primitives* simd = primitives()
    cdef skp_int width = rows.shape[1], i, a, b, count
    # The Cholesky factor of that precision, and the transpose of its inverse.
    cdef double[:, ::1] L = np.empty((width, width)), U = np.empty((width, width))
    cdef double[::1] solved = np.empty(width), inverse = np.empty(width)
    cdef Py_ssize_t[::1] absent = np.empty(width, np.intp)
    cdef double value, log_determinant = 0
    with nogil:
        for i in range(rows.shape[0]):
            count = 0
            for a in range(width):
                if missing[i, a]:
                    rows[i, a], absent[count] = 0, a
                    count += 1
            for a in range(count):
                for b in range(a):
                    value = precision[absent[a], absent[b]]
                    L[a, b] = (value - _dot(simd, &L[a, 0], &L[b, 0], b)) * inverse[b]
                value = precision[absent[a], absent[a]]
                value -= _dot(simd, &L[a, 0], &L[a, 0], a)
                log_determinant += log(value)
                inverse[a] = 1 / sqrt(value)
                value = -_dot(simd, &precision[absent[a], 0], &rows[i, 0], width)
                solved[a] = (value - _dot(simd, &L[a, 0], &solved[0], a)) * inverse[a]
            for a in range(count - 1, -1, -1):
                value = solved[a] * inverse[a]
                rows[i, absent[a]] = value
                for b in range(a):
                    solved[b] -= value * L[a, b]
            if scatter is None:
                continue
            for a in range(count):
                U[a, a] = inverse[a]
                for b in range(a):
                    U[b, a] = -_dot(simd, &L[a, b], &U[b, b], a - b) * inverse[a]
            for a in range(count):
                for b in range(a + 1):
                    value = _dot(simd, &U[a, a], &U[b, a], count - a)
                    scatter[absent[a], absent[b]] += value
    return log_determinant
