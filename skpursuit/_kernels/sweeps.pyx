# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""Coordinate descent on many small non-negative least-squares problems at once."""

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


def sweep(
    floating[:, :] W,
    const floating[:, :] targets,
    const floating[:, ::1] gram,
    int n_sweeps,
    double relaxation,
):
    """Lower ``w @ gram @ w - 2 * t @ w`` over ``w >= 0`` for each row, in place.

    Only the last ``targets.shape[1]`` columns of W move. The rows of W and of targets
    must be contiguous. The slope at the start is multiplied by ``relaxation``, so the
    sweeps aim that many times as far as the minimum, but stay feasible.

    Returns the decrease of the objective, summed over the rows. It is added up from
    the steps, so it stays accurate when it is tiny beside the objective.
    """
    cdef const floating[:, :] moving = W
    cdef skp_dense rows = dense(moving), right = dense(targets)
    cdef skp_sweeps sweeps
    cdef double gain
    sweeps.first = rows.columns - right.columns
    sweeps.count, sweeps.relaxation = n_sweeps, relaxation
    cdef void* work = malloc(SKP_SWEEP_WORK(rows.columns) * sizeof(double))
    if work == NULL:
        raise MemoryError
    with nogil:
        gain = typed(sizeof(floating)).sweep(rows, right, &gram[0, 0], sweeps, work)
        free(work)
    return gain


def sweep_groups(
    double[:, :] W,
    const double[:, :] targets,
    const double[:, :, ::1] grams,
    const Py_ssize_t[::1] groups,
    int n_sweeps,
    double relaxation,
):
    """`sweep` each row under the Gram matrix of its group."""
    cdef skp_int k = W.shape[1], m = targets.shape[1], group, i, count
    cdef const double[:, :] part = np.empty((W.shape[0], k))
    cdef const double[:, :] aims = np.empty((W.shape[0], m))
    cdef double[::1] work = np.empty(SKP_SWEEP_WORK(k))
    cdef Py_ssize_t[::1] members = np.empty(W.shape[0], np.intp)
    cdef skp_dense rows = dense(part), right = dense(aims)
    cdef skp_sweeps sweeps
    cdef double gain = 0
    sweeps.first, sweeps.count, sweeps.relaxation = k - m, n_sweeps, relaxation
    with nogil:
        for group in range(grams.shape[0]):
            count = 0
            for i in range(W.shape[0]):
                if groups[i] == group:
                    memcpy(<double*>&part[count, 0], &W[i, 0], k * sizeof(double))
                    memcpy(<double*>&aims[count, 0], &targets[i, 0], m * sizeof(double))
                    members[count] = i
                    count += 1
            rows.rows = right.rows = count
            gain += typed(sizeof(double)).sweep(
                rows, right, &grams[group, 0, 0], sweeps, &work[0]
            )
            for i in range(count):
                memcpy(&W[members[i], 0], &part[i, 0], k * sizeof(double))
    return gain


def sweep_each(
    double[:, :] W,
    const double[:, :] targets,
    const double[:, :, ::1] grams,
    const Py_ssize_t[::1] free_columns,
    int n_sweeps,
    double relaxation,
    bint positive,
):
    """`sweep` each row under its own Gram matrix, of which `grams` has the free rows.

    Unless `positive`, the weights may have either sign.
    """
    cdef const skp_primitives* simd = primitives()
    cdef skp_int k = W.shape[1], m = free_columns.shape[0], i, a, _
    cdef double[::1] slope = np.empty(m), move = np.empty(k)
    cdef double curvature, step, along, bend, length, gain = 0
    cdef Py_ssize_t j
    with nogil:
        for i in range(W.shape[0]):
            move[:] = 0
            for a in range(m):
                slope[a] = targets[i, a] - simd.dot(&grams[i, a, 0], &W[i, 0], k)
            for _ in range(n_sweeps):
                for a in range(m):
                    j = free_columns[a]
                    curvature = grams[i, a, j]
                    if curvature > 0:
                        step = relaxation * slope[a]
                        step -= simd.dot(&grams[i, a, 0], &move[0], k)
                        move[j] += step / curvature
                        if positive:
                            move[j] = max(move[j], -W[i, j])
            along = bend = 0
            for a in range(m):
                j = free_columns[a]
                along += move[j] * slope[a]
                bend += move[j] * simd.dot(&grams[i, a, 0], &move[0], k)
            if not (along > 0 and bend > 0):
                continue
            # Unfinished sweeps can overshoot by more than the relaxation.
            length = min(relaxation * along / bend, 1)
            gain += length * (2 * along - length * bend)
            for a in range(m):
                W[i, free_columns[a]] += length * move[free_columns[a]]
    return gain
