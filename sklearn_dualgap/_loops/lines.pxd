from libc.stdint cimport int64_t


cdef extern from "lines.h" nogil:
    ctypedef struct Line:
        const void* values
        const void* indices
        Py_ssize_t count

    ctypedef struct Kernels:
        pass

    ctypedef struct LineSet:
        const char* values
        const char* indices
        const int64_t* starts
        Py_ssize_t length
        Py_ssize_t value_size
        Py_ssize_t index_size
        const Kernels* kernels

    Line get_line(const LineSet* lines, Py_ssize_t i)
    Py_ssize_t get_position(const LineSet* lines, Line line, Py_ssize_t k)
    double get_value(const LineSet* lines, Line line, Py_ssize_t k)
    Line get_line_before(const LineSet* lines, Py_ssize_t i, Py_ssize_t next)
    double line_dot(const LineSet*, Line, const double*)
    double line_weighted_dot(const LineSet*, Line, const double*, const double*)
    double line_weighted_square(const LineSet*, Line, const double*)
    void line_add(const LineSet*, Line, double, double*)
    void line_add_weighted(const LineSet*, Line, double, const double*, double*)
    void line_dot_many(const LineSet*, Line, const double*, Py_ssize_t, double*)
    void line_add_many(const LineSet*, Line, const double*, Py_ssize_t, double*)
    void lines_dot(const LineSet*, Py_ssize_t, Py_ssize_t, const double*, double*)
    void lines_add(const LineSet*, Py_ssize_t, Py_ssize_t, const double*, double*)
    void lines_add_moments(
        const LineSet*, Py_ssize_t, Py_ssize_t,
        const double*, const double*, double*, double*,
    )
    double lines_there_and_back(
        const LineSet*, Py_ssize_t, Py_ssize_t,
        const double*, double, const double*, double*,
    )
    void PREFETCH(const void* address)
    enum: CACHE_LINE


cdef class Lines:
    cdef LineSet set
    cdef object _buffers


cdef inline void prefetch_line(const LineSet* lines, Py_ssize_t i) noexcept nogil:
    """The start of a line; the kernels prefetch the rest."""
    PREFETCH(get_line(lines, i).values)
    PREFETCH(get_line(lines, i).indices)
