"""Finds the columns that are multiples of one another, and orders them by frequency.

A hash of each column over its first entry proposes the groups, and an exact comparison then checks them.
"""

cimport cython
from cython.parallel cimport prange
from libc.math cimport fabs, isfinite
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy

from sps_cli.native.matrix cimport VALUE_ONE, Matrix, Parts, Rows, column_at, require, value_at
from sps_cli.native.random cimport next_random

import numpy as np


cdef extern from *:
    int leading_zeros "__builtin_clz"(uint32_t number) noexcept nogil
    void fetch "__builtin_prefetch"(const void *address) noexcept nogil

cdef enum:
    LOOK_AHEAD = 16  # columns, whose tallies are asked for early
    # Groups of several columns stand as if they had so many entries. The rare columns after them then all
    # have one factor, which a kernel need not look up.
    MERGED_COUNT = 32


cdef struct Tally:
    uint64_t hash  # of the column's rows, and of its entries over the first one
    double first
    int32_t count
    int32_t group


cdef struct Sighting:
    int64_t row  # the latest in which a group was seen
    double ratio  # of its entries there to their first ones


TALLY = np.dtype([("hash", "u8"), ("first", "f8"), ("count", "i4"), ("group", "i4")])
SIGHTING = np.dtype([("row", "i8"), ("ratio", "f8")])


cdef inline uint64_t hash_of(uint64_t row_key, double ratio) noexcept nogil:
    cdef uint64_t state
    memcpy(&state, &ratio, 8)
    state ^= row_key
    return next_random(&state)


