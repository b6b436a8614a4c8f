"""Sweeps of dual coordinate ascent in sixteen lanes: see solvers/lanes/ascent.py.

As in coordinate.pyx, the rows that gained most for their cost are visited again, and so on among those.
"""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint8_t, uint64_t

from sps_cli.native.lanes cimport (
    SPS_LANES,
    LaneRows,
    LaneTerms,
    RawRows,
    RawTerms,
    require_lanes,
    sps_pick_lane_width,
)
from sps_cli.native.matrix cimport require
from sps_cli.native.random cimport next_below

import numpy as np

from sps_cli.native.coordinate import HOT_SHARE


cdef extern from "lane_steps.h" nogil:
    enum:
        SPS_LANE_ROW_COST

    ctypedef struct State "sps_lane_ascent":
        RawRows rows
        RawTerms terms
        float *x
        const float *metric
        const float *squares
        const float *worth
        const float *margins
        float *gains

    ctypedef struct Visit "sps_lane_visit":
        float gaps[SPS_LANES]
        float gained[SPS_LANES]
        float worst[SPS_LANES]
        int64_t kept, cost, updates
        double gain

    void run_sweep "sps_lane_sweep_here"(const State *, int64_t *active, int64_t count, Visit *visit)
    void mark_active "sps_lane_mark_active_here"(const State *, int64_t count, uint8_t *marks)

cdef enum:
    DEEPEST = 3  # levels of ever hotter rows
    MOST_REPEATS = 200

cdef double hot_share = HOT_SHARE  # for code without the GIL
sps_pick_lane_width()


@cython.final
cdef class LaneAscent:
    """It changes x and the multipliers in place. The caller sets `worth` and `margins` between sweeps.

    A gain counts for a lane's `worth`, and a lane without one takes no steps. A row is set aside once it has
    more slack than the margin in every lane.
    """

    cdef State state
    cdef LaneRows rows
    cdef LaneTerms terms
    cdef float[:, ::1] x
    cdef const float[::1] metric, squares
    cdef float[::1] gains, no_margins
    cdef uint64_t seed
    cdef readonly object worth, margins
    cdef readonly int64_t visits, work
    cdef double revisit_gain  # a row is hot if its gain for its cost is this many times the mean

    def __init__(self, LaneRows rows, LaneTerms terms, float[:, ::1] x, uint64_t seed, double revisit_gain):
        require(terms.rows == rows.rows, "one target a row")
        require_lanes(x, rows.columns)
        self.rows = rows
        self.terms = terms
        self.x = x
        self.seed = seed
        self.revisit_gain = revisit_gain
        self.gains = np.empty(rows.rows, np.float32)
        self.worth = np.zeros(SPS_LANES, np.float32)
        self.margins = np.full(SPS_LANES, INFINITY, np.float32)
        self.no_margins = self.margins.copy()
        self.state = State(
            rows.raw, terms.raw, &x[0, 0], NULL, NULL, first_of(self.worth), first_of(self.margins),
            &self.gains[0]
        )

    def set_metric(self, const float[::1] metric, const float[::1] squares):
        """`squares` holds each row's squared length in the metric, which is None for all ones."""
        require(squares.shape[0] == self.rows.rows, "one square a row")
        require(metric is None or metric.shape[0] == self.rows.columns, "one metric a column")
        self.metric = metric
        self.squares = squares
        self.state.squares = &squares[0]
        self.state.metric = NULL
        if metric is not None:
            self.state.metric = &metric[0]

    def active_rows(self):
        """Returns the rows that the margins keep, by the scores in the terms."""
        marks = np.empty(self.rows.rows, np.uint8)
        cdef uint8_t[::1] out = marks
        with nogil:
            mark_active(&self.state, self.rows.rows, &out[0])
        return np.flatnonzero(marks.view(np.bool_))

    def sweep(self, int64_t[::1] active):
        """Visits the rows in random order, and moves the kept ones to the front. Returns their number.

        It also returns for each lane the sum of the rows' gaps, the dual's gain, and the worst violation.
        """
        require(self.state.squares != NULL, "set the metric first")
        cdef Visit visit
        with nogil:
            visit = self.visit(&self.state, &active[0], active.shape[0])
            self.revisit(&active[0], &visit, 1)
        return visit.kept, as_array(visit.gaps), as_array(visit.gained), as_array(visit.worst)

    cdef Visit visit(self, const State *state, int64_t *active, int64_t count) noexcept nogil:
        cdef int64_t n, m
        cdef uint64_t seed = self.seed
        cdef Visit visit
        for n in range(count - 1):
            m = n + next_below(&seed, count - n)
            active[n], active[m] = active[m], active[n]
        self.seed = seed
        run_sweep(state, active, count, &visit)
        self.visits += count
        self.work += visit.cost + visit.updates
        return visit

    cdef void revisit(self, int64_t *rows, const Visit *last, int depth) noexcept nogil:
        cdef const int64_t *starts = self.state.rows.starts
        cdef int64_t n, i, hot = 0, stop = self.work + <int64_t>(hot_share * last.cost)
        cdef double threshold = self.revisit_gain * last.gain / last.cost
        cdef State keeping_all = self.state
        cdef Visit visit
        keeping_all.margins = &self.no_margins[0]
        for n in range(last.kept):
            i = rows[n]
            if self.gains[n] > threshold * (starts[i + 1] - starts[i] + SPS_LANE_ROW_COST):
                rows[n], rows[hot] = rows[hot], i
                hot += 1
        for _ in range(MOST_REPEATS if hot > 1 else 0):
            visit = self.visit(&keeping_all, rows, hot)
            # Once these rows gain less than the others did, the work is better spent on all.
            if self.work >= stop or visit.gain * last.cost < 0.1 * last.gain * visit.cost:
                break
            if depth < DEEPEST:
                self.revisit(rows, &visit, depth + 1)


cdef as_array(const float *lanes):
    result = np.empty(SPS_LANES)
    cdef double[::1] out = result
    cdef int lane
    for lane in range(SPS_LANES):
        out[lane] = lanes[lane]
    return result


cdef const float *first_of(const float[::1] array) noexcept:
    return &array[0]
