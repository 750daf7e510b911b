/* Weighted sums down the columns of tables. Cython has no `restrict`, without which
   these are not vectorised. */
#include <math.h>
#include <stddef.h>

#include "compiler.h"

#define TABLE const double *restrict
#define SUMS double *restrict
#define ABREAST 4 /* rows that are added up between a sum's load and its store */
/* Runs the statement for each entry `at`, which is in row i and column k. */
#define FOR_ENTRIES(statement)                                                         \
    for (ptrdiff_t first = 0; first + ABREAST <= n_rows; first += ABREAST)             \
        SIMD for (ptrdiff_t k = 0; k < width; k++)                                     \
            UNROLL for (int lane = 0; lane < ABREAST; lane++) {                        \
                const ptrdiff_t i = first + lane, at = i * width + k;                  \
                statement;                                                             \
            }                                                                          \
    for (ptrdiff_t i = n_rows - n_rows % ABREAST; i < n_rows; i++)                     \
        for (ptrdiff_t k = 0, at = i * width; k < width; k++, at++) { statement; }
/* Compiled for one column too, whose sums then stay in registers. */
#define AT_ANY_WIDTH(name, ...)                                                        \
    (width == 1 ? name(n_rows, 1, __VA_ARGS__) : name(n_rows, width, __VA_ARGS__))

INLINED void moments_body(
    ptrdiff_t n_rows, ptrdiff_t width, TABLE y, TABLE weights, SUMS means,
    SUMS variances) {
    FOR_ENTRIES(means[k] += weights[i] * (y[at] - y[k]))
    for (ptrdiff_t k = 0; k < width; k++) means[k] += y[k];
    FOR_ENTRIES(variances[k] += weights[i] * (y[at] - means[k]) * (y[at] - means[k]))
}

INLINED void residuals_body(
    ptrdiff_t n_rows, ptrdiff_t width, TABLE y, TABLE weights, TABLE intercepts,
    int centred, SUMS theta, SUMS shifts, SUMS sums, SUMS squares, SUMS with_y) {
    FOR_ENTRIES(
        theta[at] = y[at] - (theta[at] + intercepts[k]);
        shifts[k] += weights[i] * centred * theta[at])
    FOR_ENTRIES(
        theta[at] -= shifts[k];
        sums[k] += weights[i] * theta[at];
        squares[k] += weights[i] * theta[at] * theta[at];
        with_y[k] += weights[i] * theta[at] * y[at])
}

INLINED void dots_body(
    ptrdiff_t n_rows, ptrdiff_t width, TABLE weights, TABLE left, TABLE right,
    SUMS sums) {
    FOR_ENTRIES(sums[k] += weights[i] * left[at] * right[at])
}

/* Without fused products, so that every processor gives the same sums. */
#ifdef HAS_X86_TARGETS
#define WIDE __attribute__((target("avx2")))
#else
#define WIDE
#endif
#define DEFINE_SUMS(prefix, TARGET)                                                    \
    TARGET static void prefix##_moments(                                               \
        ptrdiff_t n_rows, ptrdiff_t width, TABLE y, TABLE weights, double *out) {      \
        AT_ANY_WIDTH(moments_body, y, weights, out, out + width);                      \
    }                                                                                  \
    TARGET static void prefix##_residuals(                                             \
        ptrdiff_t n_rows, ptrdiff_t width, TABLE y, TABLE weights, TABLE intercepts,   \
        int centred, SUMS theta, double *out) {                                        \
        AT_ANY_WIDTH(                                                                  \
            residuals_body, y, weights, intercepts, centred, theta, out, out + width,  \
            out + 2 * width, out + 3 * width);                                         \
    }                                                                                  \
    TARGET static void prefix##_dots(                                                  \
        ptrdiff_t n_rows, ptrdiff_t width, TABLE weights, TABLE left, TABLE right,     \
        double *out) {                                                                 \
        AT_ANY_WIDTH(dots_body, weights, left, right, out);                            \
    }

DEFINE_SUMS(baseline, )
DEFINE_SUMS(wide, WIDE)
#define sum_moments (best_instruction_set() >= AVX2 ? wide_moments : baseline_moments)
#define sum_dots (best_instruction_set() >= AVX2 ? wide_dots : baseline_dots)
#define sum_residuals                                                                  \
    (best_instruction_set() >= AVX2 ? wide_residuals : baseline_residuals)

#define LEAF 128 /* terms in the leaves of a pairwise sum, and its lanes, as in NumPy */
#define LANES 8

/* A function for the weighted sum of some term of each value, added pairwise. */
#define PAIRWISE(name, TERM)                                                           \
    static double name(ptrdiff_t size, TABLE values, TABLE weights) {                  \
        const ptrdiff_t half = size / 2 / LANES * LANES;                               \
        if (size > LEAF)                                                               \
            return name(half, values, weights) +                                       \
                   name(size - half, values + half, weights + half);                   \
        double sums[LANES] = {0};                                                      \
        for (; size >= LANES; size -= LANES, values += LANES, weights += LANES)        \
            UNROLL for (int k = 0; k < LANES; k++) sums[k] += TERM;                    \
        double rest = 0;                                                               \
        for (int k = 0; k < size; k++) rest += TERM;                                   \
        return ((sums[0] + sums[1]) + (sums[2] + sums[3])) +                           \
               ((sums[4] + sums[5]) + (sums[6] + sums[7])) + rest;                     \
    }

PAIRWISE(sum_values, weights[k] * values[k])
PAIRWISE(sum_sizes, weights[k] * fabs(values[k]))
PAIRWISE(sum_squares, weights[k] * values[k] * values[k])
