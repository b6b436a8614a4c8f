/* Every loss, through its conjugate. With the residual r = target - score,
 *
 *     loss = max over u in [low, high] of  u r - epsilon |u| - quadratic u^2 / 2
 *
 * and the maximiser u, the row's multiplier, is minus the slope in the score. For a classifier the
 * target is +1 or -1 and the interval reaches from 0 to target * reach. A smooth loss of another form has
 * formulas of its own, under a number. */
#ifndef SPS_LOSSES_H
#define SPS_LOSSES_H

#include <math.h>
#include <stdint.h>

#include "elementary.h"

typedef struct {
    double low, high, reach, epsilon, quadratic;
    int formula; /* 0 for the form above */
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
    const double high = sps_high(loss, y), low = sps_low(loss, y);
    return (excess > 0 ? high : 0.0) + (excess < 0 ? low : 0.0);
}

SPS_INLINE double sps_piecewise_value(const sps_loss *loss, double y, double score) {
    const double excess = sps_shrink(y - score, loss->epsilon);
    if (loss->quadratic > 0) {
        const double u = sps_clip(loss, y, excess * (1 / loss->quadratic));
        return u * (excess - 0.5 * loss->quadratic * u);
    }
    return sps_max(excess * sps_high(loss, y), excess * sps_low(loss, y));
}

/* Each smooth loss has a value and a multiplier at the score z, and a curvature and a dual value at u. */
#define SPS_EACH_FORMULA(DO) DO(1, logistic)

SPS_INLINE double logistic_value(double y, double z) {
    return sps_max(-y * z, 0) + sps_log1p(sps_exp_negative(-fabs(z)));
}
SPS_INLINE double logistic_multiplier(double y, double z) {
    const double odds = sps_exp_negative(-fabs(z));
    return y * (y * z > 0 ? odds : 1.0) / (1 + odds);
}
SPS_INLINE double logistic_curvature(double y, double u) { return fabs(u) * (1 - fabs(u)); }
SPS_INLINE double logistic_dual(double y, double u) {
    const double p = fabs(u), entropy = -p * sps_log(p) - (1 - p) * sps_log1p(-p);
    return p > 0x1p-1022 && p < 1 ? entropy : 0.0;
}

#define SPS_IF_VALUE(NUMBER, NAME) if (loss->formula == NUMBER) return NAME##_value(y, score);
SPS_INLINE double sps_loss_value(const sps_loss *loss, double y, double score) {
    SPS_EACH_FORMULA(SPS_IF_VALUE)
    return sps_piecewise_value(loss, y, score);
}

#define SPS_IF_MULTIPLIER(NUMBER, NAME) if (loss->formula == NUMBER) return NAME##_multiplier(y, score);
SPS_INLINE double sps_multiplier(const sps_loss *loss, double y, double score) {
    SPS_EACH_FORMULA(SPS_IF_MULTIPLIER)
    return sps_piecewise_multiplier(loss, y, score);
}

#define SPS_IF_CURVATURE(NUMBER, NAME) if (loss->formula == NUMBER) return NAME##_curvature(y, u);
SPS_INLINE double sps_curvature(const sps_loss *loss, double y, double u) {
    SPS_EACH_FORMULA(SPS_IF_CURVATURE)
    return 0;
}

/* The second derivative of a loss without kinks, at the score whose multiplier is u. */
SPS_INLINE double sps_second_derivative(const sps_loss *loss, double y, double u) {
    if (loss->formula) return sps_curvature(loss, y, u);
    const int inside = (u > sps_low(loss, y)) & (u < sps_high(loss, y)) & ((u != 0) | (loss->epsilon == 0));
    return inside ? 1 / loss->quadratic : 0.0;
}

/* The height at score 0 of the line with slope -u that touches the loss from below. */
#define SPS_IF_DUAL(NUMBER, NAME) if (loss->formula == NUMBER) return NAME##_dual(y, u);
SPS_INLINE double sps_dual_value(const sps_loss *loss, double y, double u) {
    SPS_EACH_FORMULA(SPS_IF_DUAL)
    return u * y - loss->epsilon * fabs(u) - 0.5 * loss->quadratic * u * u;
}

#define SPS_KINK 1e-12

/* 1 where a row is on a kink, within SPS_KINK times the size of its target. */
SPS_INLINE double sps_on_kink(const sps_loss *loss, double y, double score) {
    return fabs(fabs(y - score) - loss->epsilon) <= SPS_KINK * sps_max(fabs(y), 1) ? 1.0 : 0.0;
}

/* The loss smoothed around a multiplier: `shifted` is that multiplier plus sigma times the residual. */
SPS_INLINE double sps_unclipped(const sps_loss *loss, double shifted, double sigma) {
    return sps_shrink(shifted, sigma * loss->epsilon) * (1 / (1 + sigma * loss->quadratic));
}

#endif
