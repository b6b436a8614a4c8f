"""The fields of one-hot rows, and the patterns of their values: see solvers/linear_systems/fields.py."""

cimport cython
from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t

from sps_cli.native.matrix cimport WORK_PER_THREAD, Accumulators, Matrix, Parts, Rows, column_at, require

import numpy as np

cdef uint64_t GOLDEN = 0x9E3779B97F4A7C15  # Fibonacci hashing: 2^64 over the golden ratio


def field_edges(Matrix matrix):
    """Cuts the columns into the fewest ranges that hold no two entries of a row. None if a row descends."""
    cdef int32_t[::1] successor = np.full(matrix.columns, matrix.columns, np.int32)  # the least, in any row
    cdef int64_t i, k, j, start, before, limit = 0
    cdef Rows rows = matrix.raw
    with nogil:
        for i in range(matrix.rows):
            start = rows.starts[i]
            for k in range(1, rows.ends[i] - start):
                before, j = column_at(&rows, start, k - 1), column_at(&rows, start, k)
                if j < successor[before]:
                    successor[before] = j
    edges = []
    for j in range(matrix.columns):
        if successor[j] < j:
            return None
        if j == limit:
            edges.append(j)
            limit = matrix.columns
        limit = min(limit, successor[j])
    return np.array([*edges, matrix.columns])


def field_table(Matrix matrix, const int64_t[::1] edges, int threads):
    """For each field and row, its column, or -1."""
    cdef int32_t[::1] field_of = np.repeat(np.arange(edges.shape[0] - 1, dtype=np.int32), np.diff(edges))
    require(field_of.shape[0] == matrix.columns, "the fields must cover the columns")
    cdef int32_t[:, ::1] table = np.empty((edges.shape[0] - 1, matrix.rows), np.int32)
    cdef int64_t i, k, j, start
    cdef Rows rows = matrix.raw
    cdef Parts parts
    cdef int part
    matrix.cut(&parts, 0, matrix.rows, threads, 0)
    for part in prange(parts.count, nogil=True, num_threads=parts.count, schedule="static"):
        for i in range(parts.cuts[part], parts.cuts[part + 1]):
            start = rows.starts[i]
            if rows.ends[i] - start < table.shape[0]:
                for k in range(table.shape[0]):
                    table[k, i] = -1
            for k in range(rows.ends[i] - start):
                j = column_at(&rows, start, k)
                table[field_of[j], i] = j
    return table.base


def paired(const int32_t[::1] codes, int32_t count, const int32_t[::1] values, int64_t most_new):
    """Splits the rows of each code, from 0 to `count`, by their values. None past `most_new` new codes.

    The value that comes first keeps the code. Returns the new codes, and a row of each.
    """
    require(codes.shape[0] == values.shape[0] and most_new >= 0, "wrong length")
    cdef int bits = int(2 * most_new + 2).bit_length()
    cdef int32_t[::1] slots = np.zeros(1 << bits, np.int32)  # a new code is never 0
    cdef int32_t[::1] result = np.empty(codes.shape[0], np.int32)
    cdef int32_t[::1] value_of = np.full(count + most_new + 1, -2, np.int32)
    cdef int32_t[::1] code_of = np.empty(count + most_new + 1, np.int32)
    cdef int64_t[::1] examples = np.full(count + most_new + 1, -1, np.int64)
    cdef int64_t i, total = count, mask = slots.shape[0] - 1
    cdef uint64_t slot
    cdef int32_t code, value, found
    with nogil:
        for i in range(codes.shape[0]):
            code, value = codes[i], values[i]
            if not 0 <= code < count or value < -1:
                with gil:
                    raise ValueError("code out of range")
            if value_of[code] == -2:
                value_of[code], examples[code] = value, i
            found = code
            if value_of[code] != value:
                slot = (((<uint64_t>code << 32) + <uint64_t>(value + 1)) * GOLDEN) >> (64 - bits)
                found = slots[slot]
                while found and (value_of[found] != value or code_of[found] != code):
                    slot = (slot + 1) & mask
                    found = slots[slot]
                if not found:
                    found = slots[slot] = total
                    value_of[found], code_of[found], examples[found] = value, code, i
                    total += 1
                    if total > count + most_new:
                        break
            result[i] = found
    return None if total > count + most_new else (result.base, examples.base[:total])


