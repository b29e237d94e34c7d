# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""Alternating HALS updates of the two non-negative factors of a dense matrix."""

import numpy as np

from cython cimport floating

from .products cimport product
from .simd cimport (
    SKP_LONGEST_RUN,
    SKP_PRODUCT_WORK,
    SKP_SWEEP_WORK,
    dense,
    round_up,
    skp_dense,
    skp_int,
    skp_sweeps,
    skp_typed,
    typed,
)

cdef enum:
    # A block of X stays in the second cache between its two products.
    BLOCK_BYTES = 1 << 18


cdef inline skp_dense _transposed(skp_dense A) noexcept nogil:
    return skp_dense(A.data, A.columns, A.rows, A.column_stride, A.row_stride)


cdef class Alternation:
    """Lowers ``||X - W @ H.T||`` over non-negative W and H, in place.

    All three have one type, and the rows of the factors are contiguous. Their columns
    from `first` on move.

    Attributes
    ----------
    sums : ndarray of shape (n_columns + rank, rank)
        ``X.T @ W`` on top of ``W.T @ W``, once the codes have been updated.
    """

    cdef readonly object sums
    cdef object arrays
    cdef const skp_typed* simd
    cdef skp_dense X, W, H, total, term, targets, gram
    cdef skp_int itemsize, first
    cdef double[::1] work

    def __init__(self, X, W, H, skp_int first):
        cdef skp_int width = H.shape[0], rank = H.shape[1]
        self.itemsize, self.first = X.itemsize, first
        self.simd = typed(self.itemsize)
        cdef skp_int height = round_up(
            1 + BLOCK_BYTES // ((width + 2 * rank) * self.itemsize), SKP_LONGEST_RUN
        )
        self.sums = np.empty((width + rank, rank), X.dtype)
        term, gram = np.empty_like(self.sums), np.empty((rank, rank), X.dtype)
        targets = np.empty((min(height, len(W)), rank - first), X.dtype)
        self.arrays = X, W, H, term, targets, gram
        self.X, self.W, self.H = self._view(X), self._view(W), self._view(H)
        self.total, self.term = self._view(self.sums), self._view(term)
        self.targets, self.gram = self._view(targets), self._view(gram)
        self.work = np.empty(SKP_PRODUCT_WORK + SKP_SWEEP_WORK(rank))

    cdef skp_dense _view(self, array) except *:
        cdef const float[:, :] single
        cdef const double[:, :] double_
        if self.itemsize == sizeof(float):
            single = array
            return dense(single)
        double_ = array
        return dense(double_)

    cdef skp_dense _rows(self, skp_dense A, skp_int start, skp_int n) noexcept nogil:
        A.data, A.rows = <char*>A.data + start * A.row_stride * self.itemsize, n
        return A

    cdef skp_dense _moving(self, skp_dense A) noexcept nogil:
        A.data = <char*>A.data + self.first * self.itemsize
        A.columns -= self.first
        return A

    cdef void _product(self, skp_dense X, skp_dense F, skp_dense out) noexcept nogil:
        product(X, F, out, self.itemsize, &self.work[0])

    cdef double _update_codes(self, int count, double relaxation) noexcept nogil:
        cdef skp_sweeps passes = skp_sweeps(self.first, count, relaxation)
        cdef skp_int width = self.H.rows, rank = self.H.columns, start = 0, height
        cdef skp_dense X, W, targets, out
        cdef void* work = &self.work[0]
        cdef double gain = 0
        self._product(_transposed(self.H), self.H, self.gram)
        while start < self.W.rows:
            height = min(self.targets.rows, self.W.rows - start)
            X, W = self._rows(self.X, start, height), self._rows(self.W, start, height)
            targets = self._rows(self.targets, 0, height)
            self._product(X, self._moving(self.H), targets)
            gain += self.simd.sweep(W, targets, self.gram.data, passes, work)
            out = self.term if start else self.total
            self._product(_transposed(X), W, self._rows(out, 0, width))
            self._product(_transposed(W), W, self._rows(out, width, rank))
            if start and self.itemsize == sizeof(float):
                _add(<float*>self.total.data, <float*>out.data, out.rows * rank)
            elif start:
                _add(<double*>self.total.data, <double*>out.data, out.rows * rank)
            start += height
        return gain

    cdef double _update_components(self, int count, double relaxation) noexcept nogil:
        cdef skp_sweeps passes = skp_sweeps(self.first, count, relaxation)
        cdef skp_dense targets = self._moving(self._rows(self.total, 0, self.H.rows))
        cdef skp_dense gram = self._rows(self.total, self.H.rows, self.H.columns)
        return self.simd.sweep(self.H, targets, gram.data, passes, &self.work[0])

    def update_codes(self, int n_passes, double relaxation):
        """Update W by `hals` and form `sums`, in one pass over X. Returns the gain."""
        cdef double gain
        with nogil:
            gain = self._update_codes(n_passes, relaxation)
        return gain

    def run(self, n_passes, const double[::1] relaxations, double min_gain):
        """Update W and then H, by `n_passes` of HALS each, once for each relaxation.

        Stops early at a gain of `min_gain` or less. Returns the gain of each round.
        """
        cdef int for_codes, for_components
        for_codes, for_components = n_passes
        cdef double[::1] gains = np.empty(len(relaxations))
        cdef skp_int done = 0
        with nogil:
            while done < gains.shape[0] and (done == 0 or gains[done - 1] > min_gain):
                gains[done] = self._update_codes(for_codes, relaxations[done])
                gains[done] += self._update_components(
                    for_components, relaxations[done]
                )
                done += 1
        return [gains[i] for i in range(done)]


cdef void _add(floating* total, const floating* term, skp_int n) noexcept nogil:
    cdef skp_int i
    for i in range(n):
        total[i] += term[i]
