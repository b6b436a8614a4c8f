"""The rows of an ARFF file to numbers and words, one block of whole lines at a time.

A line is split as Weka splits it: blanks and commas both part the values. Where that does not give a row, it
is split at commas and tabs alone, since other programs write values with blanks in them and no quotes.
"""

cimport cython
from libc.math cimport isfinite
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

from sps_cli.native.matrix cimport require
from sps_cli.native.words cimport Text, WordTable, code_of, open_table, slots_of, texts_of

import numpy as np

from sps_cli.native.parser import POWERS

cdef extern from "numbers.h" nogil:
    enum:
        SPS_PADDING
    uint64_t *sps_power_mantissa
    int *sps_power_exponent
    Text scan_index "sps_scan_index"(Text p, uint64_t *index)
    Text scan_marked "sps_scan_marked"(Text p, double *value, int *marks, unsigned char other_mark)

cdef enum:
    TAB = 9
    LF = 10
    CR = 13
    SPACE = 32
    QUOTE = 34
    PERCENT = 37
    APOSTROPHE = 39
    COMMA = 44
    POINT = 46
    BACKSLASH = 92
    OPENING = 123
    CLOSING = 125

cpdef enum:
    NO_FAULT = 0
    WRONG_COUNT = 1  # of a dense row's values, which `fault_number` gives
    OPEN_QUOTE = 2
    ROW_WEIGHT = 3
    NO_INDEX = 4
    INDEX_TOO_LARGE = 5
    INDEX_TWICE = 6  # `fault_number` gives it
    NO_VALUE = 7  # after the index that `fault_number` gives
    OPEN_BRACE = 8
    TEXT_AFTER_ROW = 9

cdef struct Attribute:
    int32_t value_slot, text_slot  # -1 for none
    int32_t is_word  # whether its values are words, whatever they spell
    int32_t fills  # whether a sparse row that leaves it out gets the word OMITTED, and not the value 0

cdef struct Value:
    Text start
    Text end
    int64_t attribute

ATTRIBUTE = np.dtype([(name, "i4") for name in ("value_slot", "text_slot", "is_word", "fills")])
OMITTED = b"{"  # no value can be a brace
cdef Text OMITTED_TEXT = b"{"


cdef fill_powers():
    for k, (mantissa, exponent) in enumerate(POWERS):
        sps_power_mantissa[k], sps_power_exponent[k] = mantissa, exponent


fill_powers()


cdef inline bint ends_line(unsigned char c) noexcept nogil:
    return c == LF or c == CR


cdef inline bint ends_row(unsigned char c) noexcept nogil:
    return c == LF or c == CR or c == PERCENT


cdef inline bint is_quote(unsigned char c) noexcept nogil:
    return c == QUOTE or c == APOSTROPHE


cdef inline Text after_separators(Text p) noexcept nogil:
    while p[0] == COMMA or p[0] <= SPACE and not ends_line(p[0]):
        p += 1
    return p


cdef inline Text after_spaces(Text p) noexcept nogil:
    while p[0] == SPACE:
        p += 1
    return p


cdef inline Text quoted_end(Text p) noexcept nogil:
    """Returns the place after the closing quote, or NULL if the line has none."""
    cdef unsigned char quote = p[0]
    p += 1
    while p[0] != quote:
        if p[0] == BACKSLASH:
            p += 1
        if ends_line(p[0]):
            return NULL
        p += 1
    return p + 1


cdef inline Text bare_end(Text p) noexcept nogil:
    while p[0] > SPACE and p[0] != COMMA and p[0] != PERCENT and p[0] != OPENING and p[0] != CLOSING:
        p += 1
    return p


cdef inline Text phrase_end(Text p, unsigned char stop) noexcept nogil:
    """Returns the end of an unquoted value that may have blanks in it. `stop` ends it, as a comma does."""
    cdef Text end = p
    while p[0] != COMMA and p[0] != stop and not ends_row(p[0]):
        if p[0] != SPACE:
            end = p + 1
        p += 1
    return end


