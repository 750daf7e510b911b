/* The product of packed rows with a vector and with their own transpose. */
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "compiler.h"

#define ABREAST 8 /* rows, whose sums fit in the registers of any processor */

/* A load behind a store waits for that store's address. So each step of the way back
   reads the positions of the next one first, and the compiler must leave that so. */
#ifdef __GNUC__
#define HOLD(first, second) __asm__ volatile("" : "+r"(first), "+r"(second)::"memory")
#else
#define HOLD(first, second) ((void)0)
#endif

typedef struct {
    const double *values; /* NULL if all are 1 */
    const uint16_t *positions; /* with one spare step at the end */
    const int64_t *starts;
    const double *weights;
    ptrdiff_t n_groups;
} Packed;

/* The bit at which a lane's position lies in a word of four, in either byte order. */
INLINED int shift_of(int lane) {
    const uint16_t shifts[4] = {0, 16, 32, 48};
    uint64_t word;
    memcpy(&word, shifts, sizeof word);
    return (uint16_t)(word >> 16 * (lane % 4));
}

INLINED double sweep_groups(
    const Packed rows, int has_values, const double *x, double shift,
    double *restrict out) {
    double total = 0;
    for (ptrdiff_t group = 0; group < rows.n_groups; group++) {
        const ptrdiff_t start = rows.starts[group], stop = rows.starts[group + 1];
        double sums[ABREAST], own = 0;
        uint64_t now[2], next[2];
        UNROLL for (int lane = 0; lane < ABREAST; lane++) sums[lane] = shift;
        for (ptrdiff_t k = start; k < stop; k += ABREAST)
            UNROLL for (int lane = 0; lane < ABREAST; lane++)
                sums[lane] += (has_values ? rows.values[k + lane] : 1) *
                              x[rows.positions[k + lane]];
        UNROLL for (int lane = 0; lane < ABREAST; lane++)
            own += sums[lane] *= rows.weights[ABREAST * group + lane];
        total += own;
        memcpy(now, rows.positions + start, sizeof now);
        for (ptrdiff_t k = start; k < stop; k += ABREAST) {
            memcpy(next, rows.positions + k + ABREAST, sizeof *next);
            memcpy(next + 1, rows.positions + k + ABREAST + 4, sizeof *next);
            HOLD(next[0], next[1]);
            UNROLL for (int lane = 0; lane < ABREAST; lane++)
                out[(uint16_t)(now[lane / 4] >> shift_of(lane))] +=
                    (has_values ? rows.values[k + lane] : 1) * sums[lane];
            now[0] = next[0], now[1] = next[1];
        }
    }
    return total;
}

/* out += weight * (row @ x + shift) * row; returns the sum of those factors. */
static double packed_there_and_back(
    const Packed *rows, const double *x, double shift, double *restrict out) {
    return rows->values ? sweep_groups(*rows, 1, x, shift, out)
                        : sweep_groups(*rows, 0, x, shift, out);
}
