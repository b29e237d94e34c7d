# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""Piecewise linear functions of binned columns.

A cell is located by an entry of a table, and a fraction of the way to the next entry.
"""

import numpy as np

from cython cimport floating

from .simd cimport skp_int


def locate_numbers(const floating[:] values, const double[::1] knots):
    """Return the entries and fractions of numbers. NaN has the entry after the knots.

    Numbers beyond the outer knots stay at those.
    """
    entries, fractions = np.empty(len(values), np.intc), np.empty(len(values))
    cdef int[::1] entry = entries
    cdef double[::1] fraction = fractions
    cdef skp_int i, j, low, n_knots = knots.shape[0]
    cdef double x, width
    with nogil:
        # A plain copy overlaps the cache misses of a column that is stored by row.
        for i in range(values.shape[0]):
            fraction[i] = values[i]
        for i in range(values.shape[0]):
            x, low = fraction[i], 0
            # There are few knots, and a count has no branches to mispredict.
            for j in range(1, n_knots):
                low += knots[j] <= x
            entry[i], fraction[i] = <int>(low if x == x else n_knots), 0
            if knots[0] < x < knots[n_knots - 1]:
                # Halving first keeps the differences finite.
                width = knots[low + 1] / 2 - knots[low] / 2
                fraction[i] = (x / 2 - knots[low] / 2) / width if width else 0
    return entries, fractions


cdef inline (double, double) _weights(double f, bint is_mixed) noexcept nogil:
    """The weights of a cell in its entry and in the next."""
    if is_mixed:
        return f * (1 - f), 0.0
    return 1 - f, f


def sort_by_entry(
    const int[:, ::1] entries,
    const double[:, ::1] fractions,
    const skp_int[::1] starts,
    bint is_mixed,
):
    """Return the parts of a CSR array (entry, row), and the entries that it omits.

    `entries` and `fractions` have a row for each column, whose entries begin at
    `starts`. A cell weighs 1 - f in its entry and f in the next, and the commonest
    entry of each column is left empty. If `is_mixed`, it weighs f (1 - f) in its entry
    alone, and none is left empty.
    """
    indptr = np.zeros(starts[entries.shape[0]] + 1, np.intp)
    omitted = np.full(entries.shape[0], -1, np.intp)
    cdef skp_int[::1] counts = indptr[1:], commonest = omitted
    cdef skp_int i, j, e
    cdef double low, high
    with nogil:
        for j in range(entries.shape[0]):
            for i in range(entries.shape[1]):
                low, high = _weights(fractions[j, i], is_mixed)
                counts[entries[j, i]] += low != 0
                if high != 0:
                    counts[entries[j, i] + 1] += 1
            if not is_mixed:
                commonest[j] = starts[j]
                for e in range(starts[j], starts[j + 1]):
                    if counts[e] > counts[commonest[j]]:
                        commonest[j] = e
                counts[commonest[j]] = 0
    indptr = indptr.cumsum()
    size = indptr[len(indptr) - 1]
    data, indices = np.empty(size), np.empty(size, np.intc)
    cdef double[::1] values = data
    cdef int[::1] rows = indices
    cdef skp_int[::1] ends = indptr.copy()
    with nogil:
        for j in range(entries.shape[0]):
            for i in range(entries.shape[1]):
                low, high = _weights(fractions[j, i], is_mixed)
                e = entries[j, i]
                if low != 0 and e != commonest[j]:
                    values[ends[e]], rows[ends[e]] = low, <int>i
                    ends[e] += 1
                e += 1
                if high != 0 and e != commonest[j]:
                    values[ends[e]], rows[ends[e]] = high, <int>i
                    ends[e] += 1
    if size <= np.iinfo(np.intc).max:
        indptr = indptr.astype(np.intc)
    return (data, indices, indptr), omitted


def add_interpolated(
    const double[:, ::1] tables,
    const int[::1] entries,
    const double[::1] fractions,
    const double[::1] factors,
    double[:, ::1] out,
):
    """Add to each row of `out` a table's values at some cells, times any factors."""
    cdef skp_int i, k
    cdef const double* pair
    cdef double value
    with nogil:
        for k in range(tables.shape[0]):
            for i in range(entries.shape[0]):
                pair = &tables[k, entries[i]]
                value = pair[0] + (pair[fractions[i] > 0] - pair[0]) * fractions[i]
                out[k, i] += value if factors is None else value * factors[i]


def add_histograms(
    const double[:, ::1] vectors,
    const int[::1] entries,
    const double[::1] fractions,
    const double[::1] factors,
    double[:, ::1] out,
):
    """The transpose of `add_interpolated`: sum each vector into a row of `out`."""
    cdef skp_int i, k
    cdef double* pair
    cdef double value
    with nogil:
        for k in range(vectors.shape[0]):
            for i in range(entries.shape[0]):
                pair, value = &out[k, entries[i]], vectors[k, i] * factors[i]
                pair[0] += value - value * fractions[i]
                pair[fractions[i] > 0] += value * fractions[i]


def interpolate(
    tables,
    const skp_int[::1] chosen,
    const skp_int[::1] columns,
    const int[:, :] entries,
    const double[:, :] fractions,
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
