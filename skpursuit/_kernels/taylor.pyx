# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""Forward selection on a second-order expansion of a loss, which needs no rows."""

import numpy as np

cimport cython

from .forward cimport ColumnSettings, ForwardFit
from .quadratic_model cimport Variable
from .simd cimport skp_int


@cython.final
cdef class TaylorFit(ForwardFit):
    """The step of the proximal Newton method, for derivatives that the caller finds.

    Before `solve`, the expansion must cover the active columns and the candidates.

    Parameters
    ----------
    settings : ColumnSettings
        Without directions.
    n_outputs : int
    intercept : ndarray of shape (n_outputs,) or None
        The intercepts to start from, or None to fit none.

    Attributes
    ----------
    descent : float
        What the steps since `expand` take off the objective, to first order.
    """

    cdef readonly double descent
    # The place of each column in the expansion, or -1; and how many places there are.
    cdef skp_int[::1] places
    cdef skp_int n_places
    # These have an entry for each output and place.
    cdef const double[::1] centre, centre_gradient
    cdef double[::1] step, present_gradient
    cdef const double[:, ::1] centre_hessian
    cdef double centre_loss

    def __init__(self, ColumnSettings settings, skp_int n_outputs, intercept):
        self.places = np.full(settings.n_columns + 1, -1, np.intp)
        self._begin(settings, n_outputs, intercept, -np.inf)
        self._move_to_targets()

    cdef inline skp_int _entry(self, Variable* v) noexcept nogil:
        return v.output * self.n_places + self.places[v.column]

    cdef int _column_gradient(
        self, const skp_int* columns, skp_int count, double* out
    ) except -1 nogil:
        cdef skp_int j, k
        for k in range(self.n_outputs):
            for j in range(count):
                out[k * count + j] = self.present_gradient[
                    k * self.n_places + self.places[columns[j]]
                ]
        return 0

    cdef int _hessian_row(self, skp_int u, double* out) except -1 nogil:
        cdef const double* row = &self.centre_hessian[
            self._entry(&self.variables[u]), 0
        ]
        cdef double pin
        cdef skp_int v
        for v in range(u + 1):
            out[v] = row[self._entry(&self.variables[v])] * self.variables[v].scale
            out[v] *= self.variables[u].scale
        if u < self.n_intercepts and self.n_intercepts > 1:
            # The same shift of all intercepts changes nothing, so pin it.
            pin = out[0] if u == 0 else self.hessian[0] / 2
            for v in range(u + 1):
                out[v] += pin
        return 0

    cdef int _move_to_targets(self) except -1 nogil:
        cdef skp_int i, v, size = self.n_outputs * self.n_places
        cdef Variable* variable
        cdef double change, total = 0
        for i in range(size):
            self.step[i] = -self.centre[i]
        for v in range(self.n_variables):
            variable = &self.variables[v]
            variable.value = variable.target
            if self.places[variable.column] >= 0:
                self.step[self._entry(variable)] += variable.value * variable.scale
        for i in range(size):
            change = self.simd.dot(&self.centre_hessian[i, 0], &self.step[0], size)
            self.present_gradient[i] = self.centre_gradient[i] + change
            total += self.step[i] * (self.centre_gradient[i] + change / 2)
        self.loss = self.centre_loss + total
        self._update_objective()
        return self._count_work(<double>size * size)

    cdef int _optimize(self, double rtol) except -1 nogil:
        cdef skp_int v
        cdef Variable* variable
        for v in range(self.n_variables):
            variable = &self.variables[v]
            self.gradient[v] = (
                self.present_gradient[self._entry(variable)] * variable.scale
                + self.ridge * variable.penalty_factor * variable.value
            )
        cdef double descent = self._minimize_model() if self.n_variables else 0
        if descent > 0:
            self.descent += descent
            self._move_to_targets()
        return 0

    def expand(self, columns, centre, double loss, gradient, hessian):
        """Take the loss and its derivatives at a point. The variables stay as they are.

        `centre` and `gradient` have a row for each output, with an entry for each of
        the columns and then the intercept. The Hessian is for those rows, flattened.
        """
        cdef skp_int v
        places = np.full(self.settings.n_columns + 1, -1, np.intp)
        places[columns], places[len(places) - 1] = np.arange(len(columns)), len(columns)
        self.places, self.n_places = places, len(columns) + 1
        self.centre, self.centre_gradient = centre.ravel(), gradient.ravel()
        self.centre_loss, self.centre_hessian, self.descent = loss, hessian, 0
        self.step, self.present_gradient = np.empty((2, centre.size))
        for v in range(self.n_variables):
            self.variables[v].target = self.variables[v].value
        self._forget_hessian()
        self._move_to_targets()

    def expanded_gradient(self):
        """Return the expansion's gradient at the variables, shaped as in `expand`."""
        return np.array(self.present_gradient).reshape(self.n_outputs, self.n_places)
