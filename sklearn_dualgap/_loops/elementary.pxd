cdef extern from "elementary.h" nogil:
    void exp_all(double* x, Py_ssize_t size)
    void expm1_all(double* x, Py_ssize_t size)
    void log_all(double* x, Py_ssize_t size)
    void log1p_all(double* x, Py_ssize_t size)
