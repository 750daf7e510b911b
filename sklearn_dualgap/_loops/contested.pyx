"""The few classes that contest each sample, and Newton's system for those alone.

A sample's Hessian is the sum over pairs of classes of  p_k p_l (e_k - e_l)(e_k - e_l)'.
Keeping only some classes keeps it positive semi-definite. Tables have one row per
class. The conjugate gradients are compiled because, on a table of a few thousand rows,
those of `_numerics` took three times as long as the products.
"""

from libc.math cimport sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

import numpy as np

from .._utils.aligned import aligned_zeros


cdef extern from "single.h" nogil:
    enum: STRIP
    ctypedef struct SingleKernels:
        void (*contest)(
            const float*, ptrdiff_t, ptrdiff_t, const ptrdiff_t*, const ptrdiff_t*,
            const float*, const float*, const float*, float*, float*,
        ) noexcept nogil
        void (*solve)(const float*, ptrdiff_t, float*) noexcept nogil
    SingleKernels choose_single_kernels()

ROW_MULTIPLE = STRIP
cdef SingleKernels kernels = choose_single_kernels()
cdef double TINY = 1e-290
cdef double ROUNDING = 1e-15  # of the sum of a sample's probabilities
cdef enum:
    N_BINS = 128  # one for each half of an octave below 1
    SPARE_BINS = 24  # a sample so far below the last ones kept has settled
    BIN_SHIFT = 51
    BIN_OF_ONE = 2046


cdef inline Py_ssize_t _bin(double score) noexcept nogil:
    """The greater the score, the lower; the last holds all that is negligible."""
    cdef uint64_t bits
    memcpy(&bits, &score, sizeof(bits))
    return min(max(BIN_OF_ONE - <Py_ssize_t>(bits >> BIN_SHIFT), 0), N_BINS - 1)


