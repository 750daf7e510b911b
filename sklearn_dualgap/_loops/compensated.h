/* Products of a line with a vector, in twice the working precision.

   A sum is held as high + low. The rounding error of each product and of each addition
   is recovered exactly, and gathered in low. The compiler must not fuse operations. */
#include <math.h>

#include "lines.h"

INLINED void add_exactly(double term, double *high, double *low) {
    double sum = *high + term, taken = sum - *high;
    *low += (*high - (sum - taken)) + (term - taken);
    *high = sum;
}

INLINED void accumulate(double a, double b, double *high, double *low) {
    double product = a * b, sum = *high + product, taken = sum - *high;
    *low += fma(a, b, -product) + ((*high - (sum - taken)) + (product - taken));
    *high = sum;
}

#define ARGUMENTS                                                                      \
    const LineSet *set, ptrdiff_t i, int along, const double *restrict operand,        \
        ptrdiff_t width, double *restrict high, double *restrict low

#define LANES 8 /* sums that grow side by side, as each waits long for its last term */

/* `multiply_line` for a dense line of this type and one column, which vectorises. */
#define DENSE_LINE(type)                                                               \
    INLINED void multiply_dense_##type(const type *restrict line, ARGUMENTS) {         \
        const ptrdiff_t size = set->length;                                            \
        double sums[LANES] = {0}, errors[LANES] = {0};                                 \
        ptrdiff_t k = 0;                                                               \
        if (!along) {                                                                  \
            for (; k < size; k++) accumulate(line[k], operand[i], high + k, low + k);  \
            return;                                                                    \
        }                                                                              \
        for (; k + LANES <= size; k += LANES)                                          \
            SIMD for (int c = 0; c < LANES; c++)                                       \
                accumulate(line[k + c], operand[k + c], sums + c, errors + c);         \
        double sum = high[i], error = low[i];                                          \
        for (int c = 0; c < LANES; c++)                                                \
            error += errors[c], add_exactly(sums[c], &sum, &error);                    \
        for (; k < size; k++) accumulate(line[k], operand[k], &sum, &error);           \
        high[i] = sum, low[i] = error;                                                 \
    }
DENSE_LINE(float)
DENSE_LINE(double)

/* Along the line: result[i] += line @ operand. Else: result += outer(line, operand[i]). */
INLINED void multiply_line(ARGUMENTS) {
    const LineSet own = *set;
    const Line line = get_line(&own, i);
    if (!own.starts && width == 1 && line.count >= 2 * LANES) {
        if (own.value_size == sizeof(float))
            multiply_dense_float(line.values, set, i, along, operand, width, high, low);
        else
            multiply_dense_double(line.values, set, i, along, operand, width, high, low);
    } else if (along && width == 1) {
        double sum = high[i], error = low[i];
        for (ptrdiff_t k = 0; k < line.count; k++) {
            double factor = operand[get_position(&own, line, k)];
            accumulate(get_value(&own, line, k), factor, &sum, &error);
        }
        high[i] = sum, low[i] = error;
    } else if (width == 1) {
        for (ptrdiff_t k = 0; k < line.count; k++) {
            ptrdiff_t to = get_position(&own, line, k);
            accumulate(get_value(&own, line, k), operand[i], high + to, low + to);
        }
    } else {
        for (ptrdiff_t k = 0; k < line.count; k++) {
            ptrdiff_t at = get_position(&own, line, k);
            ptrdiff_t from = (along ? at : i) * width, to = (along ? i : at) * width;
            double value = get_value(&own, line, k);
            for (ptrdiff_t c = 0; c < width; c++)
                accumulate(value, operand[from + c], high + to + c, low + to + c);
        }
    }
}

#define BODY (ARGUMENTS) { multiply_line(set, i, along, operand, width, high, low); }
typedef void (*LineProduct)(ARGUMENTS);

static void multiply_line_baseline BODY

#ifdef HAS_X86_TARGETS
__attribute__((target("avx2,fma"))) static void multiply_line_avx2 BODY

static LineProduct choose_line_product(void) {
    return best_instruction_set() >= AVX2 ? multiply_line_avx2 : multiply_line_baseline;
}
#else
static LineProduct choose_line_product(void) { return multiply_line_baseline; }
#endif
