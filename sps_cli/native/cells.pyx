"""A table's text to numbers and words, one block of whole lines at a time.

Quotes work as in Python's `csv` module. Whatever is unusual about a record is left to the caller to judge.
"""

cimport cython
from libc.math cimport fabs, isfinite
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcmp

from sps_cli.native.matrix cimport require
from sps_cli.native.words cimport Text, WordTable, code_of, open_table, slots_of, texts_of

import numpy as np

from sps_cli.native.parser import POWERS

cdef extern from "numbers.h" nogil:
    enum:
        SPS_PADDING, SAW_POINT
    uint64_t *sps_power_mantissa
    int *sps_power_exponent
    bint is_digit "sps_is_digit"(unsigned char c)
    Text scan_marked "sps_scan_marked"(Text p, double *value, int *marks, unsigned char other_mark)

cdef enum:
    TAB = 9
    LF = 10
    CR = 13
    SPACE = 32
    QUOTE = 34
    PLUS = 43
    COMMA = 44
    MINUS = 45
    POINT = 46
    ZERO = 48
    LETTER = 64  # a bit that letters have, and digits and signs lack
    SURELY_HELD = 15  # digits, all of which a float keeps

cpdef enum:
    LEFT_OUT = -1  # in place of a column's slot
    MUST_BE_EMPTY = -2

cpdef enum:
    # Which of a slot's numbers are words.
    NO_NUMBERS = 0
    CODES = 1  # those that `may_be_code`
    ALL_NUMBERS = 2

cdef struct OddRecord:
    int64_t line, start, end, row  # the row is -1 if the record gave none

ODD_RECORD = np.dtype([(name, "i8") for name in ("line", "start", "end", "row")])


cdef fill_powers():
    for k, (mantissa, exponent) in enumerate(POWERS):
        sps_power_mantissa[k], sps_power_exponent[k] = mantissa, exponent


fill_powers()


cdef inline bint may_group_thousands(Text p, Text end) noexcept nogil:
    """Whether the number with one mark is written like 1,234."""
    p += p[0] == PLUS or p[0] == MINUS
    if not (5 <= end - p <= 7 and p[0] != ZERO and (end[-4] == POINT or end[-4] == COMMA)):
        return False
    return is_digit(end[-3]) and is_digit(end[-2]) and is_digit(end[-1])


cdef inline bint may_be_code(Text p, Text end) noexcept nogil:
    """Whether a number's value may not tell it from others, as of a long ID or `1e3`."""
    cdef unsigned char bits = 0
    if end - p > SURELY_HELD:
        return True
    while p < end:
        bits |= p[0]
        p += 1
    return bits & LETTER


cdef inline bint is_padded(Text p, Text end) noexcept nogil:
    """Whether a number is digits alone, with a zero before the others."""
    if p[0] != ZERO or end - p < 2:
        return False
    while p < end and is_digit(p[0]):
        p += 1
    return p == end


