from .simd cimport skp_int


cdef struct Evaluation:
    # Each has a row of `stride` numbers for each output, but `losses` has one row.
    double* raw
    double* gradient
    double* curvature
    double* losses


cdef class RowLoss:
    cdef readonly skp_int n_outputs, n_rows
    # The rows, rounded up to whole vectors.
    cdef readonly skp_int stride
    cdef readonly bint is_quadratic
    cdef const double[:, ::1] targets
    cdef double min_intercept

    cdef void _evaluate(self, Evaluation at, const double* weights) noexcept nogil
    cdef void _hessian_product(
        self, const double* curvature, const double* weights, double* block
    ) noexcept nogil
    cdef void _hessian_diagonal(
        self, const double* curvature, const double* weights, double* out
    ) noexcept nogil
