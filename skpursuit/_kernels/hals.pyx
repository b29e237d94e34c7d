# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""HALS: coordinate descent on many small non-negative least-squares problems."""

import numpy as np

from cython cimport floating
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from .simd cimport (
    SKP_SWEEP_WORK,
    dense,
    primitives,
    skp_dense,
    skp_int,
    skp_primitives,
    skp_sweeps,
    typed,
)


def hals(
    floating[:, :] W,
    const floating[:, :] targets,
    const floating[:, ::1] gram,
    int n_passes,
    double relaxation,
):
    """Lower ``w @ gram @ w - 2 * t @ w`` over ``w >= 0`` for each row, in place.

    Only the last ``targets.shape[1]`` columns of W move. The rows of W and of targets
    must be contiguous. The initial gradient is multiplied by ``relaxation``, so the
    passes aim that many times as far as the minimum, but stay feasible.

    Returns the decrease of the objective, summed over the rows. It is added up from
    the steps, so it stays accurate when it is tiny beside the objective.
    """
    cdef const floating[:, :] moving = W
    cdef skp_dense rows = dense(moving), right = dense(targets)
    cdef skp_sweeps passes
    cdef double gain
    passes.first = rows.columns - right.columns
    passes.count, passes.relaxation = n_passes, relaxation
    cdef void* work = malloc(SKP_SWEEP_WORK(rows.columns) * sizeof(double))
    if work == NULL:
        raise MemoryError
    with nogil:
        gain = typed(sizeof(floating)).sweep(rows, right, &gram[0, 0], passes, work)
        free(work)
    return gain


def hals_by_group(
    double[:, :] W,
    const double[:, :] targets,
    const double[:, :, ::1] grams,
    const Py_ssize_t[::1] groups,
    int n_passes,
    double relaxation,
):
    """Run `hals` on each row under the Gram matrix of its group."""
    cdef skp_int k = W.shape[1], m = targets.shape[1], group, i, count
    cdef const double[:, :] part = np.empty((W.shape[0], k))
    cdef const double[:, :] rhs = np.empty((W.shape[0], m))
    cdef double[::1] work = np.empty(SKP_SWEEP_WORK(k))
    cdef Py_ssize_t[::1] members = np.empty(W.shape[0], np.intp)
    cdef skp_dense rows = dense(part), right = dense(rhs)
    cdef skp_sweeps passes
    cdef double gain = 0
    passes.first, passes.count, passes.relaxation = k - m, n_passes, relaxation
    with nogil:
        for group in range(grams.shape[0]):
            count = 0
            for i in range(W.shape[0]):
                if groups[i] == group:
                    memcpy(<double*>&part[count, 0], &W[i, 0], k * sizeof(double))
                    memcpy(<double*>&rhs[count, 0], &targets[i, 0], m * sizeof(double))
                    members[count] = i
                    count += 1
            rows.rows = right.rows = count
            gain += typed(sizeof(double)).sweep(
                rows, right, &grams[group, 0, 0], passes, &work[0]
            )
            for i in range(count):
                memcpy(&W[members[i], 0], &part[i, 0], k * sizeof(double))
    return gain


def hals_by_row(
    double[:, :] W,
    const double[:, :] targets,
    const double[:, :, ::1] grams,
    const Py_ssize_t[::1] free_columns,
    int n_passes,
    double relaxation,
    bint positive,
):
    """Run `hals` on each row under its own Gram matrix, given by its free rows.

    Unless `positive`, the weights may have either sign.
    """
    cdef const skp_primitives* simd = primitives()
    cdef skp_int k = W.shape[1], m = free_columns.shape[0], i, a, _
    cdef double[::1] descent = np.empty(m), move = np.empty(k)
    cdef double curvature, step, linear, quadratic, length, gain = 0
    cdef Py_ssize_t j
    with nogil:
        for i in range(W.shape[0]):
            move[:] = 0
            for a in range(m):
                descent[a] = targets[i, a] - simd.dot(&grams[i, a, 0], &W[i, 0], k)
            for _ in range(n_passes):
                for a in range(m):
                    j = free_columns[a]
                    curvature = grams[i, a, j]
                    if curvature > 0:
                        step = relaxation * descent[a]
                        step -= simd.dot(&grams[i, a, 0], &move[0], k)
                        move[j] += step / curvature
                        if positive:
                            move[j] = max(move[j], -W[i, j])
            linear = quadratic = 0
            for a in range(m):
                j = free_columns[a]
                linear += move[j] * descent[a]
                quadratic += move[j] * simd.dot(&grams[i, a, 0], &move[0], k)
            if not (linear > 0 and quadratic > 0):
                continue
            # Unfinished passes can overshoot by more than the relaxation.
            length = min(relaxation * linear / quadratic, 1)
            gain += length * (2 * linear - length * quadratic)
            for a in range(m):
                W[i, free_columns[a]] += length * move[free_columns[a]]
    return gain
