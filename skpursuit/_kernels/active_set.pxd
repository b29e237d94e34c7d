cimport cython

from .simd cimport skp_int, skp_primitives


cdef class ActiveSet:
    cdef const skp_primitives* simd
    # A row of `width` numbers for each atom, and the object that keeps them alive.
    cdef const double* atoms
    cdef object owner
    cdef skp_int n_atoms, width, capacity, stride, max_atoms, size
    cdef bint greedy, span
    cdef void* memory
    cdef double* R
    cdef skp_int* active
    cdef skp_int* tried
    # One entry for each active atom.
    cdef double* explained
    cdef double* direction
    # One entry for each atom. The mask is -inf where the oracle must not look.
    cdef double* weights
    cdef double* correlation
    cdef double* mask
    cdef double threshold, rss_goal
    cdef readonly double rss, gain, best
    # The work since the last checkpoint, and what that raised.
    cdef double work
    cdef bint interrupted
    cdef object interrupt

    cdef double* _reserve(
        self, skp_int max_rank, skp_int max_atoms, bint greedy, bint span, size_t extra
    ) except NULL
    cdef _prepare(self, skp_int max_rank, skp_int max_atoms, bint greedy, bint span)
    cdef inline double* _row(self, skp_int i) noexcept nogil:
        return self.R + i * self.stride

    cdef inline const double* _atom(self, skp_int i) noexcept nogil:
        return self.atoms + i * self.width

    cdef void _load(self, const double* residual) noexcept nogil
    cdef double _project(self, skp_int atom) noexcept nogil
    cdef void _correlate(self) noexcept nogil
    cdef void _release(self, skp_int atom) noexcept nogil
    cdef void _on_append(self) noexcept nogil
    cdef void _on_rotate(self, skp_int row, double c, double s) noexcept nogil
    cdef void _on_remove(self) noexcept nogil
    cdef bint _on_refusal(self) noexcept nogil
    cdef void _checkpoint(self) noexcept
    cdef bint _go_on(self) noexcept nogil
    cdef _raise_interrupt(self)
    cdef inline double _useful(self, double value) noexcept nogil:
        """The size of a weight or correlation, negative if its sign is not allowed."""
        return -value if self.span and value < 0 else value

    cdef bint _append(self, skp_int atom, double least) noexcept nogil
    cdef void _remove(self, skp_int position) noexcept nogil
    cdef void _correct(self) noexcept nogil
    cdef void _append_support(self) noexcept nogil
    cdef void _start(
        self, const double* residual, const double* weights, double rss, double goal
    ) noexcept nogil
    cdef bint _step(self) noexcept nogil
    cdef skp_int _run(self, skp_int max_iter) noexcept nogil
    cdef void _drop_lightest(self) noexcept nogil
    cdef bint _step_back(self, skp_int max_atoms, double* saved) noexcept nogil
    cdef double _condition(self) noexcept nogil
    cdef double _error(self, const double* start) noexcept nogil


@cython.final
cdef class GramActiveSet(ActiveSet):
    # The weights at which the correlations hold, and the change since then.
    cdef double* anchor
    cdef double* change
    cdef double ridge

    cdef bint _factor_support(self) noexcept nogil
    cdef void _explain(self) noexcept nogil


@cython.final
cdef class OrthogonalActiveSet(ActiveSet):
    cdef double* Q
    # The residual outside the active span.
    cdef double* rest
    cdef double* overlap
    # The part of the sum of squares that lies outside the coordinates given.
    cdef double beyond

    cdef inline double* _basis(self, skp_int i) noexcept nogil:
        return self.Q + i * self.width

    cdef void _orthogonalize(self, double* vector, double* parts) noexcept nogil
    cdef void _subtract(self, double amount, const double* vector) noexcept nogil
