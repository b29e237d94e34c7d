# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""The losses of linear models, row by row, with their first two derivatives."""

import numpy as np
from scipy.special import xlogy

cimport cython
from libc.math cimport INFINITY, copysign, fabs

from .simd cimport SKP_LINE_DOUBLES, primitives, round_up

# Beyond this logarithm, the square of a Poisson mean overflows.
cdef double MAX_LOG = 300
# A trace of curvature on the Huber loss's linear parts keeps the Hessian invertible.
cdef double LINEAR_CURVATURE = 1e-4


cdef class RowLoss:
    """Half the squared error. `targets` has a row for each output."""

    def __init__(self, targets):
        self.targets = np.ascontiguousarray(targets, np.float64)
        self.n_outputs, self.n_rows = self.targets.shape[0], self.targets.shape[1]
        self.stride = round_up(self.n_rows, SKP_LINE_DOUBLES)
        self.least_intercept = -INFINITY

    cdef void evaluate(self, Evaluation at, const double* weights) noexcept nogil:
        """Fill in each row's loss, its weighted slopes, and what `bend` needs."""
        cdef const double* y = &self.targets[0, 0]
        cdef skp_int i
        cdef double error
        for i in range(self.n_rows):
            error = at.predictions[i] - y[i]
            at.losses[i], at.slopes[i] = error * error / 2, weights[i] * error
            at.curvatures[i] = 1

    cdef void bend(
        self,
        const double* curvatures,
        const double* weights,
        const double* direction,
        double* out,
    ) noexcept nogil:
        """Set out to each row's weighted Hessian times one direction of the outputs."""
        cdef skp_int i
        cdef double length = direction[0]
        for i in range(self.n_rows):
            out[i] = weights[i] * curvatures[i] * length


@cython.final
cdef class HuberRows(RowLoss):
    """The Huber loss, less the threshold times each target's distance from `near`.

    Leaving out that constant keeps the digits which a wild target would swamp.
    """

    cdef double threshold
    cdef const double[::1] near

    def __init__(self, targets, threshold, near):
        super().__init__(targets)
        self.threshold, self.near = threshold, near

    cdef void evaluate(self, Evaluation at, const double* weights) noexcept nogil:
        cdef const double* y = &self.targets[0, 0]
        cdef const double* near = &self.near[0]
        cdef skp_int i
        cdef double error, slope, excess, threshold = self.threshold
        for i in range(self.n_rows):
            error, excess = at.predictions[i] - y[i], y[i] - near[i]
            slope = max(min(error, threshold), -threshold)
            at.slopes[i], at.curvatures[i] = weights[i] * slope, 1
            at.losses[i] = slope * (error - slope / 2) - threshold * fabs(excess)
            if slope != error:
                at.curvatures[i] = LINEAR_CURVATURE * slope / error
                if slope * excess < 0:
                    at.losses[i] = slope * (at.predictions[i] - near[i] - slope / 2)


@cython.final
cdef class PoissonRows(RowLoss):
    """Half the Poisson deviance, of predictions that are logarithms of means."""

    cdef const double[::1] constants

    def __init__(self, targets):
        super().__init__(targets)
        self.constants = xlogy(targets[0], targets[0]) - targets[0]

    cdef void evaluate(self, Evaluation at, const double* weights) noexcept nogil:
        cdef const double* y = &self.targets[0, 0]
        cdef const double* constants = &self.constants[0]
        cdef double* means = at.curvatures
        cdef skp_int i
        for i in range(self.stride):
            means[i] = min(at.predictions[i], MAX_LOG)
        primitives().exponentials(means, self.stride)
        for i in range(self.n_rows):
            at.losses[i] = means[i] - y[i] * min(at.predictions[i], MAX_LOG)
            at.losses[i] += constants[i]
            at.slopes[i] = weights[i] * (means[i] - y[i])
            if at.predictions[i] > MAX_LOG and weights[i] > 0:
                at.losses[i] = INFINITY


