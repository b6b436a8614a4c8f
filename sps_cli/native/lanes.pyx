"""Rows and losses for sixteen problems at once, in 32-bit floats. lane_rows.h has the layout."""

cimport cython
from cython.parallel cimport prange
from libc.stdint cimport int64_t, uint8_t

from sps_cli.native.matrix cimport MOST_PARTS, WORK_PER_THREAD, Matrix, Rows, column_at, require, value_at

import math

import numpy as np


cdef extern from "lane_products.h" nogil:
    enum:
        SPS_MULTIPLY, SPS_COMBINE, SPS_COMBINE_SQUARES, SPS_GRAM_PRODUCT

    ctypedef struct Product "sps_lane_product":
        int kind
        RawRows rows
        const float *x
        const float *factors

    void run_pass "sps_lane_pass_here"(const Product *, const int64_t *listed, int64_t count, float *out)
    void add_inner "sps_lane_inner_here"(const float *a, const float *b, int64_t count, double *sums)
    void run_mix "sps_lane_mix_here"(float *a, const float *keep, const float *b, const float *add, int64_t n)


cdef extern from "lane_losses.h" nogil:
    ctypedef struct Move "sps_lane_move":
        const float *along
        const float *steps
        float *factors
        float *curvatures
        uint8_t *counts
        const float *live

    ctypedef struct Dual "sps_lane_dual":
        const float *of_positive
        const float *of_negative
        float *factors
        uint8_t *counts
        const float *live

    void run_advance "sps_lane_advance_here"(const RawTerms *, const Move *, int64_t, int64_t, double *sums)
    void run_judge "sps_lane_judge_here"(const RawTerms *, const Dual *, int64_t, int64_t, double *sums)
    void add_signed "sps_lane_signed_sums_here"(const RawTerms *, int64_t count, double *sums)


LANES = SPS_LANES
CACHE_LINE = 64  # bytes
ENTRY = np.dtype([("column", np.uint32), ("value", np.float32)])
sps_pick_lane_width()


def zero_lanes(*shape):
    """Returns zeros of this shape and then the lanes, where each sixteen fill one cache line."""
    count = LANES * math.prod(shape)
    room = np.zeros(count + LANES, np.float32)
    first = -room.ctypes.data % CACHE_LINE // room.itemsize
    return room[first : first + count].reshape(*shape, LANES)


