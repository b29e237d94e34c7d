# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""The distribution of a row's missing values given the others, under a Gaussian."""

import numpy as np

from libc.string cimport memset

from .simd cimport (
    SKP_LINE_DOUBLES,
    SKP_PIVOT_BLOCK,
    next_cache_line,
    primitives,
    round_up,
    skp_int,
    skp_primitives,
)

cdef enum:
    # The rows whose systems are interleaved, and solved together.
    BATCH = SKP_LINE_DOUBLES


cdef inline skp_int _row_start(skp_int row) noexcept nogil:
    """Return where a row begins in a batch of packed lower triangles."""
    return row * (row + 1) // 2 * BATCH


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
    cdef skp_int width = rows.shape[1], start = 0, size, order, lane, a, b, count
    # Rows that lack about equally many entries share a batch.
    cdef const skp_int[::1] queue = (
        np.asarray(missing).sum(axis=1, dtype=np.uint16).argsort(kind="stable")
    )
    cdef skp_int[:, ::1] positions = np.empty((BATCH, width + 1), np.intp)
    cdef skp_int counts[BATCH]
    cdef double[::1] products = np.empty(width)
    cdef skp_int height = round_up(width, SKP_PIVOT_BLOCK) + 1
    cdef skp_int work_size = 3 * SKP_PIVOT_BLOCK * height * BATCH
    cdef double[::1] memory = np.empty(work_size + _row_start(height) + height * BATCH)
    cdef double* work = next_cache_line(&memory[0])
    cdef double* pivots = work + work_size
    cdef double* systems = pivots + (height - 1) * BATCH
    cdef double* row
    cdef double* line
    cdef double* target
    cdef const double* source
    cdef skp_int* absent
    cdef double log_determinant = 0
    with nogil:
        while start < rows.shape[0]:
            size, order = min(<skp_int>BATCH, rows.shape[0] - start), 0
            for lane in range(size):
                absent, count = &positions[lane, 0], 0
                for a in range(width):
                    # The next position overwrites one that is observed.
                    absent[count] = a
                    count += missing[queue[start + lane], a] != 0
                counts[lane], order = count, max(order, count)
            # A smaller system is padded with the identity.
            order = round_up(order, SKP_PIVOT_BLOCK)
            memset(systems, 0, _row_start(order + 1) * sizeof(double))
            for a in range(order):
                for lane in range(BATCH):
                    systems[_row_start(a) + a * BATCH + lane] = 1
            for lane in range(size):
                row, absent = &rows[queue[start + lane], 0], &positions[lane, 0]
                count = counts[lane]
                for a in range(count):
                    row[absent[a]] = 0
                simd.dot_rows(
                    &products[0], row, width, &precision[0, 0], width, absent, count
                )
                for a in range(count):
                    line, source = systems + _row_start(a), &precision[absent[a], 0]
                    for b in range(a + 1):
                        line[b * BATCH + lane] = source[absent[b]]
                    systems[_row_start(order) + a * BATCH + lane] = -products[a]
            simd.invert_each(systems, order, pivots, work)
            simd.logarithms(pivots, order * BATCH)
            for a in range(order * BATCH):
                log_determinant += pivots[a]
            for lane in range(size):
                row, absent = &rows[queue[start + lane], 0], &positions[lane, 0]
                for a in range(counts[lane]):
                    row[absent[a]] = systems[_row_start(order) + a * BATCH + lane]
                    if scatter is not None:
                        line, target = systems + _row_start(a), &scatter[absent[a], 0]
                        for b in range(a + 1):
                            target[absent[b]] -= line[b * BATCH + lane]
            start += size
    return log_determinant