@cython.final
cdef class SplitRows:
    """One block, split. Each row has a value and its slot for every cell that is a word, or a number but 0.

    `word_cells` and `word_codes` list the values that are words. Words and texts are numbered together, and
    text slot k is the words' slot -1 - k. Splitting ends at the first line that has a `fault`.
    """

    cdef const Attribute[::1] attributes
    cdef const int64_t[::1] filling  # the attributes that need a word or a text where they are left out
    cdef double[::1] value_view
    cdef int32_t[::1] slot_view, code_view
    cdef int32_t[:, ::1] text_view
    cdef int64_t[::1] end_view, line_view, cell_view
    cdef int64_t[::1] last_attempt  # by attribute, the last attempt at a sparse row that named it
    cdef Value *row
    cdef WordTable table
    cdef int64_t attempts, rows, entries, cell_count, row_length
    cdef readonly int64_t lines, fault, fault_number
    cdef readonly object row_lines, ends, slots, values, texts, word_cells, word_codes, word_slots, words

    def __init__(self, const uint8_t[::1] buffer, int64_t start, int64_t end, const Attribute[::1] attributes,
                 int64_t texts):
        require(0 <= start < end <= buffer.shape[0] - SPS_PADDING, "a block must be padded")
        require(ends_line(buffer[end - 1]), "a block must end with a line break")
        fields = attributes.base
        require(len(fields) and np.max(fields["text_slot"]) < texts, "slot out of range")
        self.attributes = attributes
        self.filling = np.flatnonzero((fields["fills"] != 0) | (fields["text_slot"] >= 0))
        cdef int64_t k
        cdef int64_t breaks = 0
        cdef int64_t braces = 0
        cdef int64_t stops = 0
        cdef uint8_t c
        with nogil:
            for k in range(start, end):
                c = buffer[k]
                breaks += (c == LF) | (c == CR)
                braces += c == OPENING
                stops += (c <= COMMA) | (c == CLOSING)
        # A stop ends each value that is written, and a line has at most one value for each attribute.
        cdef int64_t written = min(stops, breaks * len(fields))
        cdef int64_t cells = written + min(braces, breaks) * len(self.filling) + 1
        self.value_view = np.empty(cells)
        self.slot_view = np.empty(cells, np.int32)
        self.cell_view = np.empty(cells, np.int64)
        self.code_view = np.empty(cells, np.int32)
        self.text_view = np.empty((breaks, texts), np.int32)
        self.end_view = np.empty(breaks, np.int64)
        self.line_view = np.empty(breaks, np.int64)
        self.last_attempt = np.zeros(len(fields), np.int64)
        cdef int64_t[::1] row = np.empty(len(fields) * sizeof(Value) // 8 + 1, np.int64)
        self.row = <Value *>&row[0]
        memory = open_table(&self.table, 2 * (written + len(self.filling)))
        with nogil:
            self.split(&buffer[start], &buffer[0] + end)
        self.row_lines = self.line_view.base[:self.rows]
        self.ends = self.end_view.base[:self.rows]
        self.texts = self.text_view.base[:self.rows]
        self.values = self.value_view.base[:self.entries]
        self.slots = self.slot_view.base[:self.entries]
        self.word_cells = self.cell_view.base[:self.cell_count]
        self.word_codes = self.code_view.base[:self.cell_count]
        self.words = texts_of(&self.table)
        self.word_slots = slots_of(&self.table)
        del memory

    cdef void split(self, Text p, Text end) noexcept nogil:
        while p < end:
            self.lines += 1
            while p[0] <= SPACE and not ends_line(p[0]):
                p += 1
            if not ends_row(after_separators(p)[0]):
                p = self.split_row(p)
                if self.fault:
                    return
            while not ends_line(p[0]):
                p += 1
            p += 2 if p[0] == CR and p + 1 < end and p[1] == LF else 1

    cdef Text split_row(self, Text start) noexcept nogil:
        """Adds the row, and returns a place in its line. Of two faults, it keeps that of Weka's way."""
        cdef bint is_sparse = start[0] == OPENING
        cdef Text end = self.find_sparse(start + 1, False) if is_sparse else self.find_dense(start)
        cdef int64_t fault = self.fault
        cdef int64_t number = self.fault_number
        if fault == ROW_WEIGHT:
            return NULL
        if fault:
            self.fault = NO_FAULT
            end = self.find_sparse(start + 1, True) if is_sparse else self.find_between_commas(start)
            if self.fault:
                return self.fail(fault, number)
        cdef int64_t k
        for k in range(self.row_length):
            self.add(&self.row[k])
        if is_sparse:
            self.add_omitted()
        self.end_view[self.rows] = self.entries
        self.line_view[self.rows] = self.lines
        self.rows += 1
        return end

    cdef inline Text fail(self, int64_t fault, int64_t number) noexcept nogil:
        self.fault = fault
        self.fault_number = number
        return NULL

    cdef inline void found(self, Text start, Text end, int64_t attribute) noexcept nogil:
        if self.row_length < self.attributes.shape[0]:
            self.row[self.row_length] = Value(start, end, attribute)
        self.row_length += 1

    cdef inline Text dense_end(self, Text p) noexcept nogil:
        return p if self.row_length == self.attributes.shape[0] else self.fail(WRONG_COUNT, self.row_length)

    cdef Text find_dense(self, Text p) noexcept nogil:
        cdef Text end
        self.row_length = 0
        p = after_separators(p)
        while not ends_row(p[0]):
            if p[0] == OPENING and self.row_length == self.attributes.shape[0]:
                return self.fail(ROW_WEIGHT, 0)
            end = quoted_end(p) if is_quote(p[0]) else bare_end(p)
            if end == NULL:
                return self.fail(OPEN_QUOTE, 0)
            if end == p:  # a brace
                return self.fail(TEXT_AFTER_ROW, 0)
            self.found(p, end, self.row_length)
            p = after_separators(end)
        return self.dense_end(p)

    cdef Text find_between_commas(self, Text p) noexcept nogil:
        cdef Text end
        self.row_length = 0
        while True:
            p = after_spaces(p)
            end = quoted_end(p) if is_quote(p[0]) else phrase_end(p, TAB)
            if end == NULL or p[0] == OPENING:
                return self.fail(OPEN_QUOTE, 0)
            self.found(p, end, self.row_length)
            p = after_spaces(end)
            if ends_row(p[0]):
                return self.dense_end(p)
            if p[0] != COMMA and p[0] != TAB:
                return self.fail(TEXT_AFTER_ROW, 0)
            p += 1

    cdef Text find_sparse(self, Text p, bint up_to_commas) noexcept nogil:
        cdef uint64_t index = 0
        cdef Text end
        self.row_length = 0
        self.attempts += 1
        p = after_separators(p)
        while p[0] != CLOSING:
            if ends_row(p[0]):
                return self.fail(OPEN_BRACE, 0)
            end = scan_index(p, &index)
            if end == p or end != NULL and end != bare_end(end) and not is_quote(end[0]):
                return self.fail(NO_INDEX, 0)
            if end == NULL or index >= <uint64_t>self.attributes.shape[0]:
                return self.fail(INDEX_TOO_LARGE, 0)
            if self.last_attempt[index] == self.attempts:
                return self.fail(INDEX_TWICE, index)
            self.last_attempt[index] = self.attempts
            p = after_spaces(end) if up_to_commas else after_separators(end)
            if is_quote(p[0]):
                end = quoted_end(p)
            else:
                end = phrase_end(p, CLOSING) if up_to_commas else bare_end(p)
            if end == NULL:
                return self.fail(OPEN_QUOTE, 0)
            if end == p or p[0] == OPENING:
                return self.fail(NO_VALUE, index)
            self.found(p, end, index)
            p = after_separators(end)
        p = after_separators(p + 1)
        if not ends_row(p[0]):
            return self.fail(ROW_WEIGHT if p[0] == OPENING else TEXT_AFTER_ROW, 0)
        return p

    cdef inline void add(self, const Value *value) noexcept nogil:
        cdef const Attribute *attribute = &self.attributes[value.attribute]
        cdef double number = 0
        cdef int marks = 0
        if attribute.text_slot >= 0:
            self.add_text(attribute.text_slot, value.start, value.end)
        if attribute.value_slot < 0:
            return
        cdef Text number_end = NULL if attribute.is_word else scan_marked(value.start, &number, &marks, POINT)
        if number_end != value.end or not isfinite(number):
            self.add_word(attribute.value_slot, value.start, value.end)
        elif number != 0:
            self.value_view[self.entries] = number
            self.slot_view[self.entries] = attribute.value_slot
            self.entries += 1

    cdef inline void add_word(self, int32_t slot, Text start, Text end) noexcept nogil:
        self.cell_view[self.cell_count] = self.entries
        self.code_view[self.cell_count] = code_of(&self.table, start, end, slot)
        self.cell_count += 1
        self.value_view[self.entries] = 0
        self.slot_view[self.entries] = slot
        self.entries += 1

    cdef inline void add_text(self, int32_t slot, Text start, Text end) noexcept nogil:
        self.text_view[self.rows, slot] = code_of(&self.table, start, end, -1 - slot)

    cdef void add_omitted(self) noexcept nogil:
        cdef const Attribute *attribute
        cdef int64_t k
        for k in range(self.filling.shape[0]):
            if self.last_attempt[self.filling[k]] == self.attempts:
                continue
            attribute = &self.attributes[self.filling[k]]
            if attribute.text_slot >= 0:
                self.add_text(attribute.text_slot, OMITTED_TEXT, OMITTED_TEXT + 1)
            if attribute.fills and attribute.value_slot >= 0:
                self.add_word(attribute.value_slot, OMITTED_TEXT, OMITTED_TEXT + 1)
