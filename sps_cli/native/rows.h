/* Products of rows with vectors, for every way a matrix may be stored. */
#ifndef SPS_ROWS_H
#define SPS_ROWS_H

#include <stdint.h>

#include "dispatch.h"

enum { INDEX_16, INDEX_32, INDEX_DENSE };
enum { VALUE_ONE, VALUE_CODED, VALUE_DOUBLE };

typedef struct sps_rows sps_rows;
struct sps_rows {
    const int64_t *starts, *ends;
    const void *indices, *values;
    const double *table;
    int index_kind, value_kind;
    double (*dot)(const sps_rows *, int64_t row, const double *x);
    /* The sum of the row's squared entries, each times its column's weight. */
    double (*weighted_square)(const sps_rows *, int64_t row, const double *weights);
    void (*axpy)(const sps_rows *, int64_t row, double factor, double *x);
    /* The same with each entry times scale[min(column, limit)]. */
    void (*scaled_axpy)(const sps_rows *, int64_t row, double factor, double *x, const double *scale, int64_t limit);
    /* out[i] = row i . x + offset */
    void (*multiply)(const sps_rows *, int64_t first, int64_t last, const double *x, double offset, double *out);
    /* Adds factors[i - first] * row i to x, and returns the sum of the factors. */
    double (*combine)(const sps_rows *, int64_t first, int64_t last, const double *factors, double *x);
};

#define SPS_BATCH 128

SPS_INLINE int64_t sps_column(const void *indices, int kind, int64_t start, int64_t k) {
    if (kind == INDEX_16) return ((const uint16_t *)indices + start)[k];
    if (kind == INDEX_32) return ((const uint32_t *)indices + start)[k];
    return k;
}

SPS_INLINE double sps_value(const void *values, const double *table, int kind, int64_t start, int64_t k) {
    if (kind == VALUE_CODED) return table[((const uint8_t *)values + start)[k]];
    if (kind == VALUE_DOUBLE) return ((const double *)values + start)[k];
    return 1.0;
}

#define SPS_OPEN_ROW                                                      \
    const int64_t start = rows->starts[row], count = rows->ends[row] - start; \
    const void *indices = rows->indices, *values = rows->values;          \
    const double *table = rows->table;                                    \
    int64_t k = 0
#define SPS_COLUMN(k) sps_column(indices, index_kind, start, k)
#define SPS_VALUE(k) sps_value(values, table, value_kind, start, k)

/* Keeps a sum in a scalar register: packing scattered loads into vectors costs more than it saves. */
#if defined(__x86_64__) && !defined(SPS_PORTABLE)
#define SPS_KEEP_SCALAR(sum) __asm__("" : "+x"(sum))
#else
#define SPS_KEEP_SCALAR(sum)
#endif
#define SPS_ADD_TERM(sum, k) sum += SPS_VALUE(k) * x[SPS_COLUMN(k)]; SPS_KEEP_SCALAR(sum)

SPS_INLINE double sps_dot(const sps_rows *rows, int64_t row, const double *x, int index_kind, int value_kind) {
    SPS_OPEN_ROW;
    double a = 0, b = 0, c = 0, d = 0;
    if (index_kind == INDEX_DENSE && value_kind == VALUE_DOUBLE) {
#pragma omp simd reduction(+ : a) simdlen(8)
        for (int64_t j = 0; j < count; j++) a += SPS_VALUE(j) * x[j];
        return a;
    }
    for (; k + 4 <= count; k += 4) {
        SPS_ADD_TERM(a, k);
        SPS_ADD_TERM(b, k + 1);
        SPS_ADD_TERM(c, k + 2);
        SPS_ADD_TERM(d, k + 3);
    }
    if (count & 2) {
        SPS_ADD_TERM(a, k);
        SPS_ADD_TERM(b, k + 1);
    }
    if (count & 1) {
        SPS_ADD_TERM(c, count - 1);
    }
    return (a + b) + (c + d);
}

SPS_INLINE double sps_weighted_square(const sps_rows *rows, int64_t row, const double *weights, int index_kind,
                                      int value_kind) {
    SPS_OPEN_ROW;
    double even = 0, odd = 0;
    for (; k + 2 <= count; k += 2) {
        even += SPS_VALUE(k) * SPS_VALUE(k) * weights[SPS_COLUMN(k)];
        odd += SPS_VALUE(k + 1) * SPS_VALUE(k + 1) * weights[SPS_COLUMN(k + 1)];
        SPS_KEEP_SCALAR(even);
    }
    if (k < count) even += SPS_VALUE(k) * SPS_VALUE(k) * weights[SPS_COLUMN(k)];
    return even + odd;
}

