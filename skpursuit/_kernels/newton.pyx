# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""Newton's method for a linear model whose columns come one after another.

The Hessian is kept from step to step, and a new column only adds rows to it and to its
Cholesky factor. It is renewed when the steps stop shrinking quickly. Bounds on the
variables are handled by the primal active-set method on each quadratic model.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.string cimport memcpy, memset

from .column_pool cimport ColumnPool
from .row_losses cimport Evaluation, RowLoss
from .simd cimport primitives, skp_int, skp_primitives

from .._utils import checkpoint

cdef enum:
    MAX_STEPS = 400
    # A new Hessian costs about one step for every so many variables. The rows play no
    # part in this, so that weights and repeated rows take the same steps.
    VARIABLES_PER_STEP = 6
    # From this many new rows of the Hessian on, sweeps look for the bounds first.
    MANY_NEW = 64
    MAX_SWEEPS = 200

# A step is slow if it promises more than this share of what the last did. The Hessian
# is renewed once slow steps have cost as much as that does.
cdef double SLOW = 0.01
# At this share it is renewed at once.
cdef double STALLED = 0.5
# Near the minimum, a step on a new Hessian that leaves this share has met rounding.
cdef double UNHELPFUL = 0.1
# As shares of the objective: a promise that its value can no longer judge, and one that
# is negligible.
cdef double UNRESOLVED = 1e-10
cdef double NEGLIGIBLE = 1e-24
# An objective can tend to zero. Then this share of the first loss is negligible too.
cdef double TINY = 1e-30
# A variable whose squared pivot is below this share of its diagonal entry depends on
# the others. It gets one so many times as large, or steps would blow up the rounding.
cdef double DEPENDENT = 1e-12
cdef double FIRMNESS = 1e4
cdef double ARMIJO = 1e-4
# Multiply-adds between two looks for Ctrl-C: a few hundredths of a second.
cdef double CHECK_PERIOD = 5e7


