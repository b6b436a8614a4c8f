/* Every loss, through its conjugate. With the residual r = target - score,
 *
 *     loss = max over u in [low, high] of  u r - epsilon |u| - quadratic u^2 / 2
 *
 * and the maximiser u, the row's multiplier, is minus the slope in the score. For a classifier the
 * target is +1 or -1 and the interval reaches from 0 to target * reach. Logistic has an entropy for its
 * conjugate and is the one special case. */
#ifndef SPS_LOSSES_H
#define SPS_LOSSES_H

#include <math.h>
#include <stdint.h>

#include "dispatch.h"

typedef struct {
    double low, high, reach, epsilon, quadratic;
    int logistic;
} sps_loss;

SPS_INLINE double sps_min(double a, double b) { return a < b ? a : b; }
SPS_INLINE double sps_max(double a, double b) { return a > b ? a : b; }
SPS_INLINE double sps_shrink(double r, double by) { return r - sps_min(sps_max(r, -by), by); }
SPS_INLINE double sps_low(const sps_loss *loss, double y) { return loss->low + sps_min(y * loss->reach, 0); }
SPS_INLINE double sps_high(const sps_loss *loss, double y) { return loss->high + sps_max(y * loss->reach, 0); }

SPS_INLINE double sps_clip(const sps_loss *loss, double y, double u) {
    return sps_min(sps_max(u, sps_low(loss, y)), sps_high(loss, y));
}

SPS_INLINE double sps_piecewise_multiplier(const sps_loss *loss, double y, double score) {
    const double excess = sps_shrink(y - score, loss->epsilon);
    if (loss->quadratic > 0) return sps_clip(loss, y, excess * (1 / loss->quadratic));
    return (excess > 0) * sps_high(loss, y) + (excess < 0) * sps_low(loss, y);
}

SPS_INLINE double sps_piecewise_value(const sps_loss *loss, double y, double score) {
    const double excess = sps_shrink(y - score, loss->epsilon);
    if (loss->quadratic > 0) return 0.5 * excess * sps_clip(loss, y, excess * (1 / loss->quadratic));
    return sps_max(excess * sps_high(loss, y), excess * sps_low(loss, y));
}

SPS_INLINE double sps_multiplier(const sps_loss *loss, double y, double score) {
    return loss->logistic ? y / (1 + exp(y * score)) : sps_piecewise_multiplier(loss, y, score);
}

SPS_INLINE double sps_loss_value(const sps_loss *loss, double y, double score) {
    if (!loss->logistic) return sps_piecewise_value(loss, y, score);
    return sps_max(-y * score, 0) + log1p(exp(-fabs(score)));
}

/* The height at score 0 of the line with slope -u that touches the loss from below. */
SPS_INLINE double sps_dual_value(const sps_loss *loss, double y, double u) {
    if (!loss->logistic) return u * y - loss->epsilon * fabs(u) - 0.5 * loss->quadratic * u * u;
    const double p = fabs(u);
    return p > 0 && p < 1 ? -p * log(p) - (1 - p) * log1p(-p) : 0;
}

/* The loss smoothed around a multiplier: `shifted` is that multiplier plus sigma times the residual. */
SPS_INLINE double sps_unclipped(const sps_loss *loss, double shifted, double sigma) {
    return sps_shrink(shifted, sigma * loss->epsilon) * (1 / (1 + sigma * loss->quadratic));
}

SPS_INLINE int sps_is_free(const sps_loss *loss, double y, double u) {
    return (u > sps_low(loss, y)) & (u < sps_high(loss, y)) & ((u != 0) | (loss->epsilon == 0));
}

/* Rows moving along a line: row i is at origin[i] + step * slope[i]. */
typedef struct {
    const double *targets, *weights, *origin, *slope;
    double step, sigma;
} sps_line;

#define SPS_EACH_ROW for (int64_t i = first; i < last; i++)

SPS_INLINE void sps_line_loss_body(sps_loss loss, sps_line line, int64_t first, int64_t last, double *out) {
    const double *y = line.targets, *c = line.weights, *z = line.origin, *q = line.slope;
    double total = 0;
    if (loss.logistic) {
        SPS_EACH_ROW total += c[i] * sps_loss_value(&loss, y[i], z[i] + line.step * q[i]);
    } else if (loss.quadratic > 0) {
#pragma omp simd reduction(+ : total)
        SPS_EACH_ROW total += c[i] * sps_piecewise_value(&loss, y[i], z[i] + line.step * q[i]);
    } else {
        loss.quadratic = 0; /* a constant lets the compiler drop the branch and vectorise */
#pragma omp simd reduction(+ : total)
        SPS_EACH_ROW total += c[i] * sps_piecewise_value(&loss, y[i], z[i] + line.step * q[i]);
    }
    out[0] = total;
}

/* First and second derivative of the smoothed loss. `origin` holds shifted multipliers (logistic: scores).
 * The first is taken relative to the multipliers `base`, which spares it a cancellation near the optimum. */
SPS_INLINE void sps_line_slope_body(sps_loss loss, sps_line line, const double *base, int64_t first, int64_t last,
                                    double *out) {
    const double *y = line.targets, *c = line.weights, *t = line.origin, *q = line.slope;
    double slope = 0, bend = 0;
    if (loss.logistic) {
        SPS_EACH_ROW {
            const double u = sps_multiplier(&loss, y[i], t[i] + line.step * q[i]);
            slope += c[i] * q[i] * (base[i] - u);
            bend += c[i] * q[i] * q[i] * fabs(u) * (1 - fabs(u));
        }
    } else {
        const double pull = line.sigma * line.step;
#pragma omp simd reduction(+ : slope, bend)
        SPS_EACH_ROW {
            const double wanted = sps_unclipped(&loss, t[i] - pull * q[i], line.sigma);
            const double u = sps_clip(&loss, y[i], wanted), weighted = c[i] * q[i];
            const double inside = u == wanted ? weighted * q[i] : 0;
            slope += weighted * (base[i] - u);
            bend += wanted != 0 ? inside : 0;
        }
        bend *= line.sigma / (1 + line.sigma * loss.quadratic);
    }
    out[0] = slope, out[1] = bend;
}

SPS_AVX2 static inline void sps_line_loss_avx2(sps_loss loss, sps_line line, int64_t first, int64_t last,
                                               double *out) {
    sps_line_loss_body(loss, line, first, last, out);
}

SPS_AVX2 static inline void sps_line_slope_avx2(sps_loss loss, sps_line line, const double *base, int64_t first,
                                                int64_t last, double *out) {
    sps_line_slope_body(loss, line, base, first, last, out);
}

static inline void sps_line_loss(int avx2, sps_loss loss, sps_line line, int64_t first, int64_t last, double *out) {
    if (avx2) sps_line_loss_avx2(loss, line, first, last, out);
    else sps_line_loss_body(loss, line, first, last, out);
}

static inline void sps_line_slope(int avx2, sps_loss loss, sps_line line, const double *base, int64_t first,
                                  int64_t last, double *out) {
    if (avx2) sps_line_slope_avx2(loss, line, base, first, last, out);
    else sps_line_slope_body(loss, line, base, first, last, out);
}

#endif
