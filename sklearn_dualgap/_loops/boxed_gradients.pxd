from .lines cimport Lines

ctypedef double* Vector


cdef class BoxedGradients:
    cdef Lines lines
    cdef object shared
    cdef bint is_shared
    cdef const Py_ssize_t[::1] slots
    cdef const double[::1] weights, centres, ridge, lower, upper, diagonal, rank_one
    cdef readonly double[::1] solution, image
    cdef double[:, ::1] per_unknown, per_row
    cdef Vector right, direction, step, moved, fall, is_free, preconditioned
    cdef Vector change, clipped, taken
    cdef Py_ssize_t size, n
    cdef double first_size, reduction
    cdef bint has_moved

    cdef void begin(self, Py_ssize_t size) noexcept nogil
    cdef bint take_step(self) except -1 nogil
    cdef void precondition(self, double* out) noexcept nogil
    cdef int predict(self, double* step, double* out) except -1 nogil
    cdef int find_fall(self) except -1 nogil
    cdef double curvature(self, double* step, double* change) noexcept nogil
    cdef bint turn(self) except -1 nogil
    cdef bint search(self) except -1 nogil
    cdef double stop_at_first_limit(self) noexcept nogil
