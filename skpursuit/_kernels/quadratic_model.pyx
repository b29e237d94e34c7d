# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""Minimize a quadratic plus an l1 penalty within a box, as its variables come and go.

This is the primal active-set method (Nocedal and Wright, Numerical Optimization,
section 16.5), with zero as one more bound of each variable that has an l1 penalty. The
Cholesky factor of the free variables is updated, and kept from one call to the next.
"""

from cpython.mem cimport PyMem_Free
from libc.math cimport copysign, fabs, isfinite, sqrt
from libc.string cimport memcpy

from .cholesky cimport append_column, delete_column, rotate_rows, squared_pivot
from .simd cimport SKP_LINE_DOUBLES, primitives, round_up

from .._utils import checkpoint

cdef enum:
    # From this many new variables on, coordinate descent looks for the bounds first.
    MANY_NEW = 64
    MAX_PASSES = 200

# A variable whose squared pivot is below this fraction of its diagonal entry depends on
# the others. It gets a pivot so many times as large, or steps would magnify rounding.
cdef double DEPENDENT = 1e-12
cdef double DAMPING = 1e4
cdef double MIN_DIAGONAL = 1e-150
# Multiply-adds between two looks for Ctrl-C: a few hundredths of a second.
cdef double CHECK_PERIOD = 5e7


cdef class QuadraticModel:
    """The model of an objective around the variables' values.

    A subclass fills in `gradient` and gives the rows of the loss's Hessian. The penalty
    of a variable v is its factor times ``ridge / 2 * v**2 + l1 * abs(v)``.
    """

    def __cinit__(self):
        self.simd = primitives()

    def __dealloc__(self):
        PyMem_Free(self.variables)
        PyMem_Free(self.gradient)
        PyMem_Free(self.free)
        PyMem_Free(self.hessian)

    cdef int _count_work(self, double work) except -1 nogil:
        self.work += work
        if self.work > CHECK_PERIOD:
            self.work = 0
            with gil:
                checkpoint()
        return 0

    cdef _reserve(self, skp_int capacity):
        """Make room for so many variables."""
        self.variables = <Variable*>resized(self.variables, capacity * sizeof(Variable))
        self.gradient = <double*>resized(self.gradient, 6 * capacity * sizeof(double))
        self.model_gradient = self.gradient + capacity
        self.scratch = self.model_gradient + capacity
        self.free = <skp_int*>resized(self.free, 3 * capacity * sizeof(skp_int))
        self.indices, self.capacity = self.free + capacity, capacity

    cdef _reserve_hessian(self):
        # An odd number of cache lines in a row spreads a column over the cache.
        cdef skp_int stride = round_up(5 * self.n_variables // 4 + 8, 16)
        stride += SKP_LINE_DOUBLES
        cdef double* hessian = <double*>resized(NULL, 2 * stride**2 * sizeof(double))
        cdef double* R = hessian + stride * stride
        cdef skp_int i, n_bytes = self.n_known * sizeof(double)
        for i in range(self.n_known):
            memcpy(hessian + i * stride, self.hessian + i * self.stride, n_bytes)
            memcpy(R + i * stride, self.R + i * self.stride, n_bytes)
        PyMem_Free(self.hessian)
        self.hessian, self.R, self.stride = hessian, R, stride

    cdef int _append(self, Variable variable) except -1 nogil:
        if self.n_variables == self.capacity:
            with gil:
                self._reserve(2 * self.capacity + 64)
        self.variables[self.n_variables] = variable
        self.n_variables += 1
        self.has_bounds |= isfinite(variable.lower) or isfinite(variable.upper)
        return 0

    cdef int _keep(self, const skp_int* kept, skp_int count) except -1 nogil:
        """Remove all variables but some, which are listed in increasing order."""
        cdef skp_int i, j, n_known = 0
        cdef skp_int* new_index = self.indices + self.capacity
        cdef const double* source
        if count == self.n_variables:
            return 0
        for i in range(self.n_variables):
            new_index[i] = -1
        for i in range(count):
            new_index[kept[i]] = i
            n_known += kept[i] < self.n_known
        for i in range(self.n_free - 1, -1, -1):
            if new_index[self.free[i]] < 0:
                self._set_fixed(i)
        for i in range(self.n_free):
            self.free[i] = new_index[self.free[i]]
        for i in range(count):
            self.variables[i] = self.variables[kept[i]]
        for i in range(n_known):
            source = self.hessian + kept[i] * self.stride
            for j in range(n_known):
                self.hessian[i * self.stride + j] = source[kept[j]]
        self.n_variables, self.n_known = count, n_known
        return self._count_work(<double>n_known * n_known)

    cdef void _forget_hessian(self) noexcept nogil:
        cdef skp_int v
        for v in range(self.n_variables):
            self.variables[v].is_free = False
        self.n_known = self.n_free = 0

    cdef int _hessian_row(self, skp_int u, double* out) except -1 nogil:
        """Write the loss's second derivatives for variable u and those up to it."""
        raise NotImplementedError

    cdef int _extend_hessian(self) except -1 nogil:
        cdef skp_int u, v
        cdef double* row
        if self.n_variables > self.stride:
            with gil:
                self._reserve_hessian()
        self.has_many_new |= self.n_variables - self.n_known >= MANY_NEW
        for u in range(self.n_known, self.n_variables):
            row = self.hessian + u * self.stride
            self._hessian_row(u, row)
            row[u] += self.ridge * self.variables[u].penalty_factor
            row[u] = max(row[u], MIN_DIAGONAL)
            for v in range(u):
                self.hessian[v * self.stride + u] = row[v]
            self.n_known = u + 1
        return 0

    cdef int _set_free(self, skp_int v) except -1 nogil:
        """Add a variable to the factor."""
        cdef skp_int i, size = self.n_free
        cdef const double* row = self.hessian + v * self.stride
        cdef double* column = self.scratch
        for i in range(size):
            column[i] = row[self.free[i]]
        cdef double pivot = squared_pivot(
            self.simd, self.R, self.stride, size, column, row[v]
        )
        if pivot < DEPENDENT * row[v]:
            # The size of a negative pivot tells how much rounding there is.
            pivot = DAMPING * max(-pivot, DEPENDENT * row[v])
        append_column(self.R, self.stride, size, column, sqrt(pivot))
        self.free[size], self.variables[v].is_free = v, True
        self.n_free += 1
        return self._count_work(3.0 * size * size)

    cdef void _set_fixed(self, skp_int position) noexcept nogil:
        """Take a variable out of the factor."""
        cdef skp_int i
        self.variables[self.free[position]].is_free = False
        delete_column(self.R, self.stride, self.n_free, position)
        for i in range(position, self.n_free - 1):
            rotate_rows(self.simd, self.R, self.stride, self.n_free, i)
            self.free[i] = self.free[i + 1]
        self.n_free -= 1

    cdef skp_int _step_until_blocked(self) noexcept nogil:
        """Go toward the minimum on the free variables, until one meets a bound.

        Returns the position of that one in the factor, or -1.
        """
        cdef skp_int i, blocker = -1, size = self.n_free
        cdef double* newton = self.scratch
        cdef double bound, room, fraction = 1
        cdef Variable* v
        for i in range(size):
            v = &self.variables[self.free[i]]
            newton[i] = self.model_gradient[self.free[i]] + v.sign * self._l1(v)
        self.simd.solve_transposed(self.R, self.stride, size, newton)
        self.simd.solve(self.R, self.stride, size, newton)
        for i in range(size):
            v = &self.variables[self.free[i]]
            bound = self._floor(v) if newton[i] > 0 else self._ceiling(v)
            room = fabs(bound - v.target)
            if fraction * fabs(newton[i]) > room:
                fraction, blocker = room / fabs(newton[i]), i
        for i in range(size):
            v = &self.variables[self.free[i]]
            if i == blocker:
                v.target = self._floor(v) if newton[i] > 0 else self._ceiling(v)
            else:
                v.target -= fraction * newton[i]
                v.target = min(max(v.target, self._floor(v)), self._ceiling(v))
            newton[i] *= fraction
        if blocker >= 0 or size < self.n_variables:
            self.simd.subtract_rows(
                self.model_gradient, self.n_variables, self.hessian, self.stride,
                self.free, newton, size,
            )
        return blocker

    cdef skp_int _worst_violator(self) noexcept nogil:
        """The fixed variable that most violates the KKT conditions, or -1."""
        cdef skp_int v, worst = -1
        cdef double subgradient, gain, largest = 0
        cdef Variable* variable
        for v in range(self.n_variables):
            variable = &self.variables[v]
            if not variable.is_free:
                subgradient = self._subgradient(variable, self.model_gradient[v])
                gain = subgradient * subgradient / self.hessian[v * self.stride + v]
                if gain > largest:
                    largest, worst = gain, v
                    self._choose_sign(variable, subgradient)
        return worst

    cdef int _coordinate_descent(self) except -1 nogil:
        """Descend until the set of free variables settles.

        A pass costs as much as the active-set method spends on a single variable.
        """
        cdef skp_int v, _, m = self.n_variables
        cdef const double* row
        cdef double best, back
        cdef bint was_smooth, changed
        cdef Variable* variable
        for _ in range(MAX_PASSES):
            changed = False
            for v in range(m):
                variable, row = &self.variables[v], self.hessian + v * self.stride
                was_smooth = self._is_smooth(variable)
                best = variable.target - self.model_gradient[v] / row[v]
                best = copysign(max(fabs(best) - self._l1(variable) / row[v], 0), best)
                best = min(max(best, variable.lower), variable.upper)
                back, variable.target = variable.target - best, best
                if back != 0:
                    self.simd.subtract_rows(
                        self.model_gradient, m, row, 0, NULL, &back, 1
                    )
                    changed |= was_smooth != self._is_smooth(variable)
            self._count_work(<double>m * m)
            if not changed:
                break
        for v in range(m):
            self.variables[v].is_free = False
        self.n_free = 0
        return 0

    cdef double _descent(self, Variable* v, double gradient, double end) noexcept nogil:
        """What moving a variable to `end` takes off the objective, to first order."""
        cdef double l1 = self._l1(v)
        if v.value * end < 0:
            return gradient * (v.value - end) + l1 * (fabs(v.value) - fabs(end))
        # Near the minimum the two terms cancel, so they are added first.
        return (gradient + copysign(l1, v.value + end)) * (v.value - end)

    cdef double _minimize_model(self) except? -1 nogil:
        """Set the targets to the minimum; return the descent to them."""
        cdef skp_int v, blocker, _, freed = -1, m = self.n_variables
        cdef Variable* variable
        self._extend_hessian()
        for v in range(m):
            self.variables[v].target = self.variables[v].value
            self.model_gradient[v] = self.gradient[v]
        if self.has_many_new and (self.has_bounds or self.l1 > 0):
            self._coordinate_descent()
        self.has_many_new = False
        for v in range(m):
            variable = &self.variables[v]
            self._choose_sign(variable, self.model_gradient[v])
            if not variable.is_free and self._is_smooth(variable):
                self._set_free(v)
        # The method is finite; this bound only stops rounding from making it cycle.
        for _ in range(10 * m):
            blocker = self._step_until_blocked()
            if blocker >= 0:
                v = self.free[blocker]
                self._set_fixed(blocker)
                if v == freed:
                    break
                freed = -1
                continue
            freed = self._worst_violator()
            if freed < 0:
                break
            self._set_free(freed)
        cdef double descent = 0
        for v in range(m):
            variable = &self.variables[v]
            descent += self._descent(variable, self.gradient[v], variable.target)
        return descent
