# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""Least squares within a box, with an l1 penalty, by the primal active-set method.

A penalized variable is held at zero as it is at a bound. The unknown is the change from
a start, on scaled columns. Matrices are stored by column, as LAPACK wants them.
"""

import numpy as np
from scipy.linalg import cython_lapack

cimport cython
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy

from .lapack cimport routine
from .simd cimport primitives, skp_primitives

from .._utils import checkpoint

ctypedef void (*dgeqrf_type)(
    int*, int*, double*, int*, double*, double*, int*, int*
) noexcept nogil
ctypedef void (*dtrtri_type)(char*, char*, int*, double*, int*, int*) noexcept nogil

cdef dgeqrf_type dgeqrf = <dgeqrf_type>routine(cython_lapack, "dgeqrf")
cdef dtrtri_type dtrtri = <dtrtri_type>routine(cython_lapack, "dtrtri")

# A column whose effect is below this fraction of the largest is not scaled up further.
cdef double NEGLIGIBLE_COLUMN = 1e-30
# A smaller singular value of scaled columns is rounding. Its square is the curvature
# that a flat direction is given.
cdef double ROUNDING = 1e-13
# If the inverse of a factor has a smaller norm than this, no direction is near flat.
cdef double MAX_INVERSE = 1e9

cdef enum:
    # LAPACK's workspace for each column.
    BLOCK = 32


cdef void _column_sizes(
    const double[:, :] matrix,
    const double[:] lower,
    const double[:] upper,
    double* sizes,
) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef double width, largest = 0
    for j in range(matrix.shape[1]):
        sizes[j] = 0
        for i in range(matrix.shape[0]):
            sizes[j] = max(fabs(matrix[i, j]), sizes[j])
        width = upper[j] - lower[j] if upper[j] > lower[j] else 1
        largest = max(sizes[j] * width, largest)
    for j in range(matrix.shape[1]):
        width = upper[j] - lower[j] if upper[j] > lower[j] else 1
        sizes[j] = max(sizes[j], NEGLIGIBLE_COLUMN * (largest or 1) / width)


def column_sizes(
    const double[:, :] matrix, const double[:] lower, const double[:] upper
):
    """Return what to divide each column by: its peak, unless that is negligible."""
    cdef double[::1] sizes = np.empty(matrix.shape[1])
    _column_sizes(matrix, lower, upper, &sizes[0])
    return sizes.base


cdef struct Variable:
    # The changes that reach each bound and zero; the change so far, and the next step.
    double lower, upper, zero, change, step
    # The coefficients of the variable and of its absolute value, and its sign.
    double linear, penalty, sign
    bint is_free


cdef inline double _sign(double value) noexcept nogil:
    return (value > 0) - (value < 0)


cdef inline double _stop(const Variable* v) noexcept nogil:
    """Return the change at which a variable's step would be blocked."""
    if v.penalty > 0 and v.sign * v.step < 0:
        return min(max(v.zero, v.lower), v.upper)
    return v.upper if v.step > 0 else v.lower


