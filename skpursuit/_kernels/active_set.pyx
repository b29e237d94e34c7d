# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""Fully corrective least-squares pursuit over the cone or span of unit-norm atoms.

This is Algorithm 4, Variant 1, of Locatello, Tschannen, Rätsch and Jaggi (2017), with
the correction done as in Lawson and Hanson's NNLS. The state is a triangular factor R
of the active atoms, ``A_S = Q R``, and the part of the residual that they could still
explain, ``Q'r``. It starts from the caller's residual and works on changes alone, so
starting again from a returned point is a step of iterative refinement.
"""

import numpy as np
from scipy.linalg import cython_lapack

cimport cython
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy, memset

from .cholesky cimport append_column, delete_column, rotate_rows, squared_pivot
from .lapack cimport dpotrf_type, routine
from .simd cimport SKP_LINE_DOUBLES, primitives, skp_int

from .._utils import checkpoint

cdef dpotrf_type dpotrf = <dpotrf_type>routine(cython_lapack, "dpotrf")

# Beside a target of unit norm, weights and correlations below this are rounding.
cdef double FLOOR = 16 * DBL_EPSILON
NOISE = FLOOR

# The squared distance of an atom from the active span that each factor can resolve.
cdef double GRAM_PIVOT = 1e-11
cdef double ORTHOGONAL_PIVOT = (50 * DBL_EPSILON) ** 2

# Multiply-adds between two looks for Ctrl-C: a few hundredths of a second.
cdef double CHECK_PERIOD = 5e7

cdef enum:
    # Unless greedy, a step adds one more atom for every so many that are active.
    BATCH_DIVISOR = 8
    # From this size on, LAPACK factors a support faster than appending its atoms does.
    LARGE_SUPPORT = 64


cdef class ActiveSet:
    """The pursuit. A subclass says how atoms enter the factor.

    Parameters
    ----------
    atoms : ndarray with one row for each atom
    max_rank : int
        A bound on the number of independent atoms.
    max_atoms : int
        Stop at this many active atoms.
    greedy : bool
        Add one atom in an iteration. Otherwise add more as the active set grows,
        which reaches the same optimum sooner.
    span : bool
        Allow negative weights, which makes this orthogonal matching pursuit.
    """

    def __init__(
        self, const double[:, ::1] atoms, max_rank, max_atoms, greedy, span=False
    ):
        self.owner = atoms.base
        with cython.boundscheck(False):
            self.atoms = &atoms[0, 0]
        self.n_atoms, self.width = atoms.shape[0], atoms.shape[1]
        self._prepare(max_rank, max_atoms, greedy, span)

    def __dealloc__(self):
        PyMem_Free(self.memory)

    cdef double* _reserve(
        self, skp_int max_rank, skp_int max_atoms, bint greedy, bint span, size_t extra
    ) except NULL:
        """Allocate all at once, since arrays take longer than a small problem does.

        Returns room for `extra` more numbers.
        """
        self.simd = primitives()
        self.capacity = min(max_rank, self.n_atoms)
        self.max_atoms, self.greedy, self.span = max_atoms, greedy, span
        # An odd number of cache lines in a row spreads a column over the cache.
        cdef skp_int lines = self.capacity // SKP_LINE_DOUBLES + 1
        if lines % 2 == 0:
            lines += 1
        self.stride = lines * SKP_LINE_DOUBLES
        cdef size_t length = self.n_atoms + 1
        cdef size_t square = (self.capacity + 1) * self.stride
        self.memory = PyMem_Malloc((square + 7 * length + extra) * sizeof(double))
        if self.memory == NULL:
            raise MemoryError
        self.R = <double*>self.memory
        self.explained = self.R + square
        self.direction = self.explained + length
        self.weights = self.direction + length
        self.correlation = self.weights + length
        self.mask = self.correlation + length
        self.active = <skp_int*>(self.mask + length)
        self.tried = self.active + length
        return self.mask + 3 * length

    cdef _prepare(self, skp_int max_rank, skp_int max_atoms, bint greedy, bint span):
        """Get ready, once `atoms`, `n_atoms` and `width` are set."""
        raise NotImplementedError

    cdef void _load(self, const double* residual) noexcept nogil:
        """Take the residual at the current weights, and factor their support."""

    cdef double _project(self, skp_int atom) noexcept nogil:
        """Put ``Q'a`` in direction and the new entry of ``Q'r`` in explained.

        Returns the distance of the atom from the active span, or 0 if it is too small.
        """

    cdef void _correlate(self) noexcept nogil:
        """Bring the atoms' correlations with the residual up to date."""

    cdef void _release(self, skp_int atom) noexcept nogil:
        """Return the weight of an atom that is not in the factor to the residual."""

    cdef void _on_append(self) noexcept nogil:
        pass

    cdef void _on_rotate(self, skp_int row, double c, double s) noexcept nogil:
        pass

    cdef void _on_remove(self) noexcept nogil:
        pass

    cdef bint _on_refusal(self) noexcept nogil:
        """Say whether to try the next atom after the best could not enter."""
        return False

    cdef void _checkpoint(self) noexcept:
        self.work = 0
        try:
            checkpoint()
        except BaseException as error:
            self.interrupted, self.interrupt = True, error

    cdef bint _go_on(self) noexcept nogil:
        """Count a step on the factor. After an interrupt, every loop ends."""
        self.work += (self.size + 16.0) * self.width
        if self.work > CHECK_PERIOD:
            with gil:
                self._checkpoint()
        return not self.interrupted

    cdef _raise_interrupt(self):
        if self.interrupted:
            raise self.interrupt

    cdef bint _append(self, skp_int atom, double least) noexcept nogil:
        """Make an atom active if it explains more than `least` of the residual."""
        cdef skp_int k = self.size
        if k == self.capacity or not self._go_on():
            return False
        cdef double distance = self._project(atom)
        if distance == 0 or not self._useful(self.explained[k]) > least:
            return False
        append_column(self.R, self.stride, k, self.direction, distance)
        self.active[k] = atom
        self.mask[atom] = -INFINITY
        self._on_append()
        self.size += 1
        return True

    cdef void _remove(self, skp_int position) noexcept nogil:
        """Delete a column of R, and restore its triangle by Givens rotations."""
        cdef skp_int i, last = self.size - 1
        cdef double a, b, c, s
        self.weights[self.active[position]] = 0
        self.mask[self.active[position]] = 0
        delete_column(self.R, self.stride, self.size, position)
        for i in range(position, last):
            c, s = rotate_rows(self.simd, self.R, self.stride, self.size, i)
            a, b = self.explained[i], self.explained[i + 1]
            self.explained[i], self.explained[i + 1] = c * a + s * b, c * b - s * a
            self._on_rotate(i, c, s)
            self.active[i] = self.active[i + 1]
        self.size = last
        self._on_remove()

    cdef void _correct(self) noexcept nogil:
        """Minimize over the cone of the active atoms (Algorithm 4, lines 6 and 7)."""
        cdef skp_int i, blocker, size
        cdef double step, weight
        cdef double* direction = self.direction
        cdef double* explained = self.explained
        self.gain = 0
        while self.size and self._go_on():
            memcpy(direction, explained, self.size * sizeof(double))
            self.simd.solve(self.R, self.stride, self.size, direction)
            # Go toward the least-squares weights until one of them reaches zero.
            step, blocker = 1, -1
            for i in range(self.size):
                weight = self.weights[self.active[i]]
                if not self.span and weight + step * direction[i] < 0:
                    step, blocker = weight / -direction[i], i
            self.gain += step * (2 - step) * self.simd.dot(
                explained, explained, self.size
            )
            for i in range(self.size):
                self.weights[self.active[i]] += step * direction[i]
                explained[i] *= 1 - step
            if blocker >= 0:
                self.weights[self.active[blocker]] = 0
            size = self.size
            for i in range(self.size - 1, -1, -1):
                if self._useful(self.weights[self.active[i]]) <= FLOOR and (
                    blocker < 0 or direction[i] < 0
                ):
                    self._remove(i)
            if self.size == size:
                break
        self.rss -= self.gain

    cdef void _append_support(self) noexcept nogil:
        cdef skp_int atom
        for atom in range(self.n_atoms):
            if self.weights[atom] == 0 or self._append(atom, -INFINITY):
                continue
            if not self.interrupted:
                # It depends on the others, so they can take over its weight.
                self._release(atom)

    cdef void _start(
        self, const double* residual, const double* weights, double rss, double goal
    ) noexcept nogil:
        memcpy(self.weights, weights, self.n_atoms * sizeof(double))
        memset(self.mask, 0, self.n_atoms * sizeof(double))
        self.size, self.rss, self.rss_goal = 0, rss, max(goal, FLOOR * FLOOR)
        self._load(residual)
        self._correct()

    cdef bint _step(self) noexcept nogil:
        cdef skp_int atom, i, n_tried = 0, size = self.size
        cdef double score
        cdef skp_int batch = 1 if self.greedy else 1 + size // BATCH_DIVISOR
        # Over the span, a correlation also competes with its sign reversed.
        cdef double other_sign = -1 if self.span else 1
        if size >= self.max_atoms or size == self.capacity or self.interrupted:
            return False
        self._correlate()
        if self.rss <= self.rss_goal:
            return False
        while self.size < size + batch and (self.size == size or n_tried < 2 * batch):
            atom = self.simd.argmax(
                self.correlation, self.mask, self.n_atoms, other_sign
            )
            score = self._useful(self.correlation[atom])
            if not score + self.mask[atom] > self.threshold:
                break
            if self.size == size:
                self.best = score
            if not self._append(atom, FLOOR):
                if self.interrupted or (self.size == size and not self._on_refusal()):
                    break
                self.mask[atom] = -INFINITY
                self.tried[n_tried] = atom
                n_tried += 1
        for i in range(n_tried):
            self.mask[self.tried[i]] = 0
        if self.size == size:
            return False
        self._correct()
        return self.gain > 0

    cdef skp_int _run(self, skp_int max_iter) noexcept nogil:
        """Step until the end or the limit, and return the number of steps."""
        cdef skp_int n_iter = 0
        while n_iter < max_iter and self._step():
            n_iter += 1
        return n_iter

    cdef void _drop_lightest(self) noexcept nogil:
        """Remove the atom of least weight, and correct the others."""
        cdef skp_int i, position = 0
        cdef double part, before = self.rss
        for i in range(1, self.size):
            if self.weights[self.active[i]] < self.weights[self.active[position]]:
                position = i
        # Its term returns to the residual, which was orthogonal to it.
        for i in range(position + 1):
            part = self.weights[self.active[position]] * self._row(i)[position]
            self.explained[i] += part
            self.rss += part * part
        self._remove(position)
        self._correct()
        self.gain = before - self.rss

    cdef bint _step_back(self, skp_int max_atoms, double* saved) noexcept nogil:
        """Drop an atom if there are too many, or if the goal is still met without it.

        After a refusal only the weights are valid. `saved` has room for them.
        """
        cdef bint is_trial = self.size <= max_atoms
        if not self.size or self.interrupted or (is_trial and self.rss > self.rss_goal):
            return False
        if is_trial:
            memcpy(saved, self.weights, self.n_atoms * sizeof(double))
        self._drop_lightest()
        if is_trial and self.rss > self.rss_goal:
            memcpy(self.weights, saved, self.n_atoms * sizeof(double))
            return False
        return True

    cdef double _condition(self) noexcept nogil:
        """Estimate the norm of the inverse of R'R by one step of inverse iteration."""
        cdef skp_int i, k = self.size
        cdef double* probe = self.direction
        for i in range(k):
            # Fixed, but in no pattern that the weakest direction could avoid.
            probe[i] = ((i * 40503 + 12345) % 65536) / 32768.0 - 1
        self.simd.solve(self.R, self.stride, k, probe)
        cdef double before = self.simd.dot(probe, probe, k)
        self.simd.solve_transposed(self.R, self.stride, k, probe)
        return self.simd.dot(probe, probe, k) / before if k else 1

    cdef double _error(self, const double* start) noexcept nogil:
        """Estimate the error in the weights, which have moved from `start`."""
        return 0

    def start(
        self,
        const double[::1] residual,
        const double[::1] weights,
        double rss,
        double rss_goal,
    ):
        """Begin at `weights`, and correct them on their support."""
        if not self.n_atoms:
            return
        with nogil:
            self._start(&residual[0], &weights[0], rss, rss_goal)
        self._raise_interrupt()

    def step(self):
        """Do one iteration, or return False if there is none to do.

        Then `best` is the correlation of the first atom added, and `gain` the decrease
        of the residual sum of squares.
        """
        cdef bint moved
        with nogil:
            moved = self._step()
        self._raise_interrupt()
        return moved

    def get_weights(self):
        """Return a copy of the current weights."""
        result = np.empty(self.n_atoms)
        cdef double[::1] out = result
        if self.n_atoms:
            memcpy(&out[0], self.weights, self.n_atoms * sizeof(double))
        return result

    def error(self, const double[::1] start):
        """Estimate the rounding error in the weights, given where they started."""
        return self._error(&start[0]) if self.n_atoms else 0.0

    def solve_many(
        self,
        const double[:, ::1] residuals,
        double[:, ::1] weights,
        const double[:, ::1] limits,
        skp_int[::1] n_iter,
        double[::1] gains,
    ):
        """Run to the end for each row of residuals; update weights and n_iter.

        A row of limits holds the residual sum of squares (infinity if unknown), its
        goal, and the factor by which this target counts in `gains`. That has an entry
        for each iteration allowed, and is added to. Returns each estimated error.
        """
        cdef skp_int target
        errors = np.empty(weights.shape[0])
        cdef double[::1] error = errors
        with nogil:
            for target in range(weights.shape[0]):
                if self.interrupted:
                    break
                self._start(
                    &residuals[target, 0],
                    &weights[target, 0],
                    limits[target, 0],
                    limits[target, 1],
                )
                while n_iter[target] < gains.shape[0] and self._step():
                    gains[n_iter[target]] += limits[target, 2] * self.gain
                    n_iter[target] += 1
                error[target] = self._error(&weights[target, 0])
                memcpy(
                    &weights[target, 0], self.weights, self.n_atoms * sizeof(double)
                )
        self._raise_interrupt()
        return errors

    def eliminate_many(
        self,
        const double[:, ::1] residuals,
        double[:, ::1] weights,
        const double[:, ::1] limits,
        skp_int[::1] n_iter,
        double[::1] gains,
    ):
        """Like `solve_many`, but drop atoms; `gains` must have room for each step."""
        cdef skp_int target
        cdef double* row
        with nogil:
            for target in range(weights.shape[0]):
                if self.interrupted:
                    break
                row = &weights[target, 0]
                self._start(
                    &residuals[target, 0], row, limits[target, 0], limits[target, 1]
                )
                while self._step_back(self.max_atoms, row):
                    gains[n_iter[target]] += limits[target, 2] * self.gain
                    n_iter[target] += 1
                memcpy(row, self.weights, self.n_atoms * sizeof(double))
        self._raise_interrupt()


