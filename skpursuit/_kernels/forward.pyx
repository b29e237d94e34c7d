# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""Forward selection: add the columns that most violate the KKT conditions, and refit.

With a limit on the number of columns this is orthogonal matching pursuit, for any loss.
With an l1 penalty and no limit it is the working-set method for the lasso.
"""

import numpy as np

cimport cython
from cpython.mem cimport PyMem_Free
from libc.math cimport INFINITY, NAN, fabs, isnan, sqrt
from libc.string cimport memset

from .quadratic_model cimport Variable, resized

cdef enum:
    # Under a limit, a refit takes one new column, and one more for so many in use.
    COLUMNS_PER_ADDITION = 16
    # With no limit the order does not matter, and at least so many may enter at a time.
    MIN_BATCH = 8


@cython.final
cdef class ColumnSettings:
    """The bounds and the penalty factor of each column's variables.

    A column has a variable for each output, which `scale` turns into a coefficient. If
    `directions` is given, it has a single one instead, which multiplies its column of
    that array.
    """

    def __init__(self, lower, upper, penalty_factor, scale, directions=None):
        self.lower, self.upper, self.penalty_factor = lower, upper, penalty_factor
        self.scale = scale
        self.n_columns, self.has_directions = len(lower), directions is not None
        self.has_bounds = lower.max(initial=-INFINITY) >= 0 or upper.min(initial=1) <= 0
        if self.has_directions:
            self.directions = np.ascontiguousarray(directions)


cdef skp_int _largest(
    const double* scores, skp_int n, double floor, skp_int count, skp_int* heap
) noexcept nogil:
    """List the places of up to `count` largest scores above a floor; return how many.

    Of equal scores the first wins.
    """
    cdef skp_int i, place, child, size = 0
    for i in range(n if count else 0):
        if not scores[i] > floor:
            continue
        if size < count:
            place, size = size, size + 1
            while place and scores[heap[(place - 1) // 2]] >= scores[i]:
                heap[place], place = heap[(place - 1) // 2], (place - 1) // 2
        else:
            place, child = 0, 1
            while child < size:
                if child + 1 < size and scores[heap[child + 1]] < scores[heap[child]]:
                    child += 1
                if scores[heap[child]] >= scores[i]:
                    break
                heap[place], place, child = heap[child], child, 2 * child + 1
        heap[place] = i
        if size == count:
            floor = scores[heap[0]]
    return size


cdef inline double _feasible(
    ColumnSettings settings, skp_int column, double gradient
) noexcept nogil:
    """The size of a gradient at zero, or 0 if a bound blocks the way down."""
    gradient *= settings.scale[column]
    if gradient > 0:
        return gradient if settings.lower[column] < 0 else 0
    return -gradient if settings.upper[column] > 0 else 0


cdef class ForwardFit(QuadraticModel):
    """A linear model on an active set of columns. A subclass knows the loss.

    The intercepts are the first variables, and belong to the column after the last.

    Attributes
    ----------
    max_size : float
        The most columns that `solve` may have in use.
    min_violation : float
        A candidate enters only if it violates the KKT conditions by more.
    """

    def __dealloc__(self):
        PyMem_Free(self.is_active)
        PyMem_Free(self.candidates)
        PyMem_Free(self.scores)

    cdef _begin(
        self, ColumnSettings settings, skp_int n_outputs, intercept, double floor
    ):
        """Start with only the intercepts, if any, which may not fall below a floor."""
        cdef skp_int k, p = settings.n_columns
        self.settings, self.n_outputs, self.max_size = settings, n_outputs, INFINITY
        self.width = 1 if settings.has_directions else n_outputs
        self.is_active = <unsigned char*>resized(NULL, (self.width + 1) * p + 1)
        memset(self.is_active, 0, (self.width + 1) * p + 1)
        self.marks = self.is_active + self.width * p
        self._reserve(64)
        self.n_intercepts = 0 if intercept is None else n_outputs
        for k in range(self.n_intercepts):
            self._append(
                Variable(p, k, 1, floor, INFINITY, 0, 0, intercept[k], 1, 0, 1)
            )

    cdef int _column_gradient(
        self, const skp_int* columns, skp_int count, double* out
    ) except -1 nogil:
        """Write the loss's gradient along some columns, in a row for each output."""
        raise NotImplementedError

    cdef int _move_to_targets(self) except -1 nogil:
        """Give the variables their targets, unless the loss would overflow there."""
        raise NotImplementedError

    cdef int _optimize(self, double rtol) except -1 nogil:
        """Minimize over the variables that there are."""
        raise NotImplementedError

    cdef void _update_objective(self) noexcept nogil:
        cdef skp_int v
        cdef double total = self.loss
        for v in range(self.n_intercepts, self.n_variables):
            total += self._penalty(&self.variables[v], self.variables[v].value)
        self.objective = total

    cdef int _activate(self, skp_int column, skp_int k, bint is_forced) except -1 nogil:
        """Add one of a column's variables at zero, unless it is there."""
        if self.is_active[column * self.width + k]:
            return 0
        self._append(
            Variable(
                column, -1 if self.settings.has_directions else k,
                self.settings.scale[column], self.settings.lower[column],
                self.settings.upper[column], self.settings.penalty_factor[column],
                0, 0, 1, False, is_forced,
            )
        )
        self.is_active[column * self.width + k] = True
        return 0

    cdef double _violation(
        self, skp_int column, const double* gradient, skp_int stride
    ) noexcept nogil:
        """How much a column's inactive variables violate the KKT conditions.

        It is negative if the l1 penalty holds them at zero, and minus infinity if
        nothing could move them. The gradient's outputs are `stride` apart.
        """
        cdef skp_int k
        cdef const unsigned char* is_active = self.is_active + column * self.width
        cdef double descent = 0, total = 0
        if self.settings.has_directions:
            for k in range(0 if is_active[0] else self.n_outputs):
                total += self.settings.directions[k, column] * gradient[k * stride]
            total = _feasible(self.settings, column, total)
        else:
            for k in range(self.width):
                if not is_active[k]:
                    descent = _feasible(self.settings, column, gradient[k * stride])
                    if self.l1 > 0 or self.width == 1:
                        total = max(total, descent)
                    else:
                        total += descent * descent
            if self.l1 == 0 and self.width > 1:
                total = sqrt(total)
        if total == 0:
            return -INFINITY
        return total - self.l1 * self.settings.penalty_factor[column]

    cdef skp_int _size(self) noexcept nogil:
        cdef skp_int v, size = 0
        cdef Variable* variable
        for v in range(self.n_intercepts, self.n_variables):
            variable = &self.variables[v]
            if variable.value != 0 or variable.is_forced:
                size += not self.marks[variable.column]
                self.marks[variable.column] = True
        for v in range(self.n_intercepts, self.n_variables):
            self.marks[self.variables[v].column] = False
        return size

    cdef int _remove_marked(self) except -1 nogil:
        """Remove the variables whose target is NaN."""
        cdef skp_int v, count = 0
        cdef Variable* variable
        for v in range(self.n_variables):
            variable = &self.variables[v]
            if not isnan(variable.target):
                self.indices[count], count = v, count + 1
            else:
                self.is_active[
                    variable.column * self.width + max(variable.output, 0)
                ] = False
        return self._keep(self.indices, count)

    cdef int _remove_unused(self) except -1 nogil:
        """Remove the variables at zero. Under a limit, a column's go all together."""
        cdef skp_int v
        cdef Variable* variable
        for v in range(self.n_intercepts, self.n_variables):
            variable = &self.variables[v]
            if variable.value != 0 and self.max_size < INFINITY:
                self.marks[variable.column] = True
        for v in range(self.n_variables):
            variable = &self.variables[v]
            variable.target = variable.value
            if variable.value == 0 and not variable.is_forced:
                variable.target = 0 if self.marks[variable.column] else NAN
        for v in range(self.n_intercepts, self.n_variables):
            self.marks[self.variables[v].column] = False
        return self._remove_marked()

    cdef skp_int _activate_best(self, skp_int count, double floor) except -1 nogil:
        """Add up to `count` candidates that violate more than a floor; say how many."""
        cdef skp_int j, k, column, n_listed = 0
        cdef const double* gradient
        cdef double l1, descent
        cdef bint is_whole = self.width == 1 or self.max_size < INFINITY or self.l1 == 0
        for j in range(self.n_candidates):
            column = self.candidates[j]
            if not (is_whole and self.is_active[column * self.width]):
                self.listed[n_listed], n_listed = column, n_listed + 1
        if n_listed == 0:
            return 0
        self._column_gradient(self.listed, n_listed, self.candidate_gradient)
        for j in range(n_listed):
            gradient = self.candidate_gradient + j
            self.scores[j] = self._violation(self.listed[j], gradient, n_listed)
        count = _largest(self.scores, n_listed, floor, count, self.chosen)
        for j in range(count):
            column = self.listed[self.chosen[j]]
            gradient = self.candidate_gradient + self.chosen[j]
            l1 = self.l1 * self.settings.penalty_factor[column]
            for k in range(self.width):
                descent = _feasible(self.settings, column, gradient[k * n_listed])
                if is_whole or descent > l1:
                    self._activate(column, k, False)
        return count

    cdef int _select_forward(self, double rtol) except -1 nogil:
        cdef double before, gain, first_gain = 0
        cdef double floor = max(self.min_violation, rtol * self.l1)
        cdef skp_int size, count
        cdef bint is_first = True
        while True:
            size = self._size()
            count = max(MIN_BATCH, size // 2)
            if self.max_size < INFINITY:
                count = <skp_int>min(
                    self.max_size - size, 1 + size // COLUMNS_PER_ADDITION
                )
            count = self._activate_best(count, floor) if count > 0 else 0
            # The first refit is also for a change of the penalties.
            if not (count or is_first):
                return 0
            self._update_objective()
            before, is_first = self.objective, False
            self._optimize(rtol)
            self._remove_unused()
            gain = before - self.objective
            first_gain = first_gain or gain
            if not gain > (rtol * first_gain if self.max_size == INFINITY else 0):
                return 0

    def add(self, const skp_int[::1] columns, bint is_forced=False):
        """Put columns in the model, as near to zero as their bounds allow."""
        cdef skp_int j, k, v
        cdef bint must_move = False
        cdef Variable* variable
        for j in range(columns.shape[0]):
            for k in range(self.width):
                self._activate(columns[j], k, is_forced)
        for v in range(self.n_variables):
            variable = &self.variables[v]
            variable.target = min(max(variable.value, variable.lower), variable.upper)
            must_move |= variable.target != variable.value
        if must_move:
            self._move_to_targets()

    def remove(self, const skp_int[::1] columns):
        """Take columns out of the model."""
        cdef skp_int j, v
        cdef bint must_move = False
        cdef Variable* variable
        for j in range(columns.shape[0]):
            self.marks[columns[j]] = True
        for v in range(self.n_variables):
            variable = &self.variables[v]
            variable.target = 0 if self.marks[variable.column] else variable.value
            must_move |= variable.target != variable.value
        if must_move:
            self._move_to_targets()
        for v in range(self.n_variables):
            if self.marks[self.variables[v].column]:
                self.variables[v].target = NAN
        for j in range(columns.shape[0]):
            self.marks[columns[j]] = False
        self._remove_marked()

    def move_to(self, const double[:, :] values, const double[:] intercept):
        """Set the variables, within bounds. `values` has an entry for every column."""
        cdef skp_int v
        cdef Variable* variable
        for v in range(self.n_variables):
            variable = &self.variables[v]
            if v < self.n_intercepts:
                variable.target = intercept[v]
            else:
                variable.target = values[max(variable.output, 0), variable.column]
                variable.target /= variable.scale
            variable.target = min(max(variable.target, variable.lower), variable.upper)
        self._move_to_targets()

    def set_candidates(self, const skp_int[::1] columns):
        """Let `solve` choose among these columns."""
        cdef skp_int j, count = columns.shape[0]
        self.n_candidates = 0
        self.candidates = <skp_int*>resized(
            self.candidates, 3 * count * sizeof(skp_int)
        )
        self.listed, self.chosen = self.candidates + count, self.candidates + 2 * count
        self.scores = <double*>resized(
            self.scores, (1 + self.n_outputs) * count * sizeof(double)
        )
        self.candidate_gradient, self.n_candidates = self.scores + count, count
        for j in range(count):
            self.candidates[j] = columns[j]

    def violations(self, const double[:, ::1] gradient):
        """Return how much each column violates the KKT conditions; see above."""
        cdef skp_int j, v, p = self.settings.n_columns
        result = np.empty(p)
        cdef double[::1] out = result
        cdef const double* first = &gradient[0, 0]
        cdef const double* factors = &self.settings.penalty_factor[0]
        cdef const double* scale = &self.settings.scale[0]
        cdef double l1 = self.l1
        with nogil:
            if self.n_outputs > 1 or (
                self.settings.has_bounds or self.settings.has_directions
            ):
                for j in range(p):
                    out[j] = self._violation(j, first + j, p)
            else:
                # The same, in a loop that the compiler can vectorize.
                for j in range(p):
                    out[j] = fabs(first[j]) * scale[j] - l1 * factors[j]
                for v in range(self.n_intercepts, self.n_variables):
                    out[self.variables[v].column] = -INFINITY
        return result

    def worst_violators(self, gradient, skp_int count, double floor):
        """List up to `count` columns with the largest violations above a floor."""
        cdef const double[::1] scores = self.violations(gradient)
        result = np.empty(max(min(count, scores.shape[0]), 1), np.intp)
        cdef skp_int[::1] heap = result
        with nogil:
            count = _largest(&scores[0], scores.shape[0], floor, count, &heap[0])
        return result[:count]

    def solve(self, double rtol=0):
        """Minimize, with forward selection among the candidates if there are any.

        A refit may leave about a fraction `rtol` of its gain undone.
        """
        with nogil:
            if self.n_candidates:
                self._select_forward(rtol)
            else:
                self._update_objective()
                self._optimize(rtol)

    @property
    def size(self):
        """The number of columns that are forced or have a coefficient."""
        return self._size()

    def solution(self):
        """Return the intercepts, the active columns, and their scaled variables."""
        cdef skp_int v, first = self.n_intercepts, count = 0
        intercept = np.zeros(self.n_outputs)
        columns = np.empty(self.n_variables - first, np.intp)
        values = np.zeros((self.width, self.n_variables - first))
        cdef double[::1] intercepts = intercept
        cdef skp_int[::1] listed = columns
        cdef skp_int[::1] places = np.empty(self.settings.n_columns, np.intp)
        cdef double[:, ::1] out = values
        cdef Variable* variable
        for v in range(first):
            intercepts[v] = self.variables[v].value
        for v in range(first, self.n_variables):
            variable = &self.variables[v]
            if not self.marks[variable.column]:
                self.marks[variable.column], places[variable.column] = True, count
                listed[count], count = variable.column, count + 1
            out[max(variable.output, 0), places[variable.column]] = (
                variable.value * variable.scale
            )
        for v in range(count):
            self.marks[listed[v]] = False
        return intercept, columns[:count], values[:, :count]