@cython.final
cdef class _Solver:
    """The problem, reduced to a square factor of the matrix and the residual."""

    cdef const skp_primitives* simd
    cdef int size, n_rows
    cdef Variable* variables
    cdef double* sizes
    # Each has a column for each variable, and then one for the residual.
    cdef double* reduced
    cdef double* factor
    cdef double* gradient
    cdef double* step
    cdef double* work
    cdef double[::1] storage

    def __cinit__(self, int n_rows, int size):
        self.simd, self.size, self.n_rows = primitives(), size, max(n_rows, size)
        cdef Py_ssize_t width = size + 1, each = sizeof(Variable) // sizeof(double) + 1
        self.storage = np.zeros(width * (each + 4 + BLOCK + size + self.n_rows))
        self.variables = <Variable*>&self.storage[0]
        self.sizes = &self.storage[width * each]
        self.gradient, self.step = self.sizes + width, self.sizes + 2 * width
        self.work = self.step + width
        self.reduced = self.work + width * (1 + BLOCK)
        self.factor = self.reduced + width * size

    cdef inline double* _column(self, Py_ssize_t j) noexcept nogil:
        return self.reduced + j * self.size

    cdef void _triangulate(self, int n_rows, int width) noexcept nogil:
        """Overwrite the first columns of `factor` with their QR decomposition."""
        cdef int info, room = BLOCK * width
        dgeqrf(
            &n_rows, &width, self.factor, &n_rows, self.work, self.work + width,
            &room, &info,
        )

    cdef void _reduce(
        self, const double[:, :] matrix, const double[:] residual
    ) noexcept nogil:
        cdef Py_ssize_t i, j, size = self.size, n_rows = self.n_rows
        for j in range(size):
            for i in range(matrix.shape[0]):
                self.factor[j * n_rows + i] = matrix[i, j] / self.sizes[j]
        for i in range(matrix.shape[0]):
            self.factor[size * n_rows + i] = residual[i]
        self._triangulate(self.n_rows, self.size + 1)
        for j in range(size + 1):
            for i in range(min(j + 1, size)):
                self._column(j)[i] = self.factor[j * n_rows + i]

    cdef void _load_free(self) noexcept nogil:
        """Copy the free columns, and after them the residual, into `factor`."""
        cdef Py_ssize_t j, count = 0, size = self.size
        for j in range(size):
            if self.variables[j].is_free:
                memcpy(
                    self.factor + count * size, self._column(j), size * sizeof(double)
                )
                count += 1
        self._find_residual(self.factor + count * size)

    cdef void _find_residual(self, double* out) noexcept nogil:
        cdef Py_ssize_t j
        memcpy(out, self._column(self.size), self.size * sizeof(double))
        for j in range(self.size):
            self.work[j] = -self.variables[j].change
        self.simd.subtract_rows(
            out, self.size, self.reduced, self.size, NULL, self.work, self.size
        )

    cdef bint _step_by_qr(self, int count) noexcept nogil:
        """Find the Newton step, unless the free columns are nearly dependent."""
        cdef int info, size = self.size
        cdef Py_ssize_t i, j, stride = size
        cdef double squares = 0
        cdef double* column
        cdef double* rotated = self.factor + count * stride
        self._load_free()
        self._triangulate(size, count + 1)
        memcpy(self.step, self.gradient, count * sizeof(double))
        for j in range(count):
            column = self.factor + j * stride
            if column[j] == 0:
                return False
            self.step[j] -= self.simd.dot(column, self.step, j)
            self.step[j] /= column[j]
        for j in range(count):
            self.step[j] = -self.step[j] - rotated[j]
        for j in range(count - 1, -1, -1):
            column = self.factor + j * stride
            self.step[j] /= column[j]
            for i in range(j):
                self.step[i] -= self.step[j] * column[i]
        dtrtri("U", "N", &count, self.factor, &size, &info)
        for j in range(count):
            column = self.factor + j * stride
            squares += self.simd.dot(column, column, j + 1)
        return squares < MAX_INVERSE * MAX_INVERSE

    cdef _step_by_svd(self, Py_ssize_t count):
        """With a gradient and no curvature the step is long, and a bound ends it."""
        self._load_free()
        columns = np.asarray(<double[:count + 1, :self.size]>self.factor)
        right, values, left = np.linalg.svd(columns[:count], full_matrices=False)
        values[values < ROUNDING] = 0
        gradient = np.asarray(<double[:count]>self.gradient) @ right
        gradient += values * (left @ columns[count])
        step = np.asarray(<double[:count]>self.step)
        step[:] = right @ (-gradient / (values**2 + ROUNDING**2))

    cdef int _find_step(self) except -1 nogil:
        """Set each variable's step to the minimum over the free ones."""
        cdef int j, count = 0
        cdef Variable* v
        for j in range(self.size):
            v = self.variables + j
            self.gradient[count] = v.linear + v.sign * v.penalty
            count += v.is_free
        if count and not self._step_by_qr(count):
            with gil:
                self._step_by_svd(count)
        count = 0
        for j in range(self.size):
            v = self.variables + j
            v.step = self.step[count] if v.is_free else 0
            count += v.is_free
        return 0

    cdef bint _advance(self) noexcept nogil:
        """Take the step. If a variable blocks it, fix that one and return False."""
        cdef Py_ssize_t j
        cdef double room, fraction = INFINITY
        cdef Variable* v
        cdef Variable* blocker = NULL
        for j in range(self.size):
            v = self.variables + j
            room = _stop(v) - v.change
            if fabs(v.step) > fabs(room) and room / v.step < fraction:
                fraction, blocker = room / v.step, v
        for j in range(self.size):
            self.variables[j].change += min(fraction, 1) * self.variables[j].step
        if blocker:
            blocker.change, blocker.is_free = _stop(blocker), False
        return blocker == NULL

    cdef Variable* _release(self, double* direction) noexcept nogil:
        """Free the variable that descends most steeply, if any descends."""
        cdef Py_ssize_t j
        cdef double gradient, up, down, steepest = 0
        cdef Variable* v
        cdef Variable* best = NULL
        self._find_residual(self.step)
        for j in range(self.size):
            v = self.variables + j
            if v.is_free:
                continue
            gradient = self.simd.dot(self._column(j), self.step, j + 1) + v.linear
            up = -gradient - (v.penalty if v.change >= v.zero else -v.penalty)
            down = gradient - (v.penalty if v.change <= v.zero else -v.penalty)
            if v.change < v.upper and up > steepest:
                steepest, best, direction[0] = up, v, 1
            if v.change > v.lower and down > steepest:
                steepest, best, direction[0] = down, v, -1
        if best:
            # A variable that leaves zero takes the sign of its direction.
            best.is_free, best.sign = True, _sign(best.change - best.zero)
            best.sign = best.sign or direction[0]
        return best

    cdef int _run(self) except -1 nogil:
        cdef Variable* freed = NULL
        cdef double direction = 0
        cdef Py_ssize_t count
        # The limit is a guard against cycling.
        for count in range(1, 20 * self.size + 51):
            if count % 16 == 0:
                with gil:
                    checkpoint()
            self._find_step()
            if freed and freed.step * direction <= 0:
                break
            freed = NULL
            if self._advance():
                freed = self._release(&direction)
                if not freed:
                    break
        return 0