@cython.final
cdef class ColumnGroups:
    """Column j, times its factor, is `ratios[j]` times the leader of the group `groups[j]`.

    A leader is its group's longest column. The groups run from the most frequent down, in classes by the
    power of two of their count. In a class they stand in the order of their first rows, so that a row's rare
    columns are neighbours. Unless it `merges`, each column is a group of its own.
    """

    cdef Matrix matrix
    cdef Tally[::1] tallies
    cdef int32_t[::1] by_first_row  # the columns
    cdef int64_t[::1] row_ends  # how many of them have appeared by the end of each row
    cdef readonly object groups, leaders, ratios

    def __init__(self, Matrix matrix, const double[::1] factors, bint merges, int threads):
        require(factors.shape[0] >= matrix.columns, "one factor a column")
        self.matrix = matrix
        self.tally(merges)
        count = self.propose(merges)
        if count < matrix.columns and not self.are_parallel(count, threads):
            count = self.propose(False)
        self.number(count, factors)
        self.tallies = None
        self.by_first_row = None

    cdef int tally(self, bint hashes) except -1:
        cdef Rows rows = self.matrix.raw
        self.tallies = np.zeros(self.matrix.columns + 1, TALLY)
        self.by_first_row = np.empty(self.matrix.columns + 1, np.int32)
        self.row_ends = np.empty(self.matrix.rows + 1, np.int64)
        cdef Tally *tallies = &self.tallies[0]
        cdef int32_t *seen = &self.by_first_row[0]
        cdef Tally *tally
        cdef int64_t i, j, k, start, count = 0
        cdef uint64_t row_key, state = 0
        cdef double value
        with nogil:
            for i in range(self.matrix.rows):
                start = rows.starts[i]
                row_key = next_random(&state)
                if i + 1 < self.matrix.rows:
                    for k in range(rows.ends[i + 1] - rows.starts[i + 1]):
                        fetch(tallies + column_at(&rows, rows.starts[i + 1], k))
                for k in range(rows.ends[i] - start):
                    j = column_at(&rows, start, k)
                    tally = tallies + j
                    seen[count] = <int32_t>j
                    count += tally.count == 0
                    if rows.value_kind == VALUE_ONE or not hashes:
                        tally.first = 1
                        tally.hash += row_key
                    else:
                        value = value_at(&rows, start, k)
                        tally.first += value * (tally.count == 0)  # a branch would often be mispredicted
                        tally.hash += hash_of(row_key, value / tally.first)
                    tally.count += 1
                self.row_ends[i] = count
            for j in range(self.matrix.columns if count < self.matrix.columns else 0):  # the empty ones
                seen[count] = <int32_t>j
                count += tallies[j].count == 0
            self.row_ends[self.matrix.rows] = count
        return 0

    cdef int64_t propose(self, bint merges) except -1:
        """Gives columns of one hash one group, and returns the number of groups.

        Parallel columns share their first row, so a small table serves for each row in turn.
        """
        cdef int64_t longest = np.diff(self.row_ends[:self.matrix.rows], prepend=0).max(initial=1)
        cdef int64_t mask = (4 << int(longest).bit_length()) - 1
        cdef int64_t[::1] table = np.full(mask + 1, -1, np.int64)  # of places in `by_first_row`
        cdef const int32_t *seen = &self.by_first_row[0]
        cdef Tally *tallies = &self.tallies[0]
        cdef Tally *tally
        cdef int64_t i, n, slot, first = 0, count = 0
        with nogil:
            for i in range(self.matrix.rows + 1):
                for n in range(first, self.row_ends[i]):
                    fetch(tallies + seen[min(n + LOOK_AHEAD, self.matrix.columns - 1)])
                    tally = tallies + seen[n]
                    tally.group = <int32_t>count
                    if merges and tally.first != 0:
                        slot = tally.hash & mask
                        while table[slot] >= first and tallies[seen[table[slot]]].hash != tally.hash:
                            slot = (slot + 1) & mask
                        if table[slot] >= first:
                            tally.group = tallies[seen[table[slot]]].group
                        else:
                            table[slot] = n
                    count += tally.group == count
                first = self.row_ends[i]
        return count

    cdef int are_parallel(self, int64_t count, int threads) except -1:
        """Checks that each row has all columns of a group or none, with one ratio to their first entries.

        Columns with one entry need no check, as those of a group have the same first row.
        """
        cdef int64_t j, columns = self.matrix.columns, checked = 0
        cdef int32_t[::1] sizes = np.zeros(count, np.int32)
        cdef uint8_t[::1] is_long = np.zeros(count, np.uint8)
        cdef int32_t[::1] place_of = np.full(count, -1, np.int32)  # among the groups that are checked
        cdef int32_t[::1] checked_sizes = np.empty(count, np.int32)
        cdef uint8_t[::1] is_checked = np.empty(columns, np.uint8)
        cdef const Tally *tallies = &self.tallies[0]
        cdef int32_t group
        with nogil:
            for j in range(columns):
                sizes[tallies[j].group] += 1
                is_long[tallies[j].group] |= tallies[j].count > 1
            for group in range(count):
                is_long[group] &= sizes[group] > 1
                place_of[group] = <int32_t>checked
                checked_sizes[checked] = sizes[group]
                checked += is_long[group]
            for j in range(columns):
                is_checked[j] = is_long[tallies[j].group]
        if not checked:
            return True
        cdef Parts parts
        cdef int part, faults = 0
        self.matrix.cut(&parts, 0, self.matrix.rows, threads, checked)
        cdef Sighting[:, ::1] sightings = np.zeros((parts.count, checked), SIGHTING)
        for part in prange(parts.count, nogil=True, num_threads=parts.count, schedule="static"):
            faults += not self.rows_agree(parts.cuts[part], parts.cuts[part + 1], &is_checked[0],
                                          &place_of[0], &checked_sizes[0], &sightings[part, 0])
        return faults == 0

    cdef bint rows_agree(self, int64_t first, int64_t last, const uint8_t *is_checked,
                         const int32_t *place_of, const int32_t *sizes, Sighting *sightings) noexcept nogil:
        cdef Rows rows = self.matrix.raw
        cdef const Tally *tallies = &self.tallies[0]
        cdef int64_t i, j, k, start, place, lacking = 0
        cdef double ratio
        for i in range(first, last):
            start = rows.starts[i]
            for k in range(rows.ends[i] - start):
                j = column_at(&rows, start, k)
                if not is_checked[j]:
                    continue
                place = place_of[tallies[j].group]
                ratio = value_at(&rows, start, k) / tallies[j].first
                if sightings[place].row != i + 1:
                    sightings[place] = Sighting(i + 1, ratio)
                    lacking += sizes[place]
                if ratio != sightings[place].ratio or not isfinite(ratio):
                    return False
                lacking -= 1
        return lacking == 0

    cdef int number(self, int64_t count, const double[::1] factors) except -1:
        """Finds each group's leader, and its place in the order of frequency."""
        cdef int64_t j, columns = self.matrix.columns
        cdef const Tally *tallies = &self.tallies[0]
        cdef int32_t[::1] leaders = np.empty(count, np.int32)
        cdef double[::1] leading_entries = np.zeros(count)
        cdef uint8_t[::1] classes = np.zeros(count, np.uint8)
        cdef int32_t group, entries
        cdef double entry
        with nogil:
            for j in range(columns - 1, -1, -1):  # of equally long columns, the first one leads
                group = tallies[j].group
                entry = tallies[j].first * factors[j]
                entries = tallies[j].count if classes[group] == 0 else max(tallies[j].count, MERGED_COUNT)
                classes[group] = leading_zeros(2 * <uint32_t>entries + 1) + 1
                if fabs(entry) >= fabs(leading_entries[group]):
                    leaders[group] = <int32_t>j
                    leading_entries[group] = entry
        order = np.argsort(classes, kind="stable")
        numbers = np.empty(count, np.int32)
        numbers[order] = np.arange(count, dtype=np.int32)
        self.leaders = np.asarray(leaders).take(order).astype(np.int64)
        self.groups = np.empty(columns, np.int32)
        self.ratios = np.empty(columns)
        cdef const int32_t[::1] number_of = numbers
        cdef int32_t[::1] groups = self.groups
        cdef double[::1] ratios = self.ratios
        with nogil:
            for j in range(columns):
                group = tallies[j].group
                groups[j] = number_of[group]
                entry = leading_entries[group]
                ratios[j] = tallies[j].first * factors[j] / entry if entry != 0 else leaders[group] == j
        return 0

    def summed(self, const double[::1] x):
        """For each group, the sum of ratios[j] * x[j]."""
        require(x.shape[0] == self.matrix.columns, "one number a column")
        result = np.zeros(len(self.leaders))
        cdef double[::1] sums = result
        cdef const int32_t[::1] groups = self.groups
        cdef const double[::1] ratios = self.ratios
        cdef int64_t j
        with nogil:
            for j in range(x.shape[0]):
                sums[groups[j]] += ratios[j] * x[j]
        return result

    def spread(self, const double[::1] by_group, double[::1] out):
        """out[j] = ratios[j] * by_group[groups[j]]."""
        require(by_group.shape[0] == len(self.leaders), "one number a group")
        require(out.shape[0] == self.matrix.columns, "one place a column")
        cdef const int32_t[::1] groups = self.groups
        cdef const double[::1] ratios = self.ratios
        cdef int64_t j
        with nogil:
            for j in range(out.shape[0]):
                out[j] = ratios[j] * by_group[groups[j]]
