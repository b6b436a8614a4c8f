from libc.stdint cimport int64_t, uint32_t


cdef extern from "vector_products.h" nogil:
    double dot "sps_dense_dot"(const double *a, const double *b, int64_t count)
    void axpy "sps_dense_axpy"(double factor, const double *a, double *b, int64_t count)
    double single_dot "sps_single_dot"(const float *a, const double *b, int64_t count)
    void single_axpy "sps_single_axpy"(double factor, const float *a, double *b, int64_t count)
    double gather_dot "sps_gather_dot"(const uint32_t *places, const float *a, const double *b, int64_t count)
    void scatter_axpy "sps_scatter_axpy"(double factor, const uint32_t *places, const float *a, double *b,
                                         int64_t count)
