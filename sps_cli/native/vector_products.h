/* Products of plain vectors, with enough separate sums to hide an addition's latency. */
#ifndef SPS_VECTOR_PRODUCTS_H
#define SPS_VECTOR_PRODUCTS_H

#include <stdint.h>

#include "dispatch.h"

static int sps_vectors_use_avx2;
__attribute__((constructor)) static void sps_choose_vector_products(void) { sps_vectors_use_avx2 = sps_use_avx2(); }

/* Defines NAME, which runs the body that follows in the version for this processor. */
#define SPS_DISPATCHED(RESULT, NAME, PARAMETERS, ARGUMENTS)                                \
    SPS_INLINE RESULT NAME##_body PARAMETERS;                                              \
    SPS_AVX2 static inline RESULT NAME##_avx2 PARAMETERS { return NAME##_body ARGUMENTS; } \
    static inline RESULT NAME PARAMETERS {                                                 \
        return sps_vectors_use_avx2 ? NAME##_avx2 ARGUMENTS : NAME##_body ARGUMENTS;       \
    }                                                                                      \
    SPS_INLINE RESULT NAME##_body PARAMETERS

typedef double sps_four __attribute__((vector_size(32)));
#define SPS_FOUR(p) (sps_four){(p)[0], (p)[1], (p)[2], (p)[3]}
#define SPS_SUM_OF_PRODUCTS                                                                       \
    sps_four sums[4] = {{0}};                                                                     \
    double rest = 0;                                                                              \
    int64_t k = 0;                                                                                \
    for (; k + 16 <= count; k += 16)                                                              \
        for (int j = 0; j < 4; j++) sums[j] += SPS_FOUR(a + k + 4 * j) * SPS_FOUR(b + k + 4 * j); \
    for (; k < count; k++) rest += a[k] * b[k];                                                   \
    const sps_four sum = (sums[0] + sums[1]) + (sums[2] + sums[3]);                               \
    return (sum[0] + sum[2]) + (sum[1] + sum[3]) + rest

SPS_DISPATCHED(double, sps_dense_dot, (const double *a, const double *b, int64_t count), (a, b, count)) {
    SPS_SUM_OF_PRODUCTS;
}

SPS_DISPATCHED(double, sps_single_dot, (const float *a, const double *b, int64_t count), (a, b, count)) {
    SPS_SUM_OF_PRODUCTS;
}

SPS_DISPATCHED(void, sps_dense_axpy, (double factor, const double *restrict a, double *restrict c, int64_t count),
               (factor, a, c, count)) {
    for (int64_t k = 0; k < count; k++) c[k] += factor * a[k];
}

SPS_DISPATCHED(void, sps_single_axpy, (double factor, const float *restrict a, double *restrict c, int64_t count),
               (factor, a, c, count)) {
    for (int64_t k = 0; k < count; k++) c[k] += factor * a[k];
}

static inline double sps_gather_dot(const uint32_t *places, const float *a, const double *b, int64_t count) {
    double p = 0, q = 0, r = 0, s = 0;
    int64_t k = 0;
    for (; k + 4 <= count; k += 4) {
        p += a[k] * b[places[k]], q += a[k + 1] * b[places[k + 1]];
        r += a[k + 2] * b[places[k + 2]], s += a[k + 3] * b[places[k + 3]];
    }
    for (; k < count; k++) p += a[k] * b[places[k]];
    return (p + q) + (r + s);
}

static inline void sps_scatter_axpy(double factor, const uint32_t *places, const float *a, double *restrict b,
                                    int64_t count) {
#pragma GCC unroll 4
    for (int64_t k = 0; k < count; k++) b[places[k]] += factor * a[k];
}

#endif
