/* Whole products of lanes: of listed rows with their weights, and of two vectors over the columns. */
#ifndef SPS_LANE_PRODUCTS_H
#define SPS_LANE_PRODUCTS_H

#include "lane_rows.h"

enum { SPS_MULTIPLY, SPS_COMBINE, SPS_COMBINE_SQUARES, SPS_GRAM_PRODUCT };

typedef struct {
    int kind;
    sps_lane_rows rows;
    const float *x; /* by columns */
    const float *factors; /* by rows */
} sps_lane_product;

/* SPS_MULTIPLY sets out[i] = row i . x. The others add multiples of the rows, or of their squares, to `out`. */
SPS_INLINE void sps_lane_pass(const sps_lane_product *product, const int64_t *listed, int64_t count, float *out,
                              const int width) {
    const sps_lane_rows rows = product->rows;
    const float *x = product->x, *factors = product->factors;
    const int kind = product->kind;
    for (int64_t n = 0; n < count; n++) {
        const int64_t i = listed[n];
        if (kind == SPS_GRAM_PRODUCT) {
            float scaled[SPS_LANES];
            sps_lane_dot(&rows, i, x, scaled, width);
#pragma omp simd
            SPS_EACH_LANE(l) scaled[l] *= factors[i * SPS_LANES + l];
            sps_lane_axpy(&rows, i, scaled, out, SPS_PLAIN, NULL, width);
        } else if (kind == SPS_MULTIPLY) {
            sps_lane_dot(&rows, i, x, out + i * SPS_LANES, width);
        } else if (kind == SPS_COMBINE) {
            sps_lane_axpy(&rows, i, factors + i * SPS_LANES, out, SPS_PLAIN, NULL, width);
        } else {
            sps_lane_axpy(&rows, i, factors + i * SPS_LANES, out, SPS_SQUARED, NULL, width);
        }
    }
}
SPS_LANE_KERNEL(sps_lane_pass, (const sps_lane_product *product, const int64_t *listed, int64_t count, float *out),
                product, listed, count, out)

/* Adds each lane's a . b to `sums`. */
SPS_INLINE void sps_lane_inner(const float *a, const float *b, int64_t count, double *sums, const int width) {
    double own[SPS_LANES] = {0};
    for (int64_t j = 0; j < count * SPS_LANES; j += SPS_LANES) {
#pragma omp simd
        SPS_EACH_LANE(l) own[l] += (double)a[j + l] * b[j + l];
    }
    SPS_EACH_LANE(l) sums[l] += own[l];
}
SPS_LANE_KERNEL(sps_lane_inner, (const float *a, const float *b, int64_t count, double *sums), a, b, count, sums)

/* a = keep * a + add * b, where each lane has its own two factors. */
SPS_INLINE void sps_lane_mix(float *restrict a, const float *restrict keep, const float *restrict b,
                             const float *restrict add, int64_t count, const int width) {
    for (int64_t j = 0; j < count * SPS_LANES; j += SPS_LANES) {
#pragma omp simd
        SPS_EACH_LANE(l) a[j + l] = keep[l] * a[j + l] + add[l] * b[j + l];
    }
}
SPS_LANE_KERNEL(sps_lane_mix, (float *a, const float *keep, const float *b, const float *add, int64_t count), a, keep,
                b, add, count)

#endif
