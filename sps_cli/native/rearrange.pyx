"""Copies of a matrix in another arrangement. Each keeps the values' own storage, and so every bit."""

cimport cython
from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t

from sps_cli.native.matrix cimport (
    INDEX_16,
    VALUE_CODED,
    VALUE_DOUBLE,
    Matrix,
    Parts,
    Rows,
    column_at,
    require,
)

import numpy as np


@cython.final
cdef class Entries:
    """Room for the entries of a new matrix."""

    cdef object indices, values, table
    cdef int64_t columns
    cdef uint16_t *narrow
    cdef uint32_t *wide
    cdef uint8_t *codes
    cdef double *numbers

    def __init__(self, Matrix like, int64_t count, int64_t columns):
        cdef uint8_t[::1] raw
        self.columns, self.table = columns, like.table
        self.indices = np.empty(count + 1, np.uint16 if columns <= 1 << 16 else np.uint32)
        raw = self.indices.view(np.uint8)
        if columns <= 1 << 16:
            self.narrow = <uint16_t *>&raw[0]
        else:
            self.wide = <uint32_t *>&raw[0]
        if like.values is not None:
            self.values = np.empty(count + 1, like.values.dtype)
            raw = self.values.view(np.uint8)
            self.codes, self.numbers = &raw[0], <double *>&raw[0]

    cdef inline void put(self, int64_t place, int64_t column, const Rows *rows, int64_t entry) noexcept nogil:
        if self.narrow != NULL:
            self.narrow[place] = <uint16_t>column
        else:
            self.wide[place] = <uint32_t>column
        if rows.value_kind == VALUE_CODED:
            self.codes[place] = (<const uint8_t *>rows.values)[entry]
        elif rows.value_kind == VALUE_DOUBLE:
            self.numbers[place] = (<const double *>rows.values)[entry]

    cdef Matrix matrix(self, starts, ends):
        count = ends.max(initial=0)
        values = None if self.values is None else self.values[:count]
        return Matrix(starts, ends, self.indices[:count], values, self.table, self.columns)


def column_counts(Matrix matrix, int threads):
    """One line for each part of the rows."""
    cdef Parts parts
    matrix.cut(&parts, 0, matrix.rows, threads, 2 * matrix.columns)
    result = np.zeros((parts.count, matrix.columns), np.int32)
    cdef int32_t[:, ::1] counts = result
    cdef Rows rows = matrix.raw
    cdef int64_t i, k, start
    cdef int part
    for part in prange(parts.count, nogil=True, num_threads=parts.count, schedule="static"):
        for i in range(parts.cuts[part], parts.cuts[part + 1]):
            start = rows.starts[i]
            for k in range(rows.ends[i] - start):
                counts[part, column_at(&rows, start, k)] += 1
    return result


def transposed(Matrix matrix, counts):
    """`counts` are those of `column_counts`. The result does not depend on their parts."""
    cdef Parts parts
    matrix.cut(&parts, 0, matrix.rows, len(counts), 2 * matrix.columns)
    require(counts.shape == (parts.count, matrix.columns), "one count a part and column")
    offsets = np.zeros(matrix.columns + 1, np.int64)
    np.cumsum(counts.sum(axis=0), out=offsets[1:])
    require(offsets[matrix.columns] == matrix.nonzeros, "these are not the matrix's counts")
    places = np.tile(offsets[:matrix.columns], (parts.count, 1))
    for earlier in range(parts.count - 1):
        places[earlier + 1] = places[earlier] + counts[earlier]
    cdef int64_t[:, ::1] filled = places
    cdef Entries entries = Entries(matrix, matrix.nonzeros, matrix.rows)
    cdef Rows rows = matrix.raw
    cdef int64_t i, k, j, start
    cdef int part
    for part in prange(parts.count, nogil=True, num_threads=parts.count, schedule="static"):
        for i in range(parts.cuts[part], parts.cuts[part + 1]):
            start = rows.starts[i]
            for k in range(rows.ends[i] - start):
                j = column_at(&rows, start, k)
                entries.put(filled[part, j], i, &rows, start + k)
                filled[part, j] += 1
    return entries.matrix(offsets[:matrix.columns], offsets[1:])


cdef void renumber_rows(Entries entries, const Rows *shared, int64_t first, int64_t last, int64_t place,
                        const int32_t *new_column, int64_t *starts, int64_t *ends) noexcept nogil:
    cdef Rows rows = shared[0]
    cdef int64_t i, k, j, start
    for i in range(first, last):
        starts[i] = place
        start = rows.starts[i]
        for k in range(rows.ends[i] - start):
            j = new_column[column_at(&rows, start, k)]
            entries.put(place, j, &rows, start + k)
            place += j >= 0
        ends[i] = place


def renumbered(Matrix matrix, const int32_t[::1] new_column, int64_t columns, int threads):
    """Column j becomes new_column[j], or is left out where that is -1. A row's entries keep their order."""
    require(new_column.shape[0] == matrix.columns, "one new column for each old one")
    require(np.max(new_column, initial=-1) < columns, "column out of range")
    cdef Parts parts
    cdef int part
    matrix.cut(&parts, 0, matrix.rows, threads, 0)
    # Each part gets room for all its entries. Pages that stay unused take no memory.
    cdef int64_t[::1] places = np.zeros(parts.count, np.int64)
    for part in range(1, parts.count):
        own = slice(parts.cuts[part - 1], parts.cuts[part])
        places[part] = places[part - 1] + matrix.ends[own].sum() - matrix.starts[own].sum() + 1
    cdef Entries entries = Entries(matrix, matrix.nonzeros + parts.count, columns)
    offsets = np.zeros((2, matrix.rows + 1), np.int64)
    cdef int64_t[:, ::1] bounds = offsets
    for part in prange(parts.count, nogil=True, num_threads=parts.count, schedule="static"):
        renumber_rows(entries, &matrix.raw, parts.cuts[part], parts.cuts[part + 1], places[part],
                      &new_column[0], &bounds[0, 0], &bounds[1, 0])
    return entries.matrix(offsets[0, :matrix.rows], offsets[1, :matrix.rows])


def selected(Matrix matrix, kept):
    """Only these columns, in this order."""
    new_column = np.full(matrix.columns, -1, np.int32)
    new_column[kept] = np.arange(len(kept))
    return renumbered(matrix, new_column, len(kept), 1)


def permuted(Matrix matrix, const int32_t[::1] new_column):
    """Column j becomes new_column[j]. The values are shared."""
    require(new_column.shape[0] == matrix.columns > np.max(new_column), "one new column for each old one")
    require(matrix.indices is not None, "a dense matrix has no indices to change")
    indices = np.empty_like(matrix.indices)
    cdef uint8_t[::1] raw = indices.view(np.uint8)
    cdef uint16_t *narrow = <uint16_t *>&raw[0]
    cdef uint32_t *wide = <uint32_t *>&raw[0]
    cdef Rows rows = matrix.raw
    cdef int64_t i, k
    with nogil:
        for i in range(matrix.rows):
            for k in range(rows.starts[i], rows.ends[i]):
                if rows.index_kind == INDEX_16:
                    narrow[k] = <uint16_t>new_column[(<const uint16_t *>rows.indices)[k]]
                else:
                    wide[k] = <uint32_t>new_column[(<const uint32_t *>rows.indices)[k]]
    return Matrix(matrix.starts, matrix.ends, indices, matrix.values, matrix.table, matrix.columns)
