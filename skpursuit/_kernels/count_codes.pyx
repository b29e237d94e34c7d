# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""Fully corrective pursuit of the Kullback-Leibler divergence, for many signals.

The atoms and the counts c are scaled to sum to 1, and the loss of weights x >= 0 is
``sum(x) - c @ log(x @ atoms + floor * c)``. An atom's *mean ratio* is its inner product
with counts / model, which is 1 minus the gradient. The KKT conditions are that it
equals 1 for an atom in use, and is at most 1 for the others.
The correction is Newton's method, each step of which is a least-squares pursuit.

The best first atom is a broad one, which later ones make useless. So a pursuit that has
reached `max_atoms` goes on swapping the atom of least weight for a new one, while that
lowers the loss.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, log, log1p, sqrt
from libc.string cimport memcpy, memset

from .active_set cimport GramActiveSet
from .simd cimport SKP_LINE_DOUBLES, primitives, round_up, skp_int, skp_primitives

cdef enum:
    # With no limit on the atoms, at least so many atoms may enter in an iteration.
    LEAST_BATCH = 6
    MAX_NEWTON_STEPS = 100
    # Up to so many begin all at once, with so many multiplicative updates.
    FEW_ATOMS = 24
    FIRST_UPDATES = 4

# Mean ratios within TOL of 1 are optimal. A predicted decrease below NEGLIGIBLE is
# rounding error.
cdef double TOL = 1e-12
cdef double NEGLIGIBLE = 1e-26
# With a limit on the atoms, one enters only if its mean ratio is this much above 1.
cdef double LEAST_EXCESS = 1e-9
# Newton's method only doubles a model that is far too small. Beyond this mean ratio, an
# atom first takes a coordinate step.
cdef double LARGE_RATIO = 2
# A step takes at most this fraction off any entry of the model.
cdef double FRACTION_TO_BOUNDARY = 0.9
# A step that changes no entry of the model by more than this fraction always descends.
cdef double SAFE_CHANGE = 0.25
cdef double ARMIJO = 1e-4
# This ridge on a step lets an atom enter in place of others on which it depends.
cdef double EXCHANGE_RIDGE = 1e-10


cdef double _estimated_gain(double ratio, double curvature) noexcept nogil:
    if not (ratio > 1 and curvature > 0):
        return 0
    cdef double fraction = min(ratio * ratio / curvature, 1)
    cdef double gain = fraction * log(ratio)
    if fraction < 1:
        gain += (1 - fraction) * (log1p(-fraction) - log1p(-fraction / ratio))
    return max(gain, 0)


def count_merits(const double[::1] mean_ratios, const double[::1] curvatures):
    """Estimate what mixing each atom into a model would gain.

    That is exact for an atom that is a multiple of the model on some fraction of the
    counts, and zero on the others. Its mean ratio and curvature determine both numbers.
    """
    cdef skp_int j
    result = np.empty(mean_ratios.shape[0])
    cdef double[::1] out = result
    for j in range(mean_ratios.shape[0]):
        out[j] = _estimated_gain(mean_ratios[j], curvatures[j])
    return result


# Through plain pointers the compiler turns these loops into vectors.
cdef inline void _multiply(
    double* out, const double* left, const double* right, skp_int n
) noexcept nogil:
    cdef skp_int i
    for i in range(n):
        out[i] = left[i] * right[i]


cdef inline void _divide(
    double* out, const double* left, const double* right, skp_int n
) noexcept nogil:
    cdef skp_int i
    for i in range(n):
        out[i] = left[i] / right[i]


cdef inline void _scale(
    double* out, const double* vector, double factor, skp_int n
) noexcept nogil:
    cdef skp_int i
    for i in range(n):
        out[i] = factor * vector[i]


