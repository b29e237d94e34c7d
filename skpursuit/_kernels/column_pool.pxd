cimport cython

from .simd cimport skp_int


@cython.final
cdef class ColumnPool:
    cdef readonly skp_int n_rows, size
    cdef skp_int n_dense
    cdef double[:, ::1] dense
    # For each column: its row of `dense`, or -1; its usual value; and where its
    # exceptions from that begin.
    cdef skp_int[::1] slots, starts
    cdef double[::1] usual
    cdef skp_int[::1] positions
    cdef double[::1] differences

    cdef _make_room(self, skp_int n_columns, skp_int n_dense, skp_int n_exceptions)
    cdef void correlate(
        self, const skp_int* columns, skp_int count, const double* vector, double* out
    ) noexcept nogil
    cdef void combine(
        self, const skp_int* columns, skp_int count, const double* weights, double* out
    ) noexcept nogil
