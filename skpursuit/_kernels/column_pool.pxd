cimport cython

from .simd cimport skp_int


@cython.final
cdef class ColumnPool:
    cdef readonly skp_int n_rows, n_columns
    cdef readonly object is_stored
    cdef skp_int n_dense
    cdef double[:, ::1] dense
    # For each column: its row of `dense`, or -1; its usual value; and where its
    # exceptions from that value begin and end.
    cdef skp_int[::1] slots, starts, ends
    cdef double[::1] usual
    cdef skp_int n_exceptions
    cdef skp_int[::1] positions
    cdef double[::1] differences

    cdef _reserve_exceptions(self, skp_int count)
    cdef double* _new_dense(self, skp_int column, skp_int n_more) except NULL
    cdef skp_int n_entries(self, skp_int column) noexcept nogil
    cdef void correlate(
        self, const skp_int* columns, skp_int count, const double* vector, double* out
    ) noexcept nogil
    cdef void correlate_squares(
        self, const skp_int* columns, skp_int count, const double* vector, double* out
    ) noexcept nogil
    cdef void combine(
        self, const skp_int* columns, skp_int count, const double* weights, double* out
    ) noexcept nogil
