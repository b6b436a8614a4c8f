from libc.stdint cimport int32_t, int64_t


cdef enum:
    MOST_THREADS = 8  # each reads the changes of all, and holds four vectors
    LEAST_JOINS = 64  # in a sweep of ranks. With fewer, it ends on weights that all of them have overshot


# A worker's own copy of the sums that the weights are made of, which lie `stride` numbers apart.
cdef struct Copy:
    double *sums
    int64_t stride


# How far a unit of change moves each sum. Columns past `limit` are like that one, but for the offset.
cdef struct Metric:
    const double *of_columns
    int64_t limit
    double of_offset


cdef class Joins:
    cdef const int32_t[::1] order
    cdef int64_t length
    cdef object team
    cdef int members
    cdef int threads, latest_workers
    cdef double[:, ::1] agreed
    cdef double[:, :, ::1] changes
    cdef Metric metric
    cdef double gained, lost
    cdef int looks
    cdef object error
    cdef readonly double reach
    cdef readonly int64_t messages, numbers_sent

    cdef int workers_for(self, int64_t rows, double row_cost) noexcept nogil
    cdef double batch(self, int workers, int64_t rows, double row_cost) noexcept nogil
    cdef double caution(self) noexcept nogil
    cdef bint should_go_alone(self, double row_cost) noexcept nogil
    cdef int64_t due(self, int64_t turn) noexcept nogil
    cdef void begin(self, int worker, Copy copy) noexcept nogil
    cdef void publish(self, int worker, int64_t turn, int64_t due, Copy copy, double gain) noexcept nogil
    cdef void exchange(self, int64_t turn, int64_t due) noexcept nogil
    cdef void absorb(self, int worker, int workers, int64_t turn, int64_t due, Copy copy) noexcept nogil
    cdef void adapt(self, int64_t rows, bint is_last) noexcept nogil
    cdef void total(self, double *numbers, int64_t count) noexcept nogil
