from libc.stdint cimport int64_t, uint32_t

from sps_cli.native.losses cimport Loss


cdef extern from "lane_losses.h" nogil:
    enum:
        SPS_LANES

    ctypedef struct Entry "sps_lane_entry":
        uint32_t column
        float value

    ctypedef struct RawRows "sps_lane_rows":
        const int64_t *starts
        const Entry *entries

    ctypedef struct RawTerms "sps_lane_terms":
        Loss loss
        const float *targets
        const float *costs
        float *multipliers
        float *scores

    void sps_pick_lane_width()


cdef class LaneRows:
    cdef RawRows raw
    cdef int64_t[::1] starts
    cdef Entry[::1] entries
    cdef readonly int64_t rows, columns, nonzeros

    cdef int add_rows(self, int kind, const int64_t[::1] listed, const float[:, ::1] factors,
                      const float[:, ::1] x, float[:, :, ::1] totals) except -1


cdef class LaneTerms:
    cdef RawTerms raw
    cdef readonly object targets, costs, multipliers, scores
    cdef readonly int64_t rows


cdef inline int require_lanes(const float[:, ::1] array, int64_t count) except -1:
    if array.shape[0] != count or array.shape[1] != SPS_LANES:
        raise ValueError("an array of lanes has the wrong shape")
    return 0
