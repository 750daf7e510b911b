"""A matrix A with few columns, for loops that form its Gram matrix at every step."""

from libc.stdint cimport int32_t
from libc.string cimport memset

from .lines cimport Lines, get_line, line_add, line_dot, lines_add, lines_dot
from .narrow_gram cimport narrow_gram
from .sparse_gram cimport add_products
from .vectors cimport total

import numpy as np


cdef class Table:
    cdef void expand(self, const double* x, double* out) noexcept nogil:
        """out = A x."""

    cdef void pull(self, const double* values, double* out) noexcept nogil:
        """out = A^T values."""

    cdef void gram(self, const double* weights, double[:, ::1] out) noexcept nogil:
        """The lower triangle of out = A^T diag(weights) A."""


cdef class DenseTable(Table):
    cdef Lines lines
    cdef const double[:, ::1] columns

    def __init__(self, columns):
        self.columns, self.lines = columns, Lines(columns)
        self.side, self.n_rows = columns.shape

    cdef void expand(self, const double* x, double* out) noexcept nogil:
        cdef Py_ssize_t j
        memset(out, 0, self.n_rows * sizeof(double))
        for j in range(self.side):
            line_add(&self.lines.set, get_line(&self.lines.set, j), x[j], out)

    cdef void pull(self, const double* values, double* out) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.side):
            out[j] = line_dot(&self.lines.set, get_line(&self.lines.set, j), values)

    cdef void gram(self, const double* weights, double[:, ::1] out) noexcept nogil:
        narrow_gram(&self.columns[0, 0], self.side, self.n_rows, weights, &out[0, 0])


cdef class SparseTable(Table):
    """These rows, followed by a column of ones if it `has_ones`."""

    cdef Lines rows
    cdef Py_ssize_t width
    cdef int32_t[::1] slots, places
    cdef double[::1] values
    cdef double[:, ::1] products

    def __init__(self, Lines rows, shape, bint has_ones):
        self.rows, (self.n_rows, self.width) = rows, shape
        self.side, size = self.width + has_ones, self.width + 1
        self.slots = np.arange(size, dtype=np.int32)
        self.places, self.values = np.empty(size, np.int32), np.empty(size)
        self.products = np.empty((size, size))

    cdef void expand(self, const double* x, double* out) noexcept nogil:
        cdef Py_ssize_t i
        lines_dot(&self.rows.set, 0, self.n_rows, x, out)
        for i in range(self.n_rows if self.side > self.width else 0):
            out[i] += x[self.width]

    cdef void pull(self, const double* values, double* out) noexcept nogil:
        memset(out, 0, self.width * sizeof(double))
        lines_add(&self.rows.set, 0, self.n_rows, values, out)
        if self.side > self.width:
            out[self.width] = total(values, self.n_rows)

    cdef void gram(self, const double* weights, double[:, ::1] out) noexcept nogil:
        cdef Py_ssize_t j, k, size = self.width + 1
        memset(&self.products[0, 0], 0, size * size * sizeof(double))
        add_products(
            &self.rows.set, &self.slots[0], weights, &self.products[0, 0], size,
            0, self.n_rows, &self.places[0], &self.values[0],
        )
        for j in range(self.side):
            for k in range(j):
                out[j, k] = self.products[j, k] + self.products[k, j]
            out[j, j] = self.products[j, j]