@cython.final
cdef class NewtonFit:
    """Minimizes ``weights @ losses + ridge / 2 * v @ v + l1 * sum(v)`` over v.

    A variable adds its value times one column of a pool, along one direction of the
    outputs, to the predictions. The intercepts are the first variables, are not
    penalized, and have no bound but the loss's own.

    Parameters
    ----------
    pool : ColumnPool
    loss : RowLoss
    weights : ndarray of shape (n_rows,)
    intercept : ndarray of shape (n_outputs,) or None
        The intercepts to start from, or None to fit none.
    ridge : float
    offset : ndarray of shape (n_outputs, n_rows) or None
        A fixed part of the predictions.
    """

    cdef const skp_primitives* simd
    cdef ColumnPool pool
    cdef RowLoss row_loss
    cdef const double[::1] weights
    cdef bint has_bounds, has_many_new
    cdef double ridge
    cdef public double l1
    cdef readonly double loss, objective
    cdef skp_int n_outputs, n_intercepts, n_variables, n_terms, capacity

    # Blocks with a row for each output.
    cdef double[:, :, ::1] blocks
    cdef Evaluation now, trial
    cdef double* kept_curvatures
    cdef double* move
    cdef double* entries

    # A term is a column in use. Its variables follow one another.
    cdef skp_int[::1] columns, terms
    cdef double[:, ::1] directions, by_term
    cdef double[::1] values, lower, upper, gradient, change, model_slopes, newton
    # The Hessian of the first `n_known` variables, and the factor of the free ones.
    cdef double[:, ::1] hessian, R
    cdef skp_int[::1] free, is_free
    cdef skp_int n_known, n_free, n_slow
    cdef double first_loss, work

    def __init__(
        self,
        ColumnPool pool,
        RowLoss loss,
        weights,
        intercept,
        ridge,
        offset=None,
    ):
        self.simd, self.pool, self.row_loss = primitives(), pool, loss
        self.weights, self.ridge = weights, ridge
        self.n_outputs = loss.n_outputs
        blocks = np.zeros((11, loss.n_outputs, loss.stride))
        if offset is not None:
            blocks[0, :, : loss.n_rows] = offset
        self.blocks = blocks
        self.now, self.trial = self._evaluation(0), self._evaluation(4)
        self.kept_curvatures = &self.blocks[8, 0, 0]
        self.move, self.entries = &self.blocks[9, 0, 0], &self.blocks[10, 0, 0]
        self._reserve(4 * self.n_outputs)
        if intercept is not None:
            self.n_intercepts = self.n_outputs
            self.add(0, None, loss.least_intercept)
        # It stays so if the start makes the loss overflow.
        self.loss = self.objective = INFINITY
        cdef skp_int k
        for k in range(self.n_intercepts):
            self.change[k] = intercept[k]
        self._take_change()
        self.first_loss = fabs(self.loss)

    cdef Evaluation _evaluation(self, skp_int block):
        return Evaluation(
            &self.blocks[block, 0, 0],
            &self.blocks[block + 1, 0, 0],
            &self.blocks[block + 2, 0, 0],
            &self.blocks[block + 3, 0, 0],
        )

    cdef _reserve(self, skp_int capacity):
        """Make room for so many variables."""
        cdef skp_int old = self.capacity
        if capacity <= old:
            return
        capacity = max(capacity, 3 * old // 2 + 16 if old else 0)
        indices, vectors = np.zeros((4, capacity), np.intp), np.zeros((7, capacity))
        directions = np.zeros((capacity, self.n_outputs))
        matrices = np.empty((2, capacity, capacity))
        if old:
            indices[:, :old] = self.columns, self.terms, self.free, self.is_free
            vectors[:3, :old] = self.values, self.lower, self.upper
            directions[:old] = self.directions
            matrices[0, :old, :old], matrices[1, :old, :old] = self.hessian, self.R
        self.columns, self.terms, self.free, self.is_free = indices
        self.values, self.lower, self.upper = vectors[:3]
        self.gradient, self.change, self.model_slopes, self.newton = vectors[3:]
        self.hessian, self.R = matrices
        self.directions, self.by_term = directions, np.empty((self.n_outputs, capacity))
        self.capacity = capacity

    def add(
        self,
        skp_int column,
        const double[::1] direction=None,
        double lower=-INFINITY,
        double upper=INFINITY,
    ):
        """Take in a column of the pool, with one variable or one for each output.

        They start at zero, or at the bound that is nearest to it.
        """
        cdef skp_int k, first = self.n_variables
        cdef skp_int count = self.n_outputs if direction is None else 1
        self._reserve(first + count)
        for k in range(self.n_outputs):
            if direction is None:
                self.directions[first + k, k] = 1
            else:
                self.directions[first, k] = direction[k]
        for k in range(count):
            self.terms[first + k] = self.n_terms
            self.lower[first + k], self.upper[first + k] = lower, upper
        self.columns[self.n_terms] = column
        self.n_terms += 1
        self.n_variables += count
        self.has_bounds |= isfinite(lower) or isfinite(upper)
        if lower > 0 or upper < 0:
            self.shift(np.zeros(self.n_variables - self.n_intercepts))

    cdef int _count_work(self, double work) except -1 nogil:
        self.work += work
        if self.work > CHECK_PERIOD:
            self.work = 0
            with gil:
                checkpoint()
        return 0

    cdef int _project(
        self, const double* block, skp_int count, double* out
    ) except -1 nogil:
        """Turn derivatives in the predictions into those in the first variables."""
        cdef skp_int k, v, n_terms = self.terms[count - 1] + 1
        for k in range(self.n_outputs):
            self.pool.correlate(
                &self.columns[0], n_terms, block + k * self.row_loss.stride,
                &self.by_term[k, 0],
            )
        for v in range(count):
            out[v] = 0
            for k in range(self.n_outputs):
                out[v] += self.directions[v, k] * self.by_term[k, self.terms[v]]
        return self._count_work(<double>self.n_outputs * n_terms * self.row_loss.n_rows)

    cdef void _set_move(self) noexcept nogil:
        """Find what `change` adds to the predictions."""
        cdef skp_int k, v
        for k in range(self.n_outputs):
            memset(&self.by_term[k, 0], 0, self.n_terms * sizeof(double))
            for v in range(self.n_variables):
                self.by_term[k, self.terms[v]] += self.change[v] * self.directions[v, k]
            self.pool.combine(
                &self.columns[0], self.n_terms, &self.by_term[k, 0],
                self.move + k * self.row_loss.stride,
            )

    cdef inline double _stepped(self, skp_int v, double step) noexcept nogil:
        """A variable after a step: within its bounds, exactly on one if so aimed."""
        cdef double value = self.values[v], change = step * self.change[v]
        if change <= self.lower[v] - value:
            return self.lower[v]
        if change >= self.upper[v] - value:
            return self.upper[v]
        return value + change

    cdef double _try(self, double step) noexcept nogil:
        """Evaluate a step along `change`, and return the objective there."""
        cdef skp_int i, v
        cdef const double* start = self.now.predictions
        cdef const double* move = self.move
        cdef double* end = self.trial.predictions
        cdef double value, penalty = 0
        for i in range(self.n_outputs * self.row_loss.stride):
            end[i] = start[i] + step * move[i]
        self.row_loss.evaluate(self.trial, &self.weights[0])
        for v in range(self.n_intercepts, self.n_variables):
            value = self._stepped(v, step)
            penalty += value * (self.ridge / 2 * value + self.l1)
        return self._mean(self.trial.losses) + penalty

    cdef inline double _mean(self, const double* losses) noexcept nogil:
        return self.simd.dot(&self.weights[0], losses, self.row_loss.n_rows)

    cdef void _accept(self, double step, double objective) noexcept nogil:
        cdef skp_int v
        for v in range(self.n_variables):
            self.values[v] = self._stepped(v, step)
        self.now, self.trial = self.trial, self.now
        self.loss, self.objective = self._mean(self.now.losses), objective

    cdef void _keep_curvatures(self) noexcept nogil:
        """Begin a new Hessian, at the present predictions."""
        memcpy(
            self.kept_curvatures, self.now.curvatures,
            self.n_outputs * self.row_loss.stride * sizeof(double),
        )
        memset(&self.is_free[0], 0, self.n_variables * sizeof(skp_int))
        self.n_free = 0

    cdef int _extend_hessian(self) except -1 nogil:
        """Add the rows that it lacks, at the curvatures that its first rows had."""
        cdef skp_int u, v, k, i, stride = self.row_loss.stride
        cdef const double* entries = self.entries
        cdef double* bent
        cdef double one = 1, mean = 0
        if self.n_known == 0:
            self._keep_curvatures()
        for u in range(self.n_known, self.n_variables):
            self.pool.combine(&self.columns[self.terms[u]], 1, &one, self.entries)
            self.row_loss.bend(
                self.kept_curvatures, &self.weights[0], &self.directions[u, 0],
                self.move,
            )
            for k in range(self.n_outputs):
                bent = self.move + k * stride
                for i in range(self.row_loss.n_rows):
                    bent[i] *= entries[i]
            self._project(self.move, u + 1, &self.hessian[u, 0])
            for v in range(u):
                self.hessian[v, u] = self.hessian[u, v]
            if u >= self.n_intercepts:
                self.hessian[u, u] += self.ridge
        if self.n_known == 0 and self.n_intercepts > 1:
            # The same shift of all intercepts changes nothing, so pin it.
            for u in range(self.n_intercepts):
                mean += self.hessian[u, u] / (self.n_intercepts * self.n_intercepts)
            for u in range(self.n_intercepts):
                for v in range(self.n_intercepts):
                    self.hessian[u, v] += mean
        self.n_known = self.n_variables
        return 0

    def extend_hessian(self, gram):
        """For least squares, take the last rows of the Gram matrix of the columns.

        BLAS finds many rows sooner. They are ignored unless they are the missing ones.
        """
        cdef skp_int v, first = self.n_known, m = self.n_variables
        if gram.shape != (m - first, m):
            return
        hessian = np.asarray(self.hessian)
        hessian[first:m, :m], hessian[:first, first:m] = gram, gram[:, :first].T
        for v in range(first, m):
            self.hessian[v, v] += self.ridge
        if first == 0:
            self._keep_curvatures()
        self.n_known, self.has_many_new = m, m - first >= MANY_NEW

    cdef inline bint _is_inside(self, skp_int v) noexcept nogil:
        return self.lower[v] < self._stepped(v, 1) < self.upper[v]

    cdef inline double _bound_ahead(self, skp_int v, double slope) noexcept nogil:
        """The change of a variable that takes it downhill to a bound."""
        return (self.lower[v] if slope > 0 else self.upper[v]) - self.values[v]

    cdef int _set_free(self, skp_int v) except -1 nogil:
        """Add a variable to the factor."""
        cdef skp_int i, size = self.n_free
        cdef double* column = &self.newton[0]
        cdef double diagonal = max(self.hessian[v, v], 1e-150)
        for i in range(size):
            column[i] = self.hessian[v, self.free[i]]
        self.simd.solve_transposed(&self.R[0, 0], self.capacity, size, column)
        for i in range(size):
            self.R[i, size] = column[i]
        cdef double pivot = diagonal - self.simd.dot(column, column, size)
        if pivot < DEPENDENT * diagonal:
            # The size of a negative pivot tells how much rounding there is.
            pivot = FIRMNESS * max(-pivot, DEPENDENT * diagonal)
        self.R[size, size] = sqrt(pivot)
        self.free[size], self.is_free[v] = v, True
        self.n_free += 1
        return self._count_work(<double>size * size)

    cdef void _set_bound(self, skp_int position) noexcept nogil:
        """Take a variable out of the factor, and restore that by Givens rotations."""
        cdef skp_int i, j, last = self.n_free - 1
        cdef double a, b, norm
        self.is_free[self.free[position]] = False
        for i in range(position + 1):
            for j in range(position, last):
                self.R[i, j] = self.R[i, j + 1]
        for i in range(position, last):
            a, b = self.R[i, i], self.R[i + 1, i + 1]
            norm = sqrt(a * a + b * b)
            self.simd.rotate(
                &self.R[i + 1, i], &self.R[i, i], last - i, 1, a / norm, -b / norm
            )
            self.free[i] = self.free[i + 1]
        self.n_free = last

    cdef skp_int _step_on_model(self) noexcept nogil:
        """Go toward the model's minimum on the free variables, until one is blocked.

        Returns the position of that one in the factor, or -1.
        """
        cdef skp_int i, v, blocker = -1, size = self.n_free
        cdef double* newton = &self.newton[0]
        cdef double room, share = 1
        for i in range(size):
            newton[i] = self.model_slopes[self.free[i]]
        self.simd.solve_transposed(&self.R[0, 0], self.capacity, size, newton)
        self.simd.solve(&self.R[0, 0], self.capacity, size, newton)
        for i in range(size):
            v = self.free[i]
            room = fabs(self._bound_ahead(v, newton[i]) - self.change[v])
            if share * fabs(newton[i]) > room:
                share, blocker = room / fabs(newton[i]), i
        for i in range(size):
            v = self.free[i]
            if i == blocker:
                self.change[v] = self._bound_ahead(v, newton[i])
            else:
                self.change[v] -= share * newton[i]
            newton[i] *= share
        if self.has_bounds:
            self.simd.subtract_rows(
                &self.model_slopes[0], self.n_variables, &self.hessian[0, 0],
                self.capacity, &self.free[0], newton, size,
            )
        return blocker

    cdef skp_int _steepest_bound(self) noexcept nogil:
        """The variable at a bound that the model most wants to leave it, or -1."""
        cdef skp_int v, best = -1
        cdef double slope, gain, most = 0
        for v in range(self.n_variables):
            slope = self.model_slopes[v]
            if not self.is_free[v] and self._bound_ahead(v, slope) != self.change[v]:
                gain = slope * slope / max(self.hessian[v, v], 1e-150)
                if gain > most:
                    most, best = gain, v
        return best

    cdef int _sweep(self) except -1 nogil:
        """Descend on the model by coordinates, until the bounds in force settle.

        A sweep costs as much as the active-set method spends on a single variable.
        """
        cdef skp_int v, _, m = self.n_variables
        cdef double aim, back
        cdef bint was_inside, changed
        for _ in range(MAX_SWEEPS):
            changed = False
            for v in range(m):
                was_inside = self._is_inside(v)
                aim = -self.model_slopes[v] / max(self.hessian[v, v], 1e-150)
                aim += self.change[v]
                aim = min(max(aim, self._bound_ahead(v, 1)), self._bound_ahead(v, -1))
                back, self.change[v] = self.change[v] - aim, aim
                if back != 0:
                    self.simd.subtract_rows(
                        &self.model_slopes[0], m, &self.hessian[v, 0], 0, NULL, &back, 1
                    )
                    changed |= was_inside != self._is_inside(v)
            self._count_work(<double>m * m)
            if not changed:
                break
        memset(&self.is_free[0], 0, m * sizeof(skp_int))
        self.n_free = 0
        return 0

    cdef double _minimize_model(self) except? -1 nogil:
        """Set `change` to the Newton step; return its rate of descent."""
        cdef skp_int v, blocker, _, freed = -1, m = self.n_variables
        self.has_many_new |= m - self.n_known >= MANY_NEW
        self._extend_hessian()
        for v in range(m):
            self.change[v], self.model_slopes[v] = 0, self.gradient[v]
        if self.has_bounds and self.has_many_new:
            self._sweep()
        self.has_many_new = False
        for v in range(m):
            if not self.is_free[v] and self._is_inside(v):
                self._set_free(v)
        # The method is finite; this bound only stops rounding from making it cycle.
        for _ in range(10 * m):
            blocker = self._step_on_model()
            if blocker >= 0:
                v = self.free[blocker]
                self._set_bound(blocker)
                if v == freed:
                    break
                freed = -1
                continue
            freed = self._steepest_bound()
            if freed < 0:
                break
            self._set_free(freed)
        return -self.simd.dot(&self.gradient[0], &self.change[0], m)

    cdef bint _search(self, double descent, bint unresolved) noexcept nogil:
        """Backtrack along `change`; say whether a step was taken."""
        cdef double reached, value = self.objective, step = 1
        cdef double slack = 1e-12 * fabs(value) if unresolved else 0
        if descent > 10 * value > 0:
            # A loss has a floor, so this is a promise from a vanishing curvature.
            step = 10 * value / descent
        cdef double shortest = step / 2 if unresolved else 1e-20 * step
        self._set_move()
        while step > shortest:
            reached = self._try(step)
            if reached <= value - ARMIJO * step * descent + slack:
                self._accept(step, reached)
                return True
            step /= 4
        return False

    cdef int _optimize(self, double share) except -1 nogil:
        cdef skp_int v, _, m = self.n_variables
        cdef double descent, size, enough = 0, previous = INFINITY
        cdef bint fresh, unresolved, stalled, was_fresh = False
        for _ in range(MAX_STEPS):
            self._project(self.now.slopes, m, &self.gradient[0])
            for v in range(self.n_intercepts, m):
                self.gradient[v] += self.ridge * self.values[v] + self.l1
            fresh, size = self.n_known == 0, fabs(self.objective)
            descent = self._minimize_model()
            if descent <= max(enough, NEGLIGIBLE * size + TINY * self.first_loss):
                break
            unresolved = descent <= UNRESOLVED * size
            stalled = descent > STALLED * previous
            if descent > SLOW * previous and not fresh:
                self.n_slow += 1
                if unresolved and was_fresh and descent > UNHELPFUL * previous:
                    break
            if not fresh and (VARIABLES_PER_STEP * self.n_slow >= m or stalled):
                self.n_known, self.n_slow, fresh = 0, 0, True
                descent = self._minimize_model()
                unresolved = descent <= UNRESOLVED * size
            if previous == INFINITY:
                enough = share * min(descent, size)
            previous, was_fresh = descent, fresh
            if not self._search(descent, unresolved):
                if fresh:
                    break
                self.n_known = 0
        return 0

    cdef void _take_change(self) noexcept nogil:
        self._set_move()
        cdef double reached = self._try(1)
        if isfinite(reached):
            self._accept(1, reached)

    def shift(self, const double[:] change):
        """Add to the variables but the intercepts, as far as their bounds allow.

        If the loss would overflow, nothing moves.
        """
        cdef skp_int v, first = self.n_intercepts
        if first + change.shape[0] != self.n_variables:
            raise ValueError("There must be one change for each variable.")
        with nogil:
            for v in range(self.n_variables):
                self.change[v] = 0 if v < first else change[v - first]
                self.change[v] = max(self.change[v], self._bound_ahead(v, 1))
                self.change[v] = min(self.change[v], self._bound_ahead(v, -1))
            self._take_change()

    def optimize(self, double share=0):
        """Minimize, until a step promises only `share` of what the first did."""
        cdef skp_int v
        if not self.n_variables or not isfinite(self.loss):
            return
        with nogil:
            self.objective = self.loss
            for v in range(self.n_intercepts, self.n_variables):
                self.objective += self.values[v] * (
                    self.ridge / 2 * self.values[v] + self.l1
                )
            self._optimize(share)

    cdef _copy(self, const double* block, skp_int count):
        cdef skp_int k, n = self.row_loss.n_rows
        result = np.empty((count, n))
        cdef double[:, ::1] out = result
        for k in range(count):
            memcpy(&out[k, 0], block + k * self.row_loss.stride, n * sizeof(double))
        return result

    def predictions(self):
        """Return the predictions, with a row for each output."""
        return self._copy(self.now.predictions, self.n_outputs)

    def slopes(self):
        """Return the weighted loss's derivatives in the predictions."""
        return self._copy(self.now.slopes, self.n_outputs)

    def losses(self):
        """Return the loss of every row, also of those with no weight."""
        return self._copy(self.now.losses, 1)[0]

    def variables(self):
        """Return the intercepts, and the other variables in their order."""
        values = np.array(self.values[: self.n_variables])
        return values[: self.n_intercepts], values[self.n_intercepts :]

    def freedom(self):
        """Estimate the degrees of freedom beside the intercepts, from the pivots."""
        cdef skp_int i, v
        cdef double total = 0
        for i in range(self.n_free):
            v = self.free[i]
            if v >= self.n_intercepts and self.hessian[v, v] > 0:
                total += max(1 - self.ridge / (self.R[i, i] * self.R[i, i]), 0)
        return total
