"""A table's rows as read, to the features of an encoding: see data/encoding.py."""

from libc.stdint cimport int32_t, int64_t, uint32_t

from sps_cli.native.matrix cimport Matrix, Rows, column_at, require, value_at

import numpy as np

cpdef enum:
    # What a column of the matrix holds, in place of the feature that its word becomes.
    NUMBER = -1
    GAP = -2
    STRANGER = -3

cdef struct Slot:
    int64_t feature, indicator  # of a column of numbers; -1 for none
    int64_t first_level, last_level  # of a column of categories, those that are numbers
    double mean

SLOT = np.dtype([("feature", "i8"), ("indicator", "i8"), ("first_level", "i8"), ("last_level", "i8"),
                 ("mean", "f8")])


def expand(Matrix matrix, const int32_t[::1] slot_of, const int32_t[::1] meaning, const Slot[::1] slots,
           const double[::1] levels, const int32_t[::1] level_features, int64_t[::1] misses):
    """Returns the rows' ends, features and values. A column whose slot is -1 is left out.

    `misses` counts the strangers in each column, and after those the unknown numbers in each slot.
    """
    cdef int64_t count = slots.shape[0], i, k, s, column, start, low, high, middle, filled = 0
    require(slot_of.shape[0] == meaning.shape[0] == matrix.columns, "one slot and meaning a column")
    require(np.max(slot_of, initial=-1) < count and misses.shape[0] == matrix.columns + count, "wrong slots")
    require(levels.shape[0] == level_features.shape[0], "one feature a level")
    require(np.max(slots.base["last_level"], initial=0) <= levels.shape[0], "level out of range")
    cdef int64_t[::1] ends = np.empty(matrix.rows, np.int64), held = np.full(count, -1, np.int64)
    cdef uint32_t[::1] features = np.empty(2 * count * matrix.rows + 1, np.uint32)
    cdef double[::1] values = np.empty(2 * count * matrix.rows + 1), numbers = np.zeros(count)
    cdef Rows rows = matrix.raw
    cdef int32_t kind
    cdef double number
    with nogil:
        for i in range(matrix.rows):
            start = rows.starts[i]
            for k in range(rows.ends[i] - start):
                column = column_at(&rows, start, k)
                if slot_of[column] >= 0:
                    held[slot_of[column]], numbers[slot_of[column]] = column, value_at(&rows, start, k)
            for s in range(count):
                column, number = held[s], numbers[s]
                held[s], numbers[s], kind = -1, 0, meaning[column] if column >= 0 else NUMBER
                if kind == STRANGER:
                    misses[column] += 1
                    continue
                if slots[s].feature >= 0:
                    features[filled] = slots[s].feature
                    values[filled] = slots[s].mean if kind == GAP else number
                    filled += values[filled] != 0
                    kind = slots[s].indicator if kind == GAP else -1
                elif kind == NUMBER:
                    low, high = slots[s].first_level, slots[s].last_level
                    while low < high:
                        middle = (low + high) // 2
                        low, high = (middle + 1, high) if levels[middle] < number else (low, middle)
                    if low < slots[s].last_level and levels[low] == number:
                        kind = level_features[low]
                    else:
                        misses[matrix.columns + s] += 1
                if kind >= 0:
                    features[filled], values[filled] = kind, 1
                    filled += 1
            ends[i] = filled
    return ends.base, features.base[:filled], values.base[:filled]