@cython.final
cdef class PatternRows:
    """B: each row has a 1 for its pattern in each group."""

    cdef const int32_t[:, ::1] codes
    cdef readonly int64_t patterns, nonzeros

    def __init__(self, const int32_t[:, ::1] codes, int64_t patterns):
        require(codes.base.min(initial=0) >= 0 and codes.base.max(initial=0) < patterns, "code out of range")
        self.codes, self.patterns, self.nonzeros = codes, patterns, codes.shape[0] * codes.shape[1]

    def take(self, rows):
        return PatternRows(np.take(self.codes, rows, axis=0), self.patterns)

    def gram_product(self, const double[::1] weights, const double[::1] x, int threads):
        """B' diag(weights) B x."""
        require(weights.shape[0] == self.codes.shape[0] and x.shape[0] == self.patterns, "wrong length")
        cdef int64_t first, count, rows = weights.shape[0], groups = self.codes.shape[1]
        cdef int part, parts = max(1, min(threads, self.nonzeros // (WORK_PER_THREAD + 2 * self.patterns)))
        total = np.zeros(self.patterns)
        cdef Accumulators sums = Accumulators(total, parts)
        for part in prange(parts, nogil=True, num_threads=parts, schedule="static"):
            first = rows * part // parts
            count = rows * (part + 1) // parts - first
            # With the width a constant, the loops over a row unroll.
            if groups == 2:
                gram_part(&self.codes[first, 0], count, 2, &weights[first], &x[0], sums.of(part))
            elif groups == 3:
                gram_part(&self.codes[first, 0], count, 3, &weights[first], &x[0], sums.of(part))
            elif groups == 4:
                gram_part(&self.codes[first, 0], count, 4, &weights[first], &x[0], sums.of(part))
            else:
                gram_part(&self.codes[first, 0], count, groups, &weights[first], &x[0], sums.of(part))
        sums.gather()
        return total


cdef inline void gram_part(const int32_t *codes, int64_t rows, int64_t groups, const double *weights,
                           const double *x, double *total) noexcept nogil:
    cdef int64_t i, k
    cdef double score
    for i in range(rows):
        score = x[codes[0]]
        for k in range(1, groups):
            score += x[codes[k]]
        score *= weights[i]
        for k in range(groups):
            total[codes[k]] += score
        codes += groups


def eliminate_leaves(const int32_t[:, ::1] table, const int64_t[::1] order, const double[::1] weights,
                     const double[::1] ridge, int leaves):
    """Of T' diag(weights) T + diag(ridge) = [[D, C], [C', E]], returns D, C and E - C' C / D.

    Each line of the table is a row of T. It holds a leaf or -1, and then other columns or -1. `order` sorts
    the lines by their leaves. Only the complement's lower triangle is filled.
    """
    require(table.shape[0] == order.shape[0] == weights.shape[0] and leaves <= ridge.shape[0], "wrong length")
    cdef int64_t rest = ridge.shape[0] - leaves, width = table.shape[1], n, k, m, j, leaf, first = 0, last = 0
    cdef double[::1] pivots = np.array(ridge[:leaves]), values = np.empty(table.shape[0] * width + 1)
    cdef double[:, ::1] schur = np.diag(ridge[leaves:])
    cdef int64_t[::1] starts = np.zeros(leaves, np.int64), ends = np.zeros(leaves, np.int64)
    cdef int64_t[::1] entry_of = np.full(rest, -1)
    cdef uint32_t[::1] indices = np.empty(values.shape[0], np.uint32)
    cdef const int32_t *line
    cdef double weight
    with nogil:
        for n in range(order.shape[0]):
            line, weight = &table[order[n], 0], weights[order[n]]
            for k in range(1, width if weight else 0):
                j = line[k] - leaves
                if j < 0:
                    continue
                for m in range(1, k + 1):  # the fields' places ascend
                    if line[m] >= 0:
                        schur[j, line[m] - leaves] += weight
                if entry_of[j] < first:
                    entry_of[j], indices[last], values[last] = last, j, 0
                    last += 1
                values[entry_of[j]] += weight
            leaf = line[0]
            if leaf >= 0:
                pivots[leaf] += weight
            if n + 1 < order.shape[0] and table[order[n + 1], 0] == leaf:
                continue
            if leaf >= 0:
                starts[leaf], ends[leaf] = first, last
                for k in range(first, last):
                    weight = values[k] / pivots[leaf]
                    for m in range(first, k + 1):
                        schur[max(indices[k], indices[m]), min(indices[k], indices[m])] -= weight * values[m]
            first = last
    coupling = Matrix(starts.base, ends.base, indices.base[:last], values.base[:last], None, rest)
    return pivots.base, coupling, schur.base
