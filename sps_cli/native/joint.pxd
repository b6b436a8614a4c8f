from libc.stdint cimport int64_t, uint32_t

from sps_cli._kernels cimport Terms
from sps_cli.native.joint_losses cimport Joint, Unpacked


cdef class JointTerms(Terms):
    cdef Joint joint
    cdef readonly int64_t stride, length
    cdef int64_t longest


# One thread's room for a row, and for three vectors of `stride` numbers that start as zeros.
cdef struct Desk:
    Unpacked row
    double *first
    double *second
    double *third


cdef class Desks:
    cdef uint32_t[:, ::1] columns
    cdef double[:, ::1] numbers
    cdef int64_t stride

    cdef Desk of(self, int part) noexcept nogil
