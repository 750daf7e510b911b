"""Each loss's exact step in the dual variables of one sample.

A step maximises  -loss*(-t) - (t - theta) . z - (q / 2) |t - theta|^2  over t, where
z is the sample's prediction and q how far z moves per unit of theta.
"""

from libc.math cimport INFINITY, exp, fabs, log

from .prox cimport soft_threshold

import numpy as np

cdef double TINY = 1e-300


cdef class DualStep:
    cdef double take(
        self, Py_ssize_t sample, const double* z, double q, double* theta
    ) noexcept nogil:
        """Overwrite theta. Returns roughly the sample's share of the gap before."""
        return 0


cdef class PiecewiseQuadraticStep(DualStep):
    """For -loss*(-t) = y t - epsilon |t| - softness t^2 / 2 on [lower, upper]."""

    cdef const double[:, ::1] y, lower, upper
    cdef double epsilon, softness
    cdef double[::1] slack

    def __init__(self, y, lower, upper, double epsilon, double softness, slack):
        """`slack` receives how far each prediction is from moving its theta."""
        self.y, self.lower, self.upper = y, lower, upper
        self.epsilon, self.softness, self.slack = epsilon, softness, slack

    cdef double take(
        self, Py_ssize_t sample, const double* z, double q, double* theta
    ) noexcept nogil:
        cdef Py_ssize_t k
        cdef double gap = 0, slack = INFINITY, error, low, high, new, rise, fall
        for k in range(self.y.shape[1]):
            low, high = self.lower[sample, k], self.upper[sample, k]
            error = self.y[sample, k] - z[k] - self.softness * theta[k]
            rise = error - (self.epsilon if theta[k] >= 0 else -self.epsilon)
            fall = (self.epsilon if theta[k] > 0 else -self.epsilon) - error
            if theta[k] < high:
                slack = min(slack, -rise)
                gap += self.gain(rise, high - theta[k])
            if theta[k] > low:
                slack = min(slack, -fall)
                gap += self.gain(fall, theta[k] - low)
            new = soft_threshold(error + (q + self.softness) * theta[k], self.epsilon)
            theta[k] = min(max(new / max(q + self.softness, TINY), low), high)
        self.slack[sample] = slack
        return gap

    cdef inline double gain(self, double slope, double room) noexcept nogil:
        if slope <= 0:
            return 0
        if self.softness > 0:
            room = min(room, slope / self.softness)
        return room * (slope - self.softness * room / 2)


cdef inline double _link(double t, bint bounded) noexcept nogil:
    return 1 / (1 + exp(-t)) if bounded else exp(t)


cdef double _solve_mean(
    double z, double q, double old, bint bounded, double* gap
) noexcept nogil:
    """The m with  m = link(z - q (m - old)),  for the sigmoid or the exponential.

    Newton's method on t = link^-1(m), which keeps m inside its domain, in a bracket.
    """
    cdef double t, mean, slope, excess, step, low, high, first = 0, last_step = INFINITY
    cdef bint inside = old > 0 and (old < 1 or not bounded)
    high = z + q * old
    if bounded:
        low = high - q
    else:
        low = min(z, log(max(old, TINY)))
        high = min(high, max(z, log(max(old, TINY))), 700.0)
        low = min(low, high)
    if inside:
        t, mean = log(old / (1 - old) if bounded else old), old
        first = t - z
    else:
        t = min(max(z, low), high)
        mean = _link(t, bounded)
    for _ in range(100):
        slope = mean * (1 - mean) if bounded else mean
        excess = t - z + q * (mean - old)
        if excess > 0:
            high = min(high, t)
        else:
            low = max(low, t)
        step = -excess / (1 + q * slope)
        if fabs(step) < 0.03:
            mean += slope * step
            break
        if not (low <= t + step <= high) or fabs(step) > last_step / 2:
            step = (low + high) / 2 - t
        t, last_step = t + step, fabs(step)
        mean = _link(t, bounded)
    gap[0] = fabs(mean - old) * (fabs(first) if inside else 1) * (1 + q * slope) / 2
    return mean


cdef class LogisticStep(DualStep):
    cdef const double[:, ::1] y

    def __init__(self, y):
        self.y = y

    cdef double take(
        self, Py_ssize_t sample, const double* z, double q, double* theta
    ) noexcept nogil:
        cdef double gap, sign = self.y[sample, 0]
        theta[0] = sign * _solve_mean(-sign * z[0], q, sign * theta[0], True, &gap)
        return gap


cdef class ExponentialStep(DualStep):
    cdef const double[:, ::1] y

    def __init__(self, y):
        self.y = y

    cdef double take(
        self, Py_ssize_t sample, const double* z, double q, double* theta
    ) noexcept nogil:
        cdef double gap, sign = self.y[sample, 0]
        theta[0] = sign * _solve_mean(-sign * z[0], q, sign * theta[0], False, &gap)
        return gap


cdef class PoissonStep(DualStep):
    cdef const double[:, ::1] y

    def __init__(self, y):
        self.y = y

    cdef double take(
        self, Py_ssize_t sample, const double* z, double q, double* theta
    ) noexcept nogil:
        cdef double gap, count = self.y[sample, 0]
        theta[0] = count - _solve_mean(z[0], q, count - theta[0], False, &gap)
        return gap


