"""Each loss's exact step in the dual variables of one sample.

A step maximises  -loss*(-t) - (t - theta) . z - (q / 2) |t - theta|^2  over t, where
z is the sample's prediction and q how far z moves per unit of theta.
This is the step of Shalev-Shwartz and Zhang (2016), "Accelerated proximal stochastic
dual coordinate ascent for regularized loss minimization". Where it has no closed form,
Newton's method finds it.
"""

from libc.math cimport INFINITY, exp, fabs, log

from .lines cimport CACHE_LINE, PREFETCH
from .prox cimport soft_threshold

import numpy as np

cdef double TINY = 1e-300  # keeps divisions and logarithms finite
cdef double MAX_EXPONENT = 700  # exp overflows a little above

# Newton's method for one mean.
cdef enum:
    MAX_ROOT_STEPS = 100  # a safeguard: bisection narrows the bracket long before
cdef double LINEAR_STEP = 0.03  # below it the link's tangent will do, and saves an exp

# Newton's method for the softmax. Lengths are changes of a log-probability.
cdef int MAX_SOFTMAX_STEPS = 30, MAX_HALVINGS = 20  # safeguards: a later visit resumes
cdef double LONGEST_STEP = 8  # the quadratic model of exp says nothing further out
cdef double SAFE_STEP = 0.1  # the model holds, so the cost need not confirm descent
cdef double LAST_STEP = 0.5  # convergence is quadratic by now: leave it to a next visit
# A probability p is negligible while it is small, and q p is small beside 1 both before
# the step and after it. The last follows from the first unless q is large.
cdef double SMALL_LOG = -4, SMALL_QP = 0.1, SMALL_LOG_QP = -2, LARGE_Q = 5

cdef double OFF_SIMPLEX = -2  # a class this far behind gets no share; avoids overflow


cdef class DualStep:
    cdef double take(
        self, Py_ssize_t sample, const double* z, double q, double* theta
    ) noexcept nogil:
        """Overwrite theta. Returns roughly the sample's share of the gap before."""
        return 0

    cdef void prefetch(self, Py_ssize_t sample) noexcept nogil:
        """Ask for what its step will read."""


cdef class PiecewiseQuadraticStep(DualStep):
    """For -loss*(-t) = y t - epsilon |t| - softness t^2 / 2 on [lower, upper]."""

    cdef const double[:, ::1] y, lower, upper
    cdef double epsilon, softness
    cdef double[::1] slack

    def __init__(self, y, lower, upper, double epsilon, double softness, slack):
        """`slack` receives how far each prediction is from moving its theta."""
        self.y, self.lower, self.upper = y, lower, upper
        self.epsilon, self.softness, self.slack = epsilon, softness, slack

    cdef void prefetch(self, Py_ssize_t sample) noexcept nogil:
        PREFETCH(&self.y[sample, 0])
        PREFETCH(&self.lower[sample, 0])
        PREFETCH(&self.upper[sample, 0])
        PREFETCH(&self.slack[sample])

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

    cdef inline double gain(self, double derivative, double longest) noexcept nogil:
        """The most that the dual rises in one direction, up to a bound."""
        if derivative <= 0:
            return 0
        if self.softness > 0:
            longest = min(longest, derivative / self.softness)
        return longest * (derivative - self.softness * longest / 2)


cdef inline double _link(double t, bint bounded) noexcept nogil:
    return 1 / (1 + exp(-t)) if bounded else exp(t)


cdef double _solve_mean(
    double z, double q, double old, bint bounded, double* gap
) noexcept nogil:
    """The m with  m = link(z - q (m - old)),  for the sigmoid or the exponential.

    Newton's method on t = link^-1(m), which keeps m inside its domain, in a bracket.
    """
    cdef double t, mean, derivative, residual, step, low, high
    cdef double first = 0, last_step = INFINITY
    cdef bint inside = old > 0 and (old < 1 or not bounded)
    high = z + q * old
    if bounded:
        low = high - q
    else:
        low = min(z, log(max(old, TINY)))
        high = min(high, max(z, log(max(old, TINY))), MAX_EXPONENT)
        low = min(low, high)
    if inside:
        t, mean = log(old / (1 - old) if bounded else old), old
        first = t - z
    else:
        t = min(max(z, low), high)
        mean = _link(t, bounded)
    for _ in range(MAX_ROOT_STEPS):
        derivative = mean * (1 - mean) if bounded else mean
        residual = t - z + q * (mean - old)
        if residual > 0:
            high = min(high, t)
        else:
            low = max(low, t)
        step = -residual / (1 + q * derivative)
        if fabs(step) < LINEAR_STEP:
            mean += derivative * step
            break
        if not (low <= t + step <= high) or fabs(step) > last_step / 2:
            step = (low + high) / 2 - t
        t, last_step = t + step, fabs(step)
        mean = _link(t, bounded)
    gap[0] = (
        fabs(mean - old) * (fabs(first) if inside else 1) * (1 + q * derivative) / 2
    )
    return mean


