"""Texts to counts of terms, and those to tf-idf: see data/terms.py.

A term is a word or a pair of neighbouring words. It is known by a hash of 64 bits, which is never 0.
"""

cimport cython
from libc.math cimport log, sqrt
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t

from sps_cli.native.matrix cimport require

import numpy as np

cpdef enum:
    # What a character does. Any other value parts two words.
    LETTER = 1  # it begins or continues a word
    MARK = 2  # it stays with the character before it
    ALONE = 3  # it is a word by itself
    SEPARATOR = 4
    CODE_POINTS = 0x110000

cdef enum:
    LOGGED_COUNTS = 64  # the logarithms of smaller counts come from a table

cdef struct Entry:
    uint64_t key  # 0 in a free place
    int64_t number

ENTRY = np.dtype([("key", "u8"), ("number", "i8")])


cdef inline uint64_t mixed(uint64_t bits) noexcept nogil:
    bits = (bits ^ bits >> 32) * 0xD6E8FEB86659FD93ULL
    return bits ^ bits >> 32


cdef inline uint64_t finished(uint64_t bits) noexcept nogil:
    bits = mixed(mixed(bits))
    return bits + (bits == 0)


cdef inline uint8_t role_of(const uint8_t *roles, uint32_t point) noexcept nogil:
    return roles[point] if point < CODE_POINTS else SEPARATOR


def split(const uint32_t[::1] points, const uint8_t[::1] roles):
    """Takes the code points of texts that each end with 0.

    Returns the end of each text among the words, each word's start and stop among the points, and its two
    hashes: that of its pair with the word before, or 0 for a text's first word, and its own.
    """
    cdef int64_t length = points.shape[0]
    require(roles.shape[0] == CODE_POINTS and roles[0] == SEPARATOR, "one role a code point")
    require(length > 0 and points[length - 1] == 0, "the last text must end")
    cdef int64_t[::1] ends = np.empty(length - np.count_nonzero(points), np.int64)
    cdef int64_t[:, ::1] spans = np.empty((length, 2), np.int64)
    cdef uint64_t[:, ::1] hashes = np.empty((length, 2), np.uint64)
    cdef int64_t at = 0
    cdef int64_t texts = 0
    cdef int64_t words = 0
    cdef uint64_t word
    cdef uint64_t before = 0
    cdef uint8_t role, following
    with nogil:
        while at < length:
            role = role_of(&roles[0], points[at])
            if role != LETTER and role != ALONE:
                if points[at] == 0:
                    ends[texts] = words
                    texts += 1
                    before = 0
                at += 1
                continue
            spans[words, 0] = at
            word = 0x9E3779B97F4A7C15ULL
            following = MARK
            while following == MARK or following == LETTER == role:
                word = mixed(word + points[at])
                at += 1
                following = role_of(&roles[0], points[at])
            word = finished(word)
            spans[words, 1] = at
            hashes[words, 0] = finished(mixed(before) + word) if before else 0
            hashes[words, 1] = word
            before = word
            words += 1
    return ends.base, spans.base[:words], hashes.base[:words]


@cython.final
cdef class TermTable:
    """Numbers hashes in the order in which they first come. The hash 0 has the number -1."""

    cdef Entry[::1] entries
    cdef readonly int64_t count

    def __init__(self):
        self.entries = np.zeros(16, ENTRY)

    cdef inline Entry *place_of(self, uint64_t key) noexcept nogil:
        cdef uint64_t mask = self.entries.shape[0] - 1
        cdef uint64_t place = key & mask
        while self.entries[place].key and self.entries[place].key != key:
            place = (place + 1) & mask
        return &self.entries[place]

    cdef grow(self):
        cdef Entry[::1] old = self.entries
        cdef int64_t k
        self.entries = np.zeros(4 * old.shape[0], ENTRY)
        with nogil:
            for k in range(old.shape[0]):
                if old[k].key:
                    self.place_of(old[k].key)[0] = old[k]

    def number(self, const uint64_t[::1] hashes):
        """Returns each hash's number, and the places of those that were new."""
        require(self.count + hashes.shape[0] < 2147483647, "too many terms")
        cdef int32_t[::1] numbers = np.full(hashes.shape[0], -1, np.int32)
        cdef int64_t[::1] new = np.empty(hashes.shape[0], np.int64)
        cdef int64_t known = self.count
        cdef int64_t k = 0
        cdef Entry *entry
        while k < hashes.shape[0]:
            if 2 * self.count >= self.entries.shape[0]:
                self.grow()
            with nogil:
                while k < hashes.shape[0] and 2 * self.count < self.entries.shape[0]:
                    if hashes[k]:
                        entry = self.place_of(hashes[k])
                        if not entry.key:
                            entry[0] = Entry(hashes[k], self.count)
                            new[self.count - known] = k
                            self.count += 1
                        numbers[k] = entry.number
                    k += 1
        return numbers.base, new.base[:self.count - known]

    def find(self, const uint64_t[::1] hashes):
        """Returns each hash's number, or -1."""
        cdef int32_t[::1] numbers = np.empty(hashes.shape[0], np.int32)
        cdef int64_t k
        cdef Entry *entry
        with nogil:
            for k in range(hashes.shape[0]):
                entry = self.place_of(hashes[k])
                numbers[k] = entry.number if entry.key else -1
        return numbers.base