SPS_INLINE void sps_axpy(const sps_rows *rows, int64_t row, double factor, double *restrict x, int index_kind,
                         int value_kind) {
    SPS_OPEN_ROW;
    if (index_kind != INDEX_DENSE) {
        /* A row holds no column twice, so four loads may go ahead of their stores. */
        for (; k + 4 <= count; k += 4) {
            const int64_t p = SPS_COLUMN(k), q = SPS_COLUMN(k + 1), r = SPS_COLUMN(k + 2), s = SPS_COLUMN(k + 3);
            const double a = x[p] + factor * SPS_VALUE(k), b = x[q] + factor * SPS_VALUE(k + 1);
            const double c = x[r] + factor * SPS_VALUE(k + 2), d = x[s] + factor * SPS_VALUE(k + 3);
            x[p] = a, x[q] = b, x[r] = c, x[s] = d;
        }
    }
    for (; k < count; k++) x[SPS_COLUMN(k)] += factor * SPS_VALUE(k);
}

SPS_INLINE void sps_scaled_axpy(const sps_rows *rows, int64_t row, double factor, double *restrict x,
                                const double *scale, int64_t limit, int index_kind, int value_kind) {
    SPS_OPEN_ROW;
#pragma GCC unroll 4
    for (; k < count; k++) {
        const int64_t j = SPS_COLUMN(k);
        x[j] += factor * SPS_VALUE(k) * scale[j < limit ? j : limit];
    }
}

/* Asks for the head of a row early, where rows are visited out of order. */
SPS_INLINE void sps_fetch(const sps_rows *rows, int64_t row, int index_kind, int value_kind) {
    const int64_t start = rows->starts[row];
    if (index_kind != INDEX_DENSE) {
        const char *head = (const char *)rows->indices + start * (index_kind == INDEX_16 ? 2 : 4);
        __builtin_prefetch(head);
        if (value_kind != VALUE_ONE) __builtin_prefetch(head + 64), __builtin_prefetch(head + 128);
    }
    if (value_kind != VALUE_ONE) {
        const char *head = (const char *)rows->values + start * (value_kind == VALUE_CODED ? 1 : 8);
        __builtin_prefetch(head), __builtin_prefetch(head + 64);
    }
}

SPS_INLINE void sps_multiply(const sps_rows *shared, int64_t first, int64_t last, const double *x, double offset,
                             double *out, int index_kind, int value_kind) {
    const sps_rows rows = *shared;
    for (int64_t i = first; i < last; i++) {
        if (i + 2 < last) sps_fetch(&rows, i + 2, index_kind, value_kind);
        out[i] = sps_dot(&rows, i, x, index_kind, value_kind) + offset;
    }
}

SPS_INLINE double sps_combine(const sps_rows *shared, int64_t first, int64_t last, const double *factors, double *x,
                              int index_kind, int value_kind) {
    const sps_rows rows = *shared;
    double total = 0;
    for (; first < last; first += SPS_BATCH, factors += SPS_BATCH) {
        /* Listing the rows that count, without a branch, is cheaper than mispredicting which they are. */
        int listed[SPS_BATCH], count = 0;
        for (int k = 0; k < (last - first < SPS_BATCH ? last - first : SPS_BATCH); k++)
            listed[count] = k, count += factors[k] != 0;
        for (int n = 0; n < count; n++) {
            if (n + 1 < count) sps_fetch(&rows, first + listed[n + 1], index_kind, value_kind);
            sps_axpy(&rows, first + listed[n], factors[listed[n]], x, index_kind, value_kind);
            total += factors[listed[n]];
        }
    }
    return total;
}

#define SPS_EACH_LAYOUT(DO)                                                      \
    DO(INDEX_16, VALUE_ONE) DO(INDEX_16, VALUE_CODED) DO(INDEX_16, VALUE_DOUBLE) \
    DO(INDEX_32, VALUE_ONE) DO(INDEX_32, VALUE_CODED) DO(INDEX_32, VALUE_DOUBLE) \
    DO(INDEX_DENSE, VALUE_ONE) DO(INDEX_DENSE, VALUE_CODED) DO(INDEX_DENSE, VALUE_DOUBLE)

