# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""Cox's partial likelihood and its derivatives, by passes over the rows in time order.

Of d events at one time, Efron's k-th is set against the risk set less k / d of them.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, NAN, log
from libc.stdlib cimport free, malloc

from .row_losses cimport Evaluation, RowLoss
from .simd cimport primitives, skp_int

# A risk below the exponential of this, beside the largest, counts as that.
cdef double MIN_LOG = -300


cdef struct Step:
    # What one time adds to the cumulative hazard of the rows that go on, and of its own
    # events; the same for the derivative along a change; and its mean log risk set.
    double hazard, own_hazard, change, own_change, log_risk


@cython.final
cdef class CoxRows(RowLoss):
    """An event's loss is the logarithm of the total risk at its time over its own.

    The curvature holds each row's risk. A row without weight is in no risk set.
    """

    cdef const skp_int[::1] order, starts
    cdef const unsigned char[::1] is_event
    cdef skp_int n_times
    cdef object times

    def __init__(self, times, events):
        super().__init__(times[None])
        self.order, self.is_event = np.argsort(times), events.astype(np.uint8)
        self.times, counts = np.unique(times, return_counts=True)
        self.starts = np.append(0, counts.cumsum()).astype(np.intp)
        self.n_times = len(counts)

    cdef double _risks(
        self, const double* raw, const double* weights, double* out
    ) noexcept nogil:
        """Write the risks over the largest; return the logarithm of that."""
        cdef skp_int i
        cdef double largest = -INFINITY
        for i in range(self.n_rows):
            if weights[i] > 0:
                largest = max(largest, raw[i])
        for i in range(self.stride):
            out[i] = min(max(raw[i] - largest, MIN_LOG), 0) if i < self.n_rows else 0
        primitives().exponentials(out, self.stride)
        return largest

    cdef Step* _steps(
        self, const double* risks, const double* weights, const double* change
    ) noexcept nogil:
        """Return a step for each time, to be freed; or NULL if there is no memory."""
        cdef Step* steps = <Step*>malloc(self.n_times * sizeof(Step))
        cdef skp_int time, e, i, k, count
        cdef double later = 0, later_change = 0, tied, tied_change, weight
        cdef double risk, moved, left, inverse, mean
        cdef Step step
        for time in range(self.n_times - 1 if steps else -1, -1, -1):
            count, weight, tied, tied_change = 0, 0, 0, 0
            for e in range(self.starts[time], self.starts[time + 1]):
                i = self.order[e]
                risk = weights[i] * risks[i]
                moved = risk * change[i] if change else 0
                if self.is_event[i] and weights[i] > 0:
                    count, weight = count + 1, weight + weights[i]
                    tied, tied_change = tied + risk, tied_change + moved
                else:
                    later, later_change = later + risk, later_change + moved
            step = Step(0, 0, 0, 0, 0)
            for k in range(count):
                left = 1 - <double>k / count
                inverse = 1 / (later + left * tied)
                mean = (later_change + left * tied_change) * inverse
                inverse *= weight / count
                step.hazard += inverse
                step.own_hazard += left * inverse
                step.change += inverse * mean
                step.own_change += left * inverse * mean
                if not change:
                    step.log_risk -= log(inverse) / count
            later, later_change = later + tied, later_change + tied_change
            steps[time] = step
        return steps

    cdef void _evaluate(self, Evaluation at, const double* weights) noexcept nogil:
        cdef double largest = self._risks(at.raw, weights, at.curvature), hazard = 0
        cdef Step* steps = self._steps(at.curvature, weights, NULL)
        cdef skp_int time, e, i
        for i in range(0 if steps else self.n_rows):
            at.losses[i] = NAN
        for time in range(self.n_times if steps else 0):
            for e in range(self.starts[time], self.starts[time + 1]):
                i = self.order[e]
                if self.is_event[i] and weights[i] > 0:
                    at.losses[i] = steps[time].log_risk - (at.raw[i] - largest)
                    at.gradient[i] = at.curvature[i] * (hazard + steps[time].own_hazard)
                    at.gradient[i] -= 1
                else:
                    at.losses[i] = 0
                    at.gradient[i] = at.curvature[i] * (hazard + steps[time].hazard)
                at.gradient[i] *= weights[i]
            hazard += steps[time].hazard
        free(steps)

    cdef void _multiply(
        self, const double* risks, const double* weights, double* block, double coupling
    ) noexcept nogil:
        """The Hessian is a diagonal less a coupling, which is left out if that is 0."""
        cdef Step* steps = self._steps(risks, weights, block)
        cdef skp_int time, e, i
        cdef double hazard = 0, change = 0, own, own_change
        for time in range(self.n_times if steps else 0):
            for e in range(self.starts[time], self.starts[time + 1]):
                i = self.order[e]
                own, own_change = steps[time].hazard, steps[time].change
                if self.is_event[i]:
                    own, own_change = steps[time].own_hazard, steps[time].own_change
                block[i] = (hazard + own) * block[i] - coupling * (change + own_change)
                block[i] *= weights[i] * risks[i]
            hazard, change = hazard + steps[time].hazard, change + steps[time].change
        free(steps)

    cdef void _hessian_product(
        self, const double* curvature, const double* weights, double* block
    ) noexcept nogil:
        self._multiply(curvature, weights, block, 1)

    cdef void _hessian_diagonal(
        self, const double* curvature, const double* weights, double* out
    ) noexcept nogil:
        cdef skp_int i
        for i in range(self.stride):
            out[i] = 1
        self._multiply(curvature, weights, out, 0)

    def log_cumulative_hazard(self, const double[::1] raw, const double[::1] weights):
        """Return the distinct times, and at each the value for a score of zero."""
        cdef double[::1] risks = np.empty(self.stride), hazards = np.empty(self.n_times)
        cdef double largest = self._risks(&raw[0], &weights[0], &risks[0])
        cdef Step* steps = self._steps(&risks[0], &weights[0], NULL)
        cdef skp_int time
        if not steps:
            raise MemoryError
        for time in range(self.n_times):
            hazards[time] = steps[time].hazard
        free(steps)
        with np.errstate(divide="ignore"):
            return self.times, np.log(np.cumsum(hazards)) - largest
