/* Products of a row with the weights of sixteen problems at once, in 32-bit floats.
 *
 * Every array has sixteen numbers for each row or column, side by side: one cache line, and one AVX-512
 * register. The `width` of a loop is the number of floats in the processor's vectors. */
#ifndef SPS_LANE_ROWS_H
#define SPS_LANE_ROWS_H

#include <stdint.h>

#include "dispatch.h"

#define SPS_LANES 16
#define SPS_EACH_LANE(l) for (int l = 0; l < SPS_LANES; l++)

typedef struct {
    uint32_t column;
    float value;
} sps_lane_entry;

/* Row i holds the entries starts[i] to starts[i + 1]. */
typedef struct {
    const int64_t *starts;
    const sps_lane_entry *entries;
} sps_lane_rows;

enum { SPS_PLAIN, SPS_SQUARED, SPS_IN_METRIC };

/* Compilers keep a vector in a register only if it has the register's size, so each width has its own type. */
#define SPS_ROW_PRODUCTS(WIDTH)                                                                             \
    typedef float sps_floats##WIDTH __attribute__((vector_size(4 * WIDTH), aligned(4), may_alias));         \
    SPS_INLINE void sps_lane_dot##WIDTH(const sps_lane_entry *entry, const sps_lane_entry *end,             \
                                        const float *x, float *out) {                                       \
        enum { PARTS = SPS_LANES / WIDTH, CHAINS = WIDTH / 4 }; /* fewer sums would wait for each other */  \
        sps_floats##WIDTH sums[CHAINS][PARTS] = {{{0}}};                                                    \
        for (; end - entry >= CHAINS; entry += CHAINS)                                                      \
            for (int c = 0; c < CHAINS; c++) {                                                              \
                const float *weights = x + (int64_t)entry[c].column * SPS_LANES;                            \
                for (int p = 0; p < PARTS; p++)                                                             \
                    sums[c][p] += entry[c].value * ((const sps_floats##WIDTH *)weights)[p];                 \
            }                                                                                               \
        for (; entry < end; entry++) {                                                                      \
            const float *weights = x + (int64_t)entry->column * SPS_LANES;                                  \
            for (int p = 0; p < PARTS; p++) sums[0][p] += entry->value * ((const sps_floats##WIDTH *)weights)[p]; \
        }                                                                                                   \
        for (int p = 0; p < PARTS; p++) {                                                                   \
            for (int c = 1; c < CHAINS; c++) sums[0][p] += sums[c][p];                                      \
            ((sps_floats##WIDTH *)out)[p] = sums[0][p];                                                     \
        }                                                                                                   \
    }                                                                                                       \
    SPS_INLINE void sps_lane_axpy##WIDTH(const sps_lane_entry *entry, const sps_lane_entry *end,            \
                                         const float *factors, float *x, const int form, const float *metric) { \
        enum { PARTS = SPS_LANES / WIDTH };                                                                 \
        sps_floats##WIDTH held[PARTS];                                                                      \
        for (int p = 0; p < PARTS; p++) held[p] = ((const sps_floats##WIDTH *)factors)[p];                  \
        _Pragma("GCC unroll 2") for (; entry < end; entry++) {                                              \
            float *weights = x + (int64_t)entry->column * SPS_LANES;                                        \
            float value = entry->value;                                                                     \
            if (form == SPS_SQUARED) value *= value;                                                        \
            if (form == SPS_IN_METRIC) value *= metric[entry->column];                                      \
            for (int p = 0; p < PARTS; p++) ((sps_floats##WIDTH *)weights)[p] += value * held[p];           \
        }                                                                                                   \
    }
SPS_ROW_PRODUCTS(4)
SPS_ROW_PRODUCTS(8)
SPS_ROW_PRODUCTS(16)

/* out = row . x */
SPS_INLINE void sps_lane_dot(const sps_lane_rows *rows, int64_t row, const float *x, float *out, const int width) {
    const sps_lane_entry *first = rows->entries + rows->starts[row], *end = rows->entries + rows->starts[row + 1];
    if (width == 4) sps_lane_dot4(first, end, x, out);
    if (width == 8) sps_lane_dot8(first, end, x, out);
    if (width == 16) sps_lane_dot16(first, end, x, out);
}

/* x += factors * row, with each entry as it is, squared, or times its column's metric. */
SPS_INLINE void sps_lane_axpy(const sps_lane_rows *rows, int64_t row, const float *factors, float *x, const int form,
                              const float *metric, const int width) {
    const sps_lane_entry *first = rows->entries + rows->starts[row], *end = rows->entries + rows->starts[row + 1];
    if (width == 4) sps_lane_axpy4(first, end, factors, x, form, metric);
    if (width == 8) sps_lane_axpy8(first, end, factors, x, form, metric);
    if (width == 16) sps_lane_axpy16(first, end, factors, x, form, metric);
}

/* Compiles `void NAME(PARAMETERS, width)` for each kind of processor, and defines NAME_here() to pick one. */
#define SPS_LANE_KERNEL(NAME, PARAMETERS, ...)                                                  \
    static void NAME##_portable PARAMETERS { NAME(__VA_ARGS__, 4); }                            \
    SPS_AVX2 static void NAME##_avx2 PARAMETERS { NAME(__VA_ARGS__, 8); }                       \
    SPS_AVX512 static void NAME##_avx512 PARAMETERS { NAME(__VA_ARGS__, 16); }                  \
    static inline void NAME##_here PARAMETERS {                                                 \
        (sps_lane_width == 16 ? NAME##_avx512 : sps_lane_width == 8 ? NAME##_avx2 : NAME##_portable)(__VA_ARGS__); \
    }
static int sps_lane_width = 4;
static inline void sps_pick_lane_width(void) { sps_lane_width = sps_use_avx512() ? 16 : sps_use_avx2() ? 8 : 4; }

#endif
