cdef class Quadratic:
    cdef double[::1] state

    cdef double negative_derivative(self, Py_ssize_t entry) noexcept nogil
    cdef void move(self, Py_ssize_t entry, double step) noexcept nogil
    cdef double curvature(self, Py_ssize_t entry) noexcept nogil


cdef class ResidualQuadratic(Quadratic):
    cdef const double[:, :] weights  # in contiguous rows, which may all be the same
    cdef double* residuals
    cdef double* sums
    cdef Py_ssize_t n, n_values, n_residuals

    cdef void hold(self, weights, state, Py_ssize_t n_values)
    cdef void complete(self, double* jump) noexcept nogil
    cdef double change(self, const double* jump) noexcept nogil
    cdef double change_in_sums(self, const double* jump) noexcept nogil


cdef class Sweeper:
    cdef Quadratic quadratic
    cdef const Py_ssize_t[::1] starts
    cdef const double[:, ::1] terms
    cdef const double[::1] strengths
    cdef double[::1] pulls, updated
    cdef readonly double[::1] curvatures, moves

    cdef double top_eigenvalue(self, Py_ssize_t block, double guess) noexcept nogil
    cdef double penalty_change(self, const double* jump) noexcept nogil
