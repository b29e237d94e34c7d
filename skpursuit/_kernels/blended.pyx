# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""The steps of blended matching pursuit (Combettes and Pokutta, 2019), on columns.

Under an l1 penalty the gradient is the least subgradient, and a step ends where a
coefficient reaches zero.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, copysign, fabs, isfinite
from libc.string cimport memcpy, memset

from .column_pool cimport ColumnPool
from .row_losses cimport Evaluation, RowLoss
from .simd cimport primitives, skp_int

cdef enum:
    MAX_TRIALS = 600

# A line search ends at this fraction of the first slope, or once it knows the step to
# the second.
cdef double SLOPE_RTOL = 1e-9
cdef double STEP_RTOL = 1e-12


@cython.final
cdef class BlendedFit:
    """An iterate with one output. Column `pool.n_columns` is the intercept's.

    Parameters
    ----------
    pool : ColumnPool
        It must hold the active columns and the cached ones.
    loss : RowLoss
    weights : ndarray of shape (n_rows,)
    ridge, l1 : ndarray of shape (n_columns + 1,)
        The weights of each column's penalties.
    forced : ndarray of int
        The columns that stay even at zero.

    Attributes
    ----------
    loss, objective : float
    largest_gradient : float
        The largest size of the objective's gradient along an active column.
    """

    cdef ColumnPool pool
    cdef RowLoss row_loss
    cdef const double[::1] weights, ridge, l1
    cdef unsigned char[::1] is_forced
    cdef readonly double loss, objective, largest_gradient
    # The active columns; each one's value, gradient, and change along the line.
    cdef skp_int[::1] columns, cached
    cdef double[::1] values, gradient, change, cached_gradient
    cdef skp_int size, n_cached
    # The linear predictor where the line starts, and its change along the line.
    cdef double[::1] start, direction, product
    cdef double[:, ::1] blocks
    cdef Evaluation now

    def __init__(self, ColumnPool pool, RowLoss loss, weights, ridge, l1, forced):
        self.pool, self.row_loss, self.weights = pool, loss, weights
        self.ridge, self.l1 = ridge, l1
        is_forced = np.zeros(len(ridge), np.uint8)
        is_forced[forced] = is_forced[pool.n_columns] = True
        self.is_forced, self.columns = is_forced, np.empty(len(ridge), np.intp)
        self.values, self.gradient, self.change = np.zeros((3, len(ridge)))
        self.start, self.direction, self.product = np.zeros((3, loss.stride))
        self.blocks = np.zeros((4, loss.stride))
        self.now = Evaluation(
            &self.blocks[0, 0], &self.blocks[1, 0], &self.blocks[2, 0],
            &self.blocks[3, 0],
        )

    cdef inline double _subgradient(
        self, skp_int column, double gradient, double value
    ) noexcept nogil:
        gradient += self.ridge[column] * value
        if value != 0:
            return gradient + copysign(self.l1[column], value)
        return copysign(max(fabs(gradient) - self.l1[column], 0), gradient)

    cdef void _evaluate(self, double step) noexcept nogil:
        cdef skp_int i
        for i in range(self.pool.n_rows):
            self.now.raw[i] = self.start[i] + step * self.direction[i]
        self.row_loss._evaluate(self.now, &self.weights[0])

    cdef void _measure(self) noexcept nogil:
        """Take the objective and its gradient from the last evaluation."""
        cdef skp_int v, column
        cdef double size
        self.loss = primitives().dot(
            &self.weights[0], self.now.losses, self.pool.n_rows
        )
        self.objective, self.largest_gradient = self.loss, 0
        self.pool.correlate(
            &self.columns[0], self.size, self.now.gradient, &self.gradient[0]
        )
        for v in range(self.size):
            column, size = self.columns[v], fabs(self.values[v])
            self.objective += size * (self.ridge[column] / 2 * size + self.l1[column])
            self.gradient[v] = self._subgradient(
                column, self.gradient[v], self.values[v]
            )
            self.largest_gradient = max(self.largest_gradient, fabs(self.gradient[v]))

    cdef double _loss_slope(self) noexcept nogil:
        return primitives().dot(self.now.gradient, &self.direction[0], self.pool.n_rows)

    cdef double _loss_curvature(self) noexcept nogil:
        cdef double* product = &self.product[0]
        memcpy(product, &self.direction[0], self.pool.n_rows * sizeof(double))
        self.row_loss._hessian_product(self.now.curvature, &self.weights[0], product)
        return primitives().dot(product, &self.direction[0], self.pool.n_rows)

    cdef double _line_search(
        self, double descent, double ridge, double limit
    ) noexcept nogil:
        """Return the best step, by Newton's method kept within a bracket.

        `descent` is minus the objective's first slope, and `ridge` is the penalty's
        curvature.
        """
        cdef double slope, newton, low = 0, high = INFINITY, moved = INFINITY
        cdef double penalty_slope = -descent - self._loss_slope()
        cdef double curvature = self._loss_curvature() + ridge
        cdef double step = min(descent / curvature if curvature > 0 else 1, limit)
        if self.row_loss.is_quadratic:
            return step
        for _ in range(MAX_TRIALS):
            self._evaluate(step)
            slope = self._loss_slope() + penalty_slope + step * ridge
            if fabs(slope) <= SLOPE_RTOL * descent:
                return step
            if isfinite(slope) and slope < 0:
                low = step
            else:
                high = step
            if low == limit or low >= (1 - STEP_RTOL) * high:
                break
            newton = step - slope / (self._loss_curvature() + ridge)
            if not (low < newton < high and fabs(newton - step) < moved / 2):
                # Where the curvature vanishes, the first step is too long by far.
                newton = min((low + high) / 2, 4 * low) if low else high / 16
            moved, step = fabs(newton - step), min(newton, limit)
        return low

    cdef inline double _distance_to_kink(self, skp_int v) noexcept nogil:
        if self.l1[self.columns[v]] > 0 and self.values[v] * self.change[v] < 0:
            return -self.values[v] / self.change[v]
        return INFINITY

    cdef void _descend(self) noexcept nogil:
        """Minimize along `change`."""
        cdef skp_int v, kept = 0
        cdef double step = 0, descent = 0, ridge = 0, limit = INFINITY
        for v in range(self.size):
            descent -= self.gradient[v] * self.change[v]
            ridge += self.ridge[self.columns[v]] * self.change[v] * self.change[v]
            limit = min(limit, self._distance_to_kink(v))
        memcpy(&self.start[0], self.now.raw, self.pool.n_rows * sizeof(double))
        self.pool.combine(
            &self.columns[0], self.size, &self.change[0], &self.direction[0]
        )
        if descent > 0:
            step = self._line_search(descent, ridge, limit)
        for v in range(self.size):
            if self._distance_to_kink(v) <= step:
                self.values[v] = 0
            else:
                self.values[v] += step * self.change[v]
            if self.values[v] != 0 or self.is_forced[self.columns[v]]:
                self.columns[kept], self.values[kept] = self.columns[v], self.values[v]
                kept += 1
        self.size = kept
        self._evaluate(step)
        self._measure()

    cdef skp_int _separate(self, double bar) noexcept nogil:
        """Oracle 2: the position of a column whose gradient clears the bar, or -1.

        The active columns are tried first, and then the cached ones.
        """
        cdef skp_int v, best = 0
        if self.largest_gradient >= bar:
            for v in range(self.size):
                if fabs(self.gradient[v]) == self.largest_gradient:
                    return v
        if self.n_cached == 0:
            return -1
        cdef double* gradient = &self.cached_gradient[0]
        self.pool.correlate(&self.cached[0], self.n_cached, self.now.gradient, gradient)
        for v in range(self.n_cached):
            gradient[v] = self._subgradient(self.cached[v], gradient[v], 0)
            best = v if fabs(gradient[v]) > fabs(gradient[best]) else best
        if not fabs(gradient[best]) >= bar:
            return -1
        v, self.size, self.n_cached = self.size, self.size + 1, self.n_cached - 1
        self.columns[v], self.values[v] = self.cached[best], 0
        self.gradient[v] = gradient[best]
        for best in range(best, self.n_cached):
            self.cached[best] = self.cached[best + 1]
        return v

    def step(self, double bar_of_all, double bar_of_one):
        """Take a step if a gradient clears its bar, and say whether one did.

        The first bar is for a gradient step on all active columns, and the second for a
        step along a single column.
        """
        cdef skp_int v = 0
        with nogil:
            if self.largest_gradient >= bar_of_all:
                for v in range(self.size):
                    self.change[v] = -self.gradient[v]
                self._descend()
            elif (v := self._separate(bar_of_one)) >= 0:
                memset(&self.change[0], 0, self.size * sizeof(double))
                self.change[v] = -self.gradient[v]
                self._descend()
        return v >= 0

    def move_to(self, const skp_int[::1] columns, const double[::1] values):
        """Make these the active columns and their coefficients."""
        cdef skp_int v
        self.size = columns.shape[0]
        for v in range(self.size):
            self.columns[v], self.values[v] = columns[v], values[v]
        self.pool.combine(&self.columns[0], self.size, &self.values[0], &self.start[0])
        self._evaluate(0)
        self._measure()

    def set_cache(self, columns):
        """Let the oracle try these inactive columns."""
        self.cached, self.n_cached = columns.copy(), len(columns)
        self.cached_gradient = np.empty(len(columns))

    def solution(self):
        """Return the active columns and their coefficients."""
        cdef skp_int size = self.size
        return self.columns.base[:size].copy(), self.values.base[:size].copy()

    def raw_predictions(self):
        """Return the linear predictor, as a row."""
        return self.blocks.base[:1, : self.pool.n_rows].copy()

    def row_gradient(self):
        """Return a view of the weighted loss's gradient in the linear predictor."""
        return self.blocks.base[1:2, : self.pool.n_rows]
