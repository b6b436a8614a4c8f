/* A visit of dual coordinate ascent in sixteen lanes. coordinate.pyx has the same steps for one problem. */
#ifndef SPS_LANE_STEPS_H
#define SPS_LANE_STEPS_H

#include "lane_losses.h"

#define SPS_LANE_ROW_COST 16 /* of visiting a row out of order, counted in nonzeros */
#define SPS_MOST_ROOT_STEPS 30
#define SPS_ROOT_ACCURACY 0.2 /* of a score. A Newton step of this length leaves about half of its square */
#define SPS_LONG_STEP 3.0f /* of a score. A longer one goes no further than to 0 or to twice the score */
#define SPS_LEAST_CURVATURE 1e-30f

/* A change d of a multiplier adds cost * d * metric[j] * row[j] to x[j]. */
typedef struct {
    sps_lane_rows rows;
    sps_lane_terms terms; /* of a smooth loss, the scores are those that the multipliers belong to */
    float *x;
    const float *metric; /* NULL where it is 1 */
    const float *squares; /* each row's squared length in the metric */
    const float *worth; /* what a gain counts for in each lane. Lanes with 0 take no steps */
    const float *margins; /* a row with more slack than this in all lanes is set aside */
    float *gains; /* of the kept rows, at their places */
} sps_lane_ascent;

typedef struct {
    float gaps[SPS_LANES], gained[SPS_LANES], worst[SPS_LANES];
    int64_t kept, cost, updates;
    double gain; /* of all lanes, each times its worth */
} sps_lane_visit;

/* The step on one row. */
typedef struct {
    float scores[SPS_LANES], costs[SPS_LANES], curvatures[SPS_LANES];
    float changes[SPS_LANES], gains[SPS_LANES], gaps[SPS_LANES], slacks[SPS_LANES];
} sps_lane_step;

SPS_INLINE float sps_minf(float a, float b) { return a < b ? a : b; }
SPS_INLINE float sps_maxf(float a, float b) { return a > b ? a : b; }
SPS_INLINE float sps_shrinkf(float r, float by) { return r - sps_minf(sps_maxf(r, -by), by); }

/* How far the residual r may move before u wants to leave its bound. It is positive only for a row at rest. */
SPS_INLINE float sps_lane_slack(const sps_loss *loss, float u, float r, float low, float high) {
    const float epsilon = (float)loss->epsilon, gradient = r - (float)loss->quadratic * u;
    const float up = gradient - (u >= 0 ? epsilon : -epsilon), down = -gradient - (u <= 0 ? epsilon : -epsilon);
    return -sps_maxf(u >= high ? -INFINITY : up, u <= low ? -INFINITY : down);
}

#define SPS_INTERVAL_OF(y)                                                \
    const float low = (float)loss.low + sps_minf(y * (float)loss.reach, 0); \
    const float high = (float)loss.high + sps_maxf(y * (float)loss.reach, 0)

SPS_INLINE void sps_piecewise_step(const sps_loss loss, const float *targets, float *multipliers, sps_lane_step *step) {
    const float epsilon = (float)loss.epsilon, quadratic = (float)loss.quadratic;
    const float inverse = 1 / sps_maxf(quadratic, SPS_LEAST_CURVATURE);
#pragma omp simd
    SPS_EACH_LANE(l) {
        const float y = targets[l], u = multipliers[l], r = y - step->scores[l], q = step->curvatures[l];
        SPS_INTERVAL_OF(y);
        const float slack = sps_lane_slack(&loss, u, r, low, high);
        const float unclipped = sps_shrinkf(q * u + r, epsilon) * (1 / (q + quadratic));
        const int moves = (slack < 0) & (step->costs[l] > 0);
        const float wanted = moves ? sps_minf(sps_maxf(unclipped, low), high) : u, change = wanted - u;
        const float best = sps_minf(sps_maxf(sps_shrinkf(r, epsilon) * inverse, low), high);
        step->gaps[l] = (best - u) * (r - 0.5f * quadratic * (best + u)) - epsilon * (fabsf(best) - fabsf(u));
        step->gains[l] = fabsf(change) * (sps_maxf(-slack, 0) - 0.5f * (q + quadratic) * fabsf(change));
        step->slacks[l] = slack;
        step->changes[l] = change;
        multipliers[l] = wanted;
    }
}

