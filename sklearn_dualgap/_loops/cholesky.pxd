"""Solves with a Cholesky factor, and its updates as unknowns come and go.

The factor is the upper triangular R of  H = R^T R,  held by rows that lie `stride`
apart. BLAS reads by columns, so to it this is the lower triangular R^T.
"""

from libc.float cimport DBL_EPSILON, DBL_MAX, DBL_MIN
from libc.math cimport hypot, sqrt
from libc.string cimport memmove
from scipy.linalg.cython_blas cimport dtrsv


cdef inline void _substitute(
    double* factor, int stride, int size, char* transposed, double* x
) noexcept nogil:
    cdef int one = 1
    dtrsv("L", transposed, "N", &size, factor, &stride, x, &one)


cdef inline void solve(double* factor, int stride, int size, double* x) noexcept nogil:
    """Overwrite x with H^-1 x."""
    _substitute(factor, stride, size, "N", x)
    _substitute(factor, stride, size, "T", x)


cdef inline void solve_first_half(
    double* factor, int stride, int size, double* x
) noexcept nogil:
    """Overwrite x with R^-T x."""
    _substitute(factor, stride, size, "N", x)


cdef inline void solve_second_half(
    double* factor, int stride, int size, const double* half, double* out
) noexcept nogil:
    """From R^-T x, find H^-1 x."""
    memmove(out, half, size * sizeof(double))
    _substitute(factor, stride, size, "T", out)


cdef inline void append_column(
    double* factor,
    int stride,
    int size,
    double* column,
    double diagonal,
    double damping,
) noexcept nogil:
    """Border H with `column`, which is overwritten, and (1 + damping) * diagonal."""
    cdef Py_ssize_t i
    cdef double pivot = diagonal
    _substitute(factor, stride, size, "N", column)
    for i in range(size):
        factor[i * stride + size] = column[i]
        pivot -= column[i] * column[i]
    factor[<Py_ssize_t>size * stride + size] = sqrt(max(pivot, 0) + damping * diagonal)


cdef inline double _length(double a, double b) noexcept nogil:
    """As `hypot`, whose slow care is only taken where a square leaves its range."""
    cdef double square = a * a + b * b
    return sqrt(square) if DBL_MIN / DBL_EPSILON < square < DBL_MAX else hypot(a, b)


cdef inline void delete_column(
    double* factor, int stride, int size, int column, double* half
) noexcept nogil:
    """Drop a row and column of H. Givens rotations make R triangular again.

    `half`, unless NULL, is R^-T x, and stays so for x less that entry.
    """
    cdef Py_ssize_t i, j
    cdef double norm, cosine, sine, above, below
    cdef double* upper
    cdef double* lower
    for i in range(column):
        upper = factor + i * stride + column
        memmove(upper, upper + 1, (size - 1 - column) * sizeof(double))
    for i in range(column, size - 1):
        upper = factor + i * stride + i
        lower = upper + stride
        above, below = upper[1], lower[1]
        norm = _length(above, below)
        cosine, sine = above / norm, below / norm
        for j in range(size - 1 - i):  # the upper row also moves one place to the left
            above, below = upper[j + 1], lower[j + 1]
            upper[j] = cosine * above + sine * below
            lower[j + 1] = cosine * below - sine * above
        if half != NULL:
            above, below = half[i], half[i + 1]
            half[i] = cosine * above + sine * below
            half[i + 1] = cosine * below - sine * above