@cython.final
cdef class DivergenceRows(RowLoss):
    """The Kullback-Leibler divergence, of predictions that are the means themselves.

    A share `floor` of each count is added to its mean, which keeps the loss finite.
    """

    cdef double floor

    def __init__(self, targets, floor):
        super().__init__(targets)
        self.floor, self.least_intercept = floor, 0

    cdef void evaluate(self, Evaluation at, const double* weights) noexcept nogil:
        cdef const double* y = &self.targets[0, 0]
        cdef double* ratios = at.curvatures
        cdef skp_int i
        cdef double mean
        for i in range(self.stride):
            ratios[i] = 1
            if i < self.n_rows and y[i] > 0:
                ratios[i] = max(at.predictions[i], 0) / y[i] + self.floor
            at.losses[i] = ratios[i]
        primitives().logarithms(at.losses, self.stride)
        for i in range(self.n_rows):
            if y[i] > 0:
                mean = ratios[i] * y[i]
                at.losses[i] = y[i] * (ratios[i] - 1 - at.losses[i])
                at.slopes[i] = weights[i] * (1 - 1 / ratios[i])
                at.curvatures[i] = 1 / (ratios[i] * mean)
            else:
                at.losses[i], at.slopes[i] = at.predictions[i], weights[i]
                at.curvatures[i] = 0


@cython.final
cdef class LogisticRows(RowLoss):
    """The log loss of targets 0 and 1, for predictions that are log-odds."""

    cdef void evaluate(self, Evaluation at, const double* weights) noexcept nogil:
        cdef const double* y = &self.targets[0, 0]
        cdef const double* x = at.predictions
        cdef double* odds = at.losses
        cdef skp_int i
        cdef double likelier, side, doubt
        for i in range(self.stride):
            odds[i] = -fabs(x[i])
        primitives().exponentials(odds, self.stride)
        for i in range(self.n_rows):
            likelier = 1 / (1 + odds[i])
            at.curvatures[i] = odds[i] * likelier * likelier
            # Measured from the likelier class, a small slope keeps its digits.
            side = 0.5 + copysign(0.5, x[i])
            doubt = copysign(odds[i] * likelier, x[i])
            at.slopes[i] = weights[i] * (side - y[i] - doubt)
        primitives().logarithms_of_one_plus(odds, self.stride)
        for i in range(self.n_rows):
            at.losses[i] += (fabs(x[i]) + x[i]) / 2 - y[i] * x[i]


@cython.final
cdef class MultinomialRows(RowLoss):
    """The log loss of class scores. The targets are indicators of the classes."""

    cdef const skp_int[::1] labels

    def __init__(self, targets):
        super().__init__(targets)
        self.labels = targets.argmax(axis=0).astype(np.intp)

    cdef void evaluate(self, Evaluation at, const double* weights) noexcept nogil:
        cdef skp_int i, k, own, n = self.n_rows, stride = self.stride
        cdef double* chances = at.curvatures
        cdef double top, others, share
        for i in range(n):
            top = at.predictions[i]
            for k in range(1, self.n_outputs):
                top = max(top, at.predictions[k * stride + i])
            for k in range(self.n_outputs):
                chances[k * stride + i] = at.predictions[k * stride + i] - top
            # The slopes have room for the own class's score until the end.
            at.slopes[i] = chances[self.labels[i] * stride + i]
        for k in range(self.n_outputs):
            for i in range(n, stride):
                chances[k * stride + i] = 0
        primitives().exponentials(chances, self.n_outputs * stride)
        for i in range(n):
            own = self.labels[i] * stride + i
            # With the own class apart, the loss of a confident row keeps its digits.
            share, chances[own], others = chances[own], 0, 0
            for k in range(self.n_outputs):
                others += chances[k * stride + i]
            at.losses[i], chances[own] = others + (share - 1), share
            share = 1 / (others + share)
            for k in range(self.n_outputs):
                chances[k * stride + i] *= share
        primitives().logarithms_of_one_plus(at.losses, stride)
        for i in range(n):
            at.losses[i] -= at.slopes[i]
            own, others = self.labels[i] * stride + i, 0
            for k in range(self.n_outputs):
                at.slopes[k * stride + i] = weights[i] * chances[k * stride + i]
            at.slopes[own] = 0
            for k in range(self.n_outputs):
                others += at.slopes[k * stride + i]
            at.slopes[own] = -others

    cdef void bend(
        self,
        const double* curvatures,
        const double* weights,
        const double* direction,
        double* out,
    ) noexcept nogil:
        cdef skp_int i, k, n = self.n_rows
        cdef const double* chances
        cdef double* target
        cdef double length
        # The first row holds the mean of the direction, so it is overwritten last.
        for i in range(n):
            out[i] = 0
        for k in range(self.n_outputs):
            chances, length = curvatures + k * self.stride, direction[k]
            for i in range(n if length else 0):
                out[i] += length * chances[i]
        for k in range(self.n_outputs - 1, -1, -1):
            chances, target = curvatures + k * self.stride, out + k * self.stride
            length = direction[k]
            for i in range(n):
                target[i] = weights[i] * chances[i] * (length - out[i])
