# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""Many least-squares problems, each too small to pay for a step in Python."""

import numpy as np

from libc.math cimport INFINITY, fabs, sqrt

from .active_set cimport GramActiveSet, OrthogonalActiveSet
from .simd cimport skp_int

# A unit atom that lies closer than the root of this to the span of the others is left
# to the active set method, which can do without it.
cdef double MIN_PIVOT = 1e-8


cdef bint _solve_by_cholesky(
    const double* gram, double* L, double* x, skp_int k
) noexcept nogil:
    """Replace x by ``inv(gram) @ x``, unless a pivot is too small; say which."""
    cdef skp_int i, j, m
    cdef double value
    # The diagonal of L holds reciprocals.
    for j in range(k):
        for i in range(j, k):
            value = gram[i * k + j]
            for m in range(j):
                value -= L[i * k + m] * L[j * k + m]
            if i == j and not value > MIN_PIVOT:
                return False
            L[i * k + j] = 1 / sqrt(value) if i == j else value * L[j * k + j]
    for i in range(k):
        value = x[i]
        for m in range(i):
            value -= L[i * k + m] * x[m]
        x[i] = value * L[i * k + i]
    for i in range(k - 1, -1, -1):
        x[i] *= L[i * k + i]
        for m in range(i):
            x[m] -= x[i] * L[i * k + m]
    return True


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
    cdef double[:, ::1] L = np.empty((k, k))
    cdef bint is_free = span and max_atoms >= k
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
            if is_free and _solve_by_cholesky(&gram[0, 0], &L[0, 0], &residual[0], k):
                for i in range(k):
                    weights[row, i] = (start[i] + residual[i]) * scale[i] * unit
                continue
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
    off the squared distances is added to `gains`. Returns the most iterations. Under
    backward limits it runs to the optimum, and then drops atoms.
    """
    cdef skp_int k = atoms.shape[0], n = atoms.shape[1], row, i, j, nearest
    cdef skp_int max_iter = limits.max_iter, n_iter, longest = 0
    cdef bint is_started = starts is not None, is_recorded = gains is not None
    cdef const double* signal
    cdef const double* atom
    cdef double* point
    cdef double[:, ::1] lifted = np.ones((k, n + 1))
    cdef double[::1] residual = np.zeros(n + 1)
    forward = limits.of_pursuit(k)
    cdef bint is_backward = limits.backward
    cdef skp_int max_atoms = limits.max_atoms
    cdef OrthogonalActiveSet pursuit = OrthogonalActiveSet(
        lifted, k, forward.max_atoms, forward.greedy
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
            goal /= 1 + goal
            pursuit._start(
                &residual[0], &weights[row, 0], square, 0 if is_backward else goal
            )
            n_iter, unit = 0, 1 / (unit * total)
            while n_iter < max_iter and pursuit._step():
                # A squared distance d from the hull is d / (1 + d) from the cone.
                least = pursuit.rss / (1 - pursuit.rss)
                if is_recorded:
                    gains[n_iter] += (square - least) * unit * unit
                square, n_iter = least, n_iter + 1
            longest = max(longest, n_iter)
            pursuit.rss_goal = goal
            while is_backward and pursuit._step_back(max_atoms, &weights[row, 0]):
                pass
            if pursuit.interrupted:
                break
            total = 0
            for i in range(k):
                total += pursuit.weights[i]
            for i in range(k):
                weights[row, i] = pursuit.weights[i] / total
    pursuit._raise_interrupt()
    return longest
