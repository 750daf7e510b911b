cdef extern from "narrow_gram.h" nogil:
    void narrow_gram(
        const double* columns,
        Py_ssize_t side,
        Py_ssize_t n,
        const double* weights,
        double* gram,
    )
    void add_narrow_gram(
        const double* columns,
        Py_ssize_t side,
        Py_ssize_t n,
        const double* weights,
        double* gram,
    )
