# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""Evaluate piecewise linear functions of binned columns."""

import numpy as np

from .simd cimport skp_int


def interpolate(
    tables,
    const skp_int[::1] chosen,
    const skp_int[::1] columns,
    const int[:, ::1] entries,
    const double[:, ::1] fractions,
):
    """Return the values of some rows of a CSR array, each a table of one column.

    `entries` and `fractions` have a row for each column, and locate its cells.
    """
    cdef const skp_int[::1] indptr = tables.indptr.astype(np.intp, copy=False)
    cdef const skp_int[::1] indices = tables.indices.astype(np.intp, copy=False)
    cdef const double[::1] data = tables.data
    cdef double[::1] dense = np.zeros(tables.shape[1] + 1)
    result = np.empty((chosen.shape[0], entries.shape[1]))
    cdef double[:, ::1] out = result
    cdef skp_int i, j, e, row, column
    cdef double low
    with nogil:
        for j in range(chosen.shape[0]):
            row = chosen[j]
            column = columns[row]
            for e in range(indptr[row], indptr[row + 1]):
                dense[indices[e]] = data[e]
            for i in range(entries.shape[1]):
                e = entries[column, i]
                low = dense[e]
                out[j, i] = low + (dense[e + 1] - low) * fractions[column, i]
            for e in range(indptr[row], indptr[row + 1]):
                dense[indices[e]] = 0
    return result
