"""Dual coordinate ascent with shrinking: see solvers/auto/phases/coordinate.py.

A few rows, such as near copies with opposite labels, can need thousands of visits while the rest need tens.
So after each visit, the rows that gained most for their cost are visited again, and so on among those.
"""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t, uint64_t

from sps_cli._kernels cimport Terms
from sps_cli.native.losses cimport (
    Loss,
    clip,
    curvature_at,
    dual_value,
    highest,
    larger,
    loss_value,
    lowest,
    multiplier_at,
    shrink,
    smaller,
)
from sps_cli.native.matrix cimport Rows, column_at, prefetch_whole, require, value_at
from sps_cli.native.random cimport next_below

import numpy as np


cdef extern from *:
    void fetch "__builtin_prefetch"(const void *address) noexcept nogil

cdef enum:
    ROW_COST = 16  # what visiting a row out of order costs, counted in nonzeros
    DEEPEST = 3  # levels of ever hotter rows
    MOST_REPEATS = 200
    MOST_ROOT_STEPS = 30
    CACHED_COLUMNS = 100_000  # more weights than the second-level cache holds

cdef double HOT_SHARE = 0.6  # of a visit's cost, spent again on its hot rows
cdef double MARGIN_SHARE = 0.3  # of the worst violation: a row with more slack is set aside


cdef struct Visit:
    int64_t kept, cost
    double gain, gap, worst


cdef struct Mapped:
    # Under l1 or a box, a weight is clip(shrink(sum, threshold), low, high).
    double sum, threshold, low, high


MAPPED = np.dtype([(name, "f8") for name in ("sum", "threshold", "low", "high")])


cdef inline double weight_of(const Mapped *mapped) noexcept nogil:
    return smaller(larger(shrink(mapped.sum, mapped.threshold), mapped.low), mapped.high)


cdef inline double slack(const Loss *loss, double y, double u, double residual) noexcept nogil:
    """How far the residual may move before u wants to leave its bound: positive only for a row at rest."""
    if loss.formula:
        return -1
    cdef double gradient = residual - loss.quadratic * u
    cdef double up = gradient - (loss.epsilon if u >= 0 else -loss.epsilon)
    cdef double down = -gradient - (loss.epsilon if u <= 0 else -loss.epsilon)
    if u >= highest(loss, y):
        return -down
    if u <= lowest(loss, y):
        return -up
    return -larger(up, down)


cdef inline double smooth_step(const Loss *loss, double y, double u, double score, double curvature,
                               double *root) noexcept nogil:
    """The multiplier at the score t = score + curvature * (multiplier(t) - u). `root` holds a guess of t."""
    cdef double low = score - curvature * (1 + u), high = score + curvature * (1 - u)
    cdef double t = smaller(larger(root[0], low), high), wanted = u, error, change
    for _ in range(MOST_ROOT_STEPS):
        wanted = multiplier_at(loss, y, t)
        error = t - score - curvature * (wanted - u)
        change = error / (1 + curvature * curvature_at(loss, y, wanted))
        low, high = (low, t) if error > 0 else (t, high)
        t = t - change if low <= t - change <= high else (low + high) / 2
        if fabs(change) < 0.1:  # the step just taken leaves about the square of that
            break
    root[0] = t
    return multiplier_at(loss, y, t)


def active_rows(Terms terms, const double[::1] multipliers, const double[::1] scores, double margin):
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


def conjugate_curvatures(Terms terms, const double[::1] scores):
    """The second derivative of each row's conjugate, at the multiplier of its score."""
    require(scores.shape[0] == terms.matrix.rows, "wrong length")
    result = np.full(scores.shape[0], terms.loss.quadratic)
    cdef double[::1] out = result
    cdef int64_t i
    cdef double y, u
    with nogil:
        for i in range(scores.shape[0] if terms.loss.formula else 0):
            y = terms.targets[i]
            u = multiplier_at(&terms.loss, y, scores[i])
            out[i] = 1 / larger(curvature_at(&terms.loss, y, u), 1e-100)
    return result


