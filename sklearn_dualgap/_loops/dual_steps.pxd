cdef class DualStep:
    cdef double take(
        self,
        Py_ssize_t sample,
        const double* z,
        double q,
        double* theta,
    ) noexcept nogil
    cdef void prefetch(self, Py_ssize_t sample) noexcept nogil
