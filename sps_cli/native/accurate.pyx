"""Work on rows whose sums cancel, as those of timestamps do.

The rounding of each product and sum is itself a float, and is carried along (Ogita, Rump and Oishi, SIAM J.
Sci. Comput. 26, 2005). A result is then as good as one from twice the digits.
"""

from libc.math cimport fma, rint
from libc.stdint cimport int64_t, uint32_t

from sps_cli.native.matrix cimport Matrix, column_at, require, value_at

import numpy as np


cdef inline double rounding_of_sum(double one, double other, double total) noexcept nogil:
    cdef double of_other = total - one
    return (one - (total - of_other)) + (other - of_other)


def accurate_products(Matrix matrix, const double[::1] x, double offset):
    """Returns each row's product with x, plus the offset."""
    require(x.shape[0] >= matrix.columns, "x is too short")
    result = np.empty(matrix.rows)
    cdef double[::1] out = result
    cdef int64_t i, k, start
    cdef double value, weight, product, before, total, lost
    with nogil:
        for i in range(matrix.rows):
            start = matrix.raw.starts[i]
            total = offset
            lost = 0
            for k in range(matrix.raw.ends[i] - start):
                weight = x[column_at(&matrix.raw, start, k)]
                if weight == 0:
                    continue
                value = value_at(&matrix.raw, start, k)
                product = value * weight
                before = total
                total = before + product
                lost += fma(value, weight, -product) + rounding_of_sum(before, product, total)
            out[i] = total + lost
    return result


def accurate_sums(Matrix matrix, const double[::1] factors):
    """Returns the sum of the rows, each times its factor, followed by the sum of the factors."""
    require(factors.shape[0] == matrix.rows, "one factor a row")
    result = np.zeros((2, matrix.columns + 1))
    cdef double[::1] totals = result[0], lost = result[1]
    cdef int64_t i, j, k, start
    cdef double value, product, before
    with nogil:
        for i in range(matrix.rows):
            if factors[i] == 0:
                continue
            start = matrix.raw.starts[i]
            for k in range(matrix.raw.ends[i] - start):
                j = column_at(&matrix.raw, start, k)
                value = value_at(&matrix.raw, start, k)
                product = value * factors[i]
                before = totals[j]
                totals[j] = before + product
                lost[j] += fma(value, factors[i], -product) + rounding_of_sum(before, product, totals[j])
            totals[matrix.columns] += factors[i]
    return result[0] + result[1]


def fractional_squares(Matrix matrix, const double[::1] centres):
    """Returns each column's sum of squares over the entries that are not whole numbers.

    The entries are taken as they were before `centres` were subtracted.
    """
    require(centres.shape[0] >= matrix.columns, "one centre a column")
    result = np.zeros(matrix.columns)
    cdef double[::1] sums = result
    cdef int64_t i, j, k, start
    cdef double value
    with nogil:
        for i in range(matrix.rows):
            start = matrix.raw.starts[i]
            for k in range(matrix.raw.ends[i] - start):
                j = column_at(&matrix.raw, start, k)
                value = value_at(&matrix.raw, start, k) + centres[j]
                if value != rint(value):
                    sums[j] += value * value
    return result


def centred(Matrix matrix, const double[::1] centres):
    """Returns a copy with each column's centre subtracted, and whether that needed no rounding.

    A row gets an entry in each column whose centre is not 0.
    """
    require(centres.shape[0] == matrix.columns, "one centre a column")
    cdef const int64_t[::1] moved = np.flatnonzero(centres)
    cdef bint is_dense = matrix.indices is None
    cdef int64_t[::1] last_row = np.full(matrix.columns, -1, np.int64)
    cdef int64_t i, j, k, start, place = 0, room = matrix.nonzeros
    if not is_dense:
        room += matrix.rows * moved.shape[0]
    offsets = np.zeros(matrix.rows + 1, np.int64)
    values = np.empty(room)
    indices = np.empty(0 if is_dense else room, np.uint32)
    cdef int64_t[::1] ends = offsets[1:]
    cdef double[::1] new_values = values
    cdef uint32_t[::1] new_indices = indices
    cdef double value
    cdef bint is_exact = True
    with nogil:
        for i in range(matrix.rows):
            start = matrix.raw.starts[i]
            for k in range(matrix.raw.ends[i] - start):
                j = column_at(&matrix.raw, start, k)
                value = value_at(&matrix.raw, start, k)
                new_values[place] = value - centres[j]
                if rounding_of_sum(value, -centres[j], new_values[place]) != 0:
                    is_exact = False
                if not is_dense:
                    new_indices[place] = j
                last_row[j] = i
                place += 1
            for k in range(moved.shape[0]):
                if last_row[moved[k]] != i:
                    new_values[place] = -centres[moved[k]]
                    new_indices[place] = moved[k]
                    place += 1
            ends[i] = place
    columns = None if is_dense else indices[:place].astype(matrix.indices.dtype, copy=False)
    return Matrix(offsets[:matrix.rows], offsets[1:], columns, values[:place], None, matrix.columns), is_exact
