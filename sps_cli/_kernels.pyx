"""Sums of a loss over rows: the fused sweep, and what cached scores make free."""

from cython.parallel cimport prange
from libc.stdint cimport int64_t
from libc.string cimport memset

from sps_cli.native.losses cimport SPS_KINK, Loss, highest, lowest, on_kink
from sps_cli.native.matrix cimport MOST_PARTS, Accumulators, Matrix, Parts, Rows, require

import numpy as np


cdef extern from "loss_loops.h" nogil:
    ctypedef struct State "sps_state":
        Loss loss
        const double *targets
        const double *weights
        const double *direction
        const double *centres
        double *scores
        double *shifted
        double *multipliers
        double *curvatures
        double step, sigma

    ctypedef void (*Loop "sps_loop")(const State *, int64_t, int64_t, double *, double *) noexcept nogil
    Loop sps_trial_loop()
    Loop sps_dual_loop()
    Loop sps_subgradient_loop()
    Loop sps_derivatives_loop()
    Loop sps_smoothed_trial_loop()
    Loop sps_smoothed_step_loop()

cdef Loop TRIAL = sps_trial_loop()
cdef Loop DUAL = sps_dual_loop()
cdef Loop SUBGRADIENT = sps_subgradient_loop()
cdef Loop DERIVATIVES = sps_derivatives_loop()
cdef Loop SMOOTHED_TRIAL = sps_smoothed_trial_loop()
cdef Loop SMOOTHED_STEP = sps_smoothed_step_loop()

cdef enum:
    SUMS = 5
    SUM_STRIDE = 16  # keeps threads' sums on separate cache lines
    PRODUCTS = 4  # the place of the FEV count among a sweep's sums
    TILE = 128  # rows that stay in cache between their products and their updates
    ROWS_PER_THREAD = 8192


cdef void sweep_part(Loop loop, const State *state, const Rows *rows, int64_t columns, const double *x,
                     int64_t first, int64_t last, double *row_sum, double *sums) noexcept nogil:
    """Only a row whose multiplier changed is read again."""
    cdef double changes[TILE]
    cdef int64_t end
    memset(sums, 0, SUMS * sizeof(double))
    while first < last:
        end = min(first + TILE, last)
        if x != NULL:
            rows.multiply(rows, first, end, x, x[columns], state.scores)
            sums[PRODUCTS] += end - first
        loop(state, first, end, changes, sums)
        row_sum[columns] += rows.combine(rows, first, end, changes, row_sum)
        first = end


cdef class Terms:
    """The terms weights[i] * loss(targets[i], score of row i).

    A `row_sum` is the running sum of weights[i] * multipliers[i] * row i, with one more entry for the
    constant column. The sweeps change `multipliers` and `row_sum` together.
    """

    def __init__(self, Matrix matrix, const double[::1] targets, const double[::1] weights, Loss loss,
                 int threads):
        require(targets.shape[0] == weights.shape[0] == matrix.rows, "one target and one weight a row")
        self.matrix, self.targets, self.weights = matrix, targets, weights
        self.loss, self.threads = loss, threads

    def sweep(self, const double[::1] x, double[::1] scores, double[::1] multipliers, double[::1] row_sum,
              int64_t first, int64_t last):
        """Scores, loss and subgradient in one pass. x ends with the scores' offset; None uses cached scores.

        Returns the sums of the loss, the dual value and |multiplier|, and counts of kinks and products.
        """
        require(scores.shape[0] == multipliers.shape[0] == self.matrix.rows, "wrong length")
        cdef State state = state_of(self, 0, 0)
        cdef const double *point = NULL
        if x is not None:
            require(x.shape[0] == self.matrix.columns + 1, "x has the wrong length")
            point = &x[0]
        state.scores, state.multipliers = &scores[0], &multipliers[0]
        return run_sweep(self, SUBGRADIENT, &state, point, first, last, row_sum)

    def loss_along(self, const double[::1] scores, const double[::1] direction, double step, int64_t rows):
        """The loss of the leading rows at scores + step * direction."""
        require(0 <= rows <= min(scores.shape[0], direction.shape[0], self.matrix.rows), "rows out of range")
        cdef State state = state_of(self, step, 0)
        state.scores, state.direction = <double *>&scores[0], &direction[0]
        return run_trial(self, TRIAL, &state, rows, 1)

    def derivatives(self, const double[::1] scores):
        """Of a loss without kinks: its sum, and each row's multiplier and second derivative."""
        require(scores.shape[0] == self.matrix.rows, "wrong length")
        result = np.empty((2, self.matrix.rows))
        cdef double[:, ::1] out = result
        cdef State state = state_of(self, 0, 0)
        state.scores = <double *>&scores[0]
        state.multipliers = &out[0, 0]
        state.curvatures = &out[1, 0]
        return float(run_trial(self, DERIVATIVES, &state, self.matrix.rows, 1)[0]), result[0], result[1]

    def dual_sums(self, const double[::1] multipliers):
        """The dual value of any feasible multipliers, and the sums of their positive and negative parts."""
        require(multipliers.shape[0] == self.matrix.rows, "wrong length")
        cdef State state = state_of(self, 0, 0)
        state.multipliers = <double *>&multipliers[0]
        return run_trial(self, DUAL, &state, self.matrix.rows, 3)

    def intervals(self):
        """The least and the greatest multiplier of each row."""
        result = np.empty((2, self.matrix.rows))
        cdef double[:, ::1] ends = result
        cdef int64_t i
        for i in range(self.matrix.rows):
            ends[0, i], ends[1, i] = lowest(&self.loss, self.targets[i]), highest(&self.loss, self.targets[i])
        return result

    def kinks(self, const double[::1] scores):
        """The leading rows that sit on a kink, with the least and the greatest multiplier each may take."""
        require(scores.shape[0] <= self.matrix.rows, "too many scores")
        cdef int64_t i
        cdef double y, r
        cdef bint flat_middle = self.loss.epsilon > SPS_KINK
        rows, least, greatest = [], [], []
        for i in range(scores.shape[0]):
            y = self.targets[i]
            if on_kink(&self.loss, y, scores[i]):
                r = y - scores[i]
                rows.append(i)
                least.append(0.0 if flat_middle and r > 0 else lowest(&self.loss, y))
                greatest.append(0.0 if flat_middle and r < 0 else highest(&self.loss, y))
        return np.array(rows, np.int64), np.array(least), np.array(greatest)


