# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""Read shifted columns of a dense matrix in float64, in either memory order."""

import numpy as np

from cython cimport floating

from .simd cimport dense, skp_dense, typed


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
    if view.rows == 1:
        view.row_stride = 1 if view.column_stride != 1 else 0
    with nogil:
        typed(sizeof(floating)).moments(view, &shift[0], &weights[0], &sums[0], second)


def take(
    const floating[:, :] X,
    const Py_ssize_t[::1] columns,
    const double[::1] shift,
    const double[::1] scale,
    const double[::1] row_scale,
):
    """Return ``row_scale * ((X[:, columns] - shift) * scale).T``.

    The result is laid out so that X is read in its own order.
    """
    cdef Py_ssize_t n = X.shape[0], m = columns.shape[0], i, j
    cdef skp_dense view = dense(X)
    cdef bint by_column = abs(view.row_stride) <= abs(view.column_stride)
    cdef const floating* source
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
                    target[i] = (
                        (source[i * view.row_stride] - first) * second * row_scale[i]
                    )
        else:
            for i in range(n):
                source, target, first = &X[i, 0], &out[i, 0], row_scale[i]
                for j in range(m):
                    target[j] = (
                        (source[columns[j] * view.column_stride] - shift[j])
                        * scale[j] * first
                    )
    return result if by_column else result.T