@cython.final
cdef class GramActiveSet(ActiveSet):
    """The fast form: `atoms` is the Gram matrix, a residual is its correlations.

    `ridge` counts as added to the diagonal.
    """

    def __init__(self, atoms, max_rank, max_atoms, greedy, span=False, ridge=0.0):
        super().__init__(atoms, max_rank, max_atoms, greedy, span)
        self.ridge = ridge

    cdef _prepare(self, skp_int max_rank, skp_int max_atoms, bint greedy, bint span):
        cdef skp_int length = self.n_atoms + 1
        self.anchor = self._reserve(max_rank, max_atoms, greedy, span, 2 * length)
        self.change, self.threshold = self.anchor + length, FLOOR

    cdef void _load(self, const double* residual) noexcept nogil:
        memcpy(self.correlation, residual, self.n_atoms * sizeof(double))
        memcpy(self.anchor, self.weights, self.n_atoms * sizeof(double))
        # The running sum of squares is a difference, good to rounding of its start.
        if self.rss < INFINITY:
            self.rss_goal = max(self.rss_goal, FLOOR * self.rss)
        if not self._factor_support():
            self._append_support()

    cdef bint _factor_support(self) noexcept nogil:
        """Factor a large support at once, which is faster than atom by atom."""
        cdef skp_int i, j, atom
        cdef int info, k = 0, stride = self.stride
        for i in range(self.n_atoms):
            self.active[k] = i
            k += self.weights[i] != 0
        if not LARGE_SUPPORT <= k <= self.capacity:
            return False
        # Light atoms are the likeliest to leave, which costs least at the factor's end.
        for i in range(1, k if not self.span else 0):
            atom, j = self.active[i], i
            while j and self.weights[self.active[j - 1]] < self.weights[atom]:
                self.active[j] = self.active[j - 1]
                j -= 1
            self.active[j] = atom
        for i in range(k):
            for j in range(i, k):
                self._row(i)[j] = self._atom(self.active[i])[self.active[j]]
            self._row(i)[i] += self.ridge
        dpotrf("L", &k, self.R, &stride, &info)
        for i in range(k):
            if info or self._row(i)[i] ** 2 < GRAM_PIVOT:
                return False
        for i in range(k):
            self.mask[self.active[i]] = -INFINITY
        self.size = k
        self._explain()
        return True

    cdef void _explain(self) noexcept nogil:
        cdef skp_int i
        for i in range(self.size):
            self.explained[i] = self.correlation[self.active[i]]
        self.simd.solve_transposed(
            self.R, self.stride, self.size, self.explained
        )

    cdef void _release(self, skp_int atom) noexcept nogil:
        cdef double weight = self.weights[atom]
        cdef double square = self._atom(atom)[atom] + self.ridge
        self.rss += weight * (2 * self.correlation[atom] + square * weight)
        self.weights[atom] = 0
        self._correlate()
        self._explain()

    cdef double _project(self, skp_int atom) noexcept nogil:
        cdef skp_int i, k = self.size
        cdef double* column = self.direction
        for i in range(k):
            column[i] = self._atom(atom)[self.active[i]]
        cdef double square = self._atom(atom)[atom] + self.ridge
        cdef double pivot = squared_pivot(
            self.simd, self.R, self.stride, k, column, square
        )
        if not pivot > GRAM_PIVOT:
            return 0
        self.explained[k] = (
            self.correlation[atom] - self.simd.dot(column, self.explained, k)
        ) / sqrt(pivot)
        return sqrt(pivot)

    cdef void _correlate(self) noexcept nogil:
        cdef skp_int atom, count = 0
        for atom in range(self.n_atoms):
            if self.weights[atom] != self.anchor[atom]:
                self.tried[count] = atom
                self.change[count] = self.weights[atom] - self.anchor[atom]
                self.anchor[atom] = self.weights[atom]
                self.correlation[atom] -= self.ridge * self.change[count]
                count += 1
        self.simd.subtract_rows(
            self.correlation, self.n_atoms, self.atoms, self.width,
            self.tried, self.change, count,
        )

    cdef double _error(self, const double* start) noexcept nogil:
        cdef skp_int atom
        cdef double moved = 0
        for atom in range(self.n_atoms):
            moved += (self.weights[atom] - start[atom]) ** 2
        return DBL_EPSILON * self._condition() * sqrt(moved)


