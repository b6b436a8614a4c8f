/* The two operations on one row, dot and axpy, for every way a matrix may be stored. */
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
    void (*axpy)(const sps_rows *, int64_t row, double factor, double *x);
};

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

#define SPS_EACH_LAYOUT(DO)                                                          \
    DO(INDEX_16, VALUE_ONE) DO(INDEX_16, VALUE_CODED) DO(INDEX_16, VALUE_DOUBLE)     \
    DO(INDEX_32, VALUE_ONE) DO(INDEX_32, VALUE_CODED) DO(INDEX_32, VALUE_DOUBLE)     \
    DO(INDEX_DENSE, VALUE_ONE) DO(INDEX_DENSE, VALUE_CODED) DO(INDEX_DENSE, VALUE_DOUBLE)

#define SPS_DEFINE_FOR(TARGET, NAME, I, V)                                                              \
    TARGET static inline double dot_##NAME##I##V(const sps_rows *rows, int64_t row, const double *x) {  \
        return sps_dot(rows, row, x, I, V);                                                             \
    }                                                                                                   \
    TARGET static inline void axpy_##NAME##I##V(const sps_rows *rows, int64_t row, double f, double *x) { \
        sps_axpy(rows, row, f, x, I, V);                                                                \
    }
#define SPS_DEFINE(I, V) SPS_DEFINE_FOR(, portable_, I, V) SPS_DEFINE_FOR(SPS_AVX2, avx2_, I, V)
SPS_EACH_LAYOUT(SPS_DEFINE)

#define SPS_BIND(I, V)                                                  \
    if (rows->index_kind == I && rows->value_kind == V) {               \
        rows->dot = avx2 ? dot_avx2_##I##V : dot_portable_##I##V;       \
        rows->axpy = avx2 ? axpy_avx2_##I##V : axpy_portable_##I##V;    \
    }
static inline void sps_bind(sps_rows *rows, int avx2) { SPS_EACH_LAYOUT(SPS_BIND) }

SPS_INLINE int64_t sps_column_at(const sps_rows *rows, int64_t start, int64_t k) {
    return sps_column(rows->indices, rows->index_kind, start, k);
}

SPS_INLINE double sps_value_at(const sps_rows *rows, int64_t start, int64_t k) {
    return sps_value(rows->values, rows->table, rows->value_kind, start, k);
}

/* Asks for the head of a row early, where rows are visited out of order. */
SPS_INLINE void sps_prefetch(const sps_rows *rows, int64_t row) {
    const int64_t start = rows->starts[row];
    if (rows->index_kind != INDEX_DENSE) {
        const char *head = (const char *)rows->indices + start * (rows->index_kind == INDEX_16 ? 2 : 4);
        __builtin_prefetch(head);
        __builtin_prefetch(head + 64);
    }
    if (rows->value_kind != VALUE_ONE)
        __builtin_prefetch((const char *)rows->values + start * (rows->value_kind == VALUE_CODED ? 1 : 8));
}

#endif