cdef class _MeanStep(DualStep):
    """For a loss whose dual variable is, up to y, the mean that a link predicts."""

    cdef const double[:, ::1] y

    def __init__(self, y):
        self.y = y

    cdef void prefetch(self, Py_ssize_t sample) noexcept nogil:
        PREFETCH(&self.y[sample, 0])


cdef class LogisticStep(_MeanStep):
    cdef double take(
        self, Py_ssize_t sample, const double* z, double q, double* theta
    ) noexcept nogil:
        cdef double gap, sign = self.y[sample, 0]
        theta[0] = sign * _solve_mean(-sign * z[0], q, sign * theta[0], True, &gap)
        return gap


cdef class ExponentialStep(_MeanStep):
    cdef double take(
        self, Py_ssize_t sample, const double* z, double q, double* theta
    ) noexcept nogil:
        cdef double gap, sign = self.y[sample, 0]
        theta[0] = sign * _solve_mean(-sign * z[0], q, sign * theta[0], False, &gap)
        return gap


cdef class PoissonStep(_MeanStep):
    cdef double take(
        self, Py_ssize_t sample, const double* z, double q, double* theta
    ) noexcept nogil:
        cdef double gap, count = self.y[sample, 0]
        theta[0] = count - _solve_mean(z[0], q, count - theta[0], False, &gap)
        return gap


cdef class SoftmaxStep(DualStep):
    """Damped Newton steps on the log-probabilities, kept from visit to visit."""

    cdef const signed char[:, ::1] y
    cdef double[:, ::1] logs
    cdef double[::1] old, current, step, trial_logs

    def __init__(self, y, logs):
        self.y, self.logs = np.ascontiguousarray(y, np.int8), logs
        self.old, self.current, self.step, self.trial_logs = np.empty((4, y.shape[1]))

    cdef void prefetch(self, Py_ssize_t sample) noexcept nogil:
        cdef Py_ssize_t strip
        PREFETCH(&self.y[sample, 0])
        for strip in range(self.y.shape[1] // CACHE_LINE + 1):
            PREFETCH(&self.logs[sample, 0] + strip * CACHE_LINE)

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
        for _ in range(MAX_SOFTMAX_STEPS):
            largest = self.newton_direction(logs, z, q)
            cost = self.cost(logs, z, q)
            length = min(1.0, LONGEST_STEP / max(largest, TINY))
            for _ in range(MAX_HALVINGS):
                self.try_step(logs, length)
                trial = self.cost(&self.trial_logs[0], z, q)
                if trial <= cost or length * largest < SAFE_STEP:
                    break
                length /= 2
            self.accept(logs)
            if length * largest < LAST_STEP:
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
            if (
                logs[k] + max(self.step[k], 0.0) > SMALL_LOG
                or q * self.current[k] > SMALL_QP
                or (q > LARGE_Q and logs[k] + self.step[k] > SMALL_LOG_QP - log(q))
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

    cdef const signed char[:, ::1] y
    cdef double[::1] slack, scores

    def __init__(self, y, slack):
        self.y = np.ascontiguousarray(y, np.int8)
        self.slack, self.scores = slack, np.empty(y.shape[1])

    cdef double take(
        self, Py_ssize_t sample, const double* z, double q, double* theta
    ) noexcept nogil:
        cdef Py_ssize_t k, count, n_kept, n_classes = self.y.shape[1]
        cdef const signed char* y = &self.y[sample, 0]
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
            scores[k] = y[k] - theta[k] + max((scores[k] - top) / q, OFF_SIMPLEX)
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