@cython.final
cdef class CountPursuit:
    """The pursuit over one dictionary.

    Parameters
    ----------
    atoms : ndarray with one row for each atom
        Each is non-negative, and sums to 1 or 0.
    n_forced : 0 or 1
        Whether the first atom is always there. Then it does not count toward
        `max_atoms`.
    max_atoms : int
    floor : float
    """

    cdef const skp_primitives* simd
    cdef const double[:, ::1] dictionary
    cdef skp_int n_atoms, n_forced, max_atoms, capacity, stride
    cdef double floor
    cdef GramActiveSet quadratic
    # The entries at which there are counts, padded to whole vectors.
    cdef skp_int n, padded
    cdef skp_int[::1] places
    cdef double[:, ::1] atoms, gram
    cdef double[::1] counts, model, ratios, hessian, move, work
    # One entry for each atom. The mask is -inf for the members.
    cdef double[::1] x, kept, mean_ratios, mask
    # The working set, and one entry for each of its members.
    cdef skp_int size
    cdef skp_int[::1] members
    cdef double[::1] scale, descents, change

    def __init__(self, atoms, n_forced, max_atoms, floor):
        self.simd, self.dictionary, self.floor = primitives(), atoms, floor
        self.n_atoms, self.n_forced, self.max_atoms = len(atoms), n_forced, max_atoms
        self.stride = round_up(atoms.shape[1], SKP_LINE_DOUBLES)
        # The optimum needs no more atoms than entries; the rest is room for newcomers.
        size = self.capacity = min(self.n_atoms, 2 * self.stride + 8 * LEAST_BATCH)
        self.atoms = np.zeros((self.n_atoms, self.stride))
        self.gram = np.empty((size, size))
        self.quadratic = GramActiveSet(
            self.gram, size, size + 1, False, False, EXCHANGE_RIDGE
        )
        self.counts, self.model, self.ratios = np.empty((3, self.stride))
        self.hessian, self.move, self.work = np.empty((3, self.stride))
        self.x, self.kept, self.mean_ratios, self.mask = np.empty((4, self.n_atoms))
        self.scale, self.descents, self.change = np.empty((3, size))
        self.places = np.empty(self.stride, np.intp)
        self.members = np.empty(size, np.intp)

    cdef void _load(self, const double* counts) noexcept nogil:
        """Keep the entries with counts: the others bear on the atoms' sums alone."""
        cdef skp_int i, j, n = 0
        for i in range(self.dictionary.shape[1]):
            self.places[n], self.counts[n] = i, counts[i]
            n += counts[i] > 0
        if n != self.n or n < self.dictionary.shape[1]:
            for j in range(self.n_atoms):
                for i in range(n):
                    self.atoms[j, i] = self.dictionary[j, self.places[i]]
        self.n, self.padded, self.size = n, round_up(n, SKP_LINE_DOUBLES), 0
        memset(&self.x[0], 0, self.n_atoms * sizeof(double))
        memset(&self.mask[0], 0, self.n_atoms * sizeof(double))

    cdef double _mean_logarithm(self, bint of_one_plus) noexcept nogil:
        """Average the logarithms of `work` under the counts."""
        cdef skp_int i
        for i in range(self.n, self.padded):
            self.work[i] = 1
        if of_one_plus:
            self.simd.logarithms_of_one_plus(&self.work[0], self.padded)
        else:
            self.simd.logarithms(&self.work[0], self.padded)
        return self.simd.dot(&self.work[0], &self.counts[0], self.n)

    cdef void _subtract_members(self, double* out, const double* times) noexcept nogil:
        self.simd.subtract_rows(
            out, self.n, &self.atoms[0, 0], self.stride, &self.members[0], times,
            self.size,
        )

    cdef void _set_model(self) noexcept nogil:
        cdef skp_int i
        _scale(&self.model[0], &self.counts[0], self.floor, self.n)
        for i in range(self.size):
            self.change[i] = -self.x[self.members[i]]
        self._subtract_members(&self.model[0], &self.change[0])
        _divide(&self.ratios[0], &self.counts[0], &self.model[0], self.n)

    cdef double _loss(self) noexcept nogil:
        cdef skp_int i
        cdef double mass = 0
        for i in range(self.size):
            mass += self.x[self.members[i]]
        memcpy(&self.work[0], &self.ratios[0], self.n * sizeof(double))
        return mass - (self.n > 0) + self._mean_logarithm(False)

    cdef inline double _mean_ratio(self, skp_int j) noexcept nogil:
        return self.simd.dot(&self.atoms[j, 0], &self.ratios[0], self.n)

    cdef void _set_hessian(self) noexcept nogil:
        """Find the Hessian of the loss in the model's entries, which is diagonal."""
        _divide(&self.hessian[0], &self.ratios[0], &self.model[0], self.n)

    cdef double _curvature(self, skp_int j) noexcept nogil:
        _multiply(&self.work[0], &self.atoms[j, 0], &self.hessian[0], self.n)
        return self.simd.dot(&self.work[0], &self.atoms[j, 0], self.n)

    cdef void _admit(self, skp_int j) noexcept nogil:
        self.members[self.size], self.mask[j] = j, -INFINITY
        self.size += 1

    cdef void _drop_unused(self) noexcept nogil:
        cdef skp_int a, j, size = self.size
        self.size = 0
        for a in range(size):
            j = self.members[a]
            self.mask[j] = 0
            if self.x[j] > 0 or j < self.n_forced:
                self._admit(j)

    cdef bint _admit_first(self) noexcept nogil:
        """Take in the atom that is the best alone, with all the weight."""
        cdef skp_int i, j, best = -1
        cdef double fit, most = -INFINITY
        for j in range(self.n_atoms):
            for i in range(self.n):
                self.work[i] = self.atoms[j, i] + self.floor * self.counts[i]
            fit = self._mean_logarithm(False)
            if fit > most and self.mean_ratios[j] > 1:
                best, most = j, fit
        if best >= 0:
            self._admit(best)
        return best >= 0

    cdef void _admit_all(self) noexcept nogil:
        """Begin at the even mixture of the atoms, and improve it cheaply."""
        cdef skp_int j, a, _
        self.size = 0
        for j in range(self.n_atoms):
            if self.mean_ratios[j] > 0:
                self._admit(j)
                self.x[j] = 1.0 / self.n_atoms
        self._set_model()
        for _ in range(FIRST_UPDATES):
            for a in range(self.size):
                self.x[self.members[a]] *= self._mean_ratio(self.members[a])
            self._set_model()

    cdef bint _admit_best(self) noexcept nogil:
        cdef skp_int j, best = -1
        cdef double gain, most = -1
        self._set_hessian()
        for j in range(self.n_atoms):
            if self.mean_ratios[j] + self.mask[j] > 1 + LEAST_EXCESS:
                gain = _estimated_gain(self.mean_ratios[j], self._curvature(j))
                if gain > most:
                    best, most = j, gain
        if best >= 0:
            self._admit(best)
        return best >= 0

    cdef bint _admit_batch(self) noexcept nogil:
        cdef skp_int j, size = self.size
        while self.size < min(size + max(LEAST_BATCH, size // 2), self.capacity):
            j = self.simd.argmax(&self.mean_ratios[0], &self.mask[0], self.n_atoms, 1)
            if not self.mean_ratios[j] + self.mask[j] > 1 + TOL:
                break
            self._admit(j)
        return self.size > size

    cdef void _step_large_ratios(self) noexcept nogil:
        cdef skp_int a, j
        cdef double ratio
        for a in range(self.size):
            j = self.members[a]
            ratio = self._mean_ratio(j)
            if ratio > LARGE_RATIO:
                # This minimizes a bound that agrees with the loss to second order.
                self._set_hessian()
                self.x[j] += (ratio - 1) * ratio / self._curvature(j)
                self._set_model()

    cdef double _newton_direction(self) noexcept nogil:
        """Set `change` to the quadratic model's best; return the rate of descent."""
        cdef skp_int a, b, n = self.n, size = self.size
        cdef double* weighted = &self.work[0]
        cdef double descent = 0
        self._set_hessian()
        for a in range(size):
            _multiply(weighted, &self.atoms[self.members[a], 0], &self.hessian[0], n)
            self.simd.dot_rows(
                &self.gram[a, 0], weighted, n, &self.atoms[0, 0], self.stride,
                &self.members[0], a + 1,
            )
            self.scale[a] = 1 / sqrt(max(self.gram[a, a], 1e-300))
            for b in range(a + 1):
                self.gram[a, b] *= self.scale[a] * self.scale[b]
                self.gram[b, a] = self.gram[a, b]
            self.descents[a] = (self._mean_ratio(self.members[a]) - 1) * self.scale[a]
            self.change[a] = self.x[self.members[a]] / self.scale[a]
        self.quadratic.n_atoms = size
        self.quadratic._start(&self.descents[0], &self.change[0], INFINITY, 0)
        self.quadratic._run(30 * size + 100)
        for a in range(size):
            descent += self.descents[a] * (self.quadratic.weights[a] - self.change[a])
            self.change[a] = self.quadratic.weights[a] * self.scale[a]
            self.change[a] -= self.x[self.members[a]]
        return descent

    cdef double _step_length(self, double descent) noexcept nogil:
        cdef skp_int i
        cdef double step, max_decrease = 0, max_change = 0, mass = 0
        memset(&self.move[0], 0, self.n * sizeof(double))
        self._subtract_members(&self.move[0], &self.change[0])
        # This is the fraction that each entry of the model would lose.
        _divide(&self.move[0], &self.move[0], &self.model[0], self.n)
        for i in range(self.n):
            max_decrease = max(max_decrease, self.move[i])
            max_change = max(max_change, fabs(self.move[i]))
        for i in range(self.size):
            mass += self.change[i]
        step = 1
        if max_decrease > FRACTION_TO_BOUNDARY:
            step = FRACTION_TO_BOUNDARY / max_decrease
        while step * max_change > SAFE_CHANGE:
            _scale(&self.work[0], &self.move[0], -step, self.n)
            if self._mean_logarithm(True) - step * mass >= ARMIJO * step * descent:
                break
            step /= 2
        return step

    cdef bint _newton_step(self) noexcept nogil:
        """Improve the members' weights; say whether more than rounding was to gain."""
        cdef skp_int a, j
        self._step_large_ratios()
        cdef double descent = self._newton_direction()
        cdef double step = self._step_length(descent)
        for a in range(self.size):
            j = self.members[a]
            self.x[j] = max(self.x[j] + step * self.change[a], 0)
        self._set_model()
        return descent > NEGLIGIBLE

    cdef double _violation(self) noexcept nogil:
        """The largest KKT violation in the working set."""
        cdef skp_int a
        cdef double excess, most = 0
        for a in range(self.size):
            excess = self._mean_ratio(self.members[a]) - 1
            most = max(most, fabs(excess) if self.x[self.members[a]] > 0 else excess)
        return most

    cdef void _correct(self) noexcept nogil:
        cdef skp_int _
        for _ in range(MAX_NEWTON_STEPS):
            if not self._newton_step() or self._violation() <= TOL:
                break

    cdef void _set_mean_ratios(self) noexcept nogil:
        self.simd.dot_rows(
            &self.mean_ratios[0], &self.ratios[0], self.n, &self.atoms[0, 0],
            self.stride, NULL, self.n_atoms,
        )

    cdef inline bint _is_full(self) noexcept nogil:
        return self.size - self.n_forced >= self.max_atoms

    cdef bint _swap(self) noexcept nogil:
        """Add an atom, drop the one of least weight, and say whether the loss fell."""
        cdef skp_int j, lightest = -1
        cdef double before = self._loss()
        if self.size == self.capacity or not self._admit_best():
            return False
        memcpy(&self.kept[0], &self.x[0], self.n_atoms * sizeof(double))
        self._correct()
        self._drop_unused()
        if self.size - self.n_forced > self.max_atoms:
            for j in range(self.n_forced, self.n_atoms):
                if self.x[j] > 0 and (lightest < 0 or self.x[j] < self.x[lightest]):
                    lightest = j
            self.x[lightest] = 0
            self._drop_unused()
            self._set_model()
            self._correct()
        if self._loss() < before * (1 - LEAST_EXCESS) - TOL:
            self._drop_unused()
            return True
        self.size = 0
        for j in range(self.n_atoms):
            self.x[j], self.mask[j] = self.kept[j], 0
            if self.x[j] > 0 or j < self.n_forced:
                self._admit(j)
        self._set_model()
        return False

    cdef bint _iterate(self, bint is_first) noexcept nogil:
        """Add atoms and correct; return False if there was nothing to do."""
        cdef bint moved = True
        cdef bint is_limited = self.max_atoms < self.n_atoms - self.n_forced
        self._set_mean_ratios()
        if is_limited and self._is_full():
            return self._swap()
        if is_first and not is_limited and self.n_atoms <= FEW_ATOMS:
            self._admit_all()
            if self.size:
                self._newton_step()
        elif self.size == 0:
            if not self._admit_first():
                return False
            self._correct()
        elif is_limited:
            if self.size == self.capacity or not self._admit_best():
                return False
            self._correct()
        else:
            # The order does not matter, so the oracle need not wait for the correction.
            if not self._admit_batch() and self._violation() <= TOL:
                return False
            moved = self._newton_step()
        self._drop_unused()
        return moved

    def solve_many(
        self,
        const double[:, ::1] counts,
        const double[::1] totals,
        double[:, ::1] weights,
        double[::1] gains,
    ):
        """Set the weights of each row of counts, which sums to 1 or 0.

        `gains` has an entry for each iteration allowed. What that takes off a loss is
        added to it, times the row's total. Returns each row's loss, its largest
        violation of the KKT conditions, and its number of iterations.
        """
        cdef skp_int row, j, n_iter
        cdef double loss, before, violation
        result = np.zeros((3, counts.shape[0]))
        cdef double[:, ::1] out = result
        with nogil:
            for row in range(counts.shape[0]):
                self._load(&counts[row, 0])
                if self.n_forced and self.n:
                    self._admit(0)
                    self.x[0] = 1
                self._set_model()
                loss, n_iter = self._loss(), 0
                while self.n and n_iter < gains.shape[0] and self._iterate(not n_iter):
                    before, loss = loss, self._loss()
                    gains[n_iter] += totals[row] * (before - loss)
                    n_iter += 1
                    self.quadratic.work += <double>self.n_atoms * self.n
                    if not self.quadratic._go_on():
                        break
                if self.quadratic.interrupted:
                    break
                violation = self._violation()
                self._set_mean_ratios()
                for j in range(self.n_atoms):
                    weights[row, j] = self.x[j]
                    if not self._is_full():
                        violation = max(violation, self.mean_ratios[j] - 1)
                out[0, row], out[1, row], out[2, row] = max(loss, 0), violation, n_iter
        self.quadratic._raise_interrupt()
        return result
