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
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memmove, memset

from .lapack cimport dpotrf_type, routine
from .simd cimport SKP_LINE_DOUBLES, primitives, skp_int, skp_primitives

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

    cdef const skp_primitives* simd
    cdef const double[:, ::1] atoms
    cdef skp_int n_atoms, capacity, stride, max_atoms, size
    cdef bint greedy, span
    cdef double[:, ::1] R
    cdef skp_int[::1] active, tried
    # One entry for each active atom.
    cdef double[::1] explained, direction
    # One entry for each atom. The mask is -inf where the oracle must not look.
    cdef double[::1] weights, correlation, mask
    cdef double threshold, rss_goal
    cdef readonly double rss, gain, best
    # The work since the last checkpoint, and what that raised.
    cdef double work
    cdef bint interrupted
    cdef object interrupt

    def __init__(self, atoms, skp_int max_rank, max_atoms, greedy, span=False):
        self.simd = primitives()
        self.atoms = atoms
        self.n_atoms = self.atoms.shape[0]
        self.capacity = min(max_rank, self.n_atoms)
        self.max_atoms, self.greedy, self.span = max_atoms, greedy, span
        # An odd number of cache lines in a row spreads a column over the cache.
        cdef skp_int lines = self.capacity // SKP_LINE_DOUBLES + 1
        if lines % 2 == 0:
            lines += 1
        self.stride = lines * SKP_LINE_DOUBLES
        self.R = np.empty((self.capacity + 1, self.stride))
        cdef skp_int[:, ::1] indices = np.empty((2, self.n_atoms + 1), np.intp)
        cdef double[:, ::1] values = np.empty((5, self.n_atoms + 1))
        self.active, self.tried = indices[0], indices[1]
        self.explained, self.direction = values[0], values[1]
        self.weights, self.correlation, self.mask = values[2], values[3], values[4]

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

    cdef inline bint _go_on(self) noexcept nogil:
        """Count a step on the factor. After an interrupt, every loop ends."""
        self.work += (self.size + 16.0) * self.atoms.shape[1]
        if self.work > CHECK_PERIOD:
            with gil:
                self._checkpoint()
        return not self.interrupted

    cdef _raise_interrupt(self):
        if self.interrupted:
            raise self.interrupt

    cdef inline double _useful(self, double value) noexcept nogil:
        """The size of a weight or correlation, negative if its sign is not allowed."""
        return fabs(value) if self.span else value

    cdef bint _append(self, skp_int atom, double least) noexcept nogil:
        """Make an atom active if it explains more than `least` of the residual."""
        cdef skp_int i, k = self.size
        if k == self.capacity or not self._go_on():
            return False
        cdef double distance = self._project(atom)
        if distance == 0 or not self._useful(self.explained[k]) > least:
            return False
        for i in range(k):
            self.R[i, k] = self.direction[i]
        self.R[k, k] = distance
        self.active[k] = atom
        self.mask[atom] = -INFINITY
        self._on_append()
        self.size += 1
        return True

    cdef void _remove(self, skp_int position) noexcept nogil:
        """Delete a column of R, and restore its triangle by Givens rotations."""
        cdef skp_int i, last = self.size - 1
        cdef double a, b, c, s, norm
        cdef size_t tail = (last - position) * sizeof(double)
        self.weights[self.active[position]] = 0
        self.mask[self.active[position]] = 0
        for i in range(position + 1):
            memmove(&self.R[i, position], &self.R[i, position + 1], tail)
        for i in range(position, last):
            # Row i is already shifted left. Row i + 1 is shifted as it is rotated.
            a, b = self.R[i, i], self.R[i + 1, i + 1]
            norm = sqrt(a * a + b * b)
            c, s = a / norm, b / norm
            self.simd.rotate(&self.R[i + 1, i], &self.R[i, i], last - i, 1, c, -s)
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
        cdef double* direction = &self.direction[0]
        cdef double* explained = &self.explained[0]
        self.gain = 0
        while self.size and self._go_on():
            memcpy(direction, explained, self.size * sizeof(double))
            self.simd.solve(&self.R[0, 0], self.stride, self.size, direction)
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
                # It depends on the others, so they can take over its share.
                self._release(atom)

    cdef void _start(
        self, const double* residual, const double* weights, double rss, double goal
    ) noexcept nogil:
        memcpy(&self.weights[0], weights, self.n_atoms * sizeof(double))
        memset(&self.mask[0], 0, self.n_atoms * sizeof(double))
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
                &self.correlation[0], &self.mask[0], self.n_atoms, other_sign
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

    cdef double _condition(self) noexcept nogil:
        """Estimate the norm of the inverse of R'R by one step of inverse iteration."""
        cdef skp_int i, k = self.size
        cdef double* probe = &self.direction[0]
        for i in range(k):
            # Fixed, but in no pattern that the weakest direction could avoid.
            probe[i] = ((i * 40503 + 12345) % 65536) / 32768.0 - 1
        self.simd.solve(&self.R[0, 0], self.stride, k, probe)
        cdef double before = self.simd.dot(probe, probe, k)
        self.simd.solve_transposed(&self.R[0, 0], self.stride, k, probe)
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

    def trace(self, double[:, ::1] iterates):
        """For each row, go on until one more atom is active, and write the weights.

        Once the pursuit has ended, the rows repeat the last weights.
        """
        cdef skp_int row, size
        cdef bint moving = True
        with nogil:
            for row in range(iterates.shape[0]):
                size = self.size
                while moving and self.size <= size:
                    moving = self._step()
                memcpy(
                    &iterates[row, 0], &self.weights[0], self.n_atoms * sizeof(double)
                )
        self._raise_interrupt()

    def get_weights(self):
        """Return a copy of the current weights."""
        result = np.empty(self.n_atoms)
        cdef double[::1] out = result
        out[:] = self.weights[:self.n_atoms]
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
                    &weights[target, 0], &self.weights[0], self.n_atoms * sizeof(double)
                )
        self._raise_interrupt()
        return errors


