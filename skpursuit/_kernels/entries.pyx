# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""Work on low-rank factors whose cost follows the stored entries of CSR rows.

An indptr may be a slice of a longer one, and points into the whole of the other arrays.
Factors are float64 with contiguous rows.
"""

import numpy as np

from libc.stdint cimport int32_t, int64_t

from .simd cimport (
    SKP_LINE_DOUBLES,
    SKP_PRODUCT_WORK,
    dense,
    next_cache_line,
    primitives,
    round_up,
    skp_counts,
    skp_dense,
    skp_int,
    skp_primitives,
)

ctypedef fused index:
    int32_t
    int64_t

cdef enum:
    # The entries whose rows of a factor are gathered at a time.
    GATHER = 128

# An atom whose sum of squares falls to this fraction of what it was is rounding.
cdef double CANCELLED = 1e-13


def sample(
    const index[::1] indices,
    const index[::1] indptr,
    const double[:, :] W,
    const double[:, :] H,
):
    """Return the listed entries of ``W @ H.T``."""
    cdef const skp_primitives* simd = primitives()
    cdef skp_int i, e, count, done = 0, start = indptr[0]
    cdef skp_int stride = H.strides[0] // <skp_int>sizeof(double)
    cdef skp_int columns[GATHER]
    result = np.zeros(indptr[indptr.shape[0] - 1] - start)
    cdef double[::1] out = result
    if W.shape[1] == 0:
        return result
    with nogil:
        for i in range(W.shape[0]):
            while start + done < indptr[i + 1]:
                count = min(indptr[i + 1] - start - done, GATHER)
                for e in range(count):
                    columns[e] = indices[start + done + e]
                simd.dot_rows(
                    &out[done], &W[i, 0], W.shape[1], &H[0, 0], stride, columns, count
                )
                done += count
    return result


def refill(
    double[:, ::1] X,
    const index[::1] indices,
    const index[::1] indptr,
    const double[:, :] W,
    const double[:, :] H,
):
    """Copy the listed entries of ``W @ H.T`` into X; return their squared change."""
    cdef const skp_primitives* simd = primitives()
    cdef skp_int i, e, count, start, stride = H.strides[0] // <skp_int>sizeof(double)
    cdef skp_int columns[GATHER]
    cdef double model[GATHER]
    cdef double step, squares = 0
    with nogil:
        for i in range(W.shape[0]):
            start = indptr[i]
            while start < indptr[i + 1]:
                count = min(indptr[i + 1] - start, GATHER)
                for e in range(count):
                    columns[e] = indices[start + e]
                simd.dot_rows(
                    model, &W[i, 0], W.shape[1], &H[0, 0], stride, columns, count
                )
                for e in range(count):
                    step = model[e] - X[i, columns[e]]
                    X[i, columns[e]] = model[e]
                    squares += step * step
                start += count
    return squares


def add_row_grams(
    const double[::1] weights,
    const index[::1] indices,
    const index[::1] indptr,
    const double[:, :] H,
    const Py_ssize_t[::1] free,
    double[:, :, ::1] grams,
):
    """Add ``(H[:, free].T * row) @ H`` to the Gram matrix of each row of weights.

    Negative weights take entries out. What is then left of an atom may be only rounding
    error, in which case its row becomes zero.
    """
    cdef skp_int k = H.shape[1], m = free.shape[0], i, e, a, b, start, count
    cdef double work[SKP_PRODUCT_WORK]
    cdef double[:, ::1] left = np.empty((GATHER, m)), right = np.empty((GATHER, k))
    cdef double[:, ::1] part = np.empty((m, k))
    cdef double[::1] before = np.empty(m)
    cdef const double[:, :] transposed = left.T, plain = right, target = part
    cdef skp_dense X = dense(transposed), F = dense(plain), out = dense(target)
    cdef const double* row
    with nogil:
        for i in range(grams.shape[0]):
            for a in range(m):
                before[a] = grams[i, a, free[a]]
            start = indptr[i]
            while start < indptr[i + 1]:
                count = min(indptr[i + 1] - start, GATHER)
                for e in range(count):
                    row = &H[indices[start + e], 0]
                    for b in range(k):
                        right[e, b] = row[b]
                    for a in range(m):
                        left[e, a] = weights[start + e] * row[free[a]]
                X.columns = F.rows = count
                primitives().f64.product(X, F, out, work)
                for b in range(m * k):
                    (&grams[i, 0, 0])[b] += (&part[0, 0])[b]
                start += count
            for a in range(m):
                if grams[i, a, free[a]] <= CANCELLED * before[a]:
                    grams[i, a, :] = 0


def descend_counts(
    rows,
    const index[::1] indptr,
    double[:, :] W,
    const double[:, :] H,
    const double[:, ::1] sums,
    settings,
):
    """Lower ``s @ w + ridge * w @ w - c @ log(H @ w + floor * c)`` over ``w >= 0``.

    Here c is each row of the CSR matrix `rows`, and s a row of `sums`, whose width is
    the number of trailing columns of W that move. `settings` has the attributes
    n_passes, relaxation, floor, ridge, keep_zeros and tol; a row stops when a pass
    gains less than tol times its total. Returns the decrease, summed over the rows.
    """
    cdef const double[::1] counts = rows.data
    cdef const index[::1] indices = rows.indices
    cdef skp_int k = W.shape[1], longest = 0, i, e, length
    for i in range(W.shape[0]):
        longest = max(longest, indptr[i + 1] - indptr[i])
    cdef skp_int padded = longest + SKP_LINE_DOUBLES
    # A row for each atom, and for counts, model, inverse and start; room to align them.
    cdef double[::1] work = np.empty((k + 4) * padded + SKP_LINE_DOUBLES)
    cdef double[::1] zeros = np.zeros(k)
    cdef Py_ssize_t[::1] sources = np.empty(padded, np.intp)
    cdef double tol = settings.tol, total, gain = 0
    cdef skp_counts row
    row.rank, row.first = k, k - sums.shape[1]
    row.relaxation, row.floor = settings.relaxation, settings.floor
    row.ridge = settings.ridge
    row.n_sweeps, row.keep_zeros = settings.n_passes, settings.keep_zeros
    row.sources = <const double**>&sources[0]
    row.counts = next_cache_line(&work[0])
    with nogil:
        for i in range(W.shape[0]):
            length, total = 0, 0
            for e in range(indptr[i], indptr[i + 1]):
                row.sources[length], row.counts[length] = &H[indices[e], 0], counts[e]
                total += counts[e]
                # The next entry overwrites a stored zero.
                length += counts[e] > 0
            row.length, row.enough = round_up(length, SKP_LINE_DOUBLES), tol * total
            for e in range(length, row.length):
                row.sources[e], row.counts[e] = &zeros[0], 0
            row.model = row.counts + row.length
            row.inverse = row.model + row.length
            row.start = row.inverse + row.length
            row.atoms = row.start + row.length
            gain += primitives().fit_counts(&row, &W[i, 0], &sums[i, 0])
    return gain
