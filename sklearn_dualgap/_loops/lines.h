/* A matrix as a sequence of lines (its rows or its columns), in any storage.

   The kernels run once per matrix entry, so each is compiled for every storage and
   instruction set. Algorithms call them through a table and are compiled once. */
#ifndef DUALGAP_LINES_H
#define DUALGAP_LINES_H

#include <stddef.h>
#include <stdint.h>

#include "compiler.h"

#define ENTRIES_AHEAD 192 /* far enough for a prefetch to arrive before it is needed */

typedef struct {
    const void *values;
    const void *indices; /* NULL if dense */
    ptrdiff_t count;
    ptrdiff_t ahead; /* how many entries further on to prefetch while reading */
} Line;

/* Field by field, a line travels in registers. Copying the struct through memory stalls
   the processor for as long as a short line takes. */
#define LINE const void *values, const void *indices, ptrdiff_t count, ptrdiff_t ahead
#define FIELDS(line) line.values, line.indices, line.count, line.ahead

struct LineSet;
#define LINES const struct LineSet *set, ptrdiff_t start, ptrdiff_t stop

typedef struct {
    double (*dot)(LINE, const double *);
    double (*weighted_dot)(LINE, const double *, const double *);
    double (*weighted_square)(LINE, const double *);
    void (*add)(LINE, double, double *);
    void (*add_weighted)(LINE, double, const double *, double *);
    void (*dot_many)(LINE, const double *, ptrdiff_t, double *);
    void (*add_many)(LINE, const double *, ptrdiff_t, double *);
    void (*dot_each)(LINES, const double *, double *);
    void (*add_each)(LINES, const double *, double *);
    void (*add_moments)(LINES, const double *, const double *, double *, double *);
    double (*there_and_back)(LINES, const double *, double, const double *, double *);
} Kernels;

typedef struct LineSet {
    const char *values;
    const char *indices;
    const int64_t *starts; /* NULL if dense */
    ptrdiff_t length, value_size, index_size;
    const Kernels *kernels;
} LineSet;

INLINED Line get_line(const LineSet *set, ptrdiff_t i) {
    Line line;
    ptrdiff_t start = set->starts ? (ptrdiff_t)set->starts[i] : i * set->length;
    line.values = set->values + start * set->value_size;
    line.indices = set->starts ? set->indices + start * set->index_size : NULL;
    line.count = set->starts ? (ptrdiff_t)set->starts[i + 1] - start : set->length;
    line.ahead = ENTRIES_AHEAD;
    return line;
}

/* Where the k-th stored entry lies along its line. */
static inline ptrdiff_t get_position(const LineSet *set, Line line, ptrdiff_t k) {
    if (!line.indices) return k;
    if (set->index_size == 4) return ((const int32_t *)line.indices)[k];
    return (ptrdiff_t)((const int64_t *)line.indices)[k];
}

INLINED double get_value(const LineSet *set, Line line, ptrdiff_t k) {
    if (set->value_size == 4) return ((const float *)line.values)[k];
    return ((const double *)line.values)[k];
}

/* Line i, set to prefetch the line that will be visited next. */
INLINED Line get_line_before(const LineSet *set, ptrdiff_t i, ptrdiff_t next) {
    Line line = get_line(set, i);
    line.ahead = set->starts ? (ptrdiff_t)(set->starts[next] - set->starts[i])
                             : (next - i) * set->length;
    return line;
}

#define ON_LINE const LineSet *set, Line line

/* line @ x */
INLINED double line_dot(ON_LINE, const double *x) {
    return set->kernels->dot(FIELDS(line), x);
}

/* line @ (h * x) */
INLINED double line_weighted_dot(ON_LINE, const double *h, const double *x) {
    return set->kernels->weighted_dot(FIELDS(line), h, x);
}

/* line^2 @ h */
INLINED double line_weighted_square(ON_LINE, const double *h) {
    return set->kernels->weighted_square(FIELDS(line), h);
}

/* x += a * line */
INLINED void line_add(ON_LINE, double a, double *x) {
    set->kernels->add(FIELDS(line), a, x);
}

/* x += a * h * line */
INLINED void line_add_weighted(ON_LINE, double a, const double *h, double *x) {
    set->kernels->add_weighted(FIELDS(line), a, h, x);
}

/* out = line @ matrix */
INLINED void line_dot_many(ON_LINE, const double *matrix, ptrdiff_t width, double *out) {
    if (width == 1) out[0] = line_dot(set, line, matrix);
    else set->kernels->dot_many(FIELDS(line), matrix, width, out);
}

/* matrix += outer(line, a) */
INLINED void line_add_many(ON_LINE, const double *a, ptrdiff_t width, double *matrix) {
    if (width > 1) set->kernels->add_many(FIELDS(line), a, width, matrix);
    else if (width && a[0] != 0) line_add(set, line, a[0], matrix);
}

/* For each line i from start to stop: out[i] = line @ x */
INLINED void lines_dot(LINES, const double *x, double *out) {
    set->kernels->dot_each(set, start, stop, x, out);
}

/* x += a[i] * line */
INLINED void lines_add(LINES, const double *a, double *x) {
    set->kernels->add_each(set, start, stop, a, x);
}

/* x += a[i] * line, and y += b[i] * line^2 */
INLINED void lines_add_moments(
    LINES, const double *a, const double *b, double *x, double *y) {
    set->kernels->add_moments(set, start, stop, a, b, x, y);
}

/* out += h[i] * (line @ x + shift) * line; returns the sum of those factors */
INLINED double lines_there_and_back(
    LINES, const double *x, double shift, const double *h, double *out) {
    return set->kernels->there_and_back(set, start, stop, x, shift, h, out);
}

#endif
