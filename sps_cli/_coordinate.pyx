"""Dual coordinate ascent with shrinking, for piecewise linear or quadratic losses."""

from libc.math cimport fabs
from libc.stdint cimport int64_t, uint64_t

from sps_cli._kernels cimport Terms
from sps_cli._losses cimport Loss, clip, dual_value, highest, larger, loss_value, lowest, shrink
from sps_cli._matrix cimport Rows, column_at, prefetch, require, value_at
from sps_cli._random cimport next_below

import numpy as np

cdef enum:
    ROW_COST = 16  # what visiting a row out of order costs, counted in nonzeros


cdef inline double slack(const Loss *loss, double y, double u, double residual) noexcept nogil:
    """How far the residual may move before u wants to leave its bound: positive only for a row at rest."""
    cdef double pull = residual - loss.quadratic * u
    cdef double up = pull - (loss.epsilon if u >= 0 else -loss.epsilon)
    cdef double down = -pull - (loss.epsilon if u <= 0 else -loss.epsilon)
    if u >= highest(loss, y):
        return -down
    if u <= lowest(loss, y):
        return -up
    return -larger(up, down)


cdef void add_scaled(const Rows *rows, int64_t i, double factor, const double *scale, double *x) noexcept nogil:
    cdef int64_t start = rows.starts[i], k, j
    for k in range(rows.ends[i] - start):
        j = column_at(rows, start, k)
        x[j] += factor * (value_at(rows, start, k) * scale[j]) * scale[j]


def restless_rows(Terms terms, const double[::1] multipliers, const double[::1] scores, double margin):
    """The rows whose multiplier is free, wrong, or within `margin` of wanting to move."""
    require(multipliers.shape[0] == scores.shape[0] == terms.matrix.rows, "wrong length")
    result = np.empty(scores.shape[0], np.int64)
    cdef int64_t[::1] rows = result
    cdef int64_t i, count = 0
    cdef double y
    with nogil:
        for i in range(scores.shape[0]):
            y = terms.targets[i]
            rows[count] = i
            count += (slack(&terms.loss, y, multipliers[i], y - scores[i]) <= margin) & (terms.weights[i] > 0)
    return result[:count]


cdef class Ascent:
    """Keeps x = gain * scale^2 * sum(weights[i] * multipliers[i] * row i), in the data's own units.

    The last entry of x is the offset of the scores, from a constant column of the given size.
    """

    cdef Terms terms
    cdef double[::1] x, multipliers
    cdef const double[::1] squares, scale
    cdef double gain, constant
    cdef uint64_t seed
    cdef readonly double margin  # a row with more slack than this is set aside
    cdef readonly int64_t products, work

    def __init__(self, Terms terms, double[::1] x, double[::1] multipliers, const double[::1] squares,
                 const double[::1] scale, double gain, double constant, uint64_t seed):
        require(multipliers.shape[0] == squares.shape[0] == terms.matrix.rows, "wrong length")
        require(x.shape[0] == terms.matrix.columns + 1, "x has the wrong length")
        require(scale is None or scale.shape[0] >= terms.matrix.columns, "scale is too short")
        self.terms, self.x, self.multipliers, self.squares, self.scale = terms, x, multipliers, squares, scale
        self.gain, self.constant, self.seed, self.margin = gain, constant, seed, np.inf

    def run(self, int64_t[::1] active, double goal, int64_t budget, double relaxation):
        """Visits `active` in random order until the rows' gaps sum to `goal`, or `budget` work is done.

        Returns how many rows are still active, now the leading ones, and the sum of the last visit's gaps.
        """
        cdef int64_t count = active.shape[0], stop = self.work + budget
        cdef double gap = 0
        cdef const double *scale = NULL
        if self.scale is not None:
            scale = &self.scale[0]
        with nogil:
            while count:
                gap = self.visit(&active[0], &count, scale, relaxation)
                if gap <= goal or self.work >= stop:
                    break
        return count, gap

    cdef double visit(self, int64_t *active, int64_t *count, const double *scale,
                      double relaxation) noexcept nogil:
        cdef const Rows *rows = &self.terms.matrix.raw
        cdef Loss loss = self.terms.loss
        cdef double *x = &self.x[0]
        cdef double *offset = x + self.terms.matrix.columns
        cdef int64_t n, m, i, total = count[0], kept = 0, work = 0
        cdef double y, u, score, room, stiffness, wanted, change, gap = 0, worst = 0
        for n in range(total - 1):
            m = n + next_below(&self.seed, total - n)
            active[n], active[m] = active[m], active[n]
        for n in range(total):
            if n + 2 < total:
                prefetch(rows, active[n + 2])
            i = active[n]
            y, u = self.terms.targets[i], self.multipliers[i]
            score = rows.dot(rows, i, x) + offset[0]
            work += rows.ends[i] - rows.starts[i] + ROW_COST
            room = slack(&loss, y, u, y - score)
            active[kept] = i
            kept += room <= self.margin
            if room >= 0:
                continue
            worst = larger(worst, -room)
            gap += self.terms.weights[i] * (loss_value(&loss, y, score) - dual_value(&loss, y, u) + u * score)
            stiffness = self.gain * self.terms.weights[i] * (self.squares[i] + self.constant * self.constant)
            stiffness = larger(stiffness, 1e-300) / relaxation
            wanted = clip(&loss, y, shrink(stiffness * u + y - score, loss.epsilon) / (stiffness + loss.quadratic))
            self.multipliers[i] = wanted
            change = self.gain * self.terms.weights[i] * (wanted - u)
            if scale == NULL:
                rows.axpy(rows, i, change, x)
            else:
                add_scaled(rows, i, change, scale, x)
            offset[0] += change * self.constant * self.constant
            work += rows.ends[i] - rows.starts[i]
        self.products += total
        self.work += work
        self.margin, count[0] = worst, kept
        return fabs(gap)
