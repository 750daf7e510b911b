"""The few classes that contest each sample, and Newton's system for those alone.

A sample's Hessian is the sum over pairs of classes of  p_k p_l (e_k - e_l)(e_k - e_l)'.
Keeping only some classes keeps it positive semi-definite. Tables have one row per
class. The conjugate gradients are compiled because, on a table of a few thousand rows,
those of `_numerics` took three times as long as the products.
"""

from libc.math cimport exp2, sqrt
from libc.stdint cimport int32_t, uint8_t
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport ssyrk
from scipy.linalg.cython_lapack cimport spotrf

from .softmax_line cimport TILE, SoftmaxLine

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
# Of a block's diagonal: the error of its sums, and that guess's growth at a failure.
cdef double BLOCK_ERROR = 1e-5, ERROR_GROWTH = 30
cdef enum:
    N_BINS = 128  # one for each half of an octave below 1; the last is for all the rest
    BIN_SHIFT = 22
    BITS_OF_ONE = 0x3f800000
    N_TALLIES = 4  # lest each count wait for the one before


cdef inline int32_t _depth(float value) noexcept nogil:
    """About -log2(value), in fixed point. Sums of these cannot underflow."""
    cdef int32_t bits
    memcpy(&bits, &value, sizeof(bits))
    return max(BITS_OF_ONE - (bits & 0x7fffffff), 0)