@cython.final
cdef class Ascent:
    """x is in the data's own columns, with the scores' offset last.

    A change d of a multiplier adds weight * d * metric[j] * row[j] to x[j], or to its sum if it is `mapped`.
    Columns past the metric's end share its last entry, and the offset has `offset_metric`. `squares` holds
    each row's squared length in that metric.
    """

    cdef Terms terms
    cdef double[::1] x, multipliers, gains, roots, centres
    cdef const double[::1] squares, metric, memory
    cdef const int64_t[::1] damped
    cdef Mapped[::1] mapping
    cdef Mapped *mapped
    cdef double offset_metric
    cdef uint64_t seed
    cdef const double[::1] origin, levers
    cdef double[::1] lever_amount
    cdef bint from_origin, centred
    cdef double coupling
    cdef bint scattered  # whether the weights miss the cache, so that they are asked for early
    cdef public double revisit_gain  # a row is hot if its gain for its cost is this many times the mean
    cdef public double margin  # a row with more slack than this is set aside
    cdef readonly int64_t products, work

    def __init__(self, Terms terms, double[::1] x, double[::1] multipliers, Mapped[::1] mapped,
                 uint64_t seed):
        require(multipliers.shape[0] == terms.matrix.rows, "one multiplier a row")
        require(x.shape[0] == terms.matrix.columns + 1, "x has the wrong length")
        require(mapped is None or mapped.shape[0] == x.shape[0], "one mapping a weight")
        self.terms, self.x, self.multipliers, self.seed, self.margin = terms, x, multipliers, seed, INFINITY
        self.gains, self.roots = np.empty(terms.matrix.rows), np.zeros(terms.matrix.rows)
        self.scattered = terms.matrix.columns > CACHED_COLUMNS
        if mapped is not None:
            self.mapping, self.mapped = mapped, &mapped[0]

    def set_metric(self, const double[::1] metric, double offset_metric, const double[::1] squares,
                   const int64_t[::1] damped, const double[::1] memory, double[::1] centres):
        """The `damped` columns have proximal terms. A centre's move enters its sum times `memory`."""
        require(metric.shape[0] > 0 and squares.shape[0] == self.terms.matrix.rows, "wrong length")
        require(damped.shape[0] == memory.shape[0] == centres.shape[0], "wrong length")
        require(np.max(damped, initial=0) < self.x.shape[0], "column out of range")
        self.metric, self.offset_metric, self.squares = metric, offset_metric, squares
        self.damped, self.memory, self.centres = damped, memory, centres

    def set_origin(self, const double[::1] scores, uint64_t seed):
        """Makes x a move from a point with these scores, and forgets all earlier visits."""
        require(scores.shape[0] == self.terms.matrix.rows, "one score a row")
        self.origin = scores
        self.from_origin = True
        self.seed = seed
        self.margin = INFINITY
        if self.terms.loss.formula:
            self.roots[:] = scores

    def set_lever(self, const double[::1] levers, double coupling, double[::1] amount):
        """Takes coupling * lever lever' off the metric. `levers` holds each row's product with that vector.

        The lever is dense, so a step does not add it to x. The one entry of `amount` keeps the sum instead.
        """
        require(levers.shape[0] == self.terms.matrix.rows and amount.shape[0] == 1, "wrong length")
        self.levers = levers
        self.coupling = coupling
        self.lever_amount = amount
        self.centred = True

    cdef inline void add_row(self, int64_t i, double change) noexcept nogil:
        cdef const Rows *rows = &self.terms.matrix.raw
        cdef const double *metric = &self.metric[0]
        cdef double *x = &self.x[0]
        cdef int64_t j, k, start = rows.starts[i], limit = self.metric.shape[0] - 1
        if self.mapped != NULL:
            for k in range(rows.ends[i] - start):
                j = column_at(rows, start, k)
                self.mapped[j].sum += change * value_at(rows, start, k) * metric[min(j, limit)]
                x[j] = weight_of(&self.mapped[j])
        elif limit:
            rows.scaled_axpy(rows, i, change, x, metric, limit)
        else:
            rows.axpy(rows, i, change * metric[0], x)
        self.shift(self.terms.matrix.columns, change * self.offset_metric)
        if self.centred:
            self.lever_amount[0] -= change * self.coupling * self.levers[i]

    cdef inline void shift(self, int64_t j, double change) noexcept nogil:
        if self.mapped == NULL:
            self.x[j] += change
        else:
            self.mapped[j].sum += change
            self.x[j] = weight_of(&self.mapped[j])

    def products_of(self, const int64_t[::1] some):
        """These rows' inner products in the metric, and their scores."""
        cdef const Rows *rows = &self.terms.matrix.raw
        cdef int64_t m, n, k, i, count = some.shape[0], last = self.terms.matrix.columns
        require(0 <= np.min(some) and np.max(some) < self.terms.matrix.rows, "row out of range")
        kernel, scores = np.empty((count, count)), np.empty(count)
        cdef double[:, ::1] out = kernel
        cdef double[::1] own_scores = scores, spread = np.zeros(last + 1)
        with nogil:
            for n in range(count):
                i = some[n]
                own_scores[n] = rows.dot(rows, i, &self.x[0]) + self.x[last]
                rows.scaled_axpy(rows, i, 1.0, &spread[0], &self.metric[0], self.metric.shape[0] - 1)
                for m in range(n + 1):
                    out[n, m] = out[m, n] = rows.dot(rows, some[m], &spread[0]) + self.offset_metric
                for k in range(rows.ends[i] - rows.starts[i]):
                    spread[column_at(rows, rows.starts[i], k)] = 0
        self.products += count * (count + 1) // 2
        return kernel, scores

    def move_to(self, const int64_t[::1] some, const double[::1] multipliers):
        require(some.shape[0] == multipliers.shape[0], "one multiplier a row")
        cdef int64_t n, i
        for n in range(some.shape[0]):
            i = some[n]
            require(0 <= i < self.terms.matrix.rows, "row out of range")
            self.add_row(i, self.terms.weights[i] * (multipliers[n] - self.multipliers[i]))
            self.multipliers[i] = multipliers[n]

    def recentre(self):
        return self.move_centres()

    cdef double move_centres(self) noexcept nogil:
        """Moves the proximal centres to x. Returns the part of the gap that their terms had left."""
        cdef int64_t n, j, last = self.terms.matrix.columns
        cdef double moved, metric, memory, gap = 0
        for n in range(self.damped.shape[0]):
            j, memory = self.damped[n], self.memory[n]
            metric = self.offset_metric if j == last else self.metric[j]
            moved, self.centres[n] = memory * (self.x[j] - self.centres[n]), self.x[j]
            self.shift(j, moved)
            # A free intercept remembers all, and its multipliers' imbalance counts in full.
            gap += moved * moved / (2 * metric * (1 - memory)) if memory < 1 else fabs(moved) / metric
        return gap

    def run(self, int64_t[::1] active, double goal, int64_t budget):
        """Visits `active` in random order until the rows' gaps sum to `goal`, or `budget` work is done.

        A budget of 0 is for a part of the rows: one visit, after which the centres stay.
        Returns how many rows are still active, now the leading ones, and the sum of the last visit's gaps.
        """
        require(self.metric is not None, "set the metric first")
        cdef int64_t count = active.shape[0], stop = self.work + budget
        cdef Visit visit
        visit.gap = 0
        with nogil:
            while count:
                visit = self.visit(&active[0], count, self.margin)
                count, self.margin = visit.kept, MARGIN_SHARE * visit.worst
                if visit.gap > goal:
                    self.revisit(&active[0], visit, 1)
                if budget:
                    visit.gap += self.move_centres()
                if visit.gap <= goal or self.work >= stop:
                    break
        return count, visit.gap

    cdef void revisit(self, int64_t *rows, Visit last, int depth) noexcept nogil:
        cdef const Rows *raw = &self.terms.matrix.raw
        cdef int64_t n, i, hot = 0, stop = self.work + <int64_t>(HOT_SHARE * last.cost)
        cdef double threshold = self.revisit_gain * last.gain / last.cost
        cdef Visit visit
        for n in range(last.kept):
            i = rows[n]
            if self.gains[n] > threshold * (raw.ends[i] - raw.starts[i] + ROW_COST):
                rows[n], rows[hot] = rows[hot], i
                hot += 1
        for _ in range(MOST_REPEATS if hot > 1 else 0):
            visit = self.visit(rows, hot, INFINITY)
            # Once these rows gain less than the others did, the work is better spent on all.
            if self.work >= stop or visit.gain * last.cost < 0.1 * last.gain * visit.cost:
                break
            if depth < DEEPEST:
                self.revisit(rows, visit, depth + 1)

    cdef Visit visit(self, int64_t *active, int64_t total, double margin) noexcept nogil:
        """Leaves each kept row's gain at its place in `active`."""
        cdef const Rows *rows = &self.terms.matrix.raw
        cdef const double *targets = &self.terms.targets[0]
        cdef const double *weights = &self.terms.weights[0]
        cdef double *multipliers = &self.multipliers[0]
        cdef Loss loss = self.terms.loss
        cdef double *x = &self.x[0]
        cdef double *offset = x + self.terms.matrix.columns
        cdef Visit visit = Visit(0, 0, 0, 0, 0)
        cdef int64_t n, m, i, length, updates = 0
        cdef uint64_t seed = self.seed
        cdef double y, u, score, room, curvature, wanted, change, gain, dual
        for n in range(total - 1):
            m = n + next_below(&seed, total - n)
            active[n], active[m] = active[m], active[n]
        for n in range(total):
            if n + 10 < total:
                i = active[n + 10]
                fetch(&rows.starts[i])
                fetch(&targets[i])
                fetch(&weights[i])
                fetch(&multipliers[i])
                fetch(&self.squares[i])
                if self.from_origin:
                    fetch(&self.origin[i])
                if self.centred:
                    fetch(&self.levers[i])
                prefetch_whole(rows, active[n + 5 if self.scattered else n + 2])
                if self.scattered:
                    i = active[n + 2]
                    for m in range(rows.ends[i] - rows.starts[i]):
                        fetch(x + column_at(rows, rows.starts[i], m))
            i = active[n]
            y, u, length = targets[i], multipliers[i], rows.ends[i] - rows.starts[i]
            score = rows.dot(rows, i, x) + offset[0]
            if self.centred:
                score += self.lever_amount[0] * self.levers[i]
            if self.from_origin:
                score += self.origin[i]
            room = slack(&loss, y, u, y - score)
            active[visit.kept], self.gains[visit.kept] = i, 0
            visit.kept += not room > margin
            visit.cost += length + ROW_COST
            if room >= 0:
                continue
            curvature, dual = larger(weights[i] * self.squares[i], 1e-300), dual_value(&loss, y, u)
            if loss.formula:
                wanted = smooth_step(&loss, y, u, score, curvature, &self.roots[i])
                change = wanted - u
                gain = dual_value(&loss, y, wanted) - dual - change * (score + 0.5 * curvature * change)
            else:
                wanted = shrink(curvature * u + y - score, loss.epsilon) / (curvature + loss.quadratic)
                wanted = clip(&loss, y, wanted)
                change = wanted - u
                gain = fabs(change) * (-room - 0.5 * (curvature + loss.quadratic) * fabs(change))
            multipliers[i], self.gains[visit.kept - 1] = wanted, weights[i] * gain
            visit.gain += weights[i] * gain
            visit.gap += weights[i] * (loss_value(&loss, y, score) - dual + u * score)
            visit.worst = larger(visit.worst, -room)
            self.add_row(i, weights[i] * change)
            updates += length
        self.seed = seed
        self.products += total
        self.work += visit.cost + updates
        return visit
