/* The tile kernels for each precision and instruction set, and the choice among them. */
#include <stddef.h>

#include "compiler.h"

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#ifdef __GNUC__
#define PRAGMA(text) _Pragma(#text)
#define SIMD_SUM(...) PRAGMA(omp simd reduction(+ : __VA_ARGS__))
#else
#define SIMD_SUM(...)
#endif

#define TILE_ARGUMENTS                                                                 \
    const void *lines, ptrdiff_t length, const double *given, ptrdiff_t width,         \
        double *restrict out, ptrdiff_t start, ptrdiff_t stop
typedef void (*Tile)(TILE_ARGUMENTS);

#define TARGET
#define VALUE float
#define NAME(name) name##_float
#include "tile_bodies.h"
#define VALUE double
#define NAME(name) name##_double
#include "tile_bodies.h"
#undef TARGET

#ifdef HAS_X86_TARGETS
#define TARGET __attribute__((target("avx2,fma")))
#define VALUE float
#define NAME(name) name##_float_avx2
#include "tile_bodies.h"
#define VALUE double
#define NAME(name) name##_double_avx2
#include "tile_bodies.h"
#undef TARGET

#define TARGET __attribute__((target("avx512f,avx512vl,avx2,fma")))
#define VALUE float
#define NAME(name) name##_float_avx512
#include "tile_bodies.h"
#define VALUE double
#define NAME(name) name##_double_avx512
#include "tile_bodies.h"
#endif

static Tile choose_tile(int level, int value_size, int kind) {
#ifdef HAS_X86_TARGETS
    if (level == AVX512)
        return (value_size == 4 ? tiles_float_avx512 : tiles_double_avx512)[kind];
    if (level == AVX2)
        return (value_size == 4 ? tiles_float_avx2 : tiles_double_avx2)[kind];
#endif
    return (value_size == 4 ? tiles_float : tiles_double)[kind];
}
