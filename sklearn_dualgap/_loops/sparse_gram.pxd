from libc.stdint cimport int32_t

from .lines cimport LineSet


cdef void add_products(
    const LineSet* rows,
    const int32_t* slots,
    const double* weights,
    double* out,
    Py_ssize_t side,
    Py_ssize_t start,
    Py_ssize_t stop,
    int32_t* places,
    double* values,
) noexcept nogil
