"""The scalar equations and eliminations within the barrier method's smooth terms."""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, sqrt

cdef int _MAX_STEPS = 60  # bisection alone would then have all the digits
cdef double _LEVEL_ERROR = 1e-12  # of the shares that are neither 0 nor 1


def share_out(
    const double[:, ::1] heights,
    const double[::1] counts,
    const double[::1] widths,
    double[::1] levels,
    double[:, ::1] shares,
    double[:, ::1] rates,
):
    """Find for each row the level at which its smooth steps add up to its count.

    A step is the derivative of the barrier of max(height - level, 0); `shares` gets
    these, and `rates` their derivatives. Each level lies within its width of zero, and
    is sought from the one given, by Newton's method within a bracket.
    """
    cdef Py_ssize_t row, j
    cdef double low, high, level, above, radius, other, whole, parts, total, slope
    cdef int _step
    with nogil:
        for row in range(heights.shape[0]):
            low, high = -widths[row], widths[row]
            level = levels[row] if fabs(levels[row]) < high else 0
            for _step in range(_MAX_STEPS):
                whole, parts, total, slope = -counts[row], 0, 0, 0
                for j in range(heights.shape[1]):
                    above = heights[row, j] - level
                    radius = sqrt(4 + above * above)
                    other = 2 / (2 + fabs(above) + radius)  # its distance from 0 or 1
                    shares[row, j] = 1 - other if above > 0 else other
                    rates[row, j] = other * (1 - other) / radius
                    whole += above > 0
                    parts += -other if above > 0 else other
                    total += other
                    slope += rates[row, j]
                levels[row] = level
                if not fabs(whole + parts) > _LEVEL_ERROR * total:
                    break
                low, high = (level, high) if whole + parts > 0 else (low, level)
                level += (whole + parts) / slope
                if not low <= level <= high:
                    level = (low + high) / 2


def share_maximum(double[:, ::1] depths):
    """Replace each row by 1 / (level + depth), at the level where those sum to 1.

    A row's least depth is 0. Newton's method on the sum's reciprocal rises from 1.
    """
    cdef Py_ssize_t row, j
    cdef double level, share, total, squares
    cdef int _step
    with nogil:
        for row in range(depths.shape[0]):
            level, total, squares = 1, 1, 1
            for _step in range(_MAX_STEPS):
                level += total * (total - 1) / squares
                total = squares = 0
                for j in range(depths.shape[1]):
                    share = 1 / (level + depths[row, j])
                    total += share
                    squares += share * share
                if not total > 1 + 4 * DBL_EPSILON:
                    break
            for j in range(depths.shape[1]):
                depths[row, j] = 1 / (level + depths[row, j]) / total


def eliminate_nodes(double[:, ::1] edges, double[:, ::1] root):
    """Fill `root`, which is zero, from the weights above the diagonal of `edges`."""
    cdef Py_ssize_t node, i, j, size = edges.shape[0]
    cdef double degree, share
    with nogil:
        for node in range(size - 1):
            degree = 0
            for j in range(node + 1, size):
                degree += edges[node, j]
            if not degree > 0:
                continue
            root[node, node] = sqrt(degree)
            for i in range(node + 1, size):
                share = edges[node, i] / degree
                root[node, i] = -root[node, node] * share
                for j in range(i + 1, size):
                    edges[i, j] += share * edges[node, j]
