"""Numbers the different words of a block of text, by hashing. One text in two slots is two words."""

from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcmp

ctypedef const unsigned char *Text

cdef struct Word:
    Text start
    int64_t length, slot

cdef struct WordTable:
    Word *words  # with room for all
    int32_t *codes  # each code + 1 at its hash's place, or 0. Its length is a power of 2
    uint64_t mask  # that length - 1
    int64_t count


cdef inline int32_t code_of(WordTable *table, Text start, Text end, int64_t slot) noexcept nogil:
    cdef uint64_t place = slot + 2
    cdef int64_t k
    cdef int64_t length = end - start
    cdef Word *word
    for k in range(length):
        place = (place ^ start[k]) * 0x9E3779B97F4A7C15ULL
    place = (place * 0x9E3779B97F4A7C15ULL >> 32) & table.mask
    while table.codes[place]:
        word = &table.words[table.codes[place] - 1]
        if word.slot == slot and word.length == length and memcmp(word.start, start, length) == 0:
            return table.codes[place] - 1
        place = (place + 1) & table.mask
    table.words[table.count] = Word(start, length, slot)
    table.count += 1
    table.codes[place] = table.count
    return table.count - 1


cdef inline object open_table(WordTable *table, int64_t most_words):
    """Returns the table's memory, which the caller must keep for as long as it uses the table."""
    import numpy as np

    cdef int64_t[::1] words = np.empty((most_words + 1) * sizeof(Word) // 8 + 1, np.int64)
    cdef int32_t[::1] codes = np.zeros(1 << int(2 * most_words + 2).bit_length(), np.int32)
    table[0] = WordTable(<Word *>&words[0], &codes[0], codes.shape[0] - 1, 0)
    return words.base, codes.base


cdef inline list texts_of(const WordTable *table):
    return [table.words[k].start[:table.words[k].length] for k in range(table.count)]


cdef inline list slots_of(const WordTable *table):
    return [table.words[k].slot for k in range(table.count)]
