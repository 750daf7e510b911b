cdef class Anderson:
    cdef double[:, ::1] steps, states, products, factor
    cdef double[::1] origin, sizes, mix, column
    cdef const double[::1] units
    cdef Py_ssize_t n_seen

    cdef void restart(self, const double* values) noexcept nogil
    cdef void resume(self, const double* values) noexcept nogil
    cdef void record(self, const double* values, const double* others) noexcept nogil
    cdef bint find_mix(self) noexcept nogil
    cdef bint jump(self, double* of_values, double* of_others) noexcept nogil
