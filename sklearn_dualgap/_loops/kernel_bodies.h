/* The kernels of one storage: a template over NAME, TARGET, VALUE and, if sparse,
   INDEX. Sums are kept in independent lanes, which a compiler may vectorise without
   licence to reorder floating-point additions. */
#define VALUES(k) ((double)((const VALUE *)line.values)[k])
#ifdef INDEX
#define AT(k) ((ptrdiff_t)((const INDEX *)line.indices)[k])
#define LANES 4
#define FETCH_AHEAD(matrix)                                                           \
    if (k + 6 < line.count)                                                           \
        for (ptrdiff_t c = 0; c < width + 7; c += 8)                                  \
            PREFETCH(matrix + AT(k + 6) * width + c);
#else
#define AT(k) (k)
#define LANES 16
#define FETCH_AHEAD(matrix)
#endif

#define RETURN_SUM(term)                                                              \
    double lanes[LANES] = {0}, total = 0;                                             \
    ptrdiff_t first = 0;                                                              \
    for (; first + LANES <= line.count; first += LANES)                               \
        for (int lane = 0; lane < LANES; lane++) {                                    \
            ptrdiff_t k = first + lane;                                               \
            lanes[lane] += (term);                                                    \
        }                                                                             \
    for (ptrdiff_t k = first; k < line.count; k++) total += (term);                   \
    for (int lane = 0; lane < LANES; lane++) total += lanes[lane];                    \
    return total;

TARGET static double NAME(dot)(Line line, const double *x) {
    RETURN_SUM(VALUES(k) * x[AT(k)])
}

TARGET static double NAME(weighted_dot)(Line line, const double *h, const double *x) {
    RETURN_SUM(VALUES(k) * h[AT(k)] * x[AT(k)])
}

TARGET static double NAME(weighted_square)(Line line, const double *h) {
    RETURN_SUM(VALUES(k) * VALUES(k) * h[AT(k)])
}

TARGET static void NAME(add)(Line line, double a, double *restrict x) {
    for (ptrdiff_t k = 0; k < line.count; k++) x[AT(k)] += a * VALUES(k);
}

TARGET static void NAME(add_weighted)(
    Line line, double a, const double *h, double *restrict x) {
    for (ptrdiff_t k = 0; k < line.count; k++) x[AT(k)] += a * VALUES(k) * h[AT(k)];
}

TARGET static void NAME(add_square)(Line line, double a, double *restrict x) {
    for (ptrdiff_t k = 0; k < line.count; k++) x[AT(k)] += a * VALUES(k) * VALUES(k);
}

/* out = line @ matrix, for a row-major matrix. */
TARGET static void NAME(dot_many)(
    Line line, const double *matrix, ptrdiff_t width, double *restrict out) {
    if (width == 1) {
        out[0] = NAME(dot)(line, matrix);
        return;
    }
    for (ptrdiff_t c = 0; c < width; c++) out[c] = 0;
    for (ptrdiff_t k = 0; k < line.count; k++) {
        const double value = VALUES(k), *row = matrix + AT(k) * width;
        FETCH_AHEAD(matrix)
        for (ptrdiff_t c = 0; c < width; c++) out[c] += value * row[c];
    }
}

/* matrix += outer(line, a) */
TARGET static void NAME(add_many)(
    Line line, const double *a, ptrdiff_t width, double *restrict matrix) {
    if (width == 1) {
        if (a[0] != 0) NAME(add)(line, a[0], matrix);
        return;
    }
    for (ptrdiff_t k = 0; k < line.count; k++) {
        double value = VALUES(k), *row = matrix + AT(k) * width;
        FETCH_AHEAD(matrix)
        for (ptrdiff_t c = 0; c < width; c++) row[c] += value * a[c];
    }
}

static const Kernels NAME(kernels) = {
    NAME(dot),          NAME(weighted_dot), NAME(weighted_square), NAME(add),
    NAME(add_weighted), NAME(add_square),   NAME(dot_many),        NAME(add_many),
};

#undef VALUES
#undef AT
#undef LANES
#undef FETCH_AHEAD
#undef RETURN_SUM
#undef NAME
#undef VALUE
#undef INDEX