cdef class SoftmaxStep(DualStep):
    """Damped Newton steps on the log-probabilities, kept from visit to visit."""

    cdef const double[:, ::1] y
    cdef double[:, ::1] logs
    cdef double[::1] old, current, step, trial_logs

    def __init__(self, y, logs):
        self.y, self.logs = y, logs
        self.old, self.current, self.step, self.trial_logs = np.empty((4, y.shape[1]))

    cdef double take(
        self, Py_ssize_t sample, const double* z, double q, double* theta
    ) noexcept nogil:
        cdef Py_ssize_t k, n_classes = self.y.shape[1]
        cdef double* logs = &self.logs[sample, 0]
        cdef double total = 0, gap = 0, length, largest, cost, trial
        for k in range(n_classes):
            self.old[k] = self.current[k] = max(self.y[sample, k] - theta[k], 0.0)
            self.step[k] = 0
            total += fabs(theta[k])
        if total == 0:  # a vertex has no logarithm: start from the model's own guess
            for k in range(n_classes):
                logs[k] = z[k]
            self.try_step(logs, 0)
            self.accept(logs)
        for _ in range(30):
            largest = self.newton_direction(logs, z, q)
            cost, length = self.cost(logs, z, q), min(1.0, 8 / max(largest, TINY))
            for _ in range(20):
                self.try_step(logs, length)
                trial = self.cost(&self.trial_logs[0], z, q)
                if trial <= cost or length * largest < 0.1:
                    break
                length /= 2
            self.accept(logs)
            if length * largest < 0.5:
                break
        for k in range(n_classes):
            theta[k] = self.y[sample, k] - self.current[k]
            gap += (
                ((self.current[k] - self.old[k]) * (1 + q * self.current[k])) ** 2
                / (self.current[k] + self.old[k] + TINY)
            )
        return gap

    cdef double newton_direction(
        self, const double* logs, const double* z, double q
    ) noexcept nogil:
        """Fill `step`. Returns its largest entry among those that matter."""
        cdef Py_ssize_t k
        cdef double level = 0, total = 0, largest = 0, share
        for k in range(self.step.shape[0]):
            self.step[k] = z[k] - logs[k] - q * (self.current[k] - self.old[k])
            share = self.current[k] / (1 + q * self.current[k])
            level += share * self.step[k]
            total += share
        level /= total
        for k in range(self.step.shape[0]):
            self.step[k] = (self.step[k] - level) / (1 + q * self.current[k])
            # The step is exact for a probability that stays negligible.
            if logs[k] + max(self.step[k], 0.0) > -4 or q * self.current[k] > 0.1 or (
                q > 5 and logs[k] + self.step[k] > -2 - log(q)
            ):
                largest = max(largest, fabs(self.step[k]))
        return largest

    cdef void try_step(self, const double* logs, double length) noexcept nogil:
        cdef Py_ssize_t k
        cdef double top = -INFINITY, total = 0, shift
        for k in range(self.step.shape[0]):
            self.trial_logs[k] = logs[k] + length * self.step[k]
            top = max(top, self.trial_logs[k])
        for k in range(self.step.shape[0]):
            self.current[k] = exp(self.trial_logs[k] - top)
            total += self.current[k]
        shift, total = top + log(total), 1 / total
        for k in range(self.step.shape[0]):
            self.trial_logs[k] -= shift
            self.current[k] *= total

    cdef void accept(self, double* logs) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.step.shape[0]):
            logs[k] = self.trial_logs[k]

    cdef double cost(
        self, const double* logs, const double* z, double q
    ) noexcept nogil:
        cdef Py_ssize_t k
        cdef double total = 0
        for k in range(self.step.shape[0]):
            total += self.current[k] * (logs[k] - z[k])
            total += q / 2 * (self.current[k] - self.old[k]) ** 2
        return total


cdef class CrammerSingerStep(DualStep):
    """A projection of y - theta on the simplex, by dropping classes until it fits."""

    cdef const double[:, ::1] y
    cdef double[::1] slack, scores

    def __init__(self, y, slack):
        self.y, self.slack, self.scores = y, slack, np.empty(y.shape[1])

    cdef double take(
        self, Py_ssize_t sample, const double* z, double q, double* theta
    ) noexcept nogil:
        cdef Py_ssize_t k, count, n_kept, n_classes = self.y.shape[1]
        cdef const double* y = &self.y[sample, 0]
        cdef double* scores = &self.scores[0]
        cdef double top = -INFINITY, rival = -INFINITY, worst_used = INFINITY
        cdef double gap = 0, level, total, share
        for k in range(n_classes):
            scores[k] = z[k] + 1 - y[k]
            rival = max(rival, min(top, scores[k]))
            top = max(top, scores[k])
        for k in range(n_classes):
            share = y[k] - theta[k]
            if share > 0:
                gap += share * (top - scores[k])
                worst_used = min(worst_used, scores[k])
        if worst_used > rival:  # all on the one best class, where it stays
            self.slack[sample] = top - rival
            return 0
        self.slack[sample] = worst_used - top
        q = max(q, TINY)
        for k in range(n_classes):
            scores[k] = y[k] - theta[k] + max((scores[k] - top) / q, -2.0)
        level, n_kept = -INFINITY, n_classes + 1
        while True:
            total, count = 0, 0
            for k in range(n_classes):
                if scores[k] > level:
                    total += scores[k]
                    count += 1
            if count >= n_kept or count == 0:
                break
            level, n_kept = (total - 1) / count, count
        for k in range(n_classes):
            share = max(scores[k] - level, 0.0)
            theta[k] = y[k] - (1 if n_kept == 1 and share > 0 else share)
        return gap
