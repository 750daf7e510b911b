/* The softmax of a tile of samples. It has a row for each class, so that every sum over
   the classes is a sum of vectors. */
#include <math.h>

#include "elementary.h"

#define TILE 16 /* samples */
#define LANES SIMD for (int c = 0; c < TILE; c++)
#define LEAST_LOG_ODDS -70. /* keeps a probability a normal float32, which is quick */
#define LEAST_FORCE 1e-30   /* likewise */

typedef struct {
    double labels[TILE], weights[TILE];
    double leaders[TILE];
    double rivals[TILE]; /* the odds of all the other classes against the leader */
    double wrong[TILE];  /* of all but the true class */
    double behind[TILE]; /* the leader's prediction less the true class's */
} Samples;

/* The odds at z + length * image. Returns the loss's derivative along the image. */
#define WEIGH_ARGUMENTS                                                                \
    Samples *restrict samples, ptrdiff_t n_classes, const double *restrict z,          \
        const float *restrict image, double length, float *restrict odds
INLINED double weigh(WEIGH_ARGUMENTS) {
    double top[TILE], leaders[TILE], own[TILE] = {0}, own_image[TILE] = {0};
    double rivals[TILE] = {0}, wrong[TILE] = {0}, rise[TILE] = {0}, derivative = 0;
    LANES top[c] = -INFINITY, leaders[c] = 0;
    for (ptrdiff_t k = 0; k < n_classes; k++) LANES {
        const double change = image[k * TILE + c], label = (double)k;
        const double trial = z[k * TILE + c] + length * change;
        leaders[c] = trial > top[c] ? label : leaders[c];
        top[c] = trial > top[c] ? trial : top[c];
        own[c] = label == samples->labels[c] ? trial : own[c];
        own_image[c] = label == samples->labels[c] ? change : own_image[c];
    }
    for (ptrdiff_t k = 0; k < n_classes; k++) LANES {
        const double change = image[k * TILE + c], label = (double)k;
        const double below = z[k * TILE + c] + length * change - top[c];
        const double value = bounded_exp(below < LEAST_LOG_ODDS ? LEAST_LOG_ODDS : below);
        odds[k * TILE + c] = (float)value;
        rivals[c] += label == leaders[c] ? 0 : value;
        wrong[c] += label == samples->labels[c] ? 0 : value;
        rise[c] += value * (change - own_image[c]);
    }
    LANES {
        samples->leaders[c] = leaders[c], samples->behind[c] = top[c] - own[c];
        samples->rivals[c] = rivals[c], samples->wrong[c] = wrong[c];
        rise[c] *= samples->weights[c] / (1 + rivals[c]);
    }
    for (int c = 0; c < TILE; c++) derivative += rise[c];
    return derivative;
}

/* Moves z to where `weigh` was, and turns its odds into probabilities. `forces` gets the
   weighted residuals, with a row for each sample, and `curvatures` grows by the weighted
   p (1 - p). Neither cancels where a probability is near 1. */
#define SETTLE_ARGUMENTS                                                               \
    const Samples *restrict samples, ptrdiff_t n_classes, double *restrict z,          \
        const float *restrict image, double length, float *restrict odds,              \
        float *restrict forces, double *restrict curvatures
INLINED void settle(SETTLE_ARGUMENTS) {
    double shares[TILE], doubts[TILE] = {0}, sure[TILE] = {0};
    float own[TILE];
    LANES shares[c] = 1 / (1 + samples->rivals[c]);
    for (ptrdiff_t k = 0; k < n_classes; k++) {
        LANES {
            const double label = (double)k, p = (float)(odds[k * TILE + c] * shares[c]);
            const double wrong = samples->wrong[c] * shares[c];
            const double theta = label == samples->labels[c] ? wrong : -p;
            const double force = samples->weights[c] * theta;
            z[k * TILE + c] += length * image[k * TILE + c];
            odds[k * TILE + c] = (float)p;
            own[c] = (float)(fabs(force) < LEAST_FORCE ? 0 : force);
            doubts[c] += label == samples->leaders[c] ? 0 : p;
            sure[c] += label == samples->leaders[c] ? p : 0;
        }
        for (int c = 0; c < TILE; c++) forces[c * n_classes + k] = own[c];
    }
    for (ptrdiff_t k = 0; k < n_classes; k++) LANES {
        const double p = odds[k * TILE + c];
        curvatures[k * TILE + c] += samples->weights[c] * p * (doubts[c] + (sure[c] - p));
    }
}

#define LINE_KERNELS(suffix, target)                                                   \
    target static double weigh_##suffix(WEIGH_ARGUMENTS) {                             \
        return weigh(samples, n_classes, z, image, length, odds);                      \
    }                                                                                  \
    target static void settle_##suffix(SETTLE_ARGUMENTS) {                             \
        settle(samples, n_classes, z, image, length, odds, forces, curvatures);        \
    }

typedef struct {
    double (*weigh)(WEIGH_ARGUMENTS);
    void (*settle)(SETTLE_ARGUMENTS);
} LineKernels;

LINE_KERNELS(baseline, )
#ifdef HAS_X86_TARGETS
LINE_KERNELS(avx2, __attribute__((target("avx2,fma"))))
LINE_KERNELS(avx512, __attribute__((target("avx512f,avx512vl,avx2,fma"))))
#endif

static inline LineKernels choose_line_kernels(void) {
    LineKernels kernels = {weigh_baseline, settle_baseline};
#ifdef HAS_X86_TARGETS
    if (best_instruction_set() == AVX2)
        kernels.weigh = weigh_avx2, kernels.settle = settle_avx2;
    if (best_instruction_set() == AVX512)
        kernels.weigh = weigh_avx512, kernels.settle = settle_avx512;
#endif
    return kernels;
}
