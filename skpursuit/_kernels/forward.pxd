cimport cython

from .quadratic_model cimport QuadraticModel
from .simd cimport skp_int


@cython.final
cdef class ColumnSettings:
    cdef const double[::1] lower, upper, penalty_factor, scale
    cdef const double[:, ::1] directions
    cdef skp_int n_columns
    cdef bint has_directions, has_bounds


cdef class ForwardFit(QuadraticModel):
    cdef ColumnSettings settings
    cdef skp_int n_outputs, n_intercepts
    # The variables that a column can have.
    cdef skp_int width
    cdef readonly double loss, objective
    cdef public double max_size, min_violation
    # For each column and each of its variables, whether that is in the model.
    cdef unsigned char* is_active
    cdef unsigned char* marks
    # Each has an entry for each candidate; the gradient has a row for each output.
    cdef skp_int* candidates
    cdef skp_int* listed
    cdef skp_int* chosen
    cdef double* scores
    cdef double* candidate_gradient
    cdef skp_int n_candidates

    cdef _begin(
        self, ColumnSettings settings, skp_int n_outputs, intercept, double floor
    )
    cdef int _column_gradient(
        self, const skp_int* columns, skp_int count, double* out
    ) except -1 nogil
    cdef int _move_to_targets(self) except -1 nogil
    cdef int _optimize(self, double rtol) except -1 nogil
    cdef void _update_objective(self) noexcept nogil
    cdef int _activate(self, skp_int column, skp_int k, bint is_forced) except -1 nogil
    cdef double _violation(
        self, skp_int column, const double* gradient, skp_int stride
    ) noexcept nogil
    cdef skp_int _size(self) noexcept nogil
    cdef int _remove_marked(self) except -1 nogil
    cdef int _remove_unused(self) except -1 nogil
    cdef skp_int _activate_best(self, skp_int count, double floor) except -1 nogil
    cdef int _select_forward(self, double rtol) except -1 nogil