cdef class Contests:
    """`totals` has each class's curvature, and `missing` what the entries leave out."""

    cdef const float[:, ::1] X
    cdef const double[::1] weights, importances
    cdef ptrdiff_t[::1] starts, classes, leaders
    cdef float[::1] shares, masses, changes
    cdef float[:, ::1] operand, image
    cdef double[::1] diagonal, appeals
    cdef double[::1] bounds  # on the scores of each sample's rivals
    cdef Py_ssize_t n_bins  # that were kept last time
    cdef readonly object totals, missing
    cdef readonly Py_ssize_t n_entries
    cdef double level

    def __init__(self, X, weights, importances, Py_ssize_t n_classes):
        """The samples' `importances` are at most 1, and include their weights."""
        n, size = X.shape
        self.X, self.weights, self.importances = X, weights, importances
        self.starts, self.leaders = np.empty((2, n + 1), np.intp)
        self.masses = np.empty(n, np.float32)
        self.bounds, self.n_bins = np.empty(n), N_BINS
        self.operand, self.image = aligned_zeros((2, n_classes, size), np.float32)
        self.reserve(0)

    cdef reserve(self, Py_ssize_t count):
        self.classes = np.empty(count, np.intp)
        self.shares, self.changes = np.empty((2, count), np.float32)
        self.diagonal = np.empty(count)

    def select(self, const double[:, ::1] probabilities, double neglected, double most):
        """Drop the rivals of least probability times importance: the `neglected` share
        of the sum of those, or more if over `most` would be left."""
        cdef Py_ssize_t i, k, first, count = 0, n_bins = 0
        cdef Py_ssize_t n = probabilities.shape[0], width = probabilities.shape[1]
        cdef Py_ssize_t most_bins = min(self.n_bins + SPARE_BINS, N_BINS - 1)
        cdef Py_ssize_t[N_BINS] counts
        cdef double[N_BINS] sums
        cdef double total = 0, kept = 0, score, top, weight, importance
        cdef const double* row
        self.totals, self.missing, appeals = np.zeros((3, width))
        cdef double[::1] totals = self.totals, missing = self.missing
        self.appeals = appeals
        with nogil:
            for k in range(N_BINS):
                counts[k], sums[k] = 0, 0
            for i in range(n):
                row, first, top = &probabilities[i, 0], 0, 0
                weight, importance = self.weights[i], self.importances[i]
                for k in range(width):
                    totals[k] += weight * row[k] * (1 - row[k])
                for k in range(width):
                    first = k if row[k] > top else first
                    top = max(row[k], top)
                self.leaders[i] = first
                self.bounds[i] = (1 - top + ROUNDING) * importance
                if _bin(self.bounds[i]) > most_bins:
                    continue
                for k in range(width):
                    score = row[k] * importance * (k != first)
                    sums[_bin(score)] += score
                    counts[_bin(score)] += 1
            self.level = TINY
            for k in range(width):
                missing[k], self.level = totals[k], max(self.level, totals[k])
            for k in range(N_BINS):
                total += sums[k]
            while n_bins < most_bins and kept < (1 - neglected) * total:
                if count + counts[n_bins] > most:
                    break
                kept, count = kept + sums[n_bins], count + counts[n_bins]
                n_bins += 1
        self.n_bins = n_bins if count else N_BINS
        if count + n + 1 > self.classes.shape[0]:
            self.reserve(count + count // 4 + n + 1)
        with nogil:
            self.list_entries(probabilities, n_bins, &missing[0])

    cdef void list_entries(
        self, const double[:, ::1] probabilities, Py_ssize_t n_bins, double* missing
    ) noexcept nogil:
        cdef Py_ssize_t i, k, e, first, leader, end = 0
        cdef double mass, share, weight, importance
        cdef ptrdiff_t* classes = &self.classes[0]
        cdef const double* row
        for i in range(probabilities.shape[0]):
            row, first = &probabilities[i, 0], end
            self.starts[i] = first
            if _bin(self.bounds[i]) >= n_bins:
                continue
            leader, importance = self.leaders[i], self.importances[i]
            for k in range(probabilities.shape[1]):
                classes[end] = k
                end += (_bin(row[k] * importance) < n_bins) & (k != leader)
            if end == first:
                continue
            classes[end] = leader
            end, mass = end + 1, 0
            for e in range(first, end):
                mass += row[classes[e]]
            weight = self.weights[i] * mass * mass
            self.masses[i] = weight / self.level
            for e in range(first, end):
                k = classes[e]
                share = row[k] / mass
                self.shares[e], self.diagonal[e] = share, share * (1 - share)
                missing[k] -= weight * share * (1 - share)
                self.appeals[k] += importance * share * (1 - share)
        self.starts[probabilities.shape[0]] = self.n_entries = end

    def draw(self, Py_ssize_t k, float[:, ::1] out):
        """Rows A of the class's block, which is about `factor` A' A, drawn at even
        steps of their importance. Returns A, in `out`, and the factor."""
        cdef Py_ssize_t i = 0, j, e, count = 0
        cdef double rate = (out.shape[0] - 1) / max(self.appeals[k], TINY)
        cdef double credit = 0.5, chance
        cdef float root
        with nogil:
            for e in range(self.n_entries):
                if self.classes[e] != k:
                    continue
                while self.starts[i + 1] <= e:
                    i += 1
                chance = min(rate * self.importances[i] * self.diagonal[e], 1.0)
                credit += chance
                if credit >= 1 and count < out.shape[0]:
                    root = sqrt(self.masses[i] * self.diagonal[e] / chance)
                    for j in range(out.shape[1]):
                        out[count, j] = root * self.X[i, j]
                    credit, count = credit - 1, count + 1
        return np.asarray(out)[:count], self.level

    cdef void multiply(
        self, const double* table, const double* diagonal, double* out
    ) noexcept nogil:
        cdef Py_ssize_t i, size = self.X.shape[1]
        cdef Py_ssize_t length = self.operand.shape[0] * size
        cdef float* operand = &self.operand[0, 0]
        cdef float* image = &self.image[0, 0]
        cdef double norm = sqrt(_dot(table, table, length)) + TINY
        for i in range(length):
            operand[i], image[i] = table[i] * (1 / norm), 0
        kernels.contest(
            &self.X[0, 0], self.X.shape[0], size, &self.starts[0], &self.classes[0],
            &self.shares[0], &self.masses[0], operand, image, &self.changes[0],
        )
        for i in range(length):
            out[i] = image[i] * (norm * self.level) + diagonal[i] * table[i]

    cdef void precondition(
        self,
        const double[:, ::1] table,
        const double[:, ::1] units,
        const float[:, :, ::1] factors,
        double[:, ::1] out,
        double[::1] means,
    ) noexcept nogil:
        cdef Py_ssize_t j, k, rank = factors.shape[1], size = table.shape[1]
        cdef float* x = &self.operand[0, 0]
        cdef double norm
        means[:] = 0
        for k in range(table.shape[0]):
            for j in range(size):
                out[k, j] = table[k, j] * units[k, j]
            if rank:
                norm = sqrt(_dot(&out[k, 0], &out[k, 0], rank)) + TINY
                for j in range(rank):
                    x[j] = out[k, j] * (1 / norm)
                kernels.solve(&factors[k, 0, 0], rank, x)
                for j in range(rank):
                    out[k, j] = x[j] * norm
            for j in range(size):
                out[k, j] *= units[k, j]
                means[j] += out[k, j] * (1.0 / table.shape[0])
        for k in range(table.shape[0]):  # a shift of all the classes changes no loss
            for j in range(size):
                out[k, j] -= means[j]

    def solve(
        self,
        const double[:, ::1] right,
        const double[:, ::1] diagonal,
        const double[:, ::1] units,
        const float[:, :, ::1] factors,
        double scale,
        (double, double) forcing,
        int max_steps,
    ):
        """With the entries' Hessian plus the diagonal. Also returns the steps taken.

        In `units`, the preconditioner has these Cholesky `factors`, with unit
        diagonals, in the first columns, and is the identity in the rest. The squared
        residual falls by the root of the decrement over `scale`, kept within `forcing`.
        """
        cdef Py_ssize_t i, n_steps = 0, length = right.shape[0] * right.shape[1]
        tables = np.zeros((4, right.shape[0], right.shape[1]))
        cdef double[:, :, ::1] work = tables
        cdef double[::1] means = np.empty(right.shape[1])
        cdef double* solution = &work[0, 0, 0]
        cdef double* residual = &work[1, 0, 0]
        cdef double* direction = &work[2, 0, 0]
        cdef double* image = &work[3, 0, 0]
        cdef double size = 0, first = 0, previous, step, reduction = 0
        with nogil:
            memcpy(residual, &right[0, 0], length * sizeof(double))
            while n_steps < max_steps:
                self.precondition(work[1], units, factors, work[3], means)
                previous, size = size, _dot(residual, image, length)
                first = first if n_steps else size
                if not size > reduction * first:
                    break
                step = size / previous if n_steps else 0
                for i in range(length):
                    direction[i] = image[i] + step * direction[i]
                self.multiply(direction, &diagonal[0, 0], image)
                step = _dot(direction, image, length)
                if not step > 0:
                    break
                step, n_steps = size / step, n_steps + 1
                for i in range(length):
                    solution[i] += step * direction[i]
                    residual[i] -= step * image[i]
                reduction = sqrt(abs(_dot(solution, &right[0, 0], length)) / scale)
                reduction = min(max(reduction, forcing[0]), forcing[1])
        return tables[0], n_steps


cdef double _dot(const double* a, const double* b, Py_ssize_t size) noexcept nogil:
    """`size` is a multiple of 4."""
    cdef Py_ssize_t i, c
    cdef double[4] sums = [0, 0, 0, 0]
    for i in range(size // 4):
        for c in range(4):
            sums[c] += a[4 * i + c] * b[4 * i + c]
    return sums[0] + sums[1] + sums[2] + sums[3]
