/* The loops over rows' scores, written once for all losses and compiled for vector instructions. */
#ifndef SPS_LOSS_LOOPS_H
#define SPS_LOSS_LOOPS_H

#include "losses.h"

/* One entry a row in each array. A loop reads only those that it names. */
typedef struct {
    sps_loss loss;
    const double *targets, *weights, *direction, *centres;
    double *scores, *shifted, *multipliers, *curvatures;
    double step, sigma;
} sps_state;

/* `changes` gets the growth of weight * multiplier for each row, and the loop's sums are added to `sums`. */
typedef void (*sps_loop)(const sps_state *, int64_t first, int64_t last, double *changes, double *sums);

#define SPS_LOOP(NAME) \
    SPS_INLINE void NAME(sps_state s, const sps_loss loss, int64_t first, int64_t last, double *changes, double *sums)

/* The loss at scores + step * direction. */
SPS_LOOP(sps_trial) {
    double value = 0;
#pragma omp simd reduction(+ : value)
    for (int64_t i = first; i < last; i++)
        value += s.weights[i] * sps_loss_value(&loss, s.targets[i], s.scores[i] + s.step * s.direction[i]);
    sums[0] += value;
}

/* The multipliers' dual value, and the sums of their positive and negative parts. */
SPS_LOOP(sps_dual) {
    double dual = 0, positive = 0, negative = 0;
#pragma omp simd reduction(+ : dual, positive, negative)
    for (int64_t i = first; i < last; i++) {
        const double c = s.weights[i], u = s.multipliers[i];
        dual += c * sps_dual_value(&loss, s.targets[i], u);
        positive += c * sps_max(u, 0);
        negative += c * sps_max(-u, 0);
    }
    sums[0] += dual, sums[1] += positive, sums[2] += negative;
}

/* The loss, the dual value, the multipliers' size and the count of kinks. */
SPS_LOOP(sps_subgradient) {
    double value = 0, dual = 0, mass = 0, kinks = 0;
#pragma omp simd reduction(+ : value, dual, mass, kinks)
    for (int64_t i = first; i < last; i++) {
        const double y = s.targets[i], c = s.weights[i], z = s.scores[i], u = sps_multiplier(&loss, y, z);
        value += c * sps_loss_value(&loss, y, z);
        dual += c * sps_dual_value(&loss, y, u);
        mass += c * fabs(u);
        kinks += sps_on_kink(&loss, y, z);
        changes[i - first] = c * (u - s.multipliers[i]);
        s.multipliers[i] = u;
    }
    sums[0] += value, sums[1] += dual, sums[2] += mass, sums[3] += kinks;
}

/* Of a loss without kinks: each row's multiplier and second derivative, and the sum of the loss. */
SPS_LOOP(sps_derivatives) {
    double value = 0;
#pragma omp simd reduction(+ : value)
    for (int64_t i = first; i < last; i++) {
        const double y = s.targets[i], z = s.scores[i], u = sps_multiplier(&loss, y, z);
        value += s.weights[i] * sps_loss_value(&loss, y, z);
        s.multipliers[i] = u;
        s.curvatures[i] = sps_second_derivative(&loss, y, u);
    }
    sums[0] += value;
}

/* The smoothed loss's multiplier for row i after the step, and its curvature apart from a common factor. */
SPS_INLINE double sps_smoothed(const sps_state *s, const sps_loss *loss, int64_t i, double *second) {
    const double y = s->targets[i];
    if (loss->formula) {
        const double u = sps_multiplier(loss, y, s->scores[i] + s->step * s->direction[i]);
        *second = sps_curvature(loss, y, u);
        return u;
    }
    const double shifted = s->shifted[i] - s->sigma * s->step * s->direction[i];
    const double wanted = sps_unclipped(loss, shifted, s->sigma), u = sps_clip(loss, y, wanted);
    const double inside = u == wanted ? 1.0 : 0.0;
    *second = wanted != 0 ? inside : 0.0;
    return u;
}

/* The growth of the smoothed loss's derivative along the direction, and its curvature. Taking the growth
 * spares the derivative a cancellation near the optimum. */
SPS_LOOP(sps_smoothed_trial) {
    double growth = 0, curvature = 0;
#pragma omp simd reduction(+ : growth, curvature)
    for (int64_t i = first; i < last; i++) {
        double second;
        const double u = sps_smoothed(&s, &loss, i, &second), weighted = s.weights[i] * s.direction[i];
        growth += weighted * (s.multipliers[i] - u);
        curvature += second * weighted * s.direction[i];
    }
    sums[0] += growth, sums[1] += curvature;
}

/* Takes the step. Sums the true loss, the dual value, the multipliers' size, their squared distance from
 * the centres, and the count of rows with curvature. */
SPS_LOOP(sps_smoothed_step) {
    double value = 0, dual = 0, mass = 0, moved = 0, curved = 0;
#pragma omp simd reduction(+ : value, dual, mass, moved, curved)
    for (int64_t i = first; i < last; i++) {
        double second;
        const double y = s.targets[i], c = s.weights[i], u = sps_smoothed(&s, &loss, i, &second);
        const double z = s.scores[i] + s.step * s.direction[i];
        if (!loss.formula) moved += c * (u - s.centres[i]) * (u - s.centres[i]);
        value += c * sps_loss_value(&loss, y, z);
        dual += c * sps_dual_value(&loss, y, u);
        mass += c * fabs(u);
        curved += c * second > 0 ? 1.0 : 0.0;
        changes[i - first] = c * (u - s.multipliers[i]);
        s.shifted[i] -= s.sigma * s.step * s.direction[i];
        s.scores[i] = z, s.multipliers[i] = u, s.curvatures[i] = c * second;
    }
    sums[0] += value, sums[1] += dual, sums[2] += mass, sums[3] += moved, sums[4] += curved;
}

/* In each branch the loss's kind is a constant, so the loop loses its own branches and vectorises. */
#define SPS_FORMULA_BRANCH(NUMBER, NAME) \
    if (l.formula == NUMBER) loop(*s, (sps_loss){.formula = NUMBER}, first, last, changes, sums); else
#define SPS_VARIANT(TARGET, NAME, LOOP)                                                                  \
    TARGET static inline void NAME(const sps_state *s, int64_t first, int64_t last, double *changes,     \
                                   double *sums) {                                                       \
        const sps_loss l = s->loss;                                                                      \
        void (*const loop)(sps_state, sps_loss, int64_t, int64_t, double *, double *) = LOOP;            \
        SPS_EACH_FORMULA(SPS_FORMULA_BRANCH)                                                             \
        if (l.quadratic > 0)                                                                             \
            LOOP(*s, (sps_loss){l.low, l.high, l.reach, l.epsilon, l.quadratic, 0}, first, last, changes, sums); \
        else LOOP(*s, (sps_loss){l.low, l.high, l.reach, l.epsilon, 0, 0}, first, last, changes, sums);  \
    }
#define SPS_DISPATCHED(LOOP)                       \
    SPS_VARIANT(, LOOP##_portable, LOOP)           \
    SPS_VARIANT(SPS_AVX2, LOOP##_avx2, LOOP)       \
    static inline sps_loop LOOP##_loop(void) { return sps_use_avx2() ? LOOP##_avx2 : LOOP##_portable; }

SPS_DISPATCHED(sps_trial)
SPS_DISPATCHED(sps_dual)
SPS_DISPATCHED(sps_subgradient)
SPS_DISPATCHED(sps_derivatives)
SPS_DISPATCHED(sps_smoothed_trial)
SPS_DISPATCHED(sps_smoothed_step)

#endif
