"""Catches reads from mapped files that have shrunk: see bus_errors.h."""

cdef extern from "bus_errors.h":
    ctypedef struct Region "sps_region":
        char *start
        int lost
    Region *sps_regions
    int sps_guard_region(const void *start, size_t length, int exit_code, const char *message, size_t size)


cdef class Guard:
    """Guards a mapping until `release`. With an exit code, a lost page ends the process with the message."""

    cdef int place

    def __cinit__(self):
        self.place = -1

    def __init__(self, const unsigned char[::1] mapping, int exit_code, bytes message):
        self.place = sps_guard_region(&mapping[0], mapping.shape[0], exit_code, message, len(message))

    @property
    def lost(self):
        """Whether the mapping has been replaced by zeros."""
        return self.place >= 0 and sps_regions[self.place].lost != 0

    def release(self):
        if self.place >= 0:
            sps_regions[self.place].start = NULL
        self.place = -1
