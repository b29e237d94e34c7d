# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""Block principal pivoting, to finish non-negative codes whose support is near."""

import numpy as np

from libc.math cimport fabs

from .simd cimport skp_int


cdef inline double _dot(const double* x, const double* y, skp_int n) noexcept nogil:
    # The vectors are too short to pay for the call of a primitive.
    cdef double even = 0, odd = 0
    cdef skp_int i
    for i in range(0, n - 1, 2):
        even += x[i] * y[i]
        odd += x[i + 1] * y[i + 1]
    return even + odd + (x[n - 1] * y[n - 1] if n & 1 else 0)


cdef void _solve_on_support(
    const double* gram,
    skp_int k,
    const skp_int* support,
    skp_int size,
    const double* target,
    double* work,
    double* x,
) noexcept nogil:
    """Factor the support's Gram matrix as ``L D L.T``, and solve for x."""
    cdef double* inverse_pivots = work
    cdef double* scaled = work + k
    cdef double* L = work + 2 * k
    cdef const double* row
    cdef skp_int a, b
    for a in range(size):
        row = gram + support[a] * k
        for b in range(a):
            scaled[b] = row[support[b]] - _dot(scaled, L + b * k, b)
            L[a * k + b] = scaled[b] * inverse_pivots[b]
        inverse_pivots[a] = 1 / (row[support[a]] - _dot(scaled, L + a * k, a))
        x[a] = target[support[a]] - _dot(L + a * k, x, a)
    for a in range(size):
        x[a] *= inverse_pivots[a]
    for a in range(size - 1, 0, -1):
        for b in range(a):
            x[b] -= L[a * k + b] * x[a]


def pivot(
    double[:, ::1] W,
    const double[:, ::1] targets,
    const double[:, ::1] gram,
    int max_rounds,
    double noise,
):
    """Minimize ``w @ gram @ w - 2 * t @ w`` over ``w >= 0`` for each row, in place.

    The Gram matrix is well conditioned and has a diagonal of ones. Each round solves
    on the support, and flips all that breaks the optimality conditions by more than
    `noise` times the largest target. That can cycle, so this returns which rows are
    unsolved, and leaves those as they were.
    """
    cdef skp_int k = W.shape[1], i, j, a, size, flips = 0, _
    cdef double[::1] work = np.empty((k + 2) * k), x = np.empty(k), w = np.empty(k)
    cdef skp_int[::1] support = np.empty(k, np.intp), inside = np.empty(k, np.intp)
    unsolved = np.ones(W.shape[0], bool)
    cdef unsigned char[::1] is_unsolved = unsolved.view(np.uint8)
    cdef double least
    cdef bint wanted
    with nogil:
        for i in range(W.shape[0]):
            least = 0
            for j in range(k):
                inside[j], least = W[i, j] > 0, max(least, noise * fabs(targets[i, j]))
            for _ in range(max_rounds):
                size = flips = 0
                for j in range(k):
                    support[size], w[j] = j, 0
                    size += inside[j]
                _solve_on_support(
                    &gram[0, 0], k, &support[0], size, &targets[i, 0], &work[0], &x[0]
                )
                for a in range(size):
                    w[support[a]] = x[a]
                for j in range(k):
                    if inside[j]:
                        wanted = w[j] > least
                    else:
                        wanted = targets[i, j] - _dot(&gram[j, 0], &w[0], k) > least
                    flips += wanted != inside[j]
                    inside[j] = wanted
                if not flips:
                    for j in range(k):
                        W[i, j] = w[j]
                    is_unsolved[i] = False
                    break
    return unsolved