cdef inline int parts_for(int64_t work, int threads) noexcept:
    return max(1, min(threads, MOST_PARTS, work // WORK_PER_THREAD))


cdef const float[::1] by_lane(values):
    lanes = np.empty(LANES, np.float32)
    lanes[:] = values
    return lanes


def inner(const float[:, ::1] a, const float[:, ::1] b):
    """Returns each lane's a . b, summed in 64-bit floats."""
    require_lanes(a, b.shape[0])
    require_lanes(b, a.shape[0])
    result = np.zeros(LANES)
    cdef double[::1] sums = result
    with nogil:
        add_inner(&a[0, 0], &b[0, 0], a.shape[0], &sums[0])
    return result


def mix(keep, float[:, ::1] a, add, const float[:, ::1] b):
    """Sets a = keep * a + add * b. Each factor is one number, or one for each lane."""
    require_lanes(a, b.shape[0])
    require_lanes(b, a.shape[0])
    cdef const float[::1] of_a = by_lane(keep), of_b = by_lane(add)
    with nogil:
        run_mix(&a[0, 0], &of_a[0], &b[0, 0], &of_b[0], a.shape[0])


@cython.final
cdef class LaneRows:
    """A copy of a matrix with each column times its factor. A further factor is that of a constant column.

    The products take the numbers of the rows that count. Those that sum rows add to `totals`, which has an
    array over the columns for each thread. The whole sum is then that of those arrays.
    """

    def __init__(self, Matrix matrix, const double[::1] factors, int threads):
        cdef int64_t constants = factors.shape[0] - matrix.columns
        require(0 <= constants <= 1, "one factor a column")
        self.rows = matrix.rows
        self.columns = factors.shape[0]
        self.nonzeros = matrix.nonzeros + constants * matrix.rows
        self.starts = np.append(0, np.cumsum(matrix.ends - matrix.starts + constants))
        self.entries = np.empty(self.nonzeros + 1, ENTRY)
        self.raw = RawRows(&self.starts[0], &self.entries[0])
        cdef Rows given = matrix.raw
        cdef Entry *entry
        cdef int64_t i, k, j, start, length
        cdef int _parts = parts_for(self.nonzeros, threads)
        for i in prange(self.rows, nogil=True, num_threads=_parts, schedule="static"):
            entry = &self.entries[self.starts[i]]
            start = given.starts[i]
            length = given.ends[i] - start
            for k in range(length):
                j = column_at(&given, start, k)
                entry[k].column = j
                entry[k].value = value_at(&given, start, k) * factors[j]
            if constants:
                entry[length].column = self.columns - 1
                entry[length].value = factors[self.columns - 1]

    def multiply(self, const int64_t[::1] listed, const float[:, ::1] x, float[:, ::1] out, int threads):
        """Sets out[i] = row i . x."""
        require_lanes(x, self.columns)
        require_lanes(out, self.rows)
        require_rows(listed, self.rows)
        cdef Product product = Product(SPS_MULTIPLY, self.raw, &x[0, 0], NULL)
        cdef int64_t count = listed.shape[0], first
        cdef int part, parts = parts_for(count * self.nonzeros // self.rows, threads)
        for part in prange(parts, nogil=True, num_threads=parts, schedule="static"):
            first = count * part // parts
            run_pass(&product, &listed[0] + first, count * (part + 1) // parts - first, &out[0, 0])

    def combine(self, listed, factors, totals):
        """Adds factors[i] * row i."""
        self.add_rows(SPS_COMBINE, listed, factors, None, totals)

    def combine_squares(self, listed, factors, totals):
        """Adds factors[i] times the squares of row i's entries."""
        self.add_rows(SPS_COMBINE_SQUARES, listed, factors, None, totals)

    def gram_product(self, listed, factors, x, totals):
        """Adds factors[i] * (row i . x) * row i."""
        require_lanes(x, self.columns)
        self.add_rows(SPS_GRAM_PRODUCT, listed, factors, x, totals)

    cdef int add_rows(self, int kind, const int64_t[::1] listed, const float[:, ::1] factors,
                      const float[:, ::1] x, float[:, :, ::1] totals) except -1:
        require_lanes(factors, self.rows)
        require_lanes(totals[0], self.columns)
        require_rows(listed, self.rows)
        cdef Product product = Product(kind, self.raw, NULL, &factors[0, 0])
        if x is not None:
            product.x = &x[0, 0]
        cdef int64_t count = listed.shape[0], first
        cdef int part, parts = totals.shape[0]
        for part in prange(parts, nogil=True, num_threads=parts, schedule="static"):
            first = count * part // parts
            run_pass(&product, &listed[0] + first, count * (part + 1) // parts - first, &totals[part, 0, 0])
        return 0

    def squares(self, const float[::1] metric):
        """Returns each row's squared length, where each column counts by its metric."""
        require(metric.shape[0] == self.columns, "one metric a column")
        result = np.empty(self.rows, np.float32)
        cdef float[::1] out = result
        cdef int64_t i, k
        cdef float total
        cdef const Entry *entries = self.raw.entries
        with nogil:
            for i in range(self.rows):
                total = 0
                for k in range(self.starts[i], self.starts[i + 1]):
                    total += entries[k].value * entries[k].value * metric[entries[k].column]
                out[i] = total
        return result

    def products_of(self, const int64_t[::1] listed, const float[::1] metric):
        """Returns these rows' inner products in the metric, in 64-bit floats."""
        require(metric.shape[0] == self.columns, "one metric a column")
        require_rows(listed, self.rows)
        cdef int64_t m, n, k, count = listed.shape[0]
        result = np.empty((count, count))
        cdef double[:, ::1] out = result
        cdef double[::1] spread = np.zeros(self.columns)
        cdef const Entry *entries = self.raw.entries
        cdef double total
        with nogil:
            for n in range(count):
                for k in range(self.starts[listed[n]], self.starts[listed[n] + 1]):
                    spread[entries[k].column] = <double>entries[k].value * metric[entries[k].column]
                for m in range(n + 1):
                    total = 0
                    for k in range(self.starts[listed[m]], self.starts[listed[m] + 1]):
                        total += entries[k].value * spread[entries[k].column]
                    out[n, m] = total
                    out[m, n] = total
                for k in range(self.starts[listed[n]], self.starts[listed[n] + 1]):
                    spread[entries[k].column] = 0
        return result


cdef int require_rows(const int64_t[::1] listed, int64_t rows) except -1:
    """The rows must ascend, so that the first and the last tell of all."""
    cdef int64_t count = listed.shape[0]
    return require(count == 0 or (listed[0] >= 0 and listed[count - 1] < rows), "row out of range")


@cython.final
cdef class LaneTerms:
    """The rows' targets, costs, multipliers and scores in each lane. All start at 0."""

    def __init__(self, int64_t rows, dict loss):
        self.rows = rows
        self.targets, self.costs, self.multipliers, self.scores = [zero_lanes(rows) for _ in range(4)]
        self.raw.loss = loss
        self.raw.targets = first_of(self.targets)
        self.raw.costs = first_of(self.costs)
        self.raw.multipliers = first_of(self.multipliers)
        self.raw.scores = first_of(self.scores)

    def advance(self, steps, const float[:, ::1] along, live, float[:, ::1] factors, float[:, ::1] curvatures,
                int threads):
        """Moves the scores by steps * along, and sets the multipliers of a loss without kinks.

        `factors` gets the costs times those, and `curvatures` the costs times the second derivatives.
        Returns the rows where a live lane has either, and the loss with its slope and curvature on the line.
        """
        require_lanes(along, self.rows)
        require_lanes(factors, self.rows)
        require_lanes(curvatures, self.rows)
        cdef const float[::1] own_steps = by_lane(steps), is_live = by_lane(live)
        cdef uint8_t[::1] counts = np.empty(self.rows, np.uint8)
        cdef Move move = Move(
            &along[0, 0], &own_steps[0], &factors[0, 0], &curvatures[0, 0], &counts[0], &is_live[0]
        )
        cdef int part, parts = parts_for(SPS_LANES * self.rows, threads)
        cdef double[:, :, ::1] sums = np.zeros((parts, 3, LANES))
        for part in prange(parts, nogil=True, num_threads=parts, schedule="static"):
            run_advance(&self.raw, &move, self.rows * part // parts, self.rows * (part + 1) // parts,
                        &sums[part, 0, 0])
        return marked(counts), np.sum(sums, axis=0)

    def signed_sums(self):
        """Returns the sums of the costs times the positive multipliers, and times minus the negative ones."""
        cdef double[:, ::1] sums = np.zeros((2, LANES))
        with nogil:
            add_signed(&self.raw, self.rows, &sums[0, 0])
        return np.asarray(sums)

    def judge(self, of_positive, of_negative, live, float[:, ::1] factors):
        """Takes the multipliers of either sign times a factor. `factors` gets the costs times those.

        Returns the rows where a live lane has one, and the loss at the scores with the dual value.
        """
        require_lanes(factors, self.rows)
        cdef const float[::1] up = by_lane(of_positive), down = by_lane(of_negative), is_live = by_lane(live)
        cdef uint8_t[::1] counts = np.empty(self.rows, np.uint8)
        cdef Dual dual = Dual(&up[0], &down[0], &factors[0, 0], &counts[0], &is_live[0])
        cdef double[:, ::1] sums = np.zeros((2, LANES))
        with nogil:
            run_judge(&self.raw, &dual, 0, self.rows, &sums[0, 0])
        return marked(counts), np.asarray(sums)


cdef float *first_of(float[:, ::1] array) noexcept:
    return &array[0, 0]


cdef marked(uint8_t[::1] marks):
    return np.flatnonzero(np.asarray(marks).view(np.bool_))
