# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""Least-squares problems that are too small to pay for any step in Python."""

import numpy as np

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.math cimport INFINITY, fabs, sqrt

from .active_set cimport GramActiveSet, OrthogonalActiveSet
from .simd cimport primitives, skp_int

cdef enum:
    # The rows that are transposed at a time, so that they stay in the nearest cache.
    TRANSPOSED_ROWS = 16

# Beyond these, a sum of squares has overflowed or lost digits to underflow.
cdef double MIN_SQUARES = 1e-280
cdef double MAX_SQUARES = 1e280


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
):
    """Set each row of weights to the point of the simplex that best gives its signal.

    With the signal as the origin and a coordinate of 1 appended to the atoms, the point
    of their cone nearest to (0, 1) is a multiple of the point of their hull nearest to
    the signal. Pursuit over that cone is fully corrective Frank-Wolfe.
    """
    cdef skp_int k = atoms.shape[0], n = atoms.shape[1], row, i, j, nearest
    cdef skp_int max_iter = limits.max_iter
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
                for j in range(n):
                    lifted[i, j] = (atoms[i, j] - signals[row, j]) * unit
                square = pursuit.simd.dot(&lifted[i, 0], &lifted[i, 0], n)
                total = max(total, square)
                if square < least:
                    nearest, least = i, square
            total = 1 / sqrt(total) if total > 0 else 1
            for i in range(k):
                weights[row, i] = i == nearest
                for j in range(n):
                    lifted[i, j] *= total
            for j in range(n):
                residual[j] = -lifted[nearest, j]
            square = pursuit.simd.dot(&residual[0], &residual[0], n)
            goal = min(tol * unit * total, 2.0) ** 2
            pursuit._start(&residual[0], &weights[row, 0], square, goal / (1 + goal))
            pursuit._run(max_iter)
            if pursuit.interrupted:
                break
            total = 0
            for i in range(k):
                total += pursuit.weights[i]
            for i in range(k):
                weights[row, i] = pursuit.weights[i] / total
    pursuit._raise_interrupt()


cdef double _normalize(double* vector, skp_int n) noexcept nogil:
    """Scale to unit norm. Return the norm, or -1 if it is extreme or not finite."""
    cdef skp_int i
    cdef double squares = primitives().dot(vector, vector, n)
    if not MIN_SQUARES < squares < MAX_SQUARES:
        for i in range(n):
            if vector[i] != 0:
                return -1
        return 0
    cdef double norm = sqrt(squares), scale = 1 / norm
    for i in range(n):
        vector[i] *= scale
    return norm


cdef bint _unit_columns(
    const double[:, :] A, double* atoms, double* norms
) noexcept nogil:
    """Write the columns of A as rows of unit norm; say whether that was safe."""
    cdef skp_int m = A.shape[0], i, j, first = 0
    cdef skp_int depth = m if A.strides[0] == sizeof(double) else TRANSPOSED_ROWS
    while first < m:
        for j in range(A.shape[1]):
            for i in range(first, min(first + depth, m)):
                atoms[j * m + i] = A[i, j]
        first += depth
    for j in range(A.shape[1]):
        norms[j] = _normalize(atoms + j * m, m)
        if norms[j] < 0:
            return False
    return True


def solve_cone(const double[:, :] A, const double[:] b):
    """Return the ``x >= 0`` that minimizes ``||A @ x - b||``, and that norm.

    Returns None where the numbers are extreme or not finite, or rounding makes the
    pursuit cycle. A must not be empty, and b must have one entry for each of its rows.
    """
    cdef skp_int m = A.shape[0], k = A.shape[1], i, limit = 30 * k + 1000
    cdef OrthogonalActiveSet pursuit = OrthogonalActiveSet.__new__(OrthogonalActiveSet)
    result = np.zeros(k)
    cdef double[::1] x = result
    cdef double* atoms = <double*>PyMem_Malloc((k * m + m + k) * sizeof(double))
    if atoms == NULL:
        raise MemoryError
    cdef double* target = atoms + k * m
    cdef double* norms = target + m
    cdef double norm, rss = -1
    try:
        pursuit.atoms, pursuit.n_atoms, pursuit.width = atoms, k, m
        pursuit._prepare(k, k + 1, False, False)
        with nogil:
            for i in range(m):
                target[i] = b[i]
            norm = _normalize(target, m)
            if norm >= 0 and _unit_columns(A, atoms, norms):
                pursuit._start(target, &x[0], norm > 0, 0)
                if pursuit._run(limit) < limit:
                    pursuit.simd.subtract_rows(
                        target, m, atoms, m, NULL, pursuit.weights, k
                    )
                    rss = pursuit.simd.dot(target, target, m)
                for i in range(k):
                    if pursuit.weights[i]:
                        x[i] = pursuit.weights[i] * norm / norms[i]
    finally:
        PyMem_Free(atoms)
    pursuit._raise_interrupt()
    return None if rss < 0 else (result, sqrt(rss) * norm)
