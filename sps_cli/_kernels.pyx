"""Sums of a loss over rows: the fused sweep, and what cached scores make free."""

from cython.parallel cimport prange
from libc.math cimport fabs
from libc.stdint cimport int64_t

from sps_cli._losses cimport (
    Line, Loss, clip, dual_value, highest, is_free, larger, line_loss, line_slope, loss_value, lowest,
    multiplier, unclipped,
)
from sps_cli._matrix cimport (
    MOST_PARTS, Accumulators, Matrix, Parts, Rows, prefetch, require, use_avx2,
)

import numpy as np

cdef int AVX2 = use_avx2()
cdef double KINK = 1e-12
KINK_TOLERANCE = KINK

cdef enum:
    SUMS = 5
    ROWS_PER_THREAD = 8192


cdef struct Sweep:
    const Rows *rows
    Loss loss
    const double *targets
    const double *weights
    double *scores
    double *multipliers
    int64_t columns


cdef inline bint on_kink(const Loss *loss, double y, double score) noexcept nogil:
    return fabs(fabs(y - score) - loss.epsilon) <= KINK * larger(fabs(y), 1)


cdef inline void set_multiplier(const Sweep *sweep, int64_t i, double u, double *slope) noexcept nogil:
    """Only a row whose multiplier changed is read again."""
    cdef double change = sweep.weights[i] * (u - sweep.multipliers[i])
    sweep.multipliers[i] = u
    if change != 0:
        sweep.rows.axpy(sweep.rows, i, change, slope)
        slope[sweep.columns] += change


cdef void sweep_part(Sweep sweep, const double *x, double offset, int64_t first, int64_t last,
                     double *slope, double *sums) noexcept nogil:
    cdef double value = 0, dual = 0, mass = 0, y, c, score, u
    cdef int64_t i, kinks = 0, products = 0
    for i in range(first, last):
        if x != NULL:
            if i + 2 < last:
                prefetch(sweep.rows, i + 2)
            sweep.scores[i] = sweep.rows.dot(sweep.rows, i, x) + offset
            products += 1
        y, c, score = sweep.targets[i], sweep.weights[i], sweep.scores[i]
        u = multiplier(&sweep.loss, y, score)
        value += c * loss_value(&sweep.loss, y, score)
        dual += c * dual_value(&sweep.loss, y, u)
        mass += c * fabs(u)
        kinks += on_kink(&sweep.loss, y, score)
        set_multiplier(&sweep, i, u, slope)
    sums[0], sums[1], sums[2], sums[3], sums[4] = value, dual, mass, kinks, products


cdef void smooth_part(Sweep sweep, Line line, double *shifted, const double *centres, double *curvatures,
                      int64_t first, int64_t last, double *slope, double *sums) noexcept nogil:
    cdef double value = 0, dual = 0, mass = 0, moved = 0, y, c, u, bend
    cdef double pull = line.sigma * line.step
    cdef int64_t i, free = 0
    for i in range(first, last):
        y, c = sweep.targets[i], sweep.weights[i]
        sweep.scores[i] += line.step * line.slope[i]
        if sweep.loss.logistic:
            u = multiplier(&sweep.loss, y, sweep.scores[i])
            bend = c * fabs(u) * (1 - fabs(u))
        else:
            shifted[i] -= pull * line.slope[i]
            u = clip(&sweep.loss, y, unclipped(&sweep.loss, shifted[i], line.sigma))
            bend = c * is_free(&sweep.loss, y, u)
            moved += c * (u - centres[i]) * (u - centres[i])
        curvatures[i] = bend
        free += bend > 0
        value += c * loss_value(&sweep.loss, y, sweep.scores[i])
        dual += c * dual_value(&sweep.loss, y, u)
        mass += c * fabs(u)
        set_multiplier(&sweep, i, u, slope)
    sums[0], sums[1], sums[2], sums[3], sums[4] = value, dual, mass, moved, free


