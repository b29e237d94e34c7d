from .simd cimport skp_int


cdef struct Evaluation:
    # Each has a row of `stride` numbers for each output, but `losses` has one row.
    double* predictions
    double* slopes
    double* curvatures
    double* losses


cdef class RowLoss:
    cdef readonly skp_int n_outputs, n_rows
    # The rows, rounded up to whole vectors.
    cdef readonly skp_int stride
    cdef const double[:, ::1] targets
    cdef double least_intercept

    cdef void evaluate(self, Evaluation at, const double* weights) noexcept nogil
    cdef void bend(
        self,
        const double* curvatures,
        const double* weights,
        const double* direction,
        double* out,
    ) noexcept nogil
