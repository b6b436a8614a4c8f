/* Products of a row with the weights of all classes at once. A column's weights lie side by side, padded to a
 * `stride` that is a multiple of four, so each entry of the row costs a few vector instructions. */
#ifndef SPS_JOINT_ROWS_H
#define SPS_JOINT_ROWS_H

#include "elementary.h"
#include "rows.h"

typedef double sps_quad __attribute__((vector_size(32), aligned(8), may_alias));

/* One row's entries, whatever the storage. The last is the constant 1, in the column after the data's. */
typedef struct {
    int64_t count, stride;
    uint32_t *columns;
    double *values;
} sps_unpacked;

#define SPS_UNPACK(I, V)                                              \
    if (rows->index_kind == I && rows->value_kind == V) {             \
        const int index_kind = I, value_kind = V;                     \
        for (; k < count; k++) columns[k] = SPS_COLUMN(k), entries[k] = SPS_VALUE(k); \
    }
SPS_INLINE void sps_unpack(const sps_rows *rows, int64_t row, int64_t last_column, sps_unpacked *out) {
    SPS_OPEN_ROW;
    uint32_t *restrict columns = out->columns;
    double *restrict entries = out->values;
    SPS_EACH_LAYOUT(SPS_UNPACK)
    columns[count] = last_column, entries[count] = 1, out->count = count + 1;
}

#define SPS_MOST_QUADS 8 /* as many sums as stay in registers */
#define SPS_EACH_WIDTH(DO) DO(1) DO(2) DO(3) DO(4) DO(5) DO(6) DO(7) DO(8)
#define SPS_WEIGHTS(k) ((sps_quad *)(x + row.columns[k] * row.stride))

SPS_INLINE void sps_quad_dot(const sps_unpacked row, const double *x, double *out, const int width) {
    sps_quad even[SPS_MOST_QUADS] = {{0}}, odd[SPS_MOST_QUADS] = {{0}};
    int64_t k = 0;
    for (; width <= 4 && k + 2 <= row.count; k += 2) /* few sums would wait for each other */
        for (int q = 0; q < width; q++)
            even[q] += row.values[k] * SPS_WEIGHTS(k)[q], odd[q] += row.values[k + 1] * SPS_WEIGHTS(k + 1)[q];
    for (; k < row.count; k++)
        for (int q = 0; q < width; q++) even[q] += row.values[k] * SPS_WEIGHTS(k)[q];
    for (int q = 0; q < width; q++) ((sps_quad *)out)[q] = even[q] + odd[q];
}

SPS_INLINE void sps_quad_axpy(const sps_unpacked row, const double *factors, double *x, const int width) {
    sps_quad held[SPS_MOST_QUADS];
    for (int q = 0; q < width; q++) held[q] = ((const sps_quad *)factors)[q];
    for (int64_t k = 0; k < row.count; k++) {
        sps_quad *const weights = SPS_WEIGHTS(k);
        const double value = row.values[k];
        for (int q = 0; q < width; q++) weights[q] += value * held[q];
    }
}

#define SPS_DOT_OF(WIDTH) if (width == WIDTH) sps_quad_dot(*row, x + first, out + first, WIDTH);
#define SPS_AXPY_OF(WIDTH) if (width == WIDTH) sps_quad_axpy(*row, factors + first, x + first, WIDTH);
#define SPS_EACH_PART(DO)                                                                        \
    for (int64_t first = 0; first < row->stride; first += 4 * SPS_MOST_QUADS) {                  \
        const int64_t left = (row->stride - first) / 4, width = left < SPS_MOST_QUADS ? left : SPS_MOST_QUADS; \
        SPS_EACH_WIDTH(DO)                                                                       \
    }

SPS_INLINE void sps_joint_dot(const sps_unpacked *row, const double *x, double *out) { SPS_EACH_PART(SPS_DOT_OF) }

/* Where few classes have a factor, they are added one by one. */
SPS_INLINE void sps_joint_axpy(const sps_unpacked *row, const double *factors, double *x) {
    int64_t present = 0;
    for (int64_t c = 0; c < row->stride; c++) present += factors[c] != 0;
    if (4 * present >= row->stride) {
        SPS_EACH_PART(SPS_AXPY_OF)
        return;
    }
    for (int64_t c = 0; c < row->stride; c++) {
        const double factor = factors[c];
        for (int64_t k = 0; k < (factor != 0 ? row->count : 0); k++)
            x[row->columns[k] * row->stride + c] += factor * row->values[k];
    }
}

/* Replaces z by exp(z - its greatest), which it returns. */
SPS_INLINE double sps_exponentiate(double *z, int64_t count) {
    double top = z[0];
#pragma omp simd reduction(max : top)
    for (int64_t c = 0; c < count; c++) top = z[c] > top ? z[c] : top;
#pragma omp simd
    for (int64_t c = 0; c < count; c++) z[c] = sps_exp_negative(z[c] - top);
    return top;
}

/* The sum of -p log p over the p = -u above 0. */
SPS_INLINE double sps_entropy(const double *u, int64_t count) {
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (int64_t c = 0; c < count; c++) {
        const double term = u[c] * sps_log(-u[c]);
        sum += u[c] < -0x1p-1022 ? term : 0.0;
    }
    return sum;
}

typedef struct {
    void (*unpack)(const sps_rows *, int64_t row, int64_t last_column, sps_unpacked *);
    void (*dot)(const sps_unpacked *, const double *x, double *out);
    void (*axpy)(const sps_unpacked *, const double *factors, double *x);
    double (*exponentiate)(double *z, int64_t count);
    double (*entropy)(const double *u, int64_t count);
} sps_joint_kernels;

#define SPS_JOINT_FOR(TARGET, NAME)                                                                          \
    TARGET static void unpack_##NAME(const sps_rows *rows, int64_t row, int64_t last, sps_unpacked *out) {   \
        sps_unpack(rows, row, last, out);                                                                    \
    }                                                                                                        \
    TARGET static void dot_##NAME(const sps_unpacked *row, const double *x, double *out) {                   \
        sps_joint_dot(row, x, out);                                                                          \
    }                                                                                                        \
    TARGET static void axpy_##NAME(const sps_unpacked *row, const double *factors, double *x) {              \
        sps_joint_axpy(row, factors, x);                                                                     \
    }                                                                                                        \
    TARGET static double exponentiate_##NAME(double *z, int64_t count) { return sps_exponentiate(z, count); } \
    TARGET static double entropy_##NAME(const double *u, int64_t count) { return sps_entropy(u, count); }    \
    static const sps_joint_kernels NAME = {unpack_##NAME, dot_##NAME, axpy_##NAME, exponentiate_##NAME, entropy_##NAME};
SPS_JOINT_FOR(, sps_joint_portable)
SPS_JOINT_FOR(SPS_AVX2, sps_joint_avx2)

static inline sps_joint_kernels sps_pick_joint(void) { return sps_use_avx2() ? sps_joint_avx2 : sps_joint_portable; }

#endif
