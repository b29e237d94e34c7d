# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""Many least-squares problems, each too small to pay for a step in Python."""

import numpy as np

from libc.math cimport INFINITY, fabs, sqrt

from .active_set cimport GramActiveSet, OrthogonalActiveSet
from .simd cimport skp_int


def solve_each(
    const double[:, :, :] grams,
    const double[:, :] targets,
    double[:, ::1] weights,
    skp_int max_atoms,
    bint span,
):
    """Minimize ``w @ G @ w - 2 * t @ w`` for each Gram matrix and target, in place.

    The atoms need not have unit norm. One of norm zero gets weight zero.
    """
    cdef skp_int k = weights.shape[1], row, i, j
    cdef double[:, ::1] gram = np.empty((k, k)), work = np.empty((3, k))
    cdef double[::1] scale = work[0], residual = work[1], start = work[2]
    cdef GramActiveSet pursuit = GramActiveSet(gram, k, max_atoms, max_atoms < k, span)
    cdef double unit
    with nogil:
        for row in range(weights.shape[0]):
            if pursuit.interrupted:
                break
            unit = 1e-300
            for i in range(k):
                scale[i] = 1 / sqrt(grams[row, i, i]) if grams[row, i, i] > 0 else 0
                unit = max(unit, fabs(targets[row, i] * scale[i]))
            for i in range(k):
                start[i] = weights[row, i] / scale[i] / unit if scale[i] else 0
                # A start that dwarfs the target would leave only rounding error.
                start[i] = start[i] if fabs(start[i]) < 1e4 else 0
                for j in range(k):
                    gram[i, j] = grams[row, i, j] * scale[i] * scale[j]
            for i in range(k):
                residual[i] = targets[row, i] * scale[i] / unit
                residual[i] -= pursuit.simd.dot(&gram[i, 0], &start[0], k)
            pursuit._start(&residual[0], &start[0], INFINITY, 0)
            pursuit._run(30 * k + 100)
            for i in range(k):
                weights[row, i] = pursuit.weights[i] * scale[i] * unit
    pursuit._raise_interrupt()


def solve_hull(
    const double[:, ::1] atoms,
    const double[:, ::1] signals,
    double[:, ::1] weights,
    limits,
    const skp_int[::1] starts=None,
    double[::1] gains=None,
):
    """Set each row of weights to the point of the simplex that best gives its signal.

    With the signal as the origin and a coordinate of 1 appended to the atoms, the point
    of their cone nearest to (0, 1) is a multiple of the point of their hull nearest to
    the signal. Pursuit over that cone is fully corrective Frank-Wolfe.

    It begins at the nearest atom, or at those of `starts`. What each iteration takes
    off the squared distances is added to `gains`. Returns the most iterations.
    """
    cdef skp_int k = atoms.shape[0], n = atoms.shape[1], row, i, j, nearest
    cdef skp_int max_iter = limits.max_iter, n_iter, longest = 0
    cdef bint is_started = starts is not None, is_recorded = gains is not None
    cdef const double* signal
    cdef const double* atom
    cdef double* point
    cdef double[:, ::1] lifted = np.ones((k, n + 1))
    cdef double[::1] residual = np.zeros(n + 1)
    cdef OrthogonalActiveSet pursuit = OrthogonalActiveSet(
        lifted, k, limits.max_atoms, limits.greedy
    )
    cdef double unit, square, least, goal, total, tol = limits.residual_tol
    cdef double largest = np.abs(atoms).max()
    with nogil:
        for row in range(signals.shape[0]):
            # Scale by a bound first, so that the squares cannot overflow.
            unit, nearest, least, total = largest, 0, INFINITY, 0
            for j in range(n):
                unit = max(unit, fabs(signals[row, j]))
            unit = 1 / max(unit, 1e-300)
            for i in range(k):
                point, atom, signal = &lifted[i, 0], &atoms[i, 0], &signals[row, 0]
                for j in range(n):
                    point[j] = (atom[j] - signal[j]) * unit
                square = pursuit.simd.dot(&lifted[i, 0], &lifted[i, 0], n)
                total = max(total, square)
                if square < least:
                    nearest, least = i, square
            total = 1 / sqrt(total) if total > 0 else 1
            if is_started:
                nearest = starts[row]
            for i in range(k):
                weights[row, i], point = i == nearest, &lifted[i, 0]
                for j in range(n):
                    point[j] *= total
            for j in range(n):
                residual[j] = -lifted[nearest, j]
            square = pursuit.simd.dot(&residual[0], &residual[0], n)
            goal = min(tol * unit * total, 2.0) ** 2
            pursuit._start(&residual[0], &weights[row, 0], square, goal / (1 + goal))
            n_iter, unit = 0, 1 / (unit * total)
            while n_iter < max_iter and pursuit._step():
                # A squared distance d from the hull is d / (1 + d) from the cone.
                least = pursuit.rss / (1 - pursuit.rss)
                if is_recorded:
                    gains[n_iter] += (square - least) * unit * unit
                square, n_iter = least, n_iter + 1
            longest = max(longest, n_iter)
            if pursuit.interrupted:
                break
            total = 0
            for i in range(k):
                total += pursuit.weights[i]
            for i in range(k):
                weights[row, i] = pursuit.weights[i] / total
    pursuit._raise_interrupt()
    return longest