def solve_box_squares(
    const double[:, :] matrix,
    const double[:] residual,
    const double[:] x,
    const double[:] lower,
    const double[:] upper,
    const double[:] penalty,
    const double[:] linear=None,
):
    """Return the y in the box that minimizes this, exactly on any bound or zero.

    ``||residual + matrix @ (y - x)||**2 / 2 + penalty @ abs(y) + linear @ y``
    """
    cdef Py_ssize_t j, size = x.shape[0]
    cdef _Solver solver = _Solver(matrix.shape[0], size)
    result = np.empty(size)
    cdef double[::1] y = result
    cdef double unit
    cdef bint has_linear = linear is not None
    cdef Variable* v
    with nogil:
        _column_sizes(matrix, lower, upper, solver.sizes)
        solver._reduce(matrix, residual)
        for j in range(size):
            v, unit = solver.variables + j, solver.sizes[j]
            v.lower, v.upper = (lower[j] - x[j]) * unit, (upper[j] - x[j]) * unit
            v.zero, v.sign, v.penalty = -x[j] * unit, _sign(x[j]), penalty[j] / unit
            v.linear = linear[j] / unit if has_linear else 0
            v.is_free = v.lower < 0 < v.upper and (x[j] != 0 or v.penalty == 0)
        solver._run()
        for j in range(size):
            v = solver.variables + j
            y[j] = 0 if v.change == v.zero else x[j] + v.change / solver.sizes[j]
            if v.change == v.lower or y[j] < lower[j]:
                y[j] = lower[j]
            elif v.change == v.upper or y[j] > upper[j]:
                y[j] = upper[j]
    return result
