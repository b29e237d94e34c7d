# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""Orthogonal matching pursuit for many signals that share a Gram matrix."""

import numpy as np

from libc.math cimport fabs, sqrt
from libc.string cimport memcpy

from .simd cimport (
    SKP_LINE_DOUBLES,
    SKP_LONGEST_RUN,
    next_cache_line,
    primitives,
    round_up,
    skp_coding,
    skp_int,
    skp_primitives,
)

# Beside a signal of unit norm, weights and correlations below this are rounding.
cdef double FLOOR = 1e-14
# The squared distance of an atom from the active span that a Gram matrix can resolve.
cdef double GRAM_PIVOT = 1e-11


def aligned_zeros(Py_ssize_t n_rows, Py_ssize_t n_columns):
    """Return zeros whose rows start on a cache line and are padded to whole runs."""
    cdef Py_ssize_t width = round_up(n_columns, SKP_LONGEST_RUN)
    cdef double[::1] view = np.zeros(n_rows * width + SKP_LINE_DOUBLES)
    cdef Py_ssize_t skip = next_cache_line(&view[0]) - &view[0]
    return view.base[skip:skip + n_rows * width].reshape(n_rows, width)


cdef void _sort(skp_int* atoms, double* weights, skp_int size) noexcept nogil:
    cdef skp_int i, j, atom
    cdef double weight
    for i in range(1, size):
        atom, weight, j = atoms[i], weights[i], i
        while j and atoms[j - 1] > atom:
            atoms[j], weights[j] = atoms[j - 1], weights[j - 1]
            j -= 1
        atoms[j], weights[j] = atom, weight


def code_signals(
    const double[:, ::1] gram,
    const double[:, ::1] correlations,
    const double[:, ::1] limits,
    skp_int max_atoms,
    bint forward,
):
    """Return each signal's sorted atoms, their weights, and its least squared pivot.

    `gram` is that of unit-norm atoms, stored in `aligned_zeros`. A row of limits holds
    a signal's sum of squares, and the residual sum of squares at which to stop. Unused
    places in the result have weight zero.
    """
    cdef const skp_primitives* simd = primitives()
    cdef skp_int n_signals = correlations.shape[0], p = correlations.shape[1]
    cdef skp_int signal, size, i, atom, place
    cdef double rss, floor, pivot, scale
    cdef const double* entries
    cdef double[:, ::1] work = aligned_zeros(max_atoms + 2, p)
    cdef double[:, ::1] R = np.empty((max_atoms, max_atoms))
    cdef double[::1] overlaps = np.empty(max_atoms)
    result = (
        np.zeros((n_signals, max_atoms), np.intp),
        np.zeros((n_signals, max_atoms)),
        np.ones(n_signals),
    )
    cdef skp_int[:, ::1] atoms = result[0]
    cdef double[:, ::1] weights = result[1]
    cdef double[::1] pivots = result[2], no_mask = np.zeros(p)
    cdef skp_coding state
    state.n_atoms, state.capacity = work.shape[1], max_atoms
    state.correlations, state.basis = &work[0, 0], &work[2, 0]
    state.distances = &work[1, 0] if forward else NULL
    with nogil:
        for signal in range(n_signals):
            rss, size = limits[signal, 0], 0
            floor = FLOOR * sqrt(rss)
            memcpy(state.correlations, &correlations[signal, 0], p * sizeof(double))
            if forward:
                for i in range(state.n_atoms):
                    state.distances[i] = 1
            atom = simd.argmax(state.correlations, &no_mask[0], p, -1)
            while rss > limits[signal, 1] and fabs(state.correlations[atom]) > floor:
                # The atom's place in its run: atom % run, without a division.
                place = atom & (simd.run - 1)
                entries = state.basis + (atom - place) * max_atoms + place
                pivot = gram[atom, atom]
                for i in range(size):
                    R[i, size] = overlaps[i] = entries[i * simd.run]
                    pivot -= overlaps[i] * overlaps[i]
                pivots[signal] = min(pivots[signal], pivot)
                if not pivot > GRAM_PIVOT:
                    break
                R[size, size] = sqrt(pivot)
                scale = 1 / R[size, size]
                atoms[signal, size] = atom
                weights[signal, size] = state.correlations[atom] * scale
                rss -= weights[signal, size] * weights[signal, size]
                size += 1
                if size == max_atoms:
                    break
                atom = simd.extend(
                    &state, size - 1, &gram[atom, 0], &overlaps[0], scale,
                    weights[signal, size - 1],
                )
            simd.solve(&R[0, 0], max_atoms, size, &weights[signal, 0])
            for i in range(size):
                if fabs(weights[signal, i]) * sqrt(fabs(pivots[signal])) <= floor:
                    weights[signal, i] = 0
            _sort(&atoms[signal, 0], &weights[signal, 0], size)
    return result
