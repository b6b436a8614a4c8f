"""Checks rows that come from a file, before any kernel trusts them."""

from libc.stdint cimport int64_t, uint16_t, uint32_t

from sps_cli.native.matrix cimport require

import numpy as np

ctypedef fused Column:
    uint16_t
    uint32_t


def first_bad_row(const int64_t[::1] offsets, const Column[::1] indices, int64_t columns):
    """The first with a column that is out of range or there twice, or -1. The offsets must ascend."""
    require(offsets[0] == 0 and offsets[offsets.shape[0] - 1] == indices.shape[0], "wrong offsets")
    cdef int64_t[::1] last_row = np.zeros(columns + 1, np.int64)
    cdef int64_t i, k, bad = -1
    cdef const Column *row
    cdef Column falls
    with nogil:
        for i in range(offsets.shape[0] - 1):
            row, falls = &indices[0] + offsets[i], 0
            for k in range(1, offsets[i + 1] - offsets[i]):
                falls |= row[k] <= row[k - 1]
            # Of a row that ascends, as nearly all do, only the last entry needs a look.
            for k in range(offsets[i] if falls else max(offsets[i], offsets[i + 1] - 1), offsets[i + 1]):
                if indices[k] >= columns or last_row[indices[k]] == i + 1:
                    bad = i
                    break
                last_row[indices[k]] = i + 1
            if bad >= 0:
                break
    return bad