@cython.final
cdef class GramActiveSet(ActiveSet):
    """The fast form: `atoms` is the Gram matrix, a residual is its correlations.

    `ridge` counts as added to the diagonal, so that many penalties share one matrix.
    """

    # The weights at which the correlations hold, and the change since then.
    cdef double[::1] anchor, change
    cdef double ridge

    def __init__(self, atoms, max_rank, max_atoms, greedy, span=False, ridge=0.0):
        super().__init__(atoms, max_rank, max_atoms, greedy, span)
        self.ridge = ridge
        self.anchor, self.change = np.empty((2, self.n_atoms + 1))
        self.threshold = FLOOR

    cdef void _load(self, const double* residual) noexcept nogil:
        memcpy(&self.correlation[0], residual, self.n_atoms * sizeof(double))
        memcpy(&self.anchor[0], &self.weights[0], self.n_atoms * sizeof(double))
        # The running sum of squares is a difference, good to rounding of its start.
        if self.rss < INFINITY:
            self.rss_goal = max(self.rss_goal, FLOOR * self.rss)
        if not self._factor_support():
            self._append_support()

    cdef bint _factor_support(self) noexcept nogil:
        """Factor a large support at once, which is faster than atom by atom."""
        cdef skp_int i, j
        cdef int info, k = 0, stride = self.stride
        for i in range(self.n_atoms):
            self.active[k] = i
            k += self.weights[i] != 0
        if not LARGE_SUPPORT <= k <= self.capacity:
            return False
        for i in range(k):
            for j in range(i, k):
                self.R[i, j] = self.atoms[self.active[i], self.active[j]]
            self.R[i, i] += self.ridge
        dpotrf("L", &k, &self.R[0, 0], &stride, &info)
        for i in range(k):
            if info or self.R[i, i] ** 2 < GRAM_PIVOT:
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
            &self.R[0, 0], self.stride, self.size, &self.explained[0]
        )

    cdef void _release(self, skp_int atom) noexcept nogil:
        cdef double weight = self.weights[atom]
        cdef double square = self.atoms[atom, atom] + self.ridge
        self.rss += weight * (2 * self.correlation[atom] + square * weight)
        self.weights[atom] = 0
        self._correlate()
        self._explain()

    cdef double _project(self, skp_int atom) noexcept nogil:
        cdef skp_int i, k = self.size
        cdef double* column = &self.direction[0]
        for i in range(k):
            column[i] = self.atoms[atom, self.active[i]]
        self.simd.solve_transposed(&self.R[0, 0], self.stride, k, column)
        cdef double square = self.atoms[atom, atom] + self.ridge
        cdef double pivot = square - self.simd.dot(column, column, k)
        if not pivot > GRAM_PIVOT:
            return 0
        self.explained[k] = (
            self.correlation[atom] - self.simd.dot(column, &self.explained[0], k)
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
            &self.correlation[0], self.n_atoms, &self.atoms[0, 0], self.n_atoms,
            &self.tried[0], &self.change[0], count,
        )

    cdef double _error(self, const double* start) noexcept nogil:
        cdef skp_int atom
        cdef double moved = 0
        for atom in range(self.n_atoms):
            moved += (self.weights[atom] - start[atom]) ** 2
        return DBL_EPSILON * self._condition() * sqrt(moved)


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
    cdef skp_int k = weights.shape[1], row, i, j, _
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
            for _ in range(30 * k + 100):
                if not pursuit._step():
                    break
            for i in range(k):
                weights[row, i] = pursuit.weights[i] * scale[i] * unit
    pursuit._raise_interrupt()


