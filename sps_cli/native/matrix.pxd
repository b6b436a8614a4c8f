from libc.stdint cimport int64_t


cdef extern from "rows.h" nogil:
    enum:
        INDEX_16, INDEX_32, INDEX_DENSE, VALUE_ONE, VALUE_CODED, VALUE_DOUBLE, SPS_HAS_OPENMP

    ctypedef struct Rows "sps_rows":
        const int64_t *starts
        const int64_t *ends
        const void *indices
        const void *values
        const double *table
        int index_kind, value_kind
        double (*dot)(const Rows *rows, int64_t row, const double *x) noexcept nogil
        double (*weighted_square)(const Rows *rows, int64_t row, const double *weights) noexcept nogil
        void (*axpy)(const Rows *rows, int64_t row, double factor, double *x) noexcept nogil
        void (*scaled_axpy)(
            const Rows *rows, int64_t row, double factor, double *x, const double *scale, int64_t limit
        ) noexcept nogil
        void (*multiply)(
            const Rows *rows, int64_t first, int64_t last, const double *x, double offset, double *out
        ) noexcept nogil
        double (*combine)(
            const Rows *rows, int64_t first, int64_t last, const double *factors, double *x
        ) noexcept nogil

    int use_avx2 "sps_use_avx2"()
    int use_avx512 "sps_use_avx512"()
    void sps_allow_threads(int allowed)
    void bind "sps_bind"(Rows *rows, int avx2)
    int64_t column_at "sps_column_at"(const Rows *rows, int64_t start, int64_t k)
    double value_at "sps_value_at"(const Rows *rows, int64_t start, int64_t k)
    void prefetch "sps_prefetch"(const Rows *rows, int64_t row)
    void prefetch_whole "sps_prefetch_whole"(const Rows *rows, int64_t row)
    void prefetch_entries "sps_prefetch_entries"(const Rows *rows, int64_t row, int64_t count)


cdef enum:
    MOST_PARTS = 256
    WORK_PER_THREAD = 40000  # nonzeros: below this, waking a thread costs more than it saves


# A range of rows cut into one part a thread. The cuts alone decide the order of every sum.
cdef struct Parts:
    int count
    int64_t cuts[MOST_PARTS + 1]


cdef class Matrix:
    cdef Rows raw
    cdef const int64_t[::1] work_before
    cdef readonly object starts, ends, indices, values, table
    cdef readonly int64_t rows, columns, nonzeros

    cdef int cut(self, Parts *parts, int64_t first, int64_t last, int threads, int64_t overhead) except -1


# One accumulator a part: the first part adds to the total itself, the others to spare vectors.
cdef class Accumulators:
    cdef double[::1] total
    cdef double[:, ::1] spare
    cdef int spares

    cdef double *of(self, int part) noexcept nogil
    cdef void gather(self) noexcept nogil


cdef inline int require(bint condition, str what) except -1:
    if not condition:
        raise ValueError(what)
    return 0
