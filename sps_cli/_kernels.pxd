from sps_cli._losses cimport Loss
from sps_cli._matrix cimport Matrix


cdef class Terms:
    cdef Matrix matrix
    cdef Loss loss
    cdef const double[::1] targets
    cdef const double[::1] weights
    cdef int threads
