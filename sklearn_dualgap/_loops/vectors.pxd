"""Arithmetic on plain vectors. BLAS would wake its threads for the long ones."""


cdef inline double inner(
    const double* a, const double* b, Py_ssize_t size
) noexcept nogil:
    """In four partial sums, which the processor can work on at once."""
    cdef Py_ssize_t i, quarter = size // 4
    cdef double first = 0, second = 0, third = 0, fourth = 0
    for i in range(quarter):
        first += a[4 * i] * b[4 * i]
        second += a[4 * i + 1] * b[4 * i + 1]
        third += a[4 * i + 2] * b[4 * i + 2]
        fourth += a[4 * i + 3] * b[4 * i + 3]
    for i in range(4 * quarter, size):
        first += a[i] * b[i]
    return (first + third) + (second + fourth)


cdef inline double total(const double* a, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i, half = size // 2
    cdef double even = a[size - 1] if size % 2 else 0, odd = 0
    for i in range(half):
        even += a[2 * i]
        odd += a[2 * i + 1]
    return even + odd


cdef inline void add_multiple(
    double factor, const double* a, Py_ssize_t size, double* out
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        out[i] += factor * a[i]
