from cpython.mem cimport PyMem_Realloc
from libc.math cimport fabs

from .simd cimport skp_int, skp_primitives


cdef struct Variable:
    # It multiplies one column, for one output or, if that is -1, along a direction.
    skp_int column, output
    double scale, lower, upper, penalty_factor
    # The present value, and that at the end of the proposed step.
    double value, target
    # The side of zero that it keeps to during a step, while there is an l1 penalty.
    double sign
    # Whether it is in the Cholesky factor, and whether it stays even at zero.
    bint is_free, is_forced


cdef inline void* resized(void* memory, size_t n_bytes) except NULL:
    memory = PyMem_Realloc(memory, n_bytes)
    if memory == NULL:
        raise MemoryError
    return memory


cdef class QuadraticModel:
    cdef const skp_primitives* simd
    cdef public double ridge, l1
    cdef Variable* variables
    cdef readonly skp_int n_variables
    cdef skp_int capacity
    cdef bint has_bounds, has_many_new
    # The gradient of the loss and the ridge, at the values and at the targets.
    cdef double* gradient
    cdef double* model_gradient
    # Room for four more numbers, and two indices, for each variable.
    cdef double* scratch
    cdef skp_int* indices
    # The Hessian of the first `n_known` variables, and the factor of the free ones.
    cdef double* hessian
    cdef double* R
    cdef skp_int* free
    cdef skp_int stride, n_known, n_free
    cdef double work

    cdef inline double _l1(self, Variable* v) noexcept nogil:
        return self.l1 * v.penalty_factor

    cdef inline double _floor(self, Variable* v) noexcept nogil:
        """The least value that a variable may take during a step."""
        return max(v.lower, 0) if v.sign > 0 and self._l1(v) > 0 else v.lower

    cdef inline double _ceiling(self, Variable* v) noexcept nogil:
        return min(v.upper, 0) if v.sign < 0 and self._l1(v) > 0 else v.upper

    cdef inline bint _is_smooth(self, Variable* v) noexcept nogil:
        """Say whether the target is away from the bounds and the l1 penalty's kink."""
        return v.lower < v.target < v.upper and (v.target != 0 or self._l1(v) == 0)

    cdef inline double _subgradient(self, Variable* v, double gradient) noexcept nogil:
        """The subgradient of least size at the target. It is zero at a minimum."""
        cdef double l1 = self._l1(v)
        cdef double right = gradient + (l1 if v.target >= 0 else -l1)
        cdef double left = gradient + (l1 if v.target > 0 else -l1)
        if right < 0 and v.target < v.upper:
            return right
        return left if left > 0 and v.target > v.lower else 0

    cdef inline void _choose_sign(self, Variable* v, double subgradient) noexcept nogil:
        v.sign = 1 if (v.target if v.target != 0 else -subgradient) > 0 else -1

    cdef inline double _penalty(self, Variable* v, double value) noexcept nogil:
        return v.penalty_factor * fabs(value) * (self.ridge / 2 * fabs(value) + self.l1)

    cdef int _count_work(self, double work) except -1 nogil
    cdef _reserve(self, skp_int capacity)
    cdef _reserve_hessian(self)
    cdef int _append(self, Variable variable) except -1 nogil
    cdef int _keep(self, const skp_int* kept, skp_int count) except -1 nogil
    cdef void _forget_hessian(self) noexcept nogil
    cdef int _hessian_row(self, skp_int u, double* out) except -1 nogil
    cdef int _extend_hessian(self) except -1 nogil
    cdef int _set_free(self, skp_int v) except -1 nogil
    cdef void _set_fixed(self, skp_int position) noexcept nogil
    cdef skp_int _step_until_blocked(self) noexcept nogil
    cdef skp_int _worst_violator(self) noexcept nogil
    cdef int _coordinate_descent(self) except -1 nogil
    cdef double _descent(self, Variable* v, double gradient, double end) noexcept nogil
    cdef double _minimize_model(self) except? -1 nogil
