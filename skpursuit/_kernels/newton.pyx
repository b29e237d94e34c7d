# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""Forward selection for any loss, with refits by the proximal Newton method.

The Hessian is kept from step to step, and a new column only adds rows to it. It is
renewed when the steps stop shrinking quickly. With many variables no Hessian is formed:
preconditioned conjugate gradients find the step within the box and the present orthant,
and restart on a smaller face when they leave it (Lin and More, 1999).
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memcpy

from .column_pool cimport ColumnPool
from .forward cimport ColumnSettings, ForwardFit
from .quadratic_model cimport Variable
from .row_losses cimport Evaluation, RowLoss
from .simd cimport skp_int

cdef enum:
    MAX_STEPS = 400
    MAX_CG_ITERATIONS = 200
    # A new Hessian costs about one step for every so many variables. The rows play no
    # part in this, so that weights and repeated rows take the same steps.
    VARIABLES_PER_STEP = 6
    # Conjugate gradients that are slow give way to a Hessian of up to this size.
    MAX_HESSIAN = 4096
    # They are slow once they have cost as much as so many Hessians.
    RENEWALS = 3
    # What is left undone is also measured against the gain of so many columns of noise.
    NOISE_COLUMNS = 10

# A step is slow if it promises more than this fraction of what the last did. The
# Hessian is renewed once slow steps have cost as much as that does.
cdef double SLOW = 0.01
# At this fraction it is renewed at once.
cdef double STALLED = 0.5
# Near the minimum, a step on a new Hessian that leaves this fraction has met rounding.
cdef double UNHELPFUL = 0.1
# As fractions of the objective: a decrease that its value can no longer show, and one
# that is negligible.
cdef double UNRESOLVED = 1e-10
cdef double NEGLIGIBLE = 1e-24
# An objective can tend to zero. Then this fraction of the first loss is negligible too.
cdef double TINY = 1e-30
cdef double ARMIJO = 1e-4
# An iterative lasso ends at this fraction of the violation at which a column may enter.
cdef double VIOLATION_RTOL = 0.01
# Conjugate gradients stop at this fraction of the first squared residual.
cdef double CG_RTOL = 0.01
# They restart once the part of the step beyond the bounds, squared, is this fraction of
# the descent.
cdef double OVERSHOOT = 0.1


