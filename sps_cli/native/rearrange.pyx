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


cdef extern from *:
    int leading_zeros "__builtin_clz"(uint32_t number) noexcept nogil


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

    cdef Matrix matrix(self, offsets):
        count = offsets[len(offsets) - 1]
        values = None if self.values is None else self.values[:count]
        starts = offsets[:len(offsets) - 1]
        return Matrix(starts, offsets[1:], self.indices[:count], values, self.table, self.columns)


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
    return entries.matrix(offsets)


def renumbered(Matrix matrix, const int32_t[::1] new_column, int64_t columns):
    """Column j becomes new_column[j], or is left out where that is -1. A row's entries keep their order."""
    require(new_column.shape[0] == matrix.columns, "one new column for each old one")
    require(np.max(new_column, initial=-1) < columns, "column out of range")
    offsets = np.zeros(matrix.rows + 1, np.int64)
    cdef int64_t[::1] ends = offsets[1:]
    cdef Entries entries = Entries(matrix, matrix.nonzeros, columns)  # pages that stay unused take no memory
    cdef Rows rows = matrix.raw
    cdef int64_t i, k, j, start, count = 0
    with nogil:
        for i in range(matrix.rows):
            start = rows.starts[i]
            for k in range(rows.ends[i] - start):
                j = new_column[column_at(&rows, start, k)]
                entries.put(count, j, &rows, start + k)
                count += j >= 0
            ends[i] = count
    return entries.matrix(offsets)


def selected(Matrix matrix, kept):
    """Only these columns, in this order."""
    new_column = np.full(matrix.columns, -1, np.int32)
    new_column[kept] = np.arange(len(kept))
    return renumbered(matrix, new_column, len(kept))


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


def by_frequency(Matrix matrix):
    """The columns from the most frequent down, in classes by the power of two of their count.

    In a class they stand in the order of their first rows, so that a row's rare columns are neighbours.
    """
    cdef uint8_t[::1] kinds = np.zeros(matrix.columns, np.uint8)
    cdef int32_t[::1] counts = np.zeros(matrix.columns, np.int32)
    cdef int32_t[::1] seen = np.empty(matrix.columns + 1, np.int32)
    cdef Rows rows = matrix.raw
    cdef int64_t i, k, j, start, count = 0
    with nogil:
        for i in range(matrix.rows):
            start = rows.starts[i]
            for k in range(rows.ends[i] - start):
                j = column_at(&rows, start, k)
                seen[count] = <int32_t>j
                count += counts[j] == 0
                counts[j] += 1
        for j in range(matrix.columns):
            seen[count] = <int32_t>j
            count += counts[j] == 0
        for k in range(matrix.columns):
            kinds[k] = leading_zeros(2 * <uint32_t>counts[seen[k]] + 1)
    return np.asarray(seen)[np.argsort(kinds, kind="stable")]
