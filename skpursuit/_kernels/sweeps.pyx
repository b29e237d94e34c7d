# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""Coordinate descent on many small non-negative least-squares problems at once."""

from cython cimport floating
from libc.stdlib cimport free, malloc

from .simd cimport SKP_SWEEP_WORK, dense, skp_dense, skp_sweeps, typed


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