/* Finds the score t = score + curvature * (multiplier(t) - u) by Newton's method within a bracket. It starts from
 * the last such t, whose distance from the score also tells the gain and the gap to the second order. */
SPS_INLINE void sps_smooth_step(const sps_loss loss, const float *targets, float *multipliers, float *roots,
                                sps_lane_step *step) {
    float t[SPS_LANES], low[SPS_LANES], high[SPS_LANES], wanted[SPS_LANES], slopes[SPS_LANES];
#pragma omp simd
    SPS_EACH_LANE(l) {
        const float u = multipliers[l], q = step->curvatures[l], score = step->scores[l];
        const float slope = 1 + q * (float)sps_curvature(&loss, targets[l], u);
        low[l] = score - q * (1 + u);
        high[l] = score + q * (1 - u);
        t[l] = sps_minf(sps_maxf(roots[l] + (score - roots[l]) / slope, low[l]), high[l]);
    }
    for (int count = 0, is_far = 1; is_far && count < SPS_MOST_ROOT_STEPS; count++) {
        is_far = 0;
#pragma omp simd reduction(| : is_far)
        SPS_EACH_LANE(l) {
            const float q = step->curvatures[l], here = t[l];
            const double exact = sps_multiplier(&loss, targets[l], here);
            const float u = (float)exact, second = (float)sps_curvature(&loss, targets[l], exact);
            const float error = here - step->scores[l] - q * (u - multipliers[l]);
            const float slope = 1 + q * second, change = error / slope, most = sps_maxf(fabsf(here), SPS_LONG_STEP);
            const float next = here - sps_minf(sps_maxf(change, -most), most);
            const float below = error > 0 ? low[l] : here, above = error > 0 ? here : high[l];
            const int is_near = fabsf(change) < (float)SPS_ROOT_ACCURACY;
            /* From one flat end of the multiplier to the other, Newton's steps would cycle. */
            t[l] = is_near | (fabsf(next - here) < 0.9f * (above - below)) ? next : 0.5f * (below + above);
            low[l] = below;
            high[l] = above;
            wanted[l] = is_near ? u + second * change : u;
            slopes[l] = slope;
            is_far |= !is_near & (step->costs[l] > 0);
        }
    }
#pragma omp simd
    SPS_EACH_LANE(l) {
        const int moves = step->costs[l] > 0;
        const float u = multipliers[l], moved = moves ? wanted[l] : u, root = roots[l];
        step->changes[l] = moved - u;
        step->gains[l] = 0.5f * fabsf((moved - u) * (root - step->scores[l]));
        step->gaps[l] = step->gains[l] * slopes[l];
        step->slacks[l] = -1;
        multipliers[l] = moved;
        roots[l] = moves ? t[l] : root;
    }
}

SPS_INLINE void sps_lane_fetch(const sps_lane_ascent *ascent, const sps_loss *loss, const int64_t *ahead) {
    const sps_lane_rows *rows = &ascent->rows;
    const int64_t far = ahead[8], near = ahead[3];
    __builtin_prefetch(rows->starts + far);
    __builtin_prefetch(ascent->squares + far);
    __builtin_prefetch(ascent->terms.targets + far * SPS_LANES);
    __builtin_prefetch(ascent->terms.costs + far * SPS_LANES);
    __builtin_prefetch(ascent->terms.multipliers + far * SPS_LANES);
    if (loss->formula) __builtin_prefetch(ascent->terms.scores + far * SPS_LANES);
    const int64_t start = rows->starts[near], length = rows->starts[near + 1] - start;
    for (int64_t k = 0; k < (length < 256 ? length : 256); k += 8) __builtin_prefetch(rows->entries + start + k);
}

