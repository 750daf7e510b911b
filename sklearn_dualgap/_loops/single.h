/* Kernels in float32, for rows whose length is a multiple of STRIP. */
#include <stddef.h>

#include "compiler.h"

#define STRIP 8 /* floats in an AVX2 register */
#define ACROSS SIMD for (int c = 0; c < STRIP; c++)

#define SAMPLES_AT_ONCE 16 /* whose sums overlap in time, and whose rows stay in cache */

INLINED float sum_strip(const float *s) {
    float half[STRIP / 2];
    SIMD for (int c = 0; c < STRIP / 2; c++) half[c] = s[c] + s[c + STRIP / 2];
    return (half[0] + half[2]) + (half[1] + half[3]);
}

/* A strip in a register. Left to vectorise a loop of sums, GCC keeps them in memory or
   shuffles them, as its flags decide, at twice the time or more. */
#ifdef __GNUC__
typedef float Strip
    __attribute__((vector_size(STRIP * sizeof(float)), aligned(sizeof(float)), may_alias));
#define ADD_PRODUCTS(sums, a, b) sums += *(const Strip *)(a) * *(const Strip *)(b)
#else
typedef float Strip[STRIP];
#define ADD_PRODUCTS(sums, a, b) ACROSS sums[c] += (a)[c] * (b)[c]
#endif

/* The products of a with b and with d. */
INLINED void dot_twice(
    const float *a, const float *b, const float *d, ptrdiff_t size, float *out) {
    Strip first = {0}, second = {0};
    for (ptrdiff_t j = 0; j < size; j += STRIP) {
        ADD_PRODUCTS(first, a + j, b + j);
        ADD_PRODUCTS(second, a + j, d + j);
    }
    out[0] = sum_strip((const float *)&first), out[1] = sum_strip((const float *)&second);
}

/* b += f a, and d += g a. */
INLINED void add_twice(
    const float *a, float f, float *restrict b, float g, float *restrict d, ptrdiff_t size) {
    for (ptrdiff_t j = 0; j < size; j += STRIP) ACROSS {
        const float value = a[j + c];
        b[j + c] += f * value, d[j + c] += g * value;
    }
}

/* out += (the Hessian of each sample, among its contesting classes) times the table.
   Changes are measured from the leader's, which is last: its share may be 1 to rounding.
   `changes` has room for one more than the entries. */
#define CONTEST_ARGUMENTS                                                              \
    const float *rows, ptrdiff_t n, ptrdiff_t size, const ptrdiff_t *starts,           \
        const ptrdiff_t *classes, const float *shares, const float *masses,            \
        const float *table, float *out, float *changes
INLINED void contest(CONTEST_ARGUMENTS) {
    for (ptrdiff_t first = 0; first < n; first += SAMPLES_AT_ONCE) {
        const ptrdiff_t stop = first + SAMPLES_AT_ONCE < n ? first + SAMPLES_AT_ONCE : n;
        for (ptrdiff_t i = first; i < stop; i++)
            for (ptrdiff_t e = starts[i], last = starts[i + 1] - 1; e <= last; e += 2)
                dot_twice(rows + i * size, table + classes[e] * size,
                          table + classes[e + (e < last)] * size, size, changes + e);
        for (ptrdiff_t i = first; i < stop; i++) {
            const ptrdiff_t last = starts[i + 1] - 1;
            const float *row = rows + i * size;
            float mean = 0;
            if (last < starts[i]) continue;
            for (ptrdiff_t e = starts[i]; e < last; e++) mean += shares[e] * (changes[e] -= changes[last]);
            changes[last] = 0;
#define FORCE(e) (masses[i] * shares[e] * (changes[e] - mean))
            ptrdiff_t e = starts[i];
            for (; e < last; e += 2)
                add_twice(row, FORCE(e), out + classes[e] * size, FORCE(e + 1),
                          out + classes[e + 1] * size, size);
            if (e == last) {
                float *restrict own = out + classes[e] * size, force = FORCE(e);
                for (ptrdiff_t j = 0; j < size; j += STRIP)
                    ACROSS own[j + c] += force * row[j + c];
            }
        }
    }
}

/* x = (R' R)^-1 x for an upper triangular R with ones on its diagonal, a strip of rows
   at a time, so that few steps wait for the one before. */
#define SOLVE_ARGUMENTS const float *factor, ptrdiff_t size, float *restrict x
#define FOR_ROWS UNROLL for (int r = 0; r < STRIP; r++)
INLINED void solve(SOLVE_ARGUMENTS) {
    float own[STRIP];
    for (ptrdiff_t i = 0; i < size; i += STRIP) {
        const float *rows = factor + i * size;
        FOR_ROWS {
            own[r] = x[i + r];
            UNROLL for (int q = 0; q < r; q++) own[r] -= own[q] * rows[q * size + i + r];
            x[i + r] = own[r];
        }
        for (ptrdiff_t j = i + STRIP; j < size; j += STRIP) ACROSS {
            float rest = x[j + c];
            FOR_ROWS rest -= own[r] * rows[r * size + j + c];
            x[j + c] = rest;
        }
    }
    for (ptrdiff_t i = size - STRIP; i >= 0; i -= STRIP) {
        const float *rows = factor + i * size;
        float sums[STRIP][STRIP] = {{0}};
        for (ptrdiff_t j = size - STRIP; j > i; j -= STRIP)
            FOR_ROWS ACROSS sums[r][c] += rows[r * size + j + c] * x[j + c];
        UNROLL for (int r = STRIP - 1; r >= 0; r--) {
            own[r] = x[i + r] - sum_strip(sums[r]);
            UNROLL for (int q = STRIP - 1; q > r; q--)
                own[r] -= own[q] * rows[r * size + i + q];
            x[i + r] = own[r];
        }
    }
}

#define CONTEST_BODY (CONTEST_ARGUMENTS) {                                             \
    contest(rows, n, size, starts, classes, shares, masses, table, out, changes);      \
}
#define SOLVE_BODY (SOLVE_ARGUMENTS) { solve(factor, size, x); }

typedef struct {
    void (*contest)(CONTEST_ARGUMENTS);
    void (*solve)(SOLVE_ARGUMENTS);
} SingleKernels;

static void contest_baseline CONTEST_BODY
static void solve_baseline SOLVE_BODY
#ifdef HAS_X86_TARGETS
__attribute__((target("avx2,fma"))) static void contest_avx2 CONTEST_BODY
__attribute__((target("avx2,fma"))) static void solve_avx2 SOLVE_BODY
#endif

static SingleKernels choose_single_kernels(void) {
    SingleKernels kernels = {contest_baseline, solve_baseline};
#ifdef HAS_X86_TARGETS
    if (best_instruction_set() >= AVX2)
        kernels.contest = contest_avx2, kernels.solve = solve_avx2;
#endif
    return kernels;
}
