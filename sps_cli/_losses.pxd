"""The losses as the kernels see them. include/losses.h holds the formulas."""

from libc.stdint cimport int64_t


cdef extern from "losses.h" nogil:
    ctypedef struct Loss "sps_loss":
        double low, high, reach, epsilon, quadratic
        int logistic

    ctypedef struct Line "sps_line":
        const double *targets
        const double *weights
        const double *origin
        const double *slope
        double step, sigma

    double smaller "sps_min"(double a, double b)
    double larger "sps_max"(double a, double b)
    double shrink "sps_shrink"(double r, double by)
    double lowest "sps_low"(const Loss *loss, double y)
    double highest "sps_high"(const Loss *loss, double y)
    double clip "sps_clip"(const Loss *loss, double y, double u)
    double multiplier "sps_multiplier"(const Loss *loss, double y, double score)
    double loss_value "sps_loss_value"(const Loss *loss, double y, double score)
    double dual_value "sps_dual_value"(const Loss *loss, double y, double u)
    double unclipped "sps_unclipped"(const Loss *loss, double shifted, double sigma)
    bint is_free "sps_is_free"(const Loss *loss, double y, double u)
    void line_loss "sps_line_loss"(int avx2, Loss loss, Line line, int64_t first, int64_t last, double *out)
    void line_slope "sps_line_slope"(
        int avx2, Loss loss, Line line, const double *base, int64_t first, int64_t last, double *out
    )