cdef void sort(uint64_t *items, int64_t count) noexcept nogil:
    """Shell's method, which is quick on the few hundred terms of a text."""
    cdef int64_t gap = 1
    cdef int64_t k, place
    cdef uint64_t item
    while 9 * gap < count:
        gap = 3 * gap + 1
    while gap:
        for k in range(gap, count):
            item = items[k]
            place = k
            while place >= gap and items[place - gap] > item:
                items[place] = items[place - gap]
                place -= gap
            items[place] = item
        gap //= 3


cdef lengths_of(const int64_t[::1] starts, const int64_t[::1] stops, int64_t entries):
    """Checks that each text's range lies among so many entries."""
    require(starts.shape[0] == stops.shape[0], "one stop a start")
    lengths = np.subtract(stops, starts)
    require(np.min(starts, initial=0) >= 0 and lengths.min(initial=0) >= 0, "a range is out of order")
    require(np.max(stops, initial=0) <= entries, "a range is too long")
    return lengths


def counted(const int64_t[::1] offsets, const int32_t[::1] numbers):
    """Returns the end of each text among the entries, and each entry's term and count, by ascending term."""
    lengths = lengths_of(offsets[:offsets.shape[0] - 1], offsets[1:], numbers.shape[0])
    cdef uint64_t[::1] own = np.empty(lengths.max(initial=0) + 1, np.uint64)
    cdef int64_t[::1] ends = np.empty(offsets.shape[0] - 1, np.int64)
    cdef uint32_t[::1] terms = np.empty(numbers.shape[0], np.uint32)
    cdef uint32_t[::1] counts = np.empty(numbers.shape[0], np.uint32)
    cdef int64_t text, k, length
    cdef int64_t filled = 0
    with nogil:
        for text in range(ends.shape[0]):
            length = 0
            for k in range(offsets[text], offsets[text + 1]):
                own[length] = numbers[k]
                length += numbers[k] >= 0
            sort(&own[0], length)
            for k in range(length):
                if k and own[k] == own[k - 1]:
                    counts[filled - 1] += 1
                else:
                    terms[filled] = own[k]
                    counts[filled] = 1
                    filled += 1
            ends[text] = filled
    return ends.base, terms.base[:filled], counts.base[:filled]


def rows_with(const int64_t[::1] starts, const int64_t[::1] stops, const uint32_t[::1] terms, int64_t count):
    """Returns for each of the first `count` terms the number of these texts that have it."""
    lengths_of(starts, stops, terms.shape[0])
    cdef double[::1] rows = np.zeros(count)
    cdef int64_t i, k
    with nogil:
        for i in range(starts.shape[0]):
            for k in range(starts[i], stops[i]):
                if terms[k] < count:
                    rows[terms[k]] += 1
    return rows.base


def weighted(const int64_t[::1] starts, const int64_t[::1] stops, const uint32_t[::1] terms,
             const uint32_t[::1] counts, const int32_t[::1] feature_of, const double[::1] idf):
    """Returns the ends, features and values of a row for each of these texts.

    A value is (1 + ln count) * idf, and then the row gets the length 1. A term of feature -1 is dropped.
    """
    cdef int64_t rows = starts.shape[0]
    require(terms.shape[0] == counts.shape[0], "one count a term")
    lengths = lengths_of(starts, stops, terms.shape[0])
    cdef uint64_t[::1] own = np.empty(lengths.max(initial=0) + 1, np.uint64)
    cdef int64_t[::1] ends = np.empty(rows, np.int64)
    cdef uint32_t[::1] features = np.empty(lengths.sum(), np.uint32)
    cdef double[::1] values = np.empty(features.shape[0])
    cdef const double[::1] dampened = 1 + np.log(np.maximum(np.arange(LOGGED_COUNTS), 1))
    cdef int64_t i, k, length, feature
    cdef int64_t filled = 0
    cdef uint32_t count
    cdef bint ascends
    cdef double squares
    with nogil:
        for i in range(rows):
            length = 0
            ascends = True
            for k in range(starts[i], stops[i]):
                feature = feature_of[terms[k]] if terms[k] < feature_of.shape[0] else -1
                if 0 <= feature < idf.shape[0]:
                    own[length] = <uint64_t>feature << 32 | counts[k]
                    ascends &= length == 0 or own[length - 1] < own[length]
                    length += 1
            if not ascends:
                sort(&own[0], length)
            squares = 0
            for k in range(length):
                count = <uint32_t>own[k]
                features[filled + k] = own[k] >> 32
                values[filled + k] = dampened[count] if count < LOGGED_COUNTS else 1 + log(count)
                values[filled + k] *= idf[own[k] >> 32]
                squares += values[filled + k] * values[filled + k]
            squares = sqrt(squares)
            for k in range(length):
                values[filled + k] /= squares
            filled += length
            ends[i] = filled
    return ends.base, features.base[:filled], values.base[:filled]