cdef class Contests:
    """`missing` has what the entries leave out of each class's curvature."""

    cdef const float[:, ::1] X
    cdef const double[::1] weights, importances
    cdef int32_t[::1] depths  # of the importances
    cdef uint8_t[:, :, ::1] bins  # of the rivals' scores, in tiles
    cdef ptrdiff_t[::1] starts, classes
    cdef float[::1] shares, masses, changes
    cdef float[:, ::1] operand, image
    cdef double[::1] diagonal, appeals
    cdef readonly object missing
    cdef readonly Py_ssize_t n_entries
    cdef double level

    def __init__(self, X, weights, importances, Py_ssize_t n_classes):
        """The samples' `importances` are at most 1, and include their weights."""
        cdef Py_ssize_t i, n = len(X), n_tiles = (n + TILE - 1) // TILE
        self.X, self.weights, self.importances = X, weights, importances
        self.depths = np.full(n_tiles * TILE, BITS_OF_ONE, np.int32)
        for i in range(n):
            self.depths[i] = _depth(self.importances[i])
        self.bins = np.empty((n_tiles, n_classes, TILE), np.uint8)
        self.starts, self.masses = np.empty(n + 1, np.intp), np.empty(n, np.float32)
        self.operand, self.image = aligned_zeros((2, n_classes, X.shape[1]), np.float32)
        self.reserve(0)

    cdef reserve(self, Py_ssize_t count):
        self.classes = np.empty(count, np.intp)
        self.shares, self.changes = np.empty((2, count), np.float32)
        self.diagonal = np.empty(count)

    def select(self, SoftmaxLine line, double neglected, double most):
        """Drop the rivals of least probability times importance: the `neglected` share
        of the sum of those, or more if over `most` would be left."""
        cdef Py_ssize_t b, count = 0, n_bins = 0, n = self.X.shape[0]
        cdef Py_ssize_t[N_BINS] counts
        cdef double[N_BINS] sums
        cdef double total = 0, kept = 0
        self.missing, self.level = line.curvatures.copy(), line.curvatures.max() + TINY
        cdef double[::1] missing = self.missing
        self.appeals = np.zeros(missing.shape[0])
        with nogil:
            self.count_rivals(line, counts)
            for b in range(N_BINS - 1):
                sums[b] = counts[b] * exp2(-0.5 * b)
                total += sums[b]
            while n_bins < N_BINS - 1 and kept < (1 - neglected) * total:
                if count + counts[n_bins] > most:
                    break
                kept, count = kept + sums[n_bins], count + counts[n_bins]
                n_bins += 1
        if count + n + 1 > self.classes.shape[0]:
            self.reserve(count + count // 4 + n + 1)
        with nogil:
            self.list_entries(line, n_bins, &missing[0])

    cdef void count_rivals(self, SoftmaxLine line, Py_ssize_t* counts) noexcept nogil:
        """Sort them into bins. A leader goes into the last."""
        cdef Py_ssize_t t, k, c, e, size = self.bins.shape[1] * TILE
        cdef Py_ssize_t[N_TALLIES][N_BINS] tallies
        cdef int32_t[TILE] depths, own
        cdef const float* probabilities
        cdef uint8_t* bins
        memset(tallies, 0, sizeof(tallies))
        for t in range(self.bins.shape[0]):
            probabilities, bins = &line.probabilities[t, 0, 0], &self.bins[t, 0, 0]
            memcpy(depths, &self.depths[t * TILE], sizeof(depths))
            for k in range(self.bins.shape[1]):
                for c in range(TILE):
                    own[c] = _depth(probabilities[k * TILE + c]) + depths[c]
                for c in range(TILE):
                    bins[k * TILE + c] = min(own[c] >> BIN_SHIFT, N_BINS - 1)
            for c in range(TILE):
                bins[<Py_ssize_t>line.samples[t].leaders[c] * TILE + c] = N_BINS - 1
            for e in range(size // N_TALLIES):
                for c in range(N_TALLIES):
                    tallies[c][bins[e * N_TALLIES + c]] += 1
        for e in range(N_BINS):
            counts[e] = 0
            for c in range(N_TALLIES):
                counts[e] += tallies[c][e]

    cdef void list_entries(
        self, SoftmaxLine line, Py_ssize_t n_bins, double* missing
    ) noexcept nogil:
        cdef Py_ssize_t i, k, c, e, first, end = 0, width = self.bins.shape[1]
        cdef double mass, share, weight, variance
        cdef ptrdiff_t* classes = &self.classes[0]
        cdef uint8_t[TILE] nearest
        cdef const uint8_t* bins
        cdef const float* row
        for i in range(self.X.shape[0]):
            bins, first = &self.bins[i // TILE, 0, i % TILE], end
            if i % TILE == 0:
                memset(nearest, N_BINS, TILE)
                for k in range(width):
                    for c in range(TILE):
                        nearest[c] = min(nearest[c], bins[k * TILE + c])
            self.starts[i] = first
            if nearest[i % TILE] >= n_bins:
                continue
            for k in range(width):
                classes[end] = k
                end += bins[k * TILE] < n_bins
            classes[end] = <ptrdiff_t>line.samples[i // TILE].leaders[i % TILE]
            row, end, mass = &line.probabilities[i // TILE, 0, i % TILE], end + 1, 0
            for e in range(first, end):
                mass += row[classes[e] * TILE]
            weight, mass = self.weights[i] * mass * mass, 1 / mass
            self.masses[i] = weight / self.level
            for e in range(first, end):
                k = classes[e]
                share = row[k * TILE] * mass
                self.shares[e] = share
                self.diagonal[e] = variance = share * (1 - share)
                missing[k] -= weight * variance
                self.appeals[k] += self.importances[i] * variance
        self.starts[self.X.shape[0]] = self.n_entries = end

    cdef int draw(self, Py_ssize_t k, float[:, ::1] out) noexcept nogil:
        """Rows A of the class's block, which is about `level` A' A, drawn at even
        steps of their importance. Returns their number."""
        cdef Py_ssize_t i = 0, j, e, count = 0
        cdef double rate = (out.shape[0] - 1) / max(self.appeals[k], TINY)
        cdef double credit = 0.5, chance
        cdef float root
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
        return count

    def factor(
        self,
        const double[:, :] diagonal,
        Py_ssize_t n_rows,
        float[:, :, ::1] factors,
        double[:, ::1] units,
        Py_ssize_t start,
        Py_ssize_t stop,
    ):
        """Fill in what `solve` takes for these classes, from so many rows of each."""
        cdef int count, rank = factors.shape[1]
        cdef float[:, ::1] rows = np.empty((n_rows, rank), np.float32)
        cdef float[:, ::1] block = np.zeros((rank, rank), np.float32)
        cdef float one = 1, zero = 0
        cdef double square
        cdef Py_ssize_t j, k
        with nogil:
            for k in range(start, stop):
                count = self.draw(k, rows)
                ssyrk(
                    "L", "N", &rank, &count, &one, &rows[0, 0], &rank,
                    &zero, &block[0, 0], &rank,
                )
                for j in range(rank):
                    square = block[j, j] + diagonal[k, j] / self.level
                    units[k, j] = 1 / sqrt(square) if square > TINY else 0
                _unit_factor(block, &units[k, 0], factors[k])
                for j in range(rank):
                    units[k, j] /= sqrt(self.level)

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


cdef void _unit_factor(
    const float[:, ::1] block, double* units, float[:, ::1] out
) noexcept nogil:
    """Of the upper triangle in `units` that make its diagonal 1. Those then change so
    that the factor's diagonal is 1, which keeps it within float32's range."""
    cdef int failed = 1, rank = block.shape[0]
    cdef Py_ssize_t i, j
    cdef double error = BLOCK_ERROR
    cdef bint is_coupled = True
    while failed:
        for i in range(rank):
            out[i, i] = 1 + error
            for j in range(i + 1, rank):
                out[i, j] = block[i, j] * units[i] * units[j] if is_coupled else 0
        spotrf("L", &rank, &out[0, 0], &rank, &failed)  # lower, as LAPACK reads it
        error *= ERROR_GROWTH
        is_coupled = error < 1  # beyond that, the diagonal alone must serve
    for i in range(rank):
        units[i] /= out[i, i]
    for i in range(rank):
        for j in range(i + 1, rank):
            out[i, j] /= out[j, j]
        out[i, i] = 1


cdef double _dot(const double* a, const double* b, Py_ssize_t size) noexcept nogil:
    """`size` is a multiple of 4."""
    cdef Py_ssize_t i, c
    cdef double[4] sums = [0, 0, 0, 0]
    for i in range(size // 4):
        for c in range(4):
            sums[c] += a[4 * i + c] * b[4 * i + c]
    return sums[0] + sums[1] + sums[2] + sums[3]
