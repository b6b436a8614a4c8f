/* The loops over the rows' scores in sixteen lanes. They take the formulas of losses.h in 64-bit floats. */
#ifndef SPS_LANE_LOSSES_H
#define SPS_LANE_LOSSES_H

#include "lane_rows.h"
#include "losses.h"

/* A lane minimises |x|^2 / 2 + sum(cost * loss). A row that it leaves out has the cost 0. */
typedef struct {
    sps_loss loss;
    const float *targets, *costs;
    float *multipliers, *scores;
} sps_lane_terms;

/* In each branch the loss's kind is a constant, so that a loop loses its own branches and vectorises. */
#define SPS_LANE_FORMULA(NUMBER, NAME) if (given.formula == NUMBER) SPS_WITH_LOSS(((sps_loss){.formula = NUMBER})); else
#define SPS_FOR_KIND_OF(LOSS)                                                                                    \
    const sps_loss given = LOSS;                                                                                 \
    SPS_EACH_FORMULA(SPS_LANE_FORMULA)                                                                           \
    if (given.quadratic > 0)                                                                                     \
        SPS_WITH_LOSS(((sps_loss){given.low, given.high, given.reach, given.epsilon, given.quadratic, 0}));      \
    else SPS_WITH_LOSS(((sps_loss){given.low, given.high, given.reach, given.epsilon, 0, 0}))

typedef struct {
    const float *along, *steps;
    float *factors, *curvatures; /* the cost times the multiplier, and times the second derivative */
    uint8_t *counts; /* whether a row has either in some live lane */
    const float *live;
} sps_lane_move;

SPS_INLINE void sps_lane_move_with(const sps_lane_terms terms, const sps_loss loss, const sps_lane_move move,
                                   int64_t first, int64_t last, double *sums) {
    double value[SPS_LANES] = {0}, slope[SPS_LANES] = {0}, curvature[SPS_LANES] = {0};
    for (int64_t i = first; i < last; i++) {
        int counts = 0;
#pragma omp simd reduction(| : counts)
        SPS_EACH_LANE(l) {
            const int64_t k = i * SPS_LANES + l;
            const float score = terms.scores[k] + move.steps[l] * move.along[k];
            const double y = terms.targets[k], cost = terms.costs[k], along = move.along[k];
            const double u = sps_multiplier(&loss, y, score), second = sps_second_derivative(&loss, y, u);
            const float factor = (float)(cost * u), curved = (float)(cost * second);
            value[l] += cost * sps_loss_value(&loss, y, score);
            slope[l] -= cost * u * along;
            curvature[l] += cost * second * along * along;
            terms.scores[k] = score;
            terms.multipliers[k] = (float)u;
            move.factors[k] = factor;
            move.curvatures[k] = curved;
            counts |= ((factor != 0) | (curved != 0)) & (move.live[l] != 0);
        }
        move.counts[i] = (uint8_t)counts;
    }
    SPS_EACH_LANE(l) sums[l] += value[l], sums[SPS_LANES + l] += slope[l], sums[2 * SPS_LANES + l] += curvature[l];
}

/* Moves the scores by steps * along, and gives each row its multiplier there. It adds three sums for each lane:
 * the loss, and its slope and curvature along the line. */
SPS_INLINE void sps_lane_advance(const sps_lane_terms *terms, const sps_lane_move *move, int64_t first, int64_t last,
                                 double *sums, const int width) {
#define SPS_WITH_LOSS(LOSS) sps_lane_move_with(*terms, LOSS, *move, first, last, sums)
    SPS_FOR_KIND_OF(terms->loss);
#undef SPS_WITH_LOSS
}
SPS_LANE_KERNEL(sps_lane_advance,
                (const sps_lane_terms *terms, const sps_lane_move *move, int64_t first, int64_t last, double *sums),
                terms, move, first, last, sums)

typedef struct {
    const float *of_positive, *of_negative; /* each lane's factors of the multipliers of either sign */
    float *factors; /* the cost times that product */
    uint8_t *counts; /* whether a row has a factor in some live lane */
    const float *live;
} sps_lane_dual;

SPS_INLINE void sps_lane_judge_with(const sps_lane_terms terms, const sps_loss loss, const sps_lane_dual dual,
                                    int64_t first, int64_t last, double *sums) {
    double value[SPS_LANES] = {0}, height[SPS_LANES] = {0};
    for (int64_t i = first; i < last; i++) {
        int counts = 0;
#pragma omp simd reduction(| : counts)
        SPS_EACH_LANE(l) {
            const int64_t k = i * SPS_LANES + l;
            const float own = terms.multipliers[k], up = dual.of_positive[l], down = dual.of_negative[l];
            const float u = own * (own > 0 ? up : down), cost = terms.costs[k];
            value[l] += cost * sps_loss_value(&loss, terms.targets[k], terms.scores[k]);
            height[l] += cost * sps_dual_value(&loss, terms.targets[k], u);
            dual.factors[k] = cost * u;
            counts |= cost * u * dual.live[l] != 0;
        }
        dual.counts[i] = (uint8_t)counts;
    }
    SPS_EACH_LANE(l) sums[l] += value[l], sums[SPS_LANES + l] += height[l];
}

/* Adds two sums for each lane: the loss at the scores, and the dual value of the multipliers. */
SPS_INLINE void sps_lane_judge(const sps_lane_terms *terms, const sps_lane_dual *dual, int64_t first, int64_t last,
                               double *sums, const int width) {
#define SPS_WITH_LOSS(LOSS) sps_lane_judge_with(*terms, LOSS, *dual, first, last, sums)
    SPS_FOR_KIND_OF(terms->loss);
#undef SPS_WITH_LOSS
}
SPS_LANE_KERNEL(sps_lane_judge,
                (const sps_lane_terms *terms, const sps_lane_dual *dual, int64_t first, int64_t last, double *sums),
                terms, dual, first, last, sums)

/* Adds two sums for each lane: the costs times the positive multipliers, and times minus the negative ones. */
SPS_INLINE void sps_lane_signed_sums(const sps_lane_terms *terms, int64_t count, double *sums, const int width) {
    const float *costs = terms->costs, *multipliers = terms->multipliers;
    double positive[SPS_LANES] = {0}, negative[SPS_LANES] = {0};
    for (int64_t k = 0; k < count * SPS_LANES; k += SPS_LANES) {
#pragma omp simd
        SPS_EACH_LANE(l) {
            const double product = (double)costs[k + l] * multipliers[k + l];
            positive[l] += sps_max(product, 0);
            negative[l] += sps_max(-product, 0);
        }
    }
    SPS_EACH_LANE(l) sums[l] += positive[l], sums[SPS_LANES + l] += negative[l];
}
SPS_LANE_KERNEL(sps_lane_signed_sums, (const sps_lane_terms *terms, int64_t count, double *sums), terms, count, sums)

#endif