@cython.final
cdef class OrthogonalActiveSet(ActiveSet):
    """The accurate form: it keeps Q, so the condition number is never squared."""

    cdef _prepare(self, skp_int max_rank, skp_int max_atoms, bint greedy, bint span):
        cdef skp_int rank = min(max_rank, self.width, self.n_atoms)
        self.Q = self._reserve(rank, max_atoms, greedy, span, (rank + 2) * self.width)
        self.rest, self.overlap = self._basis(rank), self._basis(rank + 1)

    cdef void _load(self, const double* residual) noexcept nogil:
        memcpy(self.rest, residual, self.width * sizeof(double))
        self.beyond = self.rss - self.simd.dot(residual, residual, self.width)
        if self.beyond < FLOOR * self.rss:
            self.beyond = 0
        self._append_support()

    cdef void _orthogonalize(self, double* vector, double* parts) noexcept nogil:
        """Move what lies in the active span from vector to parts."""
        cdef skp_int i
        self.simd.dot_rows(
            self.overlap, vector, self.width, self.Q, self.width, NULL, self.size
        )
        for i in range(self.size):
            parts[i] += self.overlap[i]
        self.simd.subtract_rows(
            vector, self.width, self.Q, self.width, NULL, self.overlap,
            self.size,
        )

    cdef double _project(self, skp_int atom) noexcept nogil:
        cdef skp_int i, k = self.size
        cdef double* q = self._basis(k)
        memcpy(q, self._atom(atom), self.width * sizeof(double))
        memset(self.direction, 0, k * sizeof(double))
        # Gram-Schmidt done twice is orthogonal to rounding.
        self._orthogonalize(q, self.direction)
        self._orthogonalize(q, self.direction)
        cdef double pivot = self.simd.dot(q, q, self.width)
        if not pivot > ORTHOGONAL_PIVOT:
            return 0
        cdef double distance = sqrt(pivot)
        for i in range(self.width):
            q[i] *= 1 / distance
        self.explained[k] = self.simd.dot(q, self.rest, self.width)
        return distance

    cdef void _correlate(self) noexcept nogil:
        cdef double* rest = self.rest
        # Then the correlations are accurate beside the residual, not only the target.
        self._orthogonalize(rest, self.explained)
        self.work += <double>self.n_atoms * self.width
        cdef double square = self.simd.dot(rest, rest, self.width)
        self.rss, self.threshold = self.beyond + square, DBL_EPSILON * sqrt(square) / 4
        self.simd.dot_rows(
            self.correlation, rest, self.width, self.atoms, self.width, NULL,
            self.n_atoms,
        )

    cdef void _subtract(self, double amount, const double* vector) noexcept nogil:
        self.simd.subtract_rows(self.rest, self.width, vector, 0, NULL, &amount, 1)

    cdef void _release(self, skp_int atom) noexcept nogil:
        self._subtract(-self.weights[atom], self._atom(atom))
        self.weights[atom] = 0
        self._orthogonalize(self.rest, self.explained)

    cdef void _on_append(self) noexcept nogil:
        self._subtract(self.explained[self.size], self._basis(self.size))

    cdef void _on_remove(self) noexcept nogil:
        self._subtract(-self.explained[self.size], self._basis(self.size))

    cdef void _on_rotate(self, skp_int row, double c, double s) noexcept nogil:
        self.simd.rotate(self._basis(row), self._basis(row + 1), self.width, 0, c, s)

    cdef bint _on_refusal(self) noexcept nogil:
        return True
