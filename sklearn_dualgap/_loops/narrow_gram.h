/* The weighted products of a few long columns with each other, on one thread.

   BLAS would wake its threads for these small products, and SciPy's then fight with
   NumPy's. Sums are kept in independent lanes, which a compiler may vectorise. */
#ifndef DUALGAP_NARROW_GRAM_H
#define DUALGAP_NARROW_GRAM_H

#include <stddef.h>

#include "compiler.h"

#define PANEL 256 /* rows at a time, which stay in cache */
#define TILE_ROWS 3 /* with these, the sums of a tile fill 12 of AVX2's 16 registers */
#define TILE_COLUMNS 4
#define TILE_LANES 4
#define AT_MOST(a, b) ((a) < (b) ? (a) : (b))
#define OVER_TILE                                                                      \
    UNROLL for (int a = 0; a < TILE_ROWS; a++)                                         \
    UNROLL for (int b = 0; b < TILE_COLUMNS; b++)

#define GRAM_PARAMETERS                                                                \
    const double *columns, ptrdiff_t side, ptrdiff_t n, const double *weights,         \
        double *gram
#define GRAM_ARGUMENTS columns, side, n, weights, gram

/* Tiles that overhang the matrix repeat its last column. */
INLINED void add_panel(GRAM_PARAMETERS, ptrdiff_t count) {
    double scaled[TILE_ROWS][PANEL];
    for (ptrdiff_t top = 0; top < side; top += TILE_ROWS) {
        for (int a = 0; a < TILE_ROWS; a++) {
            const double *column = columns + AT_MOST(top + a, side - 1) * n;
            SIMD for (ptrdiff_t i = 0; i < count; i++)
                scaled[a][i] = weights[i] * column[i];
        }
        for (ptrdiff_t left = 0; left < top + TILE_ROWS; left += TILE_COLUMNS) {
            double sums[TILE_ROWS][TILE_COLUMNS][TILE_LANES] = {{{0}}};
            const double *others[TILE_COLUMNS];
            ptrdiff_t i = 0;
            for (int b = 0; b < TILE_COLUMNS; b++)
                others[b] = columns + AT_MOST(left + b, side - 1) * n;
            for (; i + TILE_LANES <= count; i += TILE_LANES)
                OVER_TILE SIMD for (int lane = 0; lane < TILE_LANES; lane++)
                    sums[a][b][lane] += scaled[a][i + lane] * others[b][i + lane];
            OVER_TILE if (top + a < side && left + b < side) {
                double total = 0;
                for (int lane = 0; lane < TILE_LANES; lane++) total += sums[a][b][lane];
                for (ptrdiff_t k = i; k < count; k++)
                    total += scaled[a][k] * others[b][k];
                gram[(top + a) * side + left + b] += total;
            }
        }
    }
}

INLINED void add_panels(GRAM_PARAMETERS) {
    for (ptrdiff_t first = 0; first < n; first += PANEL) {
        ptrdiff_t count = AT_MOST(PANEL, n - first);
        add_panel(columns + first, side, n, weights + first, gram, count);
    }
}

#ifdef HAS_X86_TARGETS
__attribute__((target("avx2,fma"))) static void add_panels_avx2(GRAM_PARAMETERS) {
    add_panels(GRAM_ARGUMENTS);
}
#endif

/* Adds  columns diag(weights) columns^T  to the lower triangle of gram. */
static void add_narrow_gram(GRAM_PARAMETERS) {
#ifdef HAS_X86_TARGETS
    if (best_instruction_set() >= AVX2) {
        add_panels_avx2(GRAM_ARGUMENTS);
        return;
    }
#endif
    add_panels(GRAM_ARGUMENTS);
}

static void narrow_gram(GRAM_PARAMETERS) {
    for (ptrdiff_t k = 0; k < side * side; k++) gram[k] = 0;
    add_narrow_gram(GRAM_ARGUMENTS);
}

#endif
