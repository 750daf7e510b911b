"""The softmax's predictions, as a line search tries and takes the length of a step.

They are held in tiles of samples; see softmax_line.h. The last is filled up with
samples that have no weight.
"""

from libc.math cimport NAN

from .elementary cimport log1p_all

import numpy as np

from .._utils.aligned import aligned_zeros


cdef extern from "softmax_line.h" nogil:
    ctypedef struct LineKernels:
        double (*weigh)(
            Samples*, ptrdiff_t, const double*, const float*, double, float*
        ) noexcept nogil
        void (*settle)(
            const Samples*, ptrdiff_t, double*, const float*, double, float*, float*,
            double*,
        ) noexcept nogil
    LineKernels choose_line_kernels()

cdef LineKernels kernels = choose_line_kernels()


cdef class SoftmaxLine:
    """`forces`, times `unit`, are the weighted residuals; `curvatures` are each class's
    weighted sum of p (1 - p). Both are of the latest `move`, or else of the start."""

    def __init__(self, y, const double[:, :] z, const double[:] weights):
        cdef Py_ssize_t i, k, n = z.shape[0], width = z.shape[1]
        cdef Py_ssize_t n_tiles = (n + TILE - 1) // TILE
        self.n_samples, self.unit = n, np.max(weights) or 1
        self.memory = aligned_zeros((n_tiles * sizeof(Samples) // sizeof(double),))
        cdef double[::1] memory = self.memory
        self.samples = <Samples*>&memory[0]
        shape = n_tiles, width, TILE
        self.z = aligned_zeros(shape)
        self.image, self.probabilities = aligned_zeros((2, *shape), np.float32)
        self.padded_forces = forces = np.empty((n_tiles * TILE, width), np.float32)
        self.forces, self.weighed_at = forces[:n], NAN
        cdef const Py_ssize_t[::1] labels = y.argmax(axis=1)
        with nogil:
            for i in range(n):
                for k in range(width):
                    self.z[i // TILE, k, i % TILE] = z[i, k]
                self.samples[i // TILE].labels[i % TILE] = labels[i]
                self.samples[i // TILE].weights[i % TILE] = weights[i] / self.unit
        self.move(0)

    def aim(self, const float[:, ::1] image):
        """Along this change in the predictions."""
        cdef Py_ssize_t i, k
        cdef float* out
        self.weighed_at = NAN
        with nogil:
            for i in range(self.n_samples):
                out = &self.image[i // TILE, 0, i % TILE]
                for k in range(image.shape[1]):
                    out[k * TILE] = image[i, k]

    def derivative(self, double length):
        """Of the mean loss along the image. Spoils the probabilities until `move`."""
        cdef Py_ssize_t t
        cdef double total = 0
        with nogil:
            for t in range(self.z.shape[0]):
                total += kernels.weigh(
                    self.samples + t, self.z.shape[1], &self.z[t, 0, 0],
                    &self.image[t, 0, 0], length, &self.probabilities[t, 0, 0],
                )
        self.weighed_at = length
        return self.unit * total

    def mean_loss(self):
        """At the length of the latest `derivative` or `move`."""
        cdef Py_ssize_t t, c
        cdef double[TILE] logs
        cdef double total = 0
        cdef const Samples* own
        with nogil:
            for t in range(self.z.shape[0]):
                own = self.samples + t
                for c in range(TILE):
                    logs[c] = own.rivals[c]
                log1p_all(logs, TILE)
                for c in range(TILE):
                    total += own.weights[c] * (logs[c] + own.behind[c])
        return self.unit * total

    def move(self, double length):
        if length != self.weighed_at:
            self.derivative(length)
        sums = np.zeros((self.z.shape[1], TILE))
        cdef double[:, ::1] curvatures = sums
        cdef Py_ssize_t t
        with nogil:
            for t in range(self.z.shape[0]):
                kernels.settle(
                    self.samples + t, self.z.shape[1], &self.z[t, 0, 0],
                    &self.image[t, 0, 0], length, &self.probabilities[t, 0, 0],
                    &self.padded_forces[t * TILE, 0], &curvatures[0, 0],
                )
        self.curvatures, self.weighed_at = self.unit * sums.sum(axis=1), NAN
