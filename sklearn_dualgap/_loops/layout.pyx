"""Checking the structure of a matrix, and copying parts of it into other layouts."""

from libc.stdint cimport int32_t, int64_t

from .indices cimport as_indices

import numpy as np

cdef enum:
    CHUNK = 256  # entries filtered at a time, in a buffer on the stack
    TILE = 128  # rows copied at a time: a cache line of each fits in the first cache

ctypedef fused index_t:
    int32_t
    int64_t

ctypedef fused value_t:
    float
    double

ctypedef fused copy_t:
    float
    double


def scan_indices(
    const index_t[::1] indices, const int64_t[::1] starts, Py_ssize_t length
):
    """Whether all indices lie in [0, length), and whether they rise in every line."""
    cdef Py_ssize_t i, k, falls = 0, end = starts[starts.shape[0] - 1]
    cdef index_t lowest, highest
    if end == 0:
        return True, True
    with nogil:
        lowest = highest = indices[0]
        for k in range(1, end):
            lowest = min(lowest, indices[k])
            highest = max(highest, indices[k])
            falls += indices[k] <= indices[k - 1]
        for i in range(1, starts.shape[0] - 1):
            k = starts[i]
            if starts[i - 1] < k < end:
                falls -= indices[k] <= indices[k - 1]
    return lowest >= 0 and highest < length, falls == 0


def has_duplicates(
    const index_t[::1] indices, const int64_t[::1] starts, Py_ssize_t length
):
    """Whether a line stores a position twice. Much cheaper than sorting."""
    cdef Py_ssize_t[::1] last_line = np.full(length, -1, np.intp)
    cdef Py_ssize_t i, k
    cdef bint found = False
    with nogil:
        for i in range(starts.shape[0] - 1):
            for k in range(starts[i], starts[i + 1]):
                found |= last_line[indices[k]] == i
                last_line[indices[k]] = i
    return found


def count_positions(const index_t[::1] indices, int64_t[::1] counts):
    """Add one to counts at each index."""
    cdef Py_ssize_t k
    with nogil:
        for k in range(indices.shape[0]):
            counts[indices[k]] += 1


def scatter_selected(
    const value_t[::1] values,
    const index_t[::1] indices,
    given_starts,
    given_stops,
    const Py_ssize_t[::1] slots,
    double[:, :] out,
):
    """Add each range of entries to its line of `out`, at their slots unless -1."""
    cdef const Py_ssize_t[::1] starts = as_indices(given_starts)
    cdef const Py_ssize_t[::1] stops = as_indices(given_stops)
    cdef Py_ssize_t i, k
    with nogil:
        for i in range(starts.shape[0]):
            for k in range(starts[i], stops[i]):
                if slots[indices[k]] >= 0:
                    out[i, slots[indices[k]]] += values[k]


def transpose_selected(
    const value_t[::1] values,
    const index_t[::1] indices,
    const int64_t[::1] starts,
    const int32_t[::1] slots,
    int64_t[::1] cursors,
    value_t[::1] out_values,
    index_t[::1] out_indices,
    Py_ssize_t start,
    Py_ssize_t stop,
):
    """Append each entry at position j to output line slots[j], unless that is -1."""
    cdef Py_ssize_t i, k, c, n_kept, first, target
    cdef Py_ssize_t kept[CHUNK]
    with nogil:
        for i in range(start, stop):
            first = starts[i]
            while first < starts[i + 1]:
                # Filtering without a branch: which entries stay is unpredictable.
                n_kept = 0
                for k in range(first, min(first + CHUNK, starts[i + 1])):
                    kept[n_kept] = k
                    n_kept += slots[indices[k]] >= 0
                for c in range(n_kept):
                    k = kept[c]
                    target = cursors[slots[indices[k]]]
                    cursors[slots[indices[k]]] = target + 1
                    out_values[target] = values[k]
                    out_indices[target] = <index_t>i
                first += CHUNK


cdef inline void _copy_run(
    const value_t* source,
    const double* shifts,
    const double* factors,
    double factor,
    copy_t* out,
    Py_ssize_t size,
) noexcept nogil:
    """Adjacent entries, which the compiler can vectorise."""
    cdef Py_ssize_t j
    for j in range(size):
        out[j] = <copy_t>((source[j] - shifts[j]) * factors[j] * factor)


def gather(
    const value_t[:, :] source,
    given_rows,
    given_columns,
    const double[::1] shifts,
    const double[::1] column_factors,
    const double[::1] row_factors,
    copy_t[:, :] out,
    Py_ssize_t start,
    Py_ssize_t stop,
):
    """out = (source[rows, columns] - shifts) * factors, computed in float64."""
    cdef const Py_ssize_t[::1] rows = as_indices(given_rows)
    cdef const Py_ssize_t[::1] columns = as_indices(given_columns)
    cdef Py_ssize_t i, j, first = start, last
    # Tiles keep both sides in cache when their orders differ.
    cdef bint by_rows = abs(source.strides[0]) >= abs(source.strides[1])
    cdef bint is_run = (
        source.strides[1] == sizeof(value_t) and out.strides[1] == sizeof(copy_t)
    )
    with nogil:
        for j in range(columns.shape[0]):
            is_run &= columns[j] == columns[0] + j
        while first < stop and columns.shape[0]:
            last = min(first + TILE, stop)
            if is_run:
                for i in range(first, last):
                    _copy_run(
                        &source[rows[i], columns[0]], &shifts[0], &column_factors[0],
                        row_factors[i], &out[i, 0], columns.shape[0],
                    )
            elif by_rows and out.strides[0] >= out.strides[1]:
                for i in range(first, last):
                    for j in range(columns.shape[0]):
                        out[i, j] = <copy_t>(
                            (source[rows[i], columns[j]] - shifts[j])
                            * column_factors[j] * row_factors[i]
                        )
            else:
                for j in range(columns.shape[0]):
                    for i in range(first, last):
                        out[i, j] = <copy_t>(
                            (source[rows[i], columns[j]] - shifts[j])
                            * column_factors[j] * row_factors[i]
                        )
            first = last


def count_nonzeros(
    const value_t[:, ::1] lines, int64_t[::1] counts, Py_ssize_t start, Py_ssize_t stop
):
    cdef Py_ssize_t i, j
    cdef int64_t count
    with nogil:
        for i in range(start, stop):
            count = 0
            for j in range(lines.shape[1]):
                count += lines[i, j] != 0
            counts[i] = count


def copy_nonzeros(
    const value_t[:, ::1] lines,
    const int64_t[::1] starts,
    value_t[::1] values,
    int32_t[::1] indices,
    Py_ssize_t start,
    Py_ssize_t stop,
):
    """Line i's go from starts[i] on."""
    cdef Py_ssize_t i, j, k, end
    cdef const value_t* line
    with nogil:
        for i in range(start, stop):
            line, j, k, end = &lines[i, 0], 0, starts[i], starts[i + 1]
            while k < end and j < lines.shape[1]:  # no branch on the entries
                indices[k] = <int32_t>j
                k, j = k + (line[j] != 0), j + 1
            for k in range(starts[i], k):
                values[k] = line[indices[k]]
