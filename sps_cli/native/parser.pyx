"""LIBSVM text to rows, one block of whole lines at a time."""

from libc.math cimport NAN, isfinite
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.stdlib cimport qsort
from libc.string cimport memcmp, memcpy, memset

import numpy as np

from sps_cli.native.compact import encode

ctypedef const unsigned char *Text

cdef extern from "Python.h":
    const char *PyUnicode_AsUTF8AndSize(object text, Py_ssize_t *size) except NULL

cdef extern from "entries.h" nogil:
    ctypedef struct Entry "sps_entry":
        uint64_t index
        double value

    enum:
        SPS_PADDING, SPS_POWER_RANGE, SAW_POINT, SAW_COMMA
    uint64_t *sps_power_mantissa
    int *sps_power_exponent
    bint is_digit "sps_is_digit"(unsigned char c)
    Text scan_index "sps_scan_index"(Text p, uint64_t *index)
    Text scan_number "sps_scan_number"(Text p, double *value, int *marks)
    ctypedef Text (*Scanner "sps_scanner")(Text p, Entry **next, uint64_t least, int *marks) noexcept nogil
    Scanner sps_common_scanner()

cdef Scanner scan_common_entries = sps_common_scanner()
PADDING = SPS_PADDING

cdef enum:
    TAB = 9
    LF = 10
    CR = 13
    SPACE = 32
    HASH = 35
    COMMA = 44
    ZERO = 48
    COLON = 58
    LONGEST_CELL = 1000
    MOST_MISSES = 3  # in a row, before a line is left to the general scanners

cdef enum Fault:
    NO_FAULT, BAD_ENTRY, DUPLICATE_INDEX, MISSING_LABEL, BAD_WEIGHT

FAULTS = (None, "entry", "duplicate", "no label", "weight")

# Where a row's label stands in the text, and what else its line held.
cdef struct Row:
    int64_t end, line, label_start, label_length
    double target, weight

ENTRY = np.dtype([("index", np.uint64), ("value", np.float64)])
ROW = np.dtype([("end", "i8"), ("line", "i8"), ("label_start", "i8"), ("label_length", "i8"),
                ("target", "f8"), ("weight", "f8")])

# The first line of the block with each harmless oddity, or 0.
cdef struct Oddities:
    int64_t unsorted, qid, blank, unlabelled, point, comma, certain_comma

ctypedef fused Index:
    uint16_t
    uint32_t
    uint64_t


cdef fill_powers():
    ten, one = int(10), int(1)
    for q in range(-<int>SPS_POWER_RANGE, <int>SPS_POWER_RANGE + 1):
        power = ten ** <object>abs(q)
        exponent = power.bit_length() - 64 if q >= 0 else -power.bit_length() - 63
        mantissa = (power << 64) >> power.bit_length() if q >= 0 else (one << -exponent) // power
        sps_power_mantissa[q + SPS_POWER_RANGE] = mantissa
        sps_power_exponent[q + SPS_POWER_RANGE] = exponent


fill_powers()
# For other modules, each of which has its own copy of the tables.
POWERS = [(sps_power_mantissa[k], sps_power_exponent[k]) for k in range(2 * <int>SPS_POWER_RANGE + 1)]


cdef inline bint is_blank(unsigned char c) noexcept nogil:
    return c == SPACE or c == TAB


cdef inline bint ends_row(unsigned char c) noexcept nogil:
    return c == LF or c == CR or c == HASH


cdef inline bint ends_token(unsigned char c) noexcept nogil:
    return is_blank(c) or ends_row(c)


cdef inline void note(int64_t *first_line, int64_t line) noexcept nogil:
    if first_line[0] == 0:
        first_line[0] = line


cdef int compare_entries(const void *a, const void *b) noexcept nogil:
    cdef uint64_t left = (<const Entry *>a).index, right = (<const Entry *>b).index
    return (left > right) - (left < right)