#define SPS_DEFINE_FOR(TARGET, NAME, I, V)                                                               \
    TARGET static inline double dot_##NAME(const sps_rows *rows, int64_t row, const double *x) {         \
        return sps_dot(rows, row, x, I, V);                                                              \
    }                                                                                                    \
    TARGET static inline double weighted_square_##NAME(const sps_rows *rows, int64_t row,                \
                                                       const double *weights) {                          \
        return sps_weighted_square(rows, row, weights, I, V);                                            \
    }                                                                                                    \
    TARGET static inline void axpy_##NAME(const sps_rows *rows, int64_t row, double factor, double *x) { \
        sps_axpy(rows, row, factor, x, I, V);                                                            \
    }                                                                                                    \
    TARGET static inline void scaled_axpy_##NAME(const sps_rows *rows, int64_t row, double factor,       \
                                                 double *x, const double *scale, int64_t limit) {        \
        sps_scaled_axpy(rows, row, factor, x, scale, limit, I, V);                                       \
    }                                                                                                    \
    TARGET static inline void multiply_##NAME(const sps_rows *rows, int64_t first, int64_t last,         \
                                              const double *x, double offset, double *out) {             \
        sps_multiply(rows, first, last, x, offset, out, I, V);                                           \
    }                                                                                                    \
    TARGET static inline double combine_##NAME(const sps_rows *rows, int64_t first, int64_t last,        \
                                               const double *factors, double *x) {                       \
        return sps_combine(rows, first, last, factors, x, I, V);                                         \
    }
#define SPS_DEFINE(I, V) SPS_DEFINE_FOR(, portable_##I##V, I, V) SPS_DEFINE_FOR(SPS_AVX2, avx2_##I##V, I, V)
SPS_EACH_LAYOUT(SPS_DEFINE)

#define SPS_PICK(OPERATION, LAYOUT) rows->OPERATION = avx2 ? OPERATION##_avx2_##LAYOUT : OPERATION##_portable_##LAYOUT
#define SPS_BIND(I, V)                                  \
    if (rows->index_kind == I && rows->value_kind == V) \
        SPS_PICK(dot, I##V), SPS_PICK(axpy, I##V), SPS_PICK(scaled_axpy, I##V), \
            SPS_PICK(weighted_square, I##V), SPS_PICK(multiply, I##V), SPS_PICK(combine, I##V);
static inline void sps_bind(sps_rows *rows, int avx2) { SPS_EACH_LAYOUT(SPS_BIND) }

SPS_INLINE int64_t sps_column_at(const sps_rows *rows, int64_t start, int64_t k) {
    return sps_column(rows->indices, rows->index_kind, start, k);
}

SPS_INLINE double sps_value_at(const sps_rows *rows, int64_t start, int64_t k) {
    return sps_value(rows->values, rows->table, rows->value_kind, start, k);
}

SPS_INLINE void sps_prefetch(const sps_rows *rows, int64_t row) {
    sps_fetch(rows, row, rows->index_kind, rows->value_kind);
}

SPS_INLINE void sps_fetch_bytes(const void *entries, int64_t start, int64_t count, int64_t size) {
    const int64_t bytes = count * size < 2048 ? count * size : 2048; /* from there the processor's own takes over */
    for (int64_t k = 0; k < bytes + 63; k += 64) __builtin_prefetch((const char *)entries + start * size + k);
}

/* Asks for a row's first entries. With one count for all rows, the loops' ends are never mispredicted. */
SPS_INLINE void sps_prefetch_entries(const sps_rows *rows, int64_t row, int64_t count) {
    const int64_t start = rows->starts[row];
    if (rows->indices) sps_fetch_bytes(rows->indices, start, count, rows->index_kind == INDEX_16 ? 2 : 4);
    if (rows->values) sps_fetch_bytes(rows->values, start, count, rows->value_kind == VALUE_CODED ? 1 : 8);
}

SPS_INLINE void sps_prefetch_whole(const sps_rows *rows, int64_t row) {
    sps_prefetch_entries(rows, row, rows->ends[row] - rows->starts[row]);
}

#endif
