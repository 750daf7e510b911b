"""A matrix as a sequence of lines, and its products over a range of them."""

from .indices cimport as_indices

import numpy as np


cdef extern from "kernel_dispatch.h" nogil:
    int best_instruction_set()
    const Kernels* choose_kernels(int level, int value_size, int index_size)


BEST_INSTRUCTION_SET = best_instruction_set()


cdef _plain(array):
    """Contiguous and aligned; `np.require` takes longer than a small product."""
    flags = array.flags
    return array if flags.c_contiguous and flags.aligned else array.copy()


cdef const char* _address(array) except? NULL:
    cdef const unsigned char[::1] raw = array.reshape(-1).view(np.uint8)
    return <const char*>&raw[0] if raw.shape[0] else NULL


cdef class Lines:
    """The rows of a dense array or of a valid CSR matrix, in float32 or float64."""

    def __init__(self, matrix, int instruction_set=BEST_INSTRUCTION_SET):
        self.set.length = matrix.shape[1]
        if isinstance(matrix, np.ndarray):
            self._buffers = [_plain(matrix)]
        else:
            parts = matrix.data, matrix.indices, matrix.indptr.astype(np.int64)
            self._buffers = [_plain(part) for part in parts]
            self.set.indices = _address(self._buffers[1])
            self.set.starts = <const int64_t*>_address(self._buffers[2])
            self.set.index_size = matrix.indices.itemsize
        self.set.values = _address(self._buffers[0])
        self.set.value_size = self._buffers[0].itemsize
        self.set.kernels = choose_kernels(
            min(instruction_set, best_instruction_set()),
            self.set.value_size,
            self.set.index_size,
        )

    def dot(
        self,
        const double[:, ::1] right,
        double[:, ::1] out,
        Py_ssize_t start,
        Py_ssize_t stop,
    ):
        """out[i] = line i @ right."""
        cdef Py_ssize_t i
        with nogil:
            if right.shape[1] == 1:
                lines_dot(&self.set, start, stop, &right[0, 0], &out[0, 0])
            else:
                for i in range(start, stop):
                    line_dot_many(
                        &self.set, get_line(&self.set, i),
                        &right[0, 0], right.shape[1], &out[i, 0],
                    )

    def add(
        self,
        const double[:, ::1] factors,
        double[:, ::1] out,
        Py_ssize_t start,
        Py_ssize_t stop,
    ):
        """out += outer(line i, factors[i])."""
        cdef Py_ssize_t i
        with nogil:
            if out.shape[1] == 1:
                lines_add(&self.set, start, stop, &factors[0, 0], &out[0, 0])
            else:
                for i in range(start, stop):
                    line_add_many(
                        &self.set, get_line(&self.set, i),
                        &factors[i, 0], out.shape[1], &out[0, 0],
                    )

    def there_and_back(
        self,
        const double[::1] right,
        double shift,
        const double[::1] weights,
        double[::1] out,
        Py_ssize_t start,
        Py_ssize_t stop,
    ):
        """out += line i * weights[i] * (line i @ right + shift); sums those factors."""
        cdef double total
        with nogil:
            total = lines_there_and_back(
                &self.set, start, stop, &right[0], shift, &weights[0], &out[0]
            )
        return total

    def dot_entries(
        self,
        given_lines,
        given_outputs,
        const double[:, ::1] right,
        double[::1] out,
    ):
        """out[e] = line lines[e] @ right[outputs[e]]."""
        cdef const Py_ssize_t[::1] lines = as_indices(given_lines)
        cdef const Py_ssize_t[::1] outputs = as_indices(given_outputs)
        cdef Py_ssize_t e
        with nogil:
            for e in range(lines.shape[0]):
                out[e] = line_dot(
                    &self.set, get_line(&self.set, lines[e]), &right[outputs[e], 0]
                )

    def moments_of_entries(
        self,
        given_lines,
        given_outputs,
        const double[:, ::1] weights,
        double[::1] sums,
        double[::1] squares,
    ):
        """As `dot_entries`, for the lines and for their squares."""
        cdef const Py_ssize_t[::1] lines = as_indices(given_lines)
        cdef const Py_ssize_t[::1] outputs = as_indices(given_outputs)
        cdef Py_ssize_t e
        cdef Line line
        with nogil:
            for e in range(lines.shape[0]):
                line = get_line(&self.set, lines[e])
                sums[e] = line_dot(&self.set, line, &weights[outputs[e], 0])
                squares[e] = line_weighted_square(
                    &self.set, line, &weights[outputs[e], 0]
                )

    def add_entries(
        self,
        given_lines,
        given_outputs,
        const double[::1] factors,
        double[:, ::1] out,
    ):
        """out[outputs[e]] += factors[e] * line lines[e]."""
        cdef const Py_ssize_t[::1] lines = as_indices(given_lines)
        cdef const Py_ssize_t[::1] outputs = as_indices(given_outputs)
        cdef Py_ssize_t e
        with nogil:
            for e in range(lines.shape[0]):
                if factors[e] != 0:
                    line_add(
                        &self.set, get_line(&self.set, lines[e]),
                        factors[e], &out[outputs[e], 0],
                    )

    def moments_along(
        self,
        const double[::1] linear,
        const double[::1] square,
        double[:, ::1] out,
        Py_ssize_t start,
        Py_ssize_t stop,
    ):
        """out[:, i] = line i @ linear, and its squares @ square."""
        cdef Py_ssize_t i
        cdef Line line
        with nogil:
            for i in range(start, stop):
                line = get_line(&self.set, i)
                out[0, i] = line_dot(&self.set, line, &linear[0])
                out[1, i] = line_weighted_square(&self.set, line, &square[0])

    def moments_across(
        self,
        const double[::1] linear,
        const double[::1] square,
        double[:, ::1] out,
        Py_ssize_t start,
        Py_ssize_t stop,
    ):
        """out += linear[i] * line i, and square[i] * its squares."""
        with nogil:
            lines_add_moments(
                &self.set, start, stop,
                &linear[0], &square[0], &out[0, 0], &out[1, 0],
            )
