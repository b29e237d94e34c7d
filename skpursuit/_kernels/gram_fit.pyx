# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""Forward selection for least squares, from the Gram matrix alone."""

import numpy as np

cimport cython

from .column_pool cimport ColumnPool
from .forward cimport ColumnSettings, ForwardFit
from .quadratic_model cimport Variable
from .simd cimport skp_int


@cython.final
cdef class GramFit(ForwardFit):
    """Half the weighted squared error of one target.

    Parameters
    ----------
    gram : ndarray of shape (n_columns + 2, n_columns + 2)
        The weighted Gram matrix of the columns, a column of ones, and the target.
    settings : ColumnSettings
    intercept : ndarray of shape (1,) or None
        The intercept to start from, or None to fit none.
    """

    cdef const double[:, ::1] gram
    # The loss's gradient along every column of the Gram matrix.
    cdef double[::1] full_gradient

    def __init__(self, gram, ColumnSettings settings, intercept):
        self.gram, self.full_gradient = gram, np.negative(gram[len(gram) - 1])
        self._begin(settings, 1, intercept, -np.inf)
        self._move_to_targets()

    cdef inline double _scale(self, Variable* v) noexcept nogil:
        return self.settings.directions[0, v.column] if v.output < 0 else v.scale

    cdef int _column_gradient(
        self, const skp_int* columns, skp_int count, double* out
    ) except -1 nogil:
        cdef skp_int j
        for j in range(count):
            out[j] = self.full_gradient[columns[j]]
        return 0

    cdef int _hessian_row(self, skp_int u, double* out) except -1 nogil:
        cdef const double* row = &self.gram[self.variables[u].column, 0]
        cdef double scale = self._scale(&self.variables[u])
        cdef skp_int v
        for v in range(u + 1):
            out[v] = row[self.variables[v].column] * self._scale(&self.variables[v])
            out[v] *= scale
        return 0

    cdef int _move_to_targets(self) except -1 nogil:
        cdef skp_int v, m = self.n_variables, width = self.gram.shape[0]
        cdef Variable* variable
        for v in range(m):
            variable = &self.variables[v]
            self.indices[v] = variable.column
            self.scratch[v] = (variable.value - variable.target) * self._scale(variable)
            variable.value = variable.target
        self.simd.subtract_rows(
            &self.full_gradient[0], width, &self.gram[0, 0], width, self.indices,
            self.scratch, m,
        )
        # The residual is the columns' combination less the target, so its squared norm
        # is the same combination of its inner products with them.
        cdef double squares = -self.full_gradient[width - 1]
        for v in range(m):
            variable = &self.variables[v]
            squares += (
                variable.value * self._scale(variable)
                * self.full_gradient[variable.column]
            )
        self.loss = max(squares, 0) / 2
        self._update_objective()
        return self._count_work(<double>m * width)

    cdef int _optimize(self, double rtol) except -1 nogil:
        cdef skp_int v
        cdef Variable* variable
        for v in range(self.n_variables):
            variable = &self.variables[v]
            self.gradient[v] = (
                self.full_gradient[variable.column] * self._scale(variable)
                + self.ridge * variable.penalty_factor * variable.value
            )
        if self._minimize_model() > 0:
            self._move_to_targets()
        return 0

    def column_gradient(self):
        """Return the loss's gradient along the columns, as a row."""
        return np.array(self.full_gradient[: self.settings.n_columns])[None]

    def row_losses(self, ColumnPool pool, const double[::1] y, double[::1] out):
        """Write the loss of each row of some other columns, with the targets y."""
        cdef skp_int i, v
        with nogil:
            for v in range(self.n_variables):
                self.indices[v] = self.variables[v].column
                self.scratch[v] = self.variables[v].value * self._scale(
                    &self.variables[v]
                )
            pool.combine(self.indices, self.n_variables, self.scratch, &out[0])
            for i in range(out.shape[0]):
                out[i] = (out[i] - y[i]) * (out[i] - y[i]) / 2
