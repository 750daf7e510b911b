cdef class Table:
    cdef readonly Py_ssize_t n_rows, side

    cdef void expand(self, const double* x, double* out) noexcept nogil
    cdef void pull(self, const double* values, double* out) noexcept nogil
    cdef void gram(self, const double* weights, double[:, ::1] out) noexcept nogil
