# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""The losses of linear models, row by row, with their first two derivatives."""

import numpy as np
from scipy.special import xlogy

cimport cython
from libc.math cimport INFINITY, copysign, fabs

from .simd cimport SKP_LINE_DOUBLES, primitives, round_up

cdef enum:
    # The rows that the multinomial loss handles at a time, in the first-level cache.
    TILE = 256

# Beyond this logarithm, the square of a mean overflows.
cdef double MAX_LOG = 300
# A trace of curvature on the Huber loss's linear parts keeps the Hessian invertible.
cdef double LINEAR_CURVATURE = 1e-4


cdef class RowLoss:
    """A loss of the linear predictor `raw`. `targets` has a row for each output."""

    def __init__(self, targets):
        if type(self) is RowLoss:
            raise TypeError("RowLoss is abstract; each loss needs its own kernel.")
        self.targets = np.ascontiguousarray(targets, np.float64)
        self.n_outputs, self.n_rows = self.targets.shape[0], self.targets.shape[1]
        self.stride = round_up(self.n_rows, SKP_LINE_DOUBLES)
        self.min_intercept = -INFINITY

    cdef void _evaluate(self, Evaluation at, const double* weights) noexcept nogil:
        """Fill in each row's loss, the weighted gradient, and the curvature.

        Only the two methods below read the curvature, so a loss that overrides them
        may store there what it likes.
        """

    cdef void _hessian_product(
        self, const double* curvature, const double* weights, double* block
    ) noexcept nogil:
        """Multiply a change of the linear predictor by the Hessian, in place."""
        cdef skp_int i, _
        for _ in range(self.n_outputs):
            for i in range(self.n_rows):
                block[i] *= weights[i] * curvature[i]
            block, curvature = block + self.stride, curvature + self.stride

    cdef void _hessian_diagonal(
        self, const double* curvature, const double* weights, double* out
    ) noexcept nogil:
        cdef skp_int i
        for i in range(self.n_outputs * self.stride):
            out[i] = 1
        self._hessian_product(curvature, weights, out)

    def evaluate(self, raw, const double[::1] weights):
        """Return each row's loss, the weighted gradient, and the curvature."""
        blocks = np.zeros((4, self.n_outputs, self.stride))
        blocks[0, :, : self.n_rows] = raw
        cdef double[:, :, ::1] at = blocks
        self._evaluate(
            Evaluation(&at[0, 0, 0], &at[1, 0, 0], &at[2, 0, 0], &at[3, 0, 0]),
            &weights[0],
        )
        return blocks[3, 0, : self.n_rows], blocks[1, :, : self.n_rows], blocks[2]

    def hessian_product(
        self, const double[:, ::1] curvature, const double[::1] weights, changes
    ):
        """Multiply changes of shape (count, n_outputs, n_rows) by the Hessian."""
        result = np.zeros((len(changes), self.n_outputs, self.stride))
        result[..., : self.n_rows] = changes
        cdef double[:, :, ::1] blocks = result
        cdef skp_int j
        for j in range(blocks.shape[0]):
            self._hessian_product(&curvature[0, 0], &weights[0], &blocks[j, 0, 0])
        return result[..., : self.n_rows]


@cython.final
cdef class SquaredRows(RowLoss):
    """Half the squared error."""

    def __init__(self, targets):
        super().__init__(targets)
        self.is_quadratic = True

    cdef void _evaluate(self, Evaluation at, const double* weights) noexcept nogil:
        cdef const double* y
        cdef skp_int i, k
        cdef double error
        for i in range(self.n_rows):
            at.losses[i] = 0
        for k in range(self.n_outputs):
            y = &self.targets[k, 0]
            for i in range(self.n_rows):
                error = at.raw[i] - y[i]
                at.losses[i] += error * error / 2
                at.gradient[i] = weights[i] * error
            at.raw += self.stride
            at.gradient += self.stride

    cdef void _hessian_product(
        self, const double* curvature, const double* weights, double* block
    ) noexcept nogil:
        cdef skp_int i, k
        for k in range(self.n_outputs):
            for i in range(self.n_rows):
                block[k * self.stride + i] *= weights[i]


