/* A smooth loss of linear and quadratic pieces, summed over the samples. */
#include <stddef.h>

#include "compiler.h"

typedef struct {
    ptrdiff_t n;
    const double *lower, *upper, *weights;
    double *errors, *theta, *curvature;
    double epsilon, softness;
} Pieces;

typedef struct {
    double loss, descent, curvature; /* the last two are along the image */
} Totals;

#define CLIP(x, low, high) ((x) < (low) ? (low) : (x) > (high) ? (high) : (x))

/* At the predictions plus length * image, to which it `moves` them or not. */
INLINED Totals visit(const Pieces *at, const double *image, double length, int moves) {
    const double *lower = at->lower, *upper = at->upper, *weights = at->weights;
    double *errors = at->errors, *thetas = at->theta, *curvatures = at->curvature;
    const double epsilon = at->epsilon, half = at->softness / 2, response = .5 / half;
    double loss = 0, descent = 0, bend = 0;
    const ptrdiff_t n = at->n;
#ifdef __GNUC__
#pragma omp simd reduction(+ : loss, descent, bend)
#endif
    for (ptrdiff_t i = 0; i < n; i++) {
        const double low = lower[i], high = upper[i];
        const double error = errors[i] - length * image[i];
        const double excess = error - CLIP(error, -epsilon, epsilon);
        const double unbounded = excess * response, theta = CLIP(unbounded, low, high);
        const double curvature = theta == unbounded && excess != 0 ? response : 0;
        if (moves) {
            errors[i] = error, thetas[i] = theta, curvatures[i] = curvature;
            loss += weights[i] * theta * (excess - half * theta);
        }
        descent += weights[i] * image[i] * theta;
        bend += weights[i] * image[i] * image[i] * curvature;
    }
    return (Totals){loss, descent, bend};
}

static Totals try_length(const Pieces *at, const double *image, double length) {
    return visit(at, image, length, 0);
}

static Totals move_by(const Pieces *at, const double *image, double length) {
    return visit(at, image, length, 1);
}