cdef class Smoothing:
    """The rows' state in an augmented Lagrangian: see native/loss_loops.h."""

    cdef Terms terms
    cdef State state
    cdef double[:, ::1] store
    cdef readonly object scores, direction, shifted, centres, multipliers, curvatures

    def __init__(self, Terms terms):
        store = np.zeros((6, terms.matrix.rows))
        self.scores, self.direction, self.shifted, self.centres, self.multipliers, self.curvatures = store
        self.terms, self.store, self.state = terms, store, state_of(terms, 0, 1)
        self.state.scores, self.state.direction = &self.store[0, 0], &self.store[1, 0]
        self.state.shifted, self.state.centres = &self.store[2, 0], &self.store[3, 0]
        self.state.multipliers, self.state.curvatures = &self.store[4, 0], &self.store[5, 0]

    def recentre(self, double sigma):
        cdef State *state = &self.state
        cdef int64_t i
        state.sigma = sigma
        with nogil:
            for i in range(self.store.shape[1]):
                self.store[3, i] = state.multipliers[i]
                state.shifted[i] = state.multipliers[i] + sigma * (state.targets[i] - state.scores[i])

    def trial(self, double step):
        self.state.step = step
        return run_trial(self.terms, SMOOTHED_TRIAL, &self.state, self.store.shape[1], 2)

    def advance(self, double step, double[::1] row_sum):
        self.state.step = step
        return run_sweep(self.terms, SMOOTHED_STEP, &self.state, NULL, 0, self.store.shape[1], row_sum)


cdef State state_of(Terms terms, double step, double sigma) noexcept:
    cdef State state
    memset(&state, 0, sizeof(State))
    state.loss, state.targets, state.weights = terms.loss, &terms.targets[0], &terms.weights[0]
    state.step, state.sigma = step, sigma
    return state


cdef run_sweep(Terms terms, Loop loop, const State *state, const double *x, int64_t first, int64_t last,
               double[::1] row_sum):
    cdef int64_t columns = terms.matrix.columns
    cdef const Rows *rows = &terms.matrix.raw
    cdef double sums[MOST_PARTS][SUM_STRIDE]
    cdef Parts parts
    cdef int part
    require(row_sum.shape[0] == columns + 1, "the row_sum has the wrong length")
    terms.matrix.cut(&parts, first, last, terms.threads, 2 * columns)
    cdef Accumulators row_sums = Accumulators(row_sum, parts.count)
    for part in prange(parts.count, nogil=True, num_threads=parts.count, schedule="static"):
        sweep_part(loop, state, rows, columns, x, parts.cuts[part], parts.cuts[part + 1], row_sums.of(part),
                   sums[part])
    row_sums.gather()
    return add_parts(sums, parts.count, SUMS)


cdef run_trial(Terms terms, Loop loop, const State *state, int64_t rows, int count):
    cdef double sums[MOST_PARTS][SUM_STRIDE]
    cdef int part, parts = max(1, min(terms.threads, MOST_PARTS, rows // ROWS_PER_THREAD))
    memset(sums, 0, parts * sizeof(sums[0]))
    for part in prange(parts, nogil=True, num_threads=parts, schedule="static"):
        loop(state, rows * part // parts, rows * (part + 1) // parts, NULL, sums[part])
    return add_parts(sums, parts, count)


cdef add_parts(double sums[][SUM_STRIDE], int parts, int count):
    cdef int part, k
    for part in range(1, parts):
        for k in range(count):
            sums[0][k] += sums[part][k]
    return np.array([sums[0][k] for k in range(count)])
