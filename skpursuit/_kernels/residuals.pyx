# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""Residuals of sparse weights, and what they say of optimality."""

import numpy as np

from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy

from .simd cimport primitives, skp_int


def subtract_atoms(
    const double[:, :] targets,
    const double[:, ::1] weights,
    const double[:, ::1] atoms,
):
    """Return ``targets - weights @ atoms`` and the sum of squares of each row.

    The rows of targets must be contiguous. The cost follows the number of non-zero
    weights.
    """
    cdef skp_int n = targets.shape[1], p = atoms.shape[0], row, atom, count
    residuals, rss = np.empty((targets.shape[0], n)), np.empty(targets.shape[0])
    cdef double[:, ::1] out = residuals
    cdef double[::1] squares = rss, values = np.empty(p + 1)
    cdef skp_int[::1] support = np.empty(p + 1, np.intp)
    with nogil:
        for row in range(targets.shape[0]):
            count = 0
            for atom in range(p):
                support[count], values[count] = atom, weights[row, atom]
                # The next atom overwrites a zero. A branch would be mispredicted.
                count += values[count] != 0
            memcpy(&out[row, 0], &targets[row, 0], n * sizeof(double))
            primitives().subtract_rows(
                &out[row, 0], n, &atoms[0, 0], n, &support[0], &values[0], count
            )
            squares[row] = primitives().dot(&out[row, 0], &out[row, 0], n)
    return residuals, rss


def summarize(
    const double[:, ::1] weights, const double[:, ::1] correlations, bint span
):
    """Return five arrays, with an entry for each row.

    Of the non-zero weights: their number, the smallest in size, their sum of squares,
    and the largest absolute correlation. Of the others: the largest non-zero
    correlation, in absolute value over the span.
    """
    cdef skp_int row, atom
    cdef double size, smallest, square, inside, outside, weight, correlation
    result = np.empty((5, weights.shape[0]))
    cdef double[:, ::1] out = result
    with nogil:
        for row in range(weights.shape[0]):
            size, smallest, square, inside, outside = 0, INFINITY, 0, 0, -INFINITY
            for atom in range(weights.shape[1]):
                weight, correlation = fabs(weights[row, atom]), correlations[row, atom]
                if weight > 0:
                    size += 1
                    smallest = min(smallest, weight)
                    square += weight * weight
                    inside = max(inside, fabs(correlation))
                elif correlation != 0:
                    outside = max(outside, fabs(correlation) if span else correlation)
            out[0, row], out[1, row], out[2, row] = size, smallest, square
            out[3, row], out[4, row] = inside, outside
    return result