@cython.final
cdef class NewtonFit(ForwardFit):
    """The weighted sum of the rows' losses.

    Parameters
    ----------
    pool : ColumnPool
        It must hold a column before that is added, or is a candidate.
    loss : RowLoss
    weights : ndarray of shape (n_rows,)
    settings : ColumnSettings
    intercept : ndarray of shape (n_outputs,) or None
        The intercepts to start from, or None to fit none.
    offset : ndarray of shape (n_outputs, n_rows) or None
        A fixed part of the linear predictor.

    Attributes
    ----------
    max_direct : int
        With more variables than this, steps come from conjugate gradients.
    n_samples : float
        The number of independent samples, which says what a column of noise gains.
    """

    cdef ColumnPool pool
    cdef RowLoss row_loss
    cdef const double[::1] weights
    cdef public skp_int max_direct
    cdef public double n_samples

    # Blocks with a row for each output.
    cdef double[:, :, ::1] blocks
    cdef Evaluation now
    cdef double* hessian_curvature
    cdef double* change
    cdef double* start
    cdef skp_int block_size, n_slow, n_products
    cdef double first_loss
    # Rows of the loss's Hessian that the caller has computed.
    cdef const double[:, ::1] given_rows
    cdef bint has_given_rows

    def __init__(
        self,
        ColumnPool pool,
        RowLoss loss,
        weights,
        ColumnSettings settings,
        intercept,
        offset=None,
    ):
        self.pool, self.row_loss, self.weights = pool, loss, weights
        self.n_samples = loss.n_rows
        self.max_direct, self.block_size = MAX_HESSIAN, loss.n_outputs * loss.stride
        blocks = np.zeros((7, loss.n_outputs, loss.stride))
        if offset is not None:
            blocks[0, :, : loss.n_rows] = offset
        self.blocks = blocks
        cdef double* first = &self.blocks[0, 0, 0]
        cdef skp_int size = self.block_size
        self.now = Evaluation(first, first + size, first + 2 * size, first + 6 * size)
        self.hessian_curvature = first + 3 * size
        self.change, self.start = first + 4 * size, first + 5 * size
        self._begin(settings, loss.n_outputs, intercept, loss.min_intercept)
        self._move_to_targets()
        self.first_loss = fabs(self.loss)

    cdef inline double _scale(self, Variable* v, skp_int output) noexcept nogil:
        """What a variable's column is multiplied by in one output."""
        if v.output < 0:
            return self.settings.directions[output, v.column]
        return v.scale if v.output == output else 0

    cdef int _project(
        self, const double* block, skp_int count, double* out, bint squares=False
    ) except -1 nogil:
        """Turn derivatives in the linear predictor into those in some variables."""
        cdef skp_int j, k, v, size
        cdef skp_int* columns = self.indices
        cdef skp_int* listed = self.indices + self.capacity
        cdef double* products = self.scratch
        cdef double scale, work = 0
        for v in range(count):
            out[v] = 0
        for k in range(self.n_outputs):
            size = 0
            for v in range(count):
                if self.variables[v].output == k or self.variables[v].output < 0:
                    columns[size], listed[size] = self.variables[v].column, v
                    size += 1
            if squares:
                self.pool.correlate_squares(columns, size, block, products)
            else:
                self.pool.correlate(columns, size, block, products)
            for j in range(size):
                scale = self._scale(&self.variables[listed[j]], k)
                out[listed[j]] += products[j] * (scale * scale if squares else scale)
            block += self.row_loss.stride
            work += <double>size * self.row_loss.n_rows
        return self._count_work(work)

    cdef void _combine(self, const double* amounts) noexcept nogil:
        """Set `change` to what some amount of each variable adds to the predictor."""
        cdef skp_int k, v, size
        cdef double weight
        for k in range(self.n_outputs):
            size = 0
            for v in range(self.n_variables):
                weight = amounts[v] * self._scale(&self.variables[v], k)
                if weight != 0:
                    self.indices[size] = self.variables[v].column
                    self.scratch[size], size = weight, size + 1
            self.pool.combine(
                self.indices, size, self.scratch, self.change + k * self.row_loss.stride
            )

    cdef int _column_gradient(
        self, const skp_int* columns, skp_int count, double* out
    ) except -1 nogil:
        cdef skp_int k
        for k in range(self.n_outputs):
            self.pool.correlate(
                columns, count, self.now.gradient + k * self.row_loss.stride,
                out + k * count,
            )
        return self._count_work(<double>count * self.block_size)

    cdef int _hessian_row(self, skp_int u, double* out) except -1 nogil:
        """All rows are at the curvature that the first one had."""
        cdef skp_int k, v, first
        cdef Variable* variable = &self.variables[u]
        cdef double scale
        if u == 0:
            memcpy(
                self.hessian_curvature, self.now.curvature,
                self.block_size * sizeof(double),
            )
        if self.has_given_rows:
            first = self.n_variables - self.given_rows.shape[0]
            memcpy(out, &self.given_rows[u - first, 0], (u + 1) * sizeof(double))
            return 0
        for k in range(self.n_outputs):
            scale = self._scale(variable, k)
            self.pool.combine(
                &variable.column, 1, &scale, self.change + k * self.row_loss.stride
            )
        self.row_loss._hessian_product(
            self.hessian_curvature, &self.weights[0], self.change
        )
        self._project(self.change, u + 1, out)
        if u < self.n_intercepts and self.n_intercepts > 1:
            # The same shift of all intercepts changes nothing, so pin it.
            scale = out[0] if u == 0 else self.hessian[0] / 2
            for v in range(u + 1):
                out[v] += scale
        return 0

    cdef double _evaluate(self, const double* ends) noexcept nogil:
        """Evaluate the loss with the variables at `ends`, and return the objective.

        `start` holds the linear predictor of their values.
        """
        cdef skp_int i, v
        cdef double* amounts = self.scratch + self.capacity
        cdef double* raw = self.now.raw
        cdef const double* start = self.start
        cdef const double* change = self.change
        cdef double penalty = 0
        for v in range(self.n_variables):
            amounts[v] = ends[v] - self.variables[v].value
            penalty += self._penalty(&self.variables[v], ends[v])
        self._combine(amounts)
        for i in range(self.block_size):
            raw[i] = start[i] + change[i]
        self.row_loss._evaluate(self.now, &self.weights[0])
        self.loss = self.simd.dot(
            &self.weights[0], self.now.losses, self.row_loss.n_rows
        )
        return self.loss + penalty

    cdef void _accept(self, const double* ends, double objective) noexcept nogil:
        cdef skp_int v
        for v in range(self.n_variables):
            self.variables[v].value = ends[v]
        self.objective = objective

    cdef void _restore(self) noexcept nogil:
        """Evaluate the loss at the variables' values again."""
        cdef skp_int v
        for v in range(self.n_variables):
            self.model_gradient[v] = self.variables[v].value
        self.objective = self._evaluate(self.model_gradient)

    cdef int _move_to_targets(self) except -1 nogil:
        cdef skp_int v
        cdef double* ends = self.model_gradient
        memcpy(self.start, self.now.raw, self.block_size * sizeof(double))
        for v in range(self.n_variables):
            ends[v] = self.variables[v].target
        cdef double reached = self._evaluate(ends)
        if isfinite(reached):
            self._accept(ends, reached)
        else:
            self._restore()
        return 0

    cdef bint _line_search(self, double descent, bint is_unresolved) noexcept nogil:
        """Backtrack along the way to the targets; say if a step was taken."""
        cdef skp_int v
        cdef Variable* variable
        cdef double* ends = self.model_gradient
        cdef double end, reached, value = self.objective, step = 1
        cdef double slack = 1e-12 * fabs(value) if is_unresolved else 0
        if descent > 10 * value > 0:
            # A loss has a floor, so this is a promise from a vanishing curvature.
            step = 10 * value / descent
        cdef double shortest = step / 2 if is_unresolved else 1e-20 * step
        memcpy(self.start, self.now.raw, self.block_size * sizeof(double))
        while step > shortest:
            descent = 0
            for v in range(self.n_variables):
                variable = &self.variables[v]
                end = variable.target
                if step < 1:
                    end = variable.value + step * (end - variable.value)
                ends[v] = min(max(end, variable.lower), variable.upper)
                descent += self._descent(variable, self.gradient[v], ends[v])
            if descent > 0:
                reached = self._evaluate(ends)
                if reached <= value - ARMIJO * descent + slack:
                    self._accept(ends, reached)
                    return True
            step /= 4
        self._restore()
        return False

    cdef int _multiply(self, const double* vector, double* out) except -1 nogil:
        """Multiply by the Hessian of the loss and the ridge, without forming it."""
        cdef skp_int v
        self._combine(vector)
        self.row_loss._hessian_product(
            self.now.curvature, &self.weights[0], self.change
        )
        self._project(self.change, self.n_variables, out)
        for v in range(self.n_variables):
            out[v] += self.ridge * self.variables[v].penalty_factor * vector[v]
        self.n_products += 2
        return 0

    cdef inline void _clip(self, Variable* v) noexcept nogil:
        v.target = min(max(v.target, self._floor(v)), self._ceiling(v))

    cdef inline double _overshoot(self, Variable* v) noexcept nogil:
        return v.target - min(max(v.target, self._floor(v)), self._ceiling(v))

    cdef double _conjugate_gradients(self, skp_int max_iter) except? -1 nogil:
        """Set the targets to a truncated Newton step; return the descent to them."""
        cdef skp_int v, _, m = self.n_variables
        cdef Variable* variable
        cdef double* residual = self.model_gradient
        cdef double* product = self.scratch + self.capacity
        cdef double* direction = product + self.capacity
        cdef double* preconditioner = direction + self.capacity
        cdef double curvature, length, previous, beyond, excess, norm = 0, descent = 0
        self.row_loss._hessian_diagonal(
            self.now.curvature, &self.weights[0], self.change
        )
        self._project(self.change, m, preconditioner, True)
        for v in range(m):
            variable = &self.variables[v]
            variable.target = variable.value
            residual[v] = -self._subgradient(variable, self.gradient[v])
            self._choose_sign(variable, -residual[v])
            curvature = preconditioner[v] + self.ridge * variable.penalty_factor
            preconditioner[v] = 1 / max(curvature, 1e-100)
            if residual[v] == 0 and not self._is_smooth(variable):
                preconditioner[v] = 0
            direction[v] = preconditioner[v] * residual[v]
            norm += direction[v] * residual[v]
        cdef double enough = CG_RTOL * norm
        for _ in range(max_iter):
            if not norm > enough:
                break
            self._multiply(direction, product)
            # The floor keeps a step finite where the columns depend on one another.
            curvature = max(self.simd.dot(direction, product, m), 1e-12 * norm)
            length, previous, norm, excess = norm / curvature, norm, 0, 0
            descent += length * previous
            for v in range(m):
                self.variables[v].target += length * direction[v]
                residual[v] -= length * product[v]
                if beyond := self._overshoot(&self.variables[v]):
                    excess += beyond * beyond / preconditioner[v]
            if excess > OVERSHOOT * descent:
                # Fix the variables that have passed a bound there, and start afresh.
                for v in range(m):
                    direction[v] = self._overshoot(&self.variables[v])
                    if direction[v]:
                        self._clip(&self.variables[v])
                        preconditioner[v] = 0
                self._multiply(direction, product)
                for v in range(m):
                    residual[v] += product[v]
                previous = INFINITY
            for v in range(m):
                norm += preconditioner[v] * residual[v] * residual[v]
            for v in range(m):
                direction[v] *= norm / previous
                direction[v] += preconditioner[v] * residual[v]
        descent = 0
        for v in range(m):
            variable = &self.variables[v]
            self._clip(variable)
            descent += self._descent(variable, self.gradient[v], variable.target)
        # A projected gradient step always descends.
        return descent if descent > 0 or max_iter == 1 else self._conjugate_gradients(1)

    cdef double _hessian_cost(self) noexcept nogil:
        """The cost to form and factor the Hessian, in products with the columns."""
        cdef skp_int v
        cdef double m = self.n_variables, product = 4.0 * self.block_size
        for v in range(self.n_variables):
            product += self.pool.n_entries(self.variables[v].column)
        return m / 2 + m * m * m / 3 / product

    cdef double _largest_violation(self) noexcept nogil:
        """How much the variables' values violate the KKT conditions."""
        cdef skp_int v
        cdef double largest = 0
        cdef Variable* variable
        for v in range(self.n_variables):
            variable = &self.variables[v]
            variable.target = variable.value
            largest = max(largest, fabs(self._subgradient(variable, self.gradient[v])))
        return largest

    cdef int _optimize(self, double rtol) except -1 nogil:
        cdef skp_int v, _, m = self.n_variables
        cdef double descent, size, before, surprise, left
        cdef double enough = 0, previous = INFINITY
        cdef double enough_violation = VIOLATION_RTOL * self.min_violation
        cdef bint is_fresh, is_unresolved, is_direct, was_fresh = False
        self.n_products = 0
        for _ in range(MAX_STEPS if m and isfinite(self.loss) else 0):
            self._project(self.now.gradient, m, self.gradient)
            for v in range(m):
                self.gradient[v] += (
                    self.ridge * self.variables[v].penalty_factor
                    * self.variables[v].value
                )
            if self.max_direct < m <= MAX_HESSIAN and self.n_products:
                if self.n_products > RENEWALS * self._hessian_cost():
                    self.max_direct = min(3 * m // 2, MAX_HESSIAN)
            is_direct, size = m <= self.max_direct, fabs(self.objective)
            if not is_direct:
                if self.l1 > 0 and self._largest_violation() < enough_violation:
                    break
                self._forget_hessian()
            is_fresh = self.n_known == 0 or self.row_loss.is_quadratic
            if is_direct:
                descent = self._minimize_model()
            else:
                descent = self._conjugate_gradients(MAX_CG_ITERATIONS)
            if descent <= NEGLIGIBLE * size + TINY * self.first_loss:
                break
            is_unresolved = descent <= UNRESOLVED * size
            if is_unresolved and was_fresh and descent > UNHELPFUL * previous:
                if is_direct or descent <= UNRESOLVED * UNRESOLVED * size:
                    break
            self.n_slow += descent > max(SLOW * previous, enough) and not is_fresh
            if not is_fresh and descent > enough and (
                VARIABLES_PER_STEP * self.n_slow >= m or descent > STALLED * previous
            ):
                self._forget_hessian()
                self.n_slow, is_fresh = 0, True
                descent = self._minimize_model()
                is_unresolved = descent <= UNRESOLVED * size
            if previous == INFINITY:
                enough = rtol * min(descent, size * NOISE_COLUMNS / self.n_samples)
            previous, was_fresh, before = descent, is_fresh, self.objective
            if not self._line_search(descent, is_unresolved):
                if is_fresh:
                    break
                self._forget_hessian()
            elif rtol:
                # A step that gains half its descent has met the minimum along its line.
                surprise = 2 * (before - self.objective) / descent - 1
                is_exact = is_direct and self.row_loss.is_quadratic
                left = descent * min(max(surprise * surprise, rtol), 1)
                if is_exact or left <= enough:
                    break
        return 0

    def extend_hessian(self, gram):
        """For least squares, take the last rows of the Gram matrix of the variables.

        BLAS finds many rows sooner. They are ignored unless they are the missing ones.
        """
        cdef skp_int m = self.n_variables
        if gram.shape == (m - self.n_known, m) and m <= self.max_direct:
            self.given_rows, self.has_given_rows = gram, True
            try:
                self._extend_hessian()
            finally:
                self.given_rows, self.has_given_rows = None, False

    def raw_predictions(self):
        """Return the linear predictor, with a row for each output."""
        return np.array(self.blocks[0, :, : self.row_loss.n_rows])

    def row_gradient(self):
        """Return a view of the weighted loss's gradient in the linear predictor."""
        return self.blocks.base[1, :, : self.row_loss.n_rows]

    def row_losses(self, const skp_int[::1] rows, double[::1] out):
        """Write the loss of each of some rows, whatever its weight."""
        cdef skp_int i
        for i in range(rows.shape[0]):
            out[i] = self.now.losses[rows[i]]