@cython.final
cdef class OrthogonalActiveSet(ActiveSet):
    """The accurate form: it keeps Q, so the condition number is never squared."""

    cdef skp_int length
    cdef double[:, ::1] Q
    # The residual outside the active span.
    cdef double[::1] rest, overlap
    # The part of the sum of squares that lies outside the coordinates given.
    cdef double beyond

    def __init__(self, atoms, max_rank, max_atoms, greedy, span=False):
        super().__init__(atoms, min(max_rank, atoms.shape[1]), max_atoms, greedy, span)
        self.length = self.atoms.shape[1]
        self.Q = np.empty((self.capacity + 2, self.length))
        self.rest, self.overlap = self.Q[self.capacity], self.Q[self.capacity + 1]

    cdef void _load(self, const double* residual) noexcept nogil:
        memcpy(&self.rest[0], residual, self.length * sizeof(double))
        self.beyond = self.rss - self.simd.dot(residual, residual, self.length)
        if self.beyond < FLOOR * self.rss:
            self.beyond = 0
        self._append_support()

    cdef void _orthogonalize(self, double* vector, double* parts) noexcept nogil:
        """Move what lies in the active span from vector to parts."""
        cdef skp_int i
        for i in range(self.size):
            self.overlap[i] = self.simd.dot(&self.Q[i, 0], vector, self.length)
            parts[i] += self.overlap[i]
        self.simd.subtract_rows(
            vector, self.length, &self.Q[0, 0], self.length, NULL, &self.overlap[0],
            self.size,
        )

    cdef double _project(self, skp_int atom) noexcept nogil:
        cdef skp_int i, k = self.size
        cdef double* q = &self.Q[k, 0]
        memcpy(q, &self.atoms[atom, 0], self.length * sizeof(double))
        memset(&self.direction[0], 0, k * sizeof(double))
        # Gram-Schmidt done twice is orthogonal to rounding.
        self._orthogonalize(q, &self.direction[0])
        self._orthogonalize(q, &self.direction[0])
        cdef double pivot = self.simd.dot(q, q, self.length)
        if not pivot > ORTHOGONAL_PIVOT:
            return 0
        cdef double distance = sqrt(pivot)
        for i in range(self.length):
            q[i] *= 1 / distance
        self.explained[k] = self.simd.dot(q, &self.rest[0], self.length)
        return distance

    cdef void _correlate(self) noexcept nogil:
        cdef skp_int atom
        cdef double* rest = &self.rest[0]
        # Then the correlations are accurate beside the residual, not only the target.
        self._orthogonalize(rest, &self.explained[0])
        self.work += <double>self.n_atoms * self.length
        cdef double square = self.simd.dot(rest, rest, self.length)
        self.rss, self.threshold = self.beyond + square, DBL_EPSILON * sqrt(square) / 4
        for atom in range(self.n_atoms):
            self.correlation[atom] = self.simd.dot(
                &self.atoms[atom, 0], rest, self.length
            )

    cdef void _subtract(self, double amount, const double* vector) noexcept nogil:
        self.simd.subtract_rows(&self.rest[0], self.length, vector, 0, NULL, &amount, 1)

    cdef void _release(self, skp_int atom) noexcept nogil:
        self._subtract(-self.weights[atom], &self.atoms[atom, 0])
        self.weights[atom] = 0
        self._orthogonalize(&self.rest[0], &self.explained[0])

    cdef void _on_append(self) noexcept nogil:
        self._subtract(self.explained[self.size], &self.Q[self.size, 0])

    cdef void _on_remove(self) noexcept nogil:
        self._subtract(-self.explained[self.size], &self.Q[self.size, 0])

    cdef void _on_rotate(self, skp_int row, double c, double s) noexcept nogil:
        self.simd.rotate(&self.Q[row, 0], &self.Q[row + 1, 0], self.length, 0, c, s)

    cdef bint _on_refusal(self) noexcept nogil:
        return True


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
    cdef skp_int k = atoms.shape[0], n = atoms.shape[1], row, i, j, nearest, _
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
            for _ in range(max_iter):
                if not pursuit._step():
                    break
            if pursuit.interrupted:
                break
            total = 0
            for i in range(k):
                total += pursuit.weights[i]
            for i in range(k):
                weights[row, i] = pursuit.weights[i] / total
    pursuit._raise_interrupt()
