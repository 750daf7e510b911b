cdef extern from "softmax_line.h" nogil:
    enum: TILE
    ctypedef struct Samples:
        double labels[TILE]
        double weights[TILE]
        double leaders[TILE]
        double rivals[TILE]
        double wrong[TILE]
        double behind[TILE]


cdef class SoftmaxLine:
    cdef Py_ssize_t n_samples
    cdef Samples* samples
    cdef object memory
    cdef double[:, :, ::1] z
    cdef float[:, :, ::1] image, probabilities
    cdef float[:, ::1] padded_forces
    cdef double weighed_at
    cdef readonly double unit
    cdef readonly object forces, curvatures