SPS_INLINE void sps_lane_visit_with(const sps_lane_ascent ascent, const sps_loss loss, int64_t *active, int64_t count,
                                    sps_lane_visit *out, const int width) {
    sps_lane_visit visit = {{0}};
    sps_lane_step step;
    for (int64_t n = 0; n < count; n++) {
        if (n + 8 < count) sps_lane_fetch(&ascent, &loss, active + n);
        const int64_t i = active[n], at = i * SPS_LANES, length = ascent.rows.starts[i + 1] - ascent.rows.starts[i];
        sps_lane_dot(&ascent.rows, i, ascent.x, step.scores, width);
#pragma omp simd
        SPS_EACH_LANE(l) {
            const float cost = ascent.terms.costs[at + l];
            step.costs[l] = ascent.worth[l] > 0 ? cost : 0;
            step.curvatures[l] = sps_maxf(step.costs[l] * ascent.squares[i], SPS_LEAST_CURVATURE);
        }
        if (loss.formula)
            sps_smooth_step(loss, ascent.terms.targets + at, ascent.terms.multipliers + at, ascent.terms.scores + at, &step);
        else sps_piecewise_step(loss, ascent.terms.targets + at, ascent.terms.multipliers + at, &step);
        float gain = 0;
        int flags = 0; /* 1 if some lane keeps the row, and 2 if some lane moves */
#pragma omp simd reduction(+ : gain) reduction(| : flags)
        SPS_EACH_LANE(l) {
            const float cost = step.costs[l], slack = cost > 0 ? step.slacks[l] : NAN;
            step.changes[l] *= cost;
            visit.gaps[l] += cost * step.gaps[l];
            visit.gained[l] += cost * step.gains[l];
            visit.worst[l] = sps_maxf(-slack, visit.worst[l]);
            gain += ascent.worth[l] * cost * step.gains[l];
            flags |= (slack <= ascent.margins[l] ? 1 : 0) | (step.changes[l] != 0 ? 2 : 0);
        }
        active[n] = active[visit.kept];
        active[visit.kept] = i;
        ascent.gains[visit.kept] = gain;
        visit.kept += flags & 1;
        visit.gain += gain;
        visit.cost += length + SPS_LANE_ROW_COST;
        if (!(flags & 2)) continue;
        if (ascent.metric) sps_lane_axpy(&ascent.rows, i, step.changes, ascent.x, SPS_IN_METRIC, ascent.metric, width);
        else sps_lane_axpy(&ascent.rows, i, step.changes, ascent.x, SPS_PLAIN, NULL, width);
        visit.updates += length;
    }
    *out = visit;
}

/* Steps on the `active` rows in their order, and moves those that are kept to the front. */
SPS_INLINE void sps_lane_sweep(const sps_lane_ascent *ascent, int64_t *active, int64_t count, sps_lane_visit *visit,
                               const int width) {
#define SPS_WITH_LOSS(LOSS) sps_lane_visit_with(*ascent, LOSS, active, count, visit, width)
    SPS_FOR_KIND_OF(ascent->terms.loss);
#undef SPS_WITH_LOSS
}
SPS_LANE_KERNEL(sps_lane_sweep, (const sps_lane_ascent *ascent, int64_t *active, int64_t count, sps_lane_visit *visit),
                ascent, active, count, visit)

/* Marks the rows that some lane with a worth wants to move, or that are within its margin of that. */
SPS_INLINE void sps_lane_mark_active(const sps_lane_ascent *ascent, int64_t count, uint8_t *marks, const int width) {
    const sps_lane_terms terms = ascent->terms;
    const sps_loss loss = terms.loss;
    const float *worth = ascent->worth, *margins = ascent->margins;
    for (int64_t i = 0; i < count; i++) {
        int is_active = 0;
#pragma omp simd reduction(| : is_active)
        SPS_EACH_LANE(l) {
            const int64_t k = i * SPS_LANES + l;
            const float y = terms.targets[k];
            SPS_INTERVAL_OF(y);
            const float slack = sps_lane_slack(&loss, terms.multipliers[k], y - terms.scores[k], low, high);
            is_active |= ((slack <= margins[l]) | (loss.formula != 0)) & (terms.costs[k] * worth[l] > 0);
        }
        marks[i] = (uint8_t)is_active;
    }
}
SPS_LANE_KERNEL(sps_lane_mark_active, (const sps_lane_ascent *ascent, int64_t count, uint8_t *marks), ascent, count, marks)

#endif
