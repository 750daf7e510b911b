/* Weighted sums down the columns of tables. Cython has no `restrict`, without which
   these are not vectorised. */
#include <stddef.h>

#include "compiler.h"

#define TABLE const double *restrict
#define SUMS double *restrict
#define FOR_ENTRIES                                                                    \
    for (ptrdiff_t i = 0, at = 0; i < n_rows; i++)                                     \
        for (ptrdiff_t k = 0; k < width; k++, at++)
/* Compiled for one column too, whose sums then stay in registers. */
#define AT_ANY_WIDTH(name, ...)                                                        \
    (width == 1 ? name(n_rows, 1, __VA_ARGS__) : name(n_rows, width, __VA_ARGS__))

INLINED void moments_body(
    ptrdiff_t n_rows, ptrdiff_t width, TABLE y, TABLE weights, SUMS means,
    SUMS variances) {
    FOR_ENTRIES means[k] += weights[i] * (y[at] - y[k]);
    for (ptrdiff_t k = 0; k < width; k++) means[k] += y[k];
    FOR_ENTRIES variances[k] += weights[i] * (y[at] - means[k]) * (y[at] - means[k]);
}

static void sum_moments(
    ptrdiff_t n_rows, ptrdiff_t width, TABLE y, TABLE weights, double *out) {
    AT_ANY_WIDTH(moments_body, y, weights, out, out + width);
}

INLINED void residuals_body(
    ptrdiff_t n_rows, ptrdiff_t width, TABLE y, TABLE weights, TABLE intercepts,
    int centred, SUMS theta, SUMS shifts, SUMS sums, SUMS squares, SUMS with_y) {
    FOR_ENTRIES {
        theta[at] = y[at] - (theta[at] + intercepts[k]);
        shifts[k] += weights[i] * centred * theta[at];
    }
    FOR_ENTRIES {
        theta[at] -= shifts[k];
        sums[k] += weights[i] * theta[at];
        squares[k] += weights[i] * theta[at] * theta[at];
        with_y[k] += weights[i] * theta[at] * y[at];
    }
}

static void sum_residuals(
    ptrdiff_t n_rows, ptrdiff_t width, TABLE y, TABLE weights, TABLE intercepts,
    int centred, SUMS theta, double *out) {
    AT_ANY_WIDTH(
        residuals_body, y, weights, intercepts, centred, theta, out, out + width,
        out + 2 * width, out + 3 * width);
}