@cython.final
cdef class SplitBlock:
    """One block, split. A column has a slot among the `values`, a slot among the `texts`, both or neither.

    A value that is no plain number is a word: it is left 0, and `word_cells` and `word_codes` list it. Words
    and texts are numbered together. `marks` has, for each value's slot, the first line with a decimal point,
    a decimal comma, and each of those where it cannot group thousands. `as_words` says which of each slot's
    numbers are words too, and `code_lines` has the first line with any other number that may be a code.
    `padded` marks the slots with a number such as `007`.

    Records that begin before `first_line` give no row. `rest` is where a record begins whose quote is still
    open at the end, or else the block's length.
    """

    cdef const int32_t[::1] value_slot, text_slot
    cdef const uint8_t[::1] header, as_words
    cdef double[:, ::1] value_view
    cdef int32_t[:, ::1] text_view
    cdef int64_t[:, ::1] mark_view
    cdef int64_t[::1] line_view, cell_view, code_line_view
    cdef int32_t[::1] code_view
    cdef uint8_t[::1] padded_view
    cdef WordTable table
    cdef OddRecord[::1] odd_view
    cdef uint8_t ends_cell[256]
    cdef Text text
    cdef Text end
    cdef unsigned char delimiter, other_mark
    cdef bint scans_numbers, odd, filled
    cdef int64_t needed, rows, cell_count, odd_count, record_line
    cdef readonly int64_t lines, rest
    cdef readonly object row_lines, values, texts, marks, code_lines, padded
    cdef readonly object word_cells, word_codes, word_slots, words, odd_records

    def __init__(self, const unsigned char[::1] buffer, int64_t length, unsigned char delimiter,
                 const int32_t[::1] value_slot, int64_t values, const int32_t[::1] text_slot, int64_t texts,
                 const uint8_t[::1] header, int64_t first_line, const uint8_t[::1] as_words=None):
        """A record that starts with the bytes of `header`, unless those are none, is odd."""
        require(0 < length <= buffer.shape[0] - SPS_PADDING, "a block must be padded")
        require(buffer[length - 1] in (LF, CR), "a block must end with a line break")
        require(value_slot.shape[0] == text_slot.shape[0] > 0, "one slot of each kind a column")
        require(np.max(value_slot) < values and np.max(text_slot) < texts, "slot out of range")
        self.value_slot, self.text_slot = value_slot, text_slot
        self.as_words = np.zeros(values, np.uint8) if as_words is None else as_words
        require(self.as_words.shape[0] == values, "one rule a slot")
        self.code_line_view = np.zeros(values, np.int64)
        self.padded_view = np.zeros(values, np.uint8)
        self.header, self.delimiter = header, delimiter
        self.text, self.end = &buffer[0], &buffer[0] + length
        self.ends_cell[delimiter] = self.ends_cell[LF] = self.ends_cell[CR] = 1
        self.other_mark = POINT if delimiter == COMMA else COMMA
        self.scans_numbers = delimiter not in b"0123456789+-.eE"
        self.needed = 1 + np.max(np.flatnonzero(np.maximum(value_slot, text_slot) >= 0), initial=0)
        cdef int64_t k, breaks = 0
        with nogil:
            for k in range(length):
                breaks += (self.text[k] == LF) | (self.text[k] == CR)
        cdef int64_t room = min(breaks, length // self.needed) + 1, cells = room * (values + texts) + 1
        self.value_view, self.text_view = np.zeros((room, values)), np.zeros((room, texts), np.int32)
        self.mark_view, self.line_view = np.zeros((4, values), np.int64), np.empty(room, np.int64)
        self.cell_view, self.code_view = np.empty(cells, np.int64), np.empty(cells, np.int32)
        cells = min(2 * length, 2 * breaks * (values + texts)) + 1  # records without a row have words too
        self.odd_view = np.empty(breaks, ODD_RECORD)
        memory = open_table(&self.table, cells)
        with nogil:
            self.split(first_line)
        self.row_lines, self.marks = self.line_view.base[:self.rows], self.mark_view.base
        self.values, self.texts = self.value_view.base[:self.rows], self.text_view.base[:self.rows]
        self.word_cells = self.cell_view.base[:self.cell_count]
        self.word_codes = self.code_view.base[:self.cell_count]
        self.code_lines = self.code_line_view.base
        self.padded = self.padded_view.base
        self.word_slots = slots_of(&self.table)
        self.words = texts_of(&self.table)
        self.odd_records = [(line, row, self.text[start:end])
                            for line, start, end, row in self.odd_view.base[:self.odd_count].tolist()]
        # These are sized for the worst case, and several blocks wait in line.
        self.odd_view = None
        del memory

    cdef void split(self, int64_t first_line) noexcept nogil:
        cdef Text p = self.text
        cdef Text start
        cdef int64_t column, cells_before, length = self.header.shape[0]
        cdef bint is_row
        while p < self.end:
            start, column, cells_before, self.record_line = p, 0, self.cell_count, self.lines + 1
            self.odd = 0 < length <= self.end - p and memcmp(p, &self.header[0], length) == 0
            self.filled, is_row = False, self.record_line >= first_line
            while True:
                p = self.cell(p, column if is_row else -1)
                if p == NULL:
                    self.rest, self.lines = start - self.text, self.record_line - 1
                    self.cell_count = cells_before
                    return
                column += 1
                if p[0] != self.delimiter:
                    break
                p += 1
            p += 2 if p[0] == CR and p + 1 < self.end and p[1] == LF else 1
            self.lines += 1
            is_row = is_row and self.filled and column >= self.needed
            if self.odd or not is_row or column < self.value_slot.shape[0]:
                self.odd_view[self.odd_count] = OddRecord(
                    self.record_line, start - self.text, p - self.text, self.rows if is_row else -1
                )
                self.odd_count += 1
            self.line_view[self.rows] = self.record_line
            self.rows += is_row
            self.cell_count = self.cell_count if is_row else cells_before
        self.rest = self.end - self.text

    cdef inline Text cell(self, Text p, int64_t column) noexcept nogil:
        """Returns its end, or NULL in an open quote."""
        cdef bint inside = 0 <= column < self.value_slot.shape[0]
        cdef int32_t slot = self.value_slot[column] if inside else MUST_BE_EMPTY
        cdef int32_t text_slot = self.text_slot[column] if inside else LEFT_OUT
        cdef double value = 0
        cdef int marks = 0
        while p[0] == SPACE:
            p += 1
        cdef Text start = p
        cdef bint quoted = p[0] == QUOTE
        cdef Text number_end = NULL
        if slot >= 0 and self.scans_numbers and self.as_words[slot] != ALL_NUMBERS:
            number_end = scan_marked(p + quoted, &value, &marks, COMMA if quoted else self.other_mark)
        cdef bint is_code = False
        if number_end != NULL and not (marks and fabs(value) < 1e15):
            is_code = may_be_code(p + quoted, number_end)
            if is_code and self.as_words[slot] == CODES:
                number_end = NULL
        if number_end != NULL and (not quoted or number_end[0] == QUOTE) and isfinite(value):
            p = number_end + quoted
            while p[0] == SPACE and self.delimiter != SPACE:
                p += 1
        if p != start and self.ends_cell[p[0]]:
            self.value_view[self.rows, slot], self.filled = value, True
            if is_code and not self.code_line_view[slot]:
                self.code_line_view[slot] = self.record_line
            if not marks and is_padded(start + quoted, number_end):
                self.padded_view[slot] = 1
            if marks and self.mark_view[2 if marks == SAW_POINT else 3, slot] == 0:
                self.note_mark(marks != SAW_POINT, slot, start + quoted, number_end)
        else:
            p = self.word_end(start)
            if p == NULL:
                return NULL
            self.filled |= p - start > 2 * quoted
            self.odd |= slot == MUST_BE_EMPTY and p - start > 2 * quoted
            if slot >= 0:
                self.value_view[self.rows, slot] = 0
                self.cell_view[self.cell_count] = self.rows * self.value_view.shape[1] + slot
                self.code_view[self.cell_count] = code_of(&self.table, start, p, slot)
                self.cell_count += 1
        if text_slot >= 0:
            self.text_view[self.rows, text_slot] = code_of(&self.table, start, p, -1)
        return p

    cdef void note_mark(self, int comma, int32_t slot, Text start, Text end) noexcept nogil:
        if self.mark_view[comma, slot] == 0:
            self.mark_view[comma, slot] = self.record_line
        if not may_group_thousands(start, end):
            self.mark_view[2 + comma, slot] = self.record_line

    cdef Text word_end(self, Text p) noexcept nogil:
        if p[0] == QUOTE:
            p += 1
            while p < self.end and (p[0] != QUOTE or p[1] == QUOTE):
                if p[0] == LF or p[0] == CR and not (p + 1 < self.end and p[1] == LF):
                    self.lines += 1
                    self.odd = True
                p += 1 + (p[0] == QUOTE)
            if p >= self.end:
                return NULL
            p += 1
            while p[0] == SPACE and self.delimiter != SPACE:
                p += 1
            self.odd |= not self.ends_cell[p[0]]
        while not self.ends_cell[p[0]]:
            p += 1
        return p