cdef inline Text end_of_labels(Text end) noexcept nogil:
    """Takes in the labels after the one that ends here, where blanks stand beside their commas: `3, 7`."""
    cdef Text p = end
    cdef Text last = end - 1
    while True:
        while is_blank(p[0]):
            p += 1
        if ends_row(p[0]) or last[0] != COMMA and p[0] != COMMA:
            return end
        while not ends_token(p[0]) and p[0] != COLON:
            p += 1
        if p[0] == COLON:
            return end
        end = p
        last = p - 1


cdef bint has_certain_comma(Text p, Text end) noexcept nogil:
    """Whether some comma here cannot be a thousands separator, as the one in 1,234 could."""
    cdef int64_t before = 0, after
    while p < end:
        if p[0] == COMMA:
            after = 0
            while is_digit(p[after + 1]):
                after += 1
            if after != 3 or not 1 <= before <= 3 or p[-before] == ZERO or not ends_token(p[4]):
                return True
        before = before + 1 if is_digit(p[0]) else 0
        p += 1
    return False


cdef class Parser:
    """Parses blocks into scratch space of its own: use one for each thread.

    After `parse`, `fault` names what stopped it, if anything, at `fault_line` and byte `fault_offset`.
    """

    cdef bint weighted, labels_optional, comma_labels
    cdef object entry_store, row_store
    cdef Entry *entries
    cdef Row *rows
    cdef Text text
    cdef Fault fault_kind
    cdef uint64_t index_bits
    cdef readonly int64_t row_count, entry_count, lines, fault_offset
    cdef readonly uint64_t duplicate
    cdef readonly uint64_t last_zero  # the largest index of the block that has the value 0
    cdef readonly Oddities oddities

    def __init__(self, bint weighted, bint labels_optional, bint comma_labels):
        self.weighted, self.labels_optional, self.comma_labels = weighted, labels_optional, comma_labels
        self.entry_store, self.row_store = np.empty(0, ENTRY), np.empty(0, ROW)

    @property
    def fault(self):
        return FAULTS[<int>self.fault_kind]

    @property
    def fault_line(self):
        return self.lines + 1

    def parse(self, const unsigned char[::1] buffer, int64_t length):
        """Parses buffer[:length], which must end a line and be followed by PADDING more bytes."""
        if length < 1 or buffer.shape[0] < length + SPS_PADDING or buffer[length - 1] not in (LF, CR):
            raise ValueError("a block must end with a line break and be padded")
        cdef int64_t i, breaks = 0
        cdef uint8_t run
        cdef Text text = &buffer[0]
        cdef int k
        with nogil:
            for i in range(length // 128):
                run = 0  # byte-wide counts vectorise well
                for k in range(128):
                    run += <uint8_t>(text[128 * i + k] <= CR)
                breaks += run
        if len(self.entry_store) <= length // 4:
            self.entry_store = np.empty(length // 3 + 1, ENTRY)
        if len(self.row_store) < breaks + 128:
            self.row_store = np.empty(breaks + breaks // 4 + 128, ROW)
        cdef Entry[::1] entries = self.entry_store
        cdef Row[::1] rows = self.row_store
        self.entries, self.rows, self.text = &entries[0], &rows[0], text
        self.row_count = self.entry_count = self.lines = self.index_bits = self.last_zero = 0
        self.fault_kind = NO_FAULT
        memset(&self.oddities, 0, sizeof(Oddities))
        with nogil:
            self.parse_lines(text, text + length)

    cdef Text fail(self, Fault kind, Text where) noexcept nogil:
        self.fault_kind, self.fault_offset = kind, where - self.text
        return NULL

    cdef void parse_lines(self, Text p, Text end) noexcept nogil:
        while p < end:
            while is_blank(p[0]):
                p += 1
            if not ends_row(p[0]):
                p = self.parse_label(p)
                if p != NULL:
                    p = self.parse_entries(p)
                if p == NULL:
                    return
            elif p[0] != HASH:
                note(&self.oddities.blank, self.lines + 1)
            while p[0] != LF and p[0] != CR:
                p += 1
            p += 2 if p[0] == CR and p + 1 < end and p[1] == LF else 1
            self.lines += 1

    cdef Text parse_label(self, Text start) noexcept nogil:
        cdef Row *row = &self.rows[self.row_count]
        cdef Text p = start
        cdef Text after
        cdef int marks = 0
        while not ends_token(p[0]) and p[0] != COLON:
            p += 1
        if p != start and is_blank(p[0]):
            p = end_of_labels(p)
        row.line, row.label_start, row.label_length = self.lines + 1, start - self.text, p - start
        row.weight, row.end = 1, self.entry_count
        if p == start or p[0] == COLON and not self.weighted:
            if not self.labels_optional:
                return self.fail(MISSING_LABEL, start)
            note(&self.oddities.unlabelled, row.line)
            row.label_length, p = 0, start
        if scan_number(start, &row.target, &marks) != p or marks & SAW_COMMA and not self.comma_labels:
            row.target = NAN
        if p[0] == COLON and p != start:
            marks = 0
            after = scan_number(p + 1, &row.weight, &marks)
            if after == NULL or not ends_token(after[0]) or not isfinite(row.weight) or row.weight < 0:
                return self.fail(BAD_WEIGHT, start)
            self.note_marks(marks, p, after)
            p = after
        self.row_count += 1
        return p

    cdef Text parse_entries(self, Text p) noexcept nogil:
        cdef Entry *first = self.entries + self.entry_count
        cdef Entry *entry = first
        cdef Text start = p
        cdef Text token
        cdef uint64_t index
        cdef double value
        cdef int marks = 0, unsorted = 0, zeros = 0, misses = 0
        while True:
            p += p[0] == SPACE
            if misses < MOST_MISSES and entry > first and ~(entry - 1).index:
                token, p = p, scan_common_entries(p, &entry, (entry - 1).index + 1, &marks)
                misses = misses + 1 if p == token else 0
            if not is_digit(p[0]):
                while is_blank(p[0]):
                    p += 1
                if ends_row(p[0]):
                    break
                if memcmp(p, b"qid:", 4) == 0 and is_digit(p[4]):
                    token, p = p, p + 4
                    while is_digit(p[0]):
                        p += 1
                    if not ends_token(p[0]):
                        return self.fail(BAD_ENTRY, token)
                    note(&self.oddities.qid, self.lines + 1)
                    continue
            token = p
            p = scan_index(token, &index)
            if p == NULL or p == token or p[0] != COLON:
                return self.fail(BAD_ENTRY, token)
            p = scan_number(p + 1, &value, &marks)
            if p == NULL or not ends_token(p[0]) or not isfinite(value):
                return self.fail(BAD_ENTRY, token)
            unsorted |= entry > first and index <= (entry - 1).index
            zeros |= value == 0
            entry.index, entry.value = index, value
            entry += 1
        self.note_marks(marks, start, p)
        if unsorted and not self.sort_row(first, entry - first):
            return self.fail(DUPLICATE_INDEX, start)
        self.entry_count += drop_zeros(first, entry - first, &self.last_zero) if zeros else entry - first
        self.rows[self.row_count - 1].end = self.entry_count
        if self.entries + self.entry_count > first:
            self.index_bits |= self.entries[self.entry_count - 1].index
        return p

    cdef inline void note_marks(self, int marks, Text start, Text end) noexcept nogil:
        if marks & SAW_POINT:
            note(&self.oddities.point, self.lines + 1)
        if marks & SAW_COMMA:
            note(&self.oddities.comma, self.lines + 1)
            if self.oddities.certain_comma == 0 and has_certain_comma(start, end):
                self.oddities.certain_comma = self.lines + 1

    cdef bint sort_row(self, Entry *entries, int64_t count) noexcept nogil:
        cdef int64_t k
        qsort(entries, count, sizeof(Entry), compare_entries)
        for k in range(1, count):
            if entries[k].index == entries[k - 1].index:
                self.duplicate = entries[k].index
                return False
        note(&self.oddities.unsorted, self.lines + 1)
        return True

    def row_field(self, str name):
        """One value a row: its "end" among the entries, its "line", numeric "target" (or NaN) or "weight"."""
        return self.row_store[name][:self.row_count].copy()

    def indices(self):
        """The entries' indices as written, in the narrowest type that holds them."""
        if self.index_bits >> 16 == 0:
            return narrow[uint16_t](self, np.empty(self.entry_count, np.uint16))
        if self.index_bits >> 32 == 0:
            return narrow[uint32_t](self, np.empty(self.entry_count, np.uint32))
        return narrow[uint64_t](self, np.empty(self.entry_count, np.uint64))

    def values(self):
        """The entries' values as (codes, table) where at most 256 differ, else as (values, None)."""
        return encode(self.entry_store["value"][:self.entry_count])

    def label_codes(self, const unsigned char[::1] buffer):
        """A code for each row's label, and for each code its text and its first row."""
        codes, firsts = np.empty(self.row_count, np.int32), np.empty(self.row_count, np.int64)
        cdef int32_t[::1] code_of = codes
        cdef int64_t[::1] first_row = firsts
        cdef uint64_t mask = (<uint64_t>1 << int(2 * self.row_count).bit_length()) - 1, slot
        cdef int32_t[::1] slots = np.zeros(mask + 1, np.int32)
        cdef int64_t i, k, count = 0
        cdef Text text = &buffer[0]
        cdef Row *row
        cdef Row *known
        with nogil:
            for i in range(self.row_count):
                row, slot = &self.rows[i], 0
                for k in range(row.label_length):
                    slot = (slot ^ text[row.label_start + k]) * 0x9E3779B97F4A7C15ULL
                slot = (slot >> 32) & mask
                while slots[slot]:
                    known = &self.rows[first_row[slots[slot] - 1]]
                    if known.label_length == row.label_length and memcmp(
                        text + known.label_start, text + row.label_start, row.label_length
                    ) == 0:
                        break
                    slot = (slot + 1) & mask
                if slots[slot] == 0:
                    first_row[count] = i
                    count += 1
                    slots[slot] = count
                code_of[i] = slots[slot] - 1
        return codes, firsts[:count]

    def label_text(self, const unsigned char[::1] buffer, int64_t row):
        if not 0 <= row < self.row_count:
            raise IndexError(row)
        return (&buffer[self.rows[row].label_start])[:self.rows[row].label_length]


cdef int64_t drop_zeros(Entry *entries, int64_t count, uint64_t *last_zero) noexcept nogil:
    cdef int64_t k, kept = 0
    for k in range(count):
        if entries[k].value == 0 and entries[k].index > last_zero[0]:
            last_zero[0] = entries[k].index
        entries[kept] = entries[k]
        kept += entries[k].value != 0
    return kept


cdef narrow(Parser parser, Index[::1] out):
    cdef int64_t k
    cdef const Entry *entries = parser.entries
    with nogil:
        for k in range(out.shape[0]):
            out[k] = <Index>entries[k].index
    return out.base


def parse_cells(list cells, double[::1] out):
    """Text cells to numbers, NaN where a cell is not one finite number.

    Returns the first cell with a decimal point, with a decimal comma, and with a comma that cannot be a
    thousands separator, each -1 if there is none.
    """
    if out.shape[0] != len(cells):
        raise ValueError("one number a cell")
    cdef unsigned char padded[LONGEST_CELL + 1 + SPS_PADDING]
    cdef Py_ssize_t k, size, point = -1, comma = -1, certain = -1
    cdef const char *text
    cdef Text p
    cdef int marks
    memset(padded, 0, sizeof(padded))
    for k in range(len(cells)):
        text = PyUnicode_AsUTF8AndSize(cells[k], &size)
        while size and is_blank(text[size - 1]):
            size -= 1
        while size and is_blank(text[0]):
            text, size = text + 1, size - 1
        p, marks = NULL, 0
        if size <= LONGEST_CELL:
            memcpy(padded, text, size)
            padded[size] = LF
            p = scan_number(padded, &out[k], &marks)
        if p != &padded[0] + size or not isfinite(out[k]):
            out[k] = NAN
        elif marks & SAW_POINT and point < 0:
            point = k
        elif marks & SAW_COMMA:
            comma = k if comma < 0 else comma
            if certain < 0 and has_certain_comma(padded, p):
                certain = k
    return point, comma, certain