cdef class Terms:
    """The terms weights[i] * loss(targets[i], score of row i).

    A `slope` is the running sum of weights[i] * multipliers[i] * row i, with one more entry for the
    constant column. The sweeps change `multipliers` and `slope` together.
    """

    def __init__(self, Matrix matrix, const double[::1] targets, const double[::1] weights, Loss loss,
                 int threads):
        require(targets.shape[0] == weights.shape[0] == matrix.rows, "one target and one weight a row")
        self.matrix, self.targets, self.weights = matrix, targets, weights
        self.loss, self.threads = loss, threads

    def sweep(self, const double[::1] x, double offset, double[::1] scores, double[::1] multipliers,
              double[::1] slope, int64_t first, int64_t last):
        """Scores (cached ones where x is None), loss and subgradient in one pass.

        Returns the sums of the loss, the dual value and |multiplier|, and counts of kinks and products.
        """
        require(x is None or x.shape[0] > self.matrix.columns, "x is too short")
        cdef Sweep sweep = open_sweep(self, scores, multipliers, slope)
        cdef const double *point = NULL
        if x is not None:
            point = &x[0]
        cdef double sums[MOST_PARTS][SUMS]
        cdef Parts parts
        cdef int part
        self.matrix.cut(&parts, first, last, self.threads, 2 * sweep.columns)
        cdef Accumulators slopes = Accumulators(slope, parts.count)
        for part in prange(parts.count, nogil=True, num_threads=parts.count, schedule="static"):
            sweep_part(sweep, point, offset, parts.cuts[part], parts.cuts[part + 1], slopes.of(part), sums[part])
        slopes.gather()
        return add_parts(sums, parts.count, SUMS)

    def smooth(self, double sigma, double step, const double[::1] direction, double[::1] scores,
               double[::1] shifted, const double[::1] centres, double[::1] multipliers,
               double[::1] curvatures, double[::1] slope):
        """Moves the scores by step * direction and sweeps the loss smoothed around `centres`.

        Returns the sums of the true loss, the dual value, |multiplier| and (multiplier - centre)^2, and
        the count of rows with curvature.
        """
        cdef int64_t rows = self.matrix.rows
        require(rows == shifted.shape[0] == centres.shape[0] == curvatures.shape[0], "wrong length")
        cdef Sweep sweep = open_sweep(self, scores, multipliers, slope)
        cdef Line line = open_line(self, scores, direction, step, sigma, rows)
        cdef double sums[MOST_PARTS][SUMS]
        cdef Parts parts
        cdef int part
        self.matrix.cut(&parts, 0, rows, self.threads, 2 * sweep.columns)
        cdef Accumulators slopes = Accumulators(slope, parts.count)
        for part in prange(parts.count, nogil=True, num_threads=parts.count, schedule="static"):
            smooth_part(sweep, line, &shifted[0], &centres[0], &curvatures[0], parts.cuts[part],
                        parts.cuts[part + 1], slopes.of(part), sums[part])
        slopes.gather()
        return add_parts(sums, parts.count, SUMS)

    def loss_along(self, const double[::1] scores, const double[::1] direction, double step, int64_t rows):
        """The loss of the leading rows at scores + step * direction."""
        cdef Line line = open_line(self, scores, direction, step, 0, rows)
        cdef double sums[MOST_PARTS][SUMS]
        cdef int part, parts = parts_for(rows, self.threads)
        for part in prange(parts, nogil=True, num_threads=parts, schedule="static"):
            line_loss(AVX2, self.loss, line, rows * part // parts, rows * (part + 1) // parts, sums[part])
        return add_parts(sums, parts, 1)

    def slope_along(self, const double[::1] origin, const double[::1] direction, const double[::1] multipliers,
                    double step, double sigma):
        """How much the smoothed loss's derivative has grown at `step`, and its second derivative there."""
        cdef int64_t rows = self.matrix.rows
        require(multipliers.shape[0] == rows, "wrong length")
        cdef Line line = open_line(self, origin, direction, step, sigma, rows)
        cdef double sums[MOST_PARTS][SUMS]
        cdef int part, parts = parts_for(rows, self.threads)
        for part in prange(parts, nogil=True, num_threads=parts, schedule="static"):
            line_slope(AVX2, self.loss, line, &multipliers[0], rows * part // parts,
                       rows * (part + 1) // parts, sums[part])
        return add_parts(sums, parts, 2)

    def dual_sums(self, const double[::1] multipliers):
        """The dual value of any feasible multipliers, and the sums of their positive and negative parts."""
        require(multipliers.shape[0] == self.matrix.rows, "wrong length")
        cdef double dual = 0, positive = 0, negative = 0
        cdef int64_t i
        with nogil:
            for i in range(self.matrix.rows):
                dual += self.weights[i] * dual_value(&self.loss, self.targets[i], multipliers[i])
                positive += self.weights[i] * larger(multipliers[i], 0)
                negative += self.weights[i] * larger(-multipliers[i], 0)
        return np.array([dual, positive, negative])

    def kinks(self, const double[::1] scores):
        """The leading rows that sit on a kink, with the least and the greatest multiplier each may take."""
        require(scores.shape[0] <= self.matrix.rows, "too many scores")
        cdef int64_t i
        cdef double y, r
        cdef bint flat_middle = self.loss.epsilon > KINK
        rows, least, greatest = [], [], []
        for i in range(scores.shape[0]):
            y = self.targets[i]
            if on_kink(&self.loss, y, scores[i]):
                r = y - scores[i]
                rows.append(i)
                least.append(0.0 if flat_middle and r > 0 else lowest(&self.loss, y))
                greatest.append(0.0 if flat_middle and r < 0 else highest(&self.loss, y))
        return np.array(rows, np.int64), np.array(least), np.array(greatest)


cdef Sweep open_sweep(Terms terms, double[::1] scores, double[::1] multipliers, double[::1] slope) except *:
    require(scores.shape[0] == multipliers.shape[0] == terms.matrix.rows, "one score and multiplier a row")
    require(slope.shape[0] == terms.matrix.columns + 1, "the slope has the wrong length")
    return Sweep(&terms.matrix.raw, terms.loss, &terms.targets[0], &terms.weights[0], &scores[0],
                 &multipliers[0], terms.matrix.columns)


cdef Line open_line(Terms terms, const double[::1] origin, const double[::1] direction, double step,
                    double sigma, int64_t rows) except *:
    require(0 <= rows <= min(origin.shape[0], direction.shape[0], terms.matrix.rows), "rows out of range")
    return Line(&terms.targets[0], &terms.weights[0], &origin[0], &direction[0], step, sigma)


cdef inline int parts_for(int64_t rows, int threads) noexcept:
    return max(1, min(threads, MOST_PARTS, rows // ROWS_PER_THREAD))


cdef add_parts(double sums[][SUMS], int parts, int count):
    cdef int part, k
    for part in range(1, parts):
        for k in range(count):
            sums[0][k] += sums[part][k]
    return np.array([sums[0][k] for k in range(count)])
