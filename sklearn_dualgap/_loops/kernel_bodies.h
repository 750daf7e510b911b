/* The kernels of one storage: a template over NAME, TARGET, VALUE and, if sparse,
   INDEX. Sums are kept in independent lanes, which a compiler may vectorise without
   licence to reorder floating-point additions. */
#define VALUES(k) ((double)((const VALUE *)values)[k])
#define FETCH_VALUES(k) PREFETCH((const VALUE *)values + (k) + ahead);
#define ROWS_AHEAD 8 /* of a matrix read at sparse positions, to hide the misses */
#define FEW_ENTRIES 16 /* below so many, lanes cost more than they save */
#ifdef INDEX
#define AT(k) ((ptrdiff_t)((const INDEX *)indices)[k])
#define LANES 8 /* scalar sums, enough to hide the latency of an addition */
#define ACROSS_LANES UNROLL
#define FETCH(k) FETCH_VALUES(k) PREFETCH((const INDEX *)indices + (k) + ahead);
#define FETCH_ROW(k)                                                                   \
    if (k < count)                                                                     \
        for (ptrdiff_t c = 0; c < width + CACHE_LINE - 1; c += CACHE_LINE)             \
            PREFETCH(matrix + AT(k) * width + c);
#define VECTOR_TARGET NO_INLINE /* gathers are no faster than plain loads */
#else
#define AT(k) (k)
#define LANES 16 /* two AVX-512 registers, or four of AVX2 */
#define ACROSS_LANES SIMD
#define FETCH(k) FETCH_VALUES(k) FETCH_VALUES(k + CACHE_LINE)
#define FETCH_ROW(k)
#define VECTOR_TARGET TARGET
#endif

#define FOR_ENTRIES(in_lane, in_tail)                                                  \
    ptrdiff_t first = 0;                                                               \
    for (; first + LANES <= count; first += LANES) {                                   \
        FETCH(first)                                                                   \
        ACROSS_LANES for (int lane = 0; lane < LANES; lane++) {                        \
            ptrdiff_t k = first + lane;                                                \
            in_lane;                                                                   \
        }                                                                              \
    }                                                                                  \
    FETCH(first)                                                                       \
    for (ptrdiff_t k = first; k < count; k++) in_tail;

#define RETURN_SUM(term)                                                               \
    double total = 0;                                                                  \
    if (count < FEW_ENTRIES) {                                                         \
        FETCH(0)                                                                       \
        for (ptrdiff_t k = 0; k < count; k++) total += (term);                         \
        return total;                                                                  \
    }                                                                                  \
    double lanes[LANES] = {0};                                                         \
    FOR_ENTRIES(lanes[lane] += (term), total += (term))                                \
    for (int lane = 0; lane < LANES / 2; lane++)                                       \
        total += lanes[lane] + lanes[lane + LANES / 2];                                \
    return total;

#ifdef INDEX
/* A line's positions differ, so all its lanes may be read before any is written. */
#define ADD_TO_X(term)                                                                 \
    ptrdiff_t first = 0, places[LANES];                                                \
    double sums[LANES];                                                                \
    for (; count >= FEW_ENTRIES && first + LANES <= count; first += LANES) {           \
        FETCH(first)                                                                   \
        UNROLL for (int lane = 0; lane < LANES; lane++) {                              \
            ptrdiff_t k = first + lane;                                                \
            places[lane] = AT(k), sums[lane] = x[AT(k)] + (term);                      \
        }                                                                              \
        UNROLL for (int lane = 0; lane < LANES; lane++) x[places[lane]] = sums[lane];  \
    }                                                                                  \
    FETCH(first)                                                                       \
    for (ptrdiff_t k = first; k < count; k++) x[AT(k)] += (term);
#else
#define ADD_TO_X(term) FOR_ENTRIES(x[k] += (term), x[k] += (term))
#endif

VECTOR_TARGET static double NAME(dot)(LINE, const double *x) {
    RETURN_SUM(VALUES(k) * x[AT(k)])
}

VECTOR_TARGET static double NAME(weighted_dot)(
    LINE, const double *h, const double *x) {
    RETURN_SUM(VALUES(k) * h[AT(k)] * x[AT(k)])
}

VECTOR_TARGET static double NAME(weighted_square)(LINE, const double *h) {
    RETURN_SUM(VALUES(k) * VALUES(k) * h[AT(k)])
}

VECTOR_TARGET static void NAME(add)(LINE, double a, double *restrict x) {
    ADD_TO_X(a * VALUES(k))
}

VECTOR_TARGET static void NAME(add_weighted)(
    LINE, double a, const double *h, double *restrict x) {
    ADD_TO_X(a * VALUES(k) * h[AT(k)])
}

VECTOR_TARGET static void NAME(add_square)(LINE, double a, double *restrict x) {
    ADD_TO_X(a * VALUES(k) * VALUES(k))
}

