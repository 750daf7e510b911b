"""Exact line searches for a smooth loss of linear and quadratic pieces.

The loss is  max theta (y - z) - epsilon |theta| - softness theta^2 / 2,  over theta
within bounds. Along a line its derivative is piecewise linear, so Newton's method lands
on the minimum once it is on the right piece.
"""

from libc.math cimport INFINITY, fabs

import numpy as np


cdef extern from "piecewise_line.h" nogil:
    ctypedef struct Pieces:
        Py_ssize_t n
        const double* lower
        const double* upper
        const double* weights
        double* errors
        double* theta
        double* curvature
        double epsilon, softness

    ctypedef struct Totals:
        double loss, descent, curvature

    Totals try_length(const Pieces*, const double*, double)
    Totals move_by(const Pieces*, const double*, double)

cdef int MAX_TRIALS = 30  # most searches take one to three
cdef double CLOSE = 0.05  # of the length: a last correction, which needs no trial


cdef class PiecewiseLine:
    """It starts at predictions of 0. Each move updates the public attributes."""

    cdef readonly object theta, curvature
    cdef readonly double mean_loss
    cdef double[:, ::1] table
    cdef Pieces at

    def __init__(self, y, lower, upper, weights, double epsilon, double softness):
        self.table = table = np.empty((7, len(y)))
        table[0], table[1], table[2], table[3], table[4] = 1, lower, upper, weights, y
        self.theta, self.curvature = table[5, :, None], table[6, :, None]
        cdef double[:, ::1] rows = self.table
        self.at = Pieces(
            len(y), &rows[1, 0], &rows[2, 0], &rows[3, 0], &rows[4, 0], &rows[5, 0],
            &rows[6, 0], epsilon, softness,
        )
        self.mean_loss = move_by(&self.at, &rows[0, 0], 0).loss

    def shift(self):
        """Take Newton's step in the intercept, and return it."""
        cdef const double* ones = &self.table[0, 0]
        cdef Totals here = try_length(&self.at, ones, 0)
        cdef double step = here.descent / here.curvature if here.curvature > 0 else 0
        self.mean_loss = move_by(&self.at, ones, step).loss
        return step

    def minimise(self, const double[:, ::1] image, double linear, double quadratic):
        """Move by the best multiple of this change in the predictions, and return it.

        Along it, the penalty has these first two derivatives.
        """
        cdef double low = 0, high = INFINITY, length = 1, step
        cdef Totals trial
        with nogil:
            for _ in range(MAX_TRIALS):
                trial = try_length(&self.at, &image[0, 0], length)
                step = trial.descent - linear - length * quadratic
                step /= trial.curvature + quadratic
                if not CLOSE * length < fabs(step) < INFINITY:
                    length += step if fabs(step) < INFINITY else 0
                    break
                low, high = (length, high) if step > 0 else (low, length)
                length += step
                if not low < length < high:
                    length = (low + high) / 2
            self.mean_loss = move_by(&self.at, &image[0, 0], length).loss
        return length