@cython.final
cdef class HuberRows(RowLoss):
    """The Huber loss, less the threshold times each target's change by winsorizing.

    Leaving out that constant keeps the digits which an extreme target would swamp.
    """

    cdef double threshold
    cdef const double[::1] winsorized

    def __init__(self, targets, threshold, winsorized):
        super().__init__(targets)
        self.threshold, self.winsorized = threshold, winsorized

    cdef void _evaluate(self, Evaluation at, const double* weights) noexcept nogil:
        cdef const double* y = &self.targets[0, 0]
        cdef const double* winsorized = &self.winsorized[0]
        cdef skp_int i
        cdef double error, clipped, excess, threshold = self.threshold
        for i in range(self.n_rows):
            error, excess = at.raw[i] - y[i], y[i] - winsorized[i]
            clipped = max(min(error, threshold), -threshold)
            at.gradient[i], at.curvature[i] = weights[i] * clipped, 1
            at.losses[i] = clipped * (error - clipped / 2) - threshold * fabs(excess)
            if clipped != error:
                at.curvature[i] = LINEAR_CURVATURE * clipped / error
                if clipped * excess < 0:
                    at.losses[i] = clipped * (at.raw[i] - winsorized[i] - clipped / 2)


@cython.final
cdef class PoissonRows(RowLoss):
    """Half the Poisson deviance, of predictions that are logarithms of means."""

    cdef const double[::1] constants

    def __init__(self, targets):
        super().__init__(targets)
        self.constants = xlogy(targets[0], targets[0]) - targets[0]

    cdef void _evaluate(self, Evaluation at, const double* weights) noexcept nogil:
        cdef const double* y = &self.targets[0, 0]
        cdef const double* constants = &self.constants[0]
        cdef double* means = at.curvature
        cdef skp_int i
        for i in range(self.stride):
            means[i] = min(at.raw[i], MAX_LOG)
        primitives().exponentials(means, self.stride)
        for i in range(self.n_rows):
            at.losses[i] = means[i] - y[i] * min(at.raw[i], MAX_LOG)
            at.losses[i] += constants[i]
            at.gradient[i] = weights[i] * (means[i] - y[i])
            if at.raw[i] > MAX_LOG and weights[i] > 0:
                at.losses[i] = INFINITY


@cython.final
cdef class GammaRows(RowLoss):
    """Half the Gamma deviance. Both targets and predictions are logarithms."""

    cdef void _evaluate(self, Evaluation at, const double* weights) noexcept nogil:
        cdef const double* logs = &self.targets[0, 0]
        cdef double* ratios = at.curvature
        cdef skp_int i
        for i in range(self.stride):
            ratios[i] = min(logs[i] - at.raw[i], MAX_LOG) if i < self.n_rows else 0
        primitives().exponentials(ratios, self.stride)
        for i in range(self.n_rows):
            at.losses[i] = ratios[i] - 1 - (logs[i] - at.raw[i])
            at.gradient[i] = weights[i] * (1 - ratios[i])
            if logs[i] - at.raw[i] > MAX_LOG and weights[i] > 0:
                at.losses[i] = INFINITY


@cython.final
cdef class DivergenceRows(RowLoss):
    """The Kullback-Leibler divergence, of predictions that are the means themselves.

    A fraction `floor` of each count is added to its mean, which keeps the loss finite.
    """

    cdef double floor

    def __init__(self, targets, floor):
        super().__init__(targets)
        self.floor, self.min_intercept = floor, 0

    cdef void _evaluate(self, Evaluation at, const double* weights) noexcept nogil:
        cdef const double* y = &self.targets[0, 0]
        cdef double* ratios = at.curvature
        cdef skp_int i
        cdef double mean
        for i in range(self.stride):
            ratios[i] = 1
            if i < self.n_rows and y[i] > 0:
                ratios[i] = max(at.raw[i], 0) / y[i] + self.floor
            at.losses[i] = ratios[i]
        primitives().logarithms(at.losses, self.stride)
        for i in range(self.n_rows):
            if y[i] > 0:
                mean = ratios[i] * y[i]
                at.losses[i] = y[i] * (ratios[i] - 1 - at.losses[i])
                at.gradient[i] = weights[i] * (1 - 1 / ratios[i])
                at.curvature[i] = 1 / (ratios[i] * mean)
            else:
                at.losses[i], at.gradient[i] = at.raw[i], weights[i]
                at.curvature[i] = 0