/* A row-major matrix is taken in strips of fixed widths, which stay in registers. */
#define FOR_STRIPS(STRIP)                                                              \
    ptrdiff_t left = 0;                                                                \
    while (left + 16 <= width) STRIP(16)                                               \
    if (left + 8 <= width) STRIP(8)                                                    \
    if (left + 4 <= width) STRIP(4)                                                    \
    if (left + 2 <= width) STRIP(2)                                                    \
    if (left < width) STRIP(1)

#define DOT_STRIP(size)                                                                \
    {                                                                                  \
        double sums[size] = {0};                                                       \
        for (ptrdiff_t k = 0; k < count; k++) {                                        \
            const double value = VALUES(k), *row = matrix + AT(k) * width + left;      \
            if (left == 0) { FETCH_ROW(k + ROWS_AHEAD) }                               \
            SIMD for (int c = 0; c < size; c++) sums[c] += value * row[c];             \
        }                                                                              \
        SIMD for (int c = 0; c < size; c++) out[left++] = sums[c];                     \
    }

#define ADD_STRIP(size)                                                                \
    {                                                                                  \
        double factors[size];                                                          \
        SIMD for (int c = 0; c < size; c++) factors[c] = a[left + c];                  \
        for (ptrdiff_t k = 0; k < count; k++) {                                        \
            double value = VALUES(k), *row = matrix + AT(k) * width + left;            \
            if (left == 0) { FETCH_ROW(k + ROWS_AHEAD) FETCH(k) }                      \
            SIMD for (int c = 0; c < size; c++) row[c] += value * factors[c];          \
        }                                                                              \
        left += size;                                                                  \
    }

TARGET static void NAME(dot_many)(
    LINE, const double *matrix, ptrdiff_t width, double *restrict out) {
    FOR_STRIPS(DOT_STRIP)
}

TARGET static void NAME(add_many)(
    LINE, const double *a, ptrdiff_t width, double *restrict matrix) {
    FOR_STRIPS(ADD_STRIP)
}

/* Whole ranges of lines, as a call costs more than a short sparse line does. */
#ifdef INDEX
#define OWN_LINE                                                                       \
    const ptrdiff_t count = own.starts[i + 1] - own.starts[i];                         \
    const void *values = (const VALUE *)own.values + own.starts[i];                    \
    const void *indices = (const INDEX *)own.indices + own.starts[i];
#define IS_SHORT (count < FEW_ENTRIES)
#else
#define OWN_LINE                                                                       \
    const ptrdiff_t count = own.length;                                                \
    const void *values = (const VALUE *)own.values + i * count, *indices = NULL;
#define IS_SHORT 0
#endif
#define FOR_LINES(body)                                                                \
    const LineSet own = *set;                                                          \
    for (ptrdiff_t i = start; i < stop; i++) { OWN_LINE body }
#define ON_OWN_LINE(kernel, ...)                                                       \
    NAME(kernel)(values, indices, count, ENTRIES_AHEAD, __VA_ARGS__)
#define DOT(total, x)                                                                  \
    double total = 0;                                                                  \
    if (!IS_SHORT) total = ON_OWN_LINE(dot, x);                                        \
    else for (ptrdiff_t k = 0; k < count; k++) total += VALUES(k) * x[AT(k)];
#define ADD(kernel, a, term, x)                                                        \
    if (!IS_SHORT) ON_OWN_LINE(kernel, a, x);                                          \
    else for (ptrdiff_t k = 0; k < count; k++) x[AT(k)] += (term);

static void NAME(dot_each)(LINES, const double *x, double *restrict out) {
    FOR_LINES(DOT(total, x) out[i] = total;)
}

static void NAME(add_each)(LINES, const double *a, double *restrict x) {
    FOR_LINES(if (a[i] != 0) { ADD(add, a[i], a[i] * VALUES(k), x) })
}

static void NAME(add_moments)(
    LINES, const double *a, const double *b, double *restrict x, double *restrict y) {
    FOR_LINES(ADD(add, a[i], a[i] * VALUES(k), x)
              ADD(add_square, b[i], b[i] * VALUES(k) * VALUES(k), y))
}

static double NAME(there_and_back)(
    LINES, const double *x, double shift, const double *h, double *restrict out) {
    double sum = 0;
    FOR_LINES(DOT(a, x) a = h[i] * (a + shift); sum += a;
              ADD(add, a, a * VALUES(k), out))
    return sum;
}

static const Kernels NAME(kernels) = {
    NAME(dot),          NAME(weighted_dot), NAME(weighted_square), NAME(add),
    NAME(add_weighted), NAME(dot_many),     NAME(add_many),        NAME(dot_each),
    NAME(add_each),     NAME(add_moments),  NAME(there_and_back),
};

#undef VALUES
#undef FETCH_VALUES
#undef ADD_TO_X
#undef OWN_LINE
#undef IS_SHORT
#undef AT
#undef LANES
#undef ACROSS_LANES
#undef FETCH
#undef FETCH_ROW
#undef VECTOR_TARGET
#undef NAME
#undef VALUE
#undef INDEX
