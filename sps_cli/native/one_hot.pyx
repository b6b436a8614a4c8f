"""A table's rows as read, to the features of an encoding: see data/encoder.py."""

from libc.math cimport rint
from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t

from sps_cli.native.matrix cimport Matrix, Rows, column_at, require, value_at

import numpy as np

cdef extern from * nogil:
    int lowest_bit "__builtin_ctzll"(unsigned long long bits)

cpdef enum:
    # What a column of the matrix holds, in place of the feature that its word becomes.
    NUMBER = -1
    GAP = -2
    STRANGER = -3

cdef struct Meaning:  # of a column of the matrix
    int32_t slot  # -1 for one that is left out
    int32_t feature
    double factor  # which turns an entry into its number

cdef struct Slot:
    int64_t feature, indicator  # of a column of numbers; -1 for none
    int64_t first_level, last_level  # of a column of categories, those that are numbers
    int64_t part  # of a column whose features are made elsewhere, its place among those; else -1
    double mean

MEANING = np.dtype([("slot", "i4"), ("feature", "i4"), ("factor", "f8")])
SLOT = np.dtype([("feature", "i8"), ("indicator", "i8"), ("first_level", "i8"), ("last_level", "i8"),
                 ("part", "i8"), ("mean", "f8")])


cdef inline int64_t find_level(const double *levels, const Slot *slot, double number) noexcept nogil:
    """Returns the place of the slot's level that is this number, or -1."""
    cdef int64_t low = slot.first_level
    cdef int64_t high = slot.last_level
    cdef int64_t middle
    while low < high:
        middle = (low + high) // 2
        if levels[middle] < number:
            low = middle + 1
        else:
            high = middle
    return low if low < slot.last_level and levels[low] == number else -1


def _bits_of(mask):
    """Packs a mask into words of 64 bits, the lowest first."""
    padded = np.zeros(64 * (len(mask) // 64 + 1), np.bool_)
    padded[:len(mask)] = mask
    return np.packbits(padded, bitorder="little").view("<u8").astype(np.uint64)


def expand(Matrix matrix, const Meaning[::1] meanings, const Slot[::1] slots, const double[::1] levels,
           const int32_t[::1] level_features, Matrix made, int64_t[::1] misses):
    """Returns the rows' ends, features and values.

    A row costs as much as its entries and the columns of categories, where no entry means the number 0.
    `made` has the features that are made elsewhere: all rows of the first part, then those of the second.
    `misses` counts the strangers in each column, and after those the unknown numbers in each slot.
    """
    cdef int64_t count = slots.shape[0]
    require(meanings.shape[0] == matrix.columns, "one meaning a column")
    require(np.max(meanings.base["slot"], initial=-1) < count, "slot out of range")
    require(misses.shape[0] == matrix.columns + count, "one count a column and a slot")
    require(levels.shape[0] == level_features.shape[0], "one feature a level")
    require(np.max(slots.base["last_level"], initial=0) <= levels.shape[0], "level out of range")
    require((np.max(slots.base["part"], initial=-1) + 1) * matrix.rows <= made.rows, "part out of range")
    is_categorical = slots.base["feature"] < 0
    cdef const uint64_t[::1] categorical = _bits_of(is_categorical)
    cdef uint64_t[::1] present = np.zeros(categorical.shape[0], np.uint64)
    cdef int64_t[::1] held = np.full(count, -1, np.int64)  # by slot, the column of the row's entry
    cdef double[::1] numbers = np.zeros(count)
    room = 2 * matrix.nonzeros + np.count_nonzero(is_categorical) * matrix.rows + made.nonzeros + 1
    cdef int64_t[::1] ends = np.empty(matrix.rows, np.int64)
    cdef uint32_t[::1] features = np.empty(room, np.uint32)
    cdef double[::1] values = np.empty(room)
    cdef Rows rows = matrix.raw
    cdef Rows parts = made.raw
    cdef int64_t i, k, s, word, column, start, level, row
    cdef int64_t filled = 0
    cdef uint64_t bits
    cdef int32_t feature
    cdef double number
    with nogil:
        for i in range(matrix.rows):
            start = rows.starts[i]
            for k in range(rows.ends[i] - start):
                column = column_at(&rows, start, k)
                s = meanings[column].slot
                if s >= 0:
                    held[s] = column
                    numbers[s] = value_at(&rows, start, k) * meanings[column].factor
                    present[s >> 6] |= 1ULL << (s & 63)
            for word in range(present.shape[0]):
                bits = present[word] | categorical[word]
                present[word] = 0
                while bits:
                    s = 64 * word + lowest_bit(bits)
                    bits &= bits - 1
                    column = held[s]
                    number = numbers[s] if column >= 0 else 0
                    feature = meanings[column].feature if column >= 0 else NUMBER
                    held[s] = -1
                    if slots[s].part >= 0:
                        row = slots[s].part * matrix.rows + i
                        for k in range(parts.ends[row] - parts.starts[row]):
                            features[filled] = column_at(&parts, parts.starts[row], k)
                            values[filled] = value_at(&parts, parts.starts[row], k)
                            filled += 1
                        continue
                    if feature == STRANGER:
                        misses[column] += 1
                        continue
                    if slots[s].feature >= 0:
                        features[filled] = slots[s].feature
                        values[filled] = slots[s].mean if feature == GAP else number
                        filled += values[filled] != 0
                        feature = slots[s].indicator if feature == GAP else -1
                    elif feature == NUMBER:
                        if column >= 0 and meanings[column].factor != 1:  # a count of a duration's unit
                            number = rint(number)
                        level = find_level(&levels[0], &slots[s], number)
                        if level >= 0:
                            feature = level_features[level]
                        else:
                            misses[matrix.columns + s] += 1
                    if feature >= 0:
                        features[filled] = feature
                        values[filled] = 1
                        filled += 1
            ends[i] = filled
    return ends.base, features.base[:filled], values.base[:filled]