@cython.final
cdef class LogisticRows(RowLoss):
    """The log loss of targets 0 and 1, for predictions that are log-odds."""

    cdef void _evaluate(self, Evaluation at, const double* weights) noexcept nogil:
        cdef const double* y = &self.targets[0, 0]
        cdef const double* x = at.raw
        cdef double* odds = at.losses
        cdef skp_int i
        cdef double likelier, predicted, unlikelier
        for i in range(self.stride):
            odds[i] = -fabs(x[i])
        primitives().exponentials(odds, self.stride)
        for i in range(self.n_rows):
            likelier = 1 / (1 + odds[i])
            at.curvature[i] = odds[i] * likelier * likelier
            # Measured from the likelier class, a small gradient keeps its digits.
            predicted = 0.5 + copysign(0.5, x[i])
            unlikelier = copysign(odds[i] * likelier, x[i])
            at.gradient[i] = weights[i] * (predicted - y[i] - unlikelier)
        primitives().logarithms_of_one_plus(odds, self.stride)
        for i in range(self.n_rows):
            at.losses[i] += (fabs(x[i]) + x[i]) / 2 - y[i] * x[i]


@cython.final
cdef class MultinomialRows(RowLoss):
    """The log loss of class scores. The targets are indicators of the classes.

    Its curvature holds the probabilities.
    """

    cdef void _evaluate(self, Evaluation at, const double* weights) noexcept nogil:
        cdef skp_int tile
        for tile in range(round_up(self.n_rows, TILE) // TILE):
            self._evaluate_tile(at, weights + tile * TILE, tile * TILE)

    cdef void _evaluate_tile(
        self, Evaluation at, const double* weights, skp_int first
    ) noexcept nogil:
        cdef skp_int i, k, n = min(TILE, self.n_rows - first)
        cdef skp_int padded = min(TILE, self.stride - first)
        cdef double largest[TILE]
        cdef double own[TILE]
        cdef double own_score[TILE]
        cdef double others[TILE]
        cdef double* losses = at.losses + first
        cdef const double* raw
        cdef const double* y
        cdef double* p
        cdef double* gradient
        for i in range(padded):
            largest[i], own[i], own_score[i], others[i] = -INFINITY, 0, 0, 0
        for k in range(self.n_outputs):
            raw = at.raw + k * self.stride + first
            for i in range(padded):
                largest[i] = max(largest[i], raw[i])
        for k in range(self.n_outputs):
            raw, y = at.raw + k * self.stride + first, &self.targets[k, first]
            p = at.curvature + k * self.stride + first
            for i in range(padded):
                p[i] = raw[i] - largest[i]
            for i in range(n):
                own_score[i] += y[i] * p[i]
            primitives().exponentials(p, padded)
            # With the own class apart, the loss of a confident row keeps its digits.
            for i in range(n):
                own[i] += y[i] * p[i]
                others[i] += (1 - y[i]) * p[i]
        for i in range(padded):
            losses[i] = others[i] + (own[i] - 1) if i < n else 0
        primitives().logarithms_of_one_plus(losses, padded)
        for i in range(n):
            losses[i] -= own_score[i]
            own[i] = 1 / (own[i] + others[i])
            others[i] *= own[i]
        for k in range(self.n_outputs):
            p, y = at.curvature + k * self.stride + first, &self.targets[k, first]
            gradient = at.gradient + k * self.stride + first
            for i in range(n):
                p[i] *= own[i]
                gradient[i] = weights[i] * ((1 - y[i]) * p[i] - y[i] * others[i])

    cdef void _hessian_product(
        self, const double* curvature, const double* weights, double* block
    ) noexcept nogil:
        cdef skp_int tile, first, i, k, n
        cdef double mean[TILE]
        cdef const double* p
        cdef double* change
        for tile in range(round_up(self.n_rows, TILE) // TILE):
            first = tile * TILE
            n = min(TILE, self.n_rows - first)
            for i in range(n):
                mean[i] = 0
            for k in range(self.n_outputs):
                p = curvature + k * self.stride + first
                change = block + k * self.stride + first
                for i in range(n):
                    mean[i] += p[i] * change[i]
            for k in range(self.n_outputs):
                p = curvature + k * self.stride + first
                change = block + k * self.stride + first
                for i in range(n):
                    change[i] = weights[first + i] * p[i] * (change[i] - mean[i])

    cdef void _hessian_diagonal(
        self, const double* curvature, const double* weights, double* out
    ) noexcept nogil:
        cdef skp_int i, _
        for _ in range(self.n_outputs):
            for i in range(self.n_rows):
                out[i] = weights[i] * curvature[i] * (1 - curvature[i])
            out, curvature = out + self.stride, curvature + self.stride
