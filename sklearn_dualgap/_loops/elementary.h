/* exp and log in forms that compilers vectorise, which calls to the C library prevent. */
#ifndef DUALGAP_ELEMENTARY_H
#define DUALGAP_ELEMENTARY_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "compiler.h"

#define LOG2_E 1.4426950408889634
#define LN2_HIGH 6.93147180369123816490e-01 /* short, so its multiples are exact */
#define LN2_LOW 1.90821492927058770002e-10
#define EXPONENT_BIAS 1023
#define MANTISSA_BITS 52
#define LEAST_KERNEL_EXPONENT -300. /* a product of two kernel values is still normal */

/* For x in [-700, 700], exp(x) is `power`, a power of 2, times 1 plus the result. */
INLINED double exp_rest(double x, double *power) {
    const double rounder = 6755399441055744.0; /* 1.5 * 2^52: k fills low bits */
    double shifted = x * LOG2_E + rounder, k = shifted - rounder;
    double r = x - k * LN2_HIGH - k * LN2_LOW;
    double sum = 1. / 479001600 + r * (1. / 6227020800.);
    uint64_t bits;
    sum = 1. / 362880 + r * (1. / 3628800 + r * (1. / 39916800 + r * sum));
    sum = 1. / 120 + r * (1. / 720 + r * (1. / 5040 + r * (1. / 40320 + r * sum)));
    memcpy(&bits, &shifted, sizeof bits);
    bits = (bits + EXPONENT_BIAS) << MANTISSA_BITS;
    memcpy(power, &bits, sizeof *power);
    return r * (1 + r * (1. / 2 + r * (1. / 6 + r * (1. / 24 + r * sum))));
}

/* exp(x) and exp(x) - 1, to rounding in that range. */
INLINED double bounded_exp(double x) {
    double power, sum = 1 + exp_rest(x, &power);
    return sum * power;
}

INLINED double bounded_expm1(double x) {
    double power, rest = exp_rest(x, &power);
    return rest * power + (power - 1);
}

/* log(1 + f) for 1 + f within a factor of sqrt(2) of 1, by the series of atanh. */
INLINED double log_near_one(double f) {
    double s = f / (2 + f), z = s * s;
    double sum = 2. / 13 + z * (2. / 15 + z * (2. / 17 + z * (2. / 19 + z * (2. / 21))));
    sum = 2. / 3 + z * (2. / 5 + z * (2. / 7 + z * (2. / 9 + z * (2. / 11 + z * sum))));
    return f - s * (f - z * sum);
}

/* log(x + rest) to rounding, for a positive normal x and a rest below its last digit.
   A NaN gives NaN. */
INLINED double positive_log(double x, double rest) {
    const uint64_t root_half = 0x3fe6a09e667f3bcd, one = 0x3ff0000000000000;
    const uint64_t two_to_52 = 0x4330000000000000;
    uint64_t bits, exponent;
    double mantissa, k;
    memcpy(&bits, &x, sizeof bits);
    exponent = (bits + (one - root_half)) >> MANTISSA_BITS;
    bits -= (exponent << MANTISSA_BITS) - one;
    memcpy(&mantissa, &bits, sizeof bits);
    exponent |= two_to_52;
    memcpy(&k, &exponent, sizeof k);
    k -= 4503599627370496.0 + EXPONENT_BIAS;
    return k * LN2_HIGH + (log_near_one(mantissa - 1) + (k * LN2_LOW + rest / x));
}

#define EXP_OF(x) bounded_exp(x)
#define EXPM1_OF(x) bounded_expm1(x)
#define LOG_OF(x) positive_log(x, 0)
#define LOG1P_OF(x) positive_log(1 + x, x - ((1 + x) - 1))
#define LOOP(OF) (double *x, ptrdiff_t size) {                                         \
    for (ptrdiff_t j = 0; j < size; j++) x[j] = OF(x[j]);                              \
}

/* Each overwrites an array with that function of it. */
#ifdef HAS_X86_TARGETS
#define IN_PLACE(name, OF)                                                             \
    static inline void name##_baseline LOOP(OF)                                        \
    __attribute__((target("avx2,fma"))) static inline void name##_avx2 LOOP(OF)        \
    __attribute__((target("avx512f,avx512vl,avx2,fma")))                               \
    static inline void name##_avx512 LOOP(OF)                                          \
    static inline void name(double *x, ptrdiff_t size) {                               \
        const int level = best_instruction_set();                                      \
        if (level == AVX512) name##_avx512(x, size);                                   \
        else (level == AVX2 ? name##_avx2 : name##_baseline)(x, size);                 \
    }
#else
#define IN_PLACE(name, OF) static inline void name LOOP(OF)
#endif

IN_PLACE(exp_all, EXP_OF)
IN_PLACE(expm1_all, EXPM1_OF)
IN_PLACE(log_all, LOG_OF)
IN_PLACE(log1p_all, LOG1P_OF)

#endif
