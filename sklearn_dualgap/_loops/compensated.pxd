from .lines cimport LineSet


cdef extern from "compensated.h" nogil:
    ctypedef void (*LineProduct)(
        const LineSet*, Py_ssize_t, int, const double*, Py_ssize_t, double*, double*
    ) noexcept nogil

    LineProduct choose_line_product()
    void accumulate(double a, double b, double* high, double* low)
    void add_exactly(double term, double* high, double* low)


cdef inline void multiply_dense(
    const double[:, ::1] matrix,
    bint along,
    const double* operand,
    Py_ssize_t width,
    double* high,
    double* low,
) noexcept nogil:
    """high + low += matrix @ operand if `along`, and else matrix.T @ operand."""
    cdef LineProduct product = choose_line_product()
    cdef LineSet rows
    cdef Py_ssize_t i
    rows.values, rows.starts = <const char*>&matrix[0, 0], NULL
    rows.length, rows.value_size = matrix.shape[1], sizeof(double)
    for i in range(matrix.shape[0]):
        product(&rows, i, along, operand, width, high, low)
