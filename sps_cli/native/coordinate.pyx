"""Dual coordinate ascent with shrinking: see solvers/auto/phases/coordinate.py.

A few rows, such as near copies with opposite labels, can need thousands of visits while the rest need tens.
So after each visit, the rows that gained most for their cost are visited again, and so on among those.
Threads or ranks share a visit as joins.pyx describes.
"""

cimport cython
from cython.parallel cimport prange
from libc.math cimport INFINITY, fabs, isnan
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy, memmove

from sps_cli._kernels cimport Terms
from sps_cli.native.joins cimport LEAST_JOINS, MOST_THREADS, Copy, Joins, Metric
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
from sps_cli.native.matrix cimport Rows, column_at, prefetch_entries, require, value_at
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

HOT_SHARE = 0.6  # of a visit's cost, spent again on its hot rows
MARGIN_SHARE = 0.3  # of the worst violation: a row with more slack is set aside
cdef double hot_share = HOT_SHARE, margin_share = MARGIN_SHARE  # for code without the GIL
cdef double NUMBERS_A_MESSAGE = 1e4  # take as long to send as a message takes to arrive
cdef double LINEAR_DISTANCE = 0.3  # of a score. Within it, a curvature changes by a third at most


cdef struct Visit:
    int64_t rows, kept, cost, updates
    int64_t kept_by_all  # ranks. `kept` and `worst` are this rank's own, and the rest are the team's
    double gain, gap, worst


cdef struct Mapped:
    # Under l1 or a box, a weight is clip(shrink(sum, threshold), low, high).
    double sum, threshold, low, high


cdef struct Worker:
    double *x
    int64_t first, done, last  # its places among the active rows
    Visit visit
    double published_gain
    char apart[64]  # so that threads share no cache line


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
                               double *root, bint is_that_of_u) noexcept nogil:
    """The multiplier at the score t = score + curvature * (multiplier(t) - u). `root` holds a guess of t."""
    cdef double low = score - curvature * (1 + u), high = score + curvature * (1 - u)
    cdef double t = smaller(larger(root[0], low), high), wanted = u, error, change
    for _ in range(MOST_ROOT_STEPS):
        if not (is_that_of_u and t == root[0]):
            wanted = multiplier_at(loss, y, t)
        is_that_of_u = False
        error = t - score - curvature * (wanted - u)
        change = error / (1 + curvature * curvature_at(loss, y, wanted))
        low, high = (low, t) if error > 0 else (t, high)
        # From one flat end of the multiplier to the other, Newton's steps would cycle.
        t = t - change if fabs(change) < larger(0.9 * (high - low), 0.1) else (low + high) / 2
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
    cdef Joins joins
    cdef double[:, ::1] copies  # of x, for the threads after the first
    cdef double row_cost, caution, message_cost
    cdef bint is_shared, averages
    cdef double[::1] average
    cdef int64_t next_average
    cdef readonly int64_t averaged
    cdef int64_t fetched_entries  # of each row, ahead of its visit
    cdef bint scattered  # whether the weights miss the cache, so that they are asked for early
    cdef public double revisit_gain  # a row is hot if its gain for its cost is this many times the mean
    cdef public double margin  # a row with more slack than this is set aside
    cdef readonly int64_t products, work
    cdef public double least_share  # see `least_goal`. If it is set, gaps are estimated and `foreseen`
    cdef public double best_objective  # times the rows
    cdef double gained, last_gap

    def __init__(self, Terms terms, double[::1] x, double[::1] multipliers, Mapped[::1] mapped,
                 uint64_t seed):
        require(multipliers.shape[0] == terms.matrix.rows, "one multiplier a row")
        require(x.shape[0] == terms.matrix.columns + 1, "x has the wrong length")
        require(mapped is None or mapped.shape[0] == x.shape[0], "one mapping a weight")
        self.terms, self.x, self.multipliers, self.seed, self.margin = terms, x, multipliers, seed, INFINITY
        self.gains, self.roots = np.empty(terms.matrix.rows), np.full(terms.matrix.rows, np.nan)
        self.scattered = terms.matrix.columns > CACHED_COLUMNS
        self.row_cost = ROW_COST + terms.matrix.nonzeros / max(terms.matrix.rows, 1.0)
        self.fetched_entries = <int64_t>(1.5 * (self.row_cost - ROW_COST))
        self.caution = 1
        if mapped is not None:
            self.mapping, self.mapped = mapped, &mapped[0]

    def share_by(self, Joins joins, double message_cost):
        """Shares all later visits among threads or ranks. Ranks must then make the same calls."""
        require(joins.length == self.x.shape[0], "one place in the order for each weight")
        require(not self.centred and (joins.threads == 1 or self.mapped == NULL), "threads copy only x")
        self.joins = joins
        self.message_cost = message_cost
        self.is_shared = True
        self.copies = np.empty((joins.threads - 1, self.x.shape[0]))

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

    cdef inline void add_row(self, double *x, int64_t i, double change) noexcept nogil:
        cdef const Rows *rows = &self.terms.matrix.raw
        cdef const double *metric = &self.metric[0]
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
        self.shift(x, self.terms.matrix.columns, change * self.offset_metric)
        if self.centred:
            self.lever_amount[0] -= change * self.coupling * self.levers[i]

    cdef inline void shift(self, double *x, int64_t j, double change) noexcept nogil:
        if self.mapped == NULL:
            x[j] += change
        else:
            self.mapped[j].sum += change
            x[j] = weight_of(&self.mapped[j])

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
            self.add_row(&self.x[0], i, self.terms.weights[i] * (multipliers[n] - self.multipliers[i]))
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
            self.shift(&self.x[0], j, moved)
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
        cdef double reach
        with nogil:
            while True:
                visit = self.visit(&active[0], count, self.margin)
                count, self.margin = visit.kept, margin_share * visit.worst
                if self.least_share > 0 and budget:
                    visit.gap = self.foreseen(visit)
                    goal = larger(goal, self.least_goal())
                if visit.gap > goal and self.is_shared:
                    reach = self.joins.reach  # hot rows are far more alike than the others
                    self.revisit(&active[0], visit, 1)
                    self.joins.reach = reach
                elif visit.gap > goal:
                    self.revisit(&active[0], visit, 1)
                if budget:
                    visit.gap += self.move_centres()
                    self.update_average()
                if not (visit.gap > goal and visit.kept_by_all and self.work < stop):
                    break
        if self.is_shared:
            self.joins.raise_any_error()
        return count, visit.gap

    cpdef double least_goal(self) noexcept nogil:
        """A share of the optimum. Before any certificate, the dual's gain is the best guess of that."""
        return self.least_share * smaller(self.gained, self.best_objective)

    cdef double foreseen(self, Visit visit) noexcept nogil:
        """A row's gap is taken before its step. So what a visit leaves is its gap times the latest rate."""
        cdef double rate = smaller(visit.gap / self.last_gap, 1.0) if self.last_gap > 0 else 1.0
        self.last_gap = visit.gap
        return rate * visit.gap

    def average_in(self, double[::1] average):
        """From now on, `average` is kept at a mean of x over the sweeps, which favours the later ones."""
        require(average.shape[0] == self.x.shape[0], "wrong length")
        self.average = average
        self.averaged = 0
        self.averages = True

    cdef void update_average(self) noexcept nogil:
        if not self.averages or self.work < self.next_average:
            return
        cdef double share = 4.0 / (self.averaged + 4)  # the weights grow as the sweep's number cubed
        cdef double *average = &self.average[0]
        cdef const double *x = &self.x[0]
        cdef int64_t j
        for j in range(self.x.shape[0]):
            average[j] += share * (x[j] - average[j])
        self.averaged += 1
        self.next_average = self.work + 2 * self.x.shape[0]  # so that it costs less than the sweeps

    cpdef int64_t spent(self) noexcept nogil:
        """The work, and what the ranks could have done while they waited for their joins."""
        if not self.is_shared:
            return self.work
        cdef double waited = self.joins.messages + self.joins.numbers_sent / NUMBERS_A_MESSAGE
        return self.work + <int64_t>(self.joins.members * self.message_cost * waited)

    cdef void revisit(self, int64_t *rows, Visit last, int depth) noexcept nogil:
        cdef const Rows *raw = &self.terms.matrix.raw
        cdef int64_t n, i, hot = 0, stop = self.spent() + <int64_t>(hot_share * last.cost)
        cdef double threshold = self.revisit_gain * last.gain / last.cost
        cdef Visit visit
        if self.is_shared and self.joins.members > 1:
            if self.joins.members * self.message_cost * LEAST_JOINS > hot_share * last.cost:
                return  # the joins of a single visit would cost more
        for n in range(last.kept):
            i = rows[n]
            if self.gains[n] > threshold * (raw.ends[i] - raw.starts[i] + ROW_COST):
                rows[n], rows[hot] = rows[hot], i
                hot += 1
        for _ in range(MOST_REPEATS if self.in_team(hot) > 1 else 0):
            visit = self.visit(rows, hot, INFINITY)
            # Once these rows gain less than the others did, the work is better spent on all.
            if self.spent() >= stop or visit.gain * last.cost < 0.1 * last.gain * visit.cost:
                break
            if depth < DEEPEST:
                self.revisit(rows, visit, depth + 1)

    cdef int64_t in_team(self, int64_t count) noexcept nogil:
        cdef double total = count
        if self.is_shared:
            self.joins.total(&total, 1)
        return <int64_t>total

    cdef Visit visit(self, int64_t *active, int64_t total, double margin) noexcept nogil:
        """Visits the rows in random order. It leaves each kept row's gain at its place in `active`."""
        cdef Worker workers[MOST_THREADS]
        cdef int64_t n, m
        cdef int count = self.joins.workers_for(total, self.row_cost) if self.is_shared else 1
        cdef uint64_t seed = self.seed
        for n in range(total - 1):
            m = n + next_below(&seed, total - n)
            active[n], active[m] = active[m], active[n]
        self.seed = seed
        for n in range(count):
            workers[n].first = workers[n].done = total * n // count
            workers[n].last = total * (n + 1) // count
            workers[n].visit = Visit(workers[n].last - workers[n].first, 0, 0, 0, 0, 0, 0, 0)
            workers[n].published_gain = 0
        workers[0].x = &self.x[0]
        if count > 1 or (self.is_shared and self.joins.members > 1):
            self.visit_jointly(workers, count, active, self.in_team(total), margin)
        for n in range(count):
            workers[n].x = &self.x[0]
            self.visit_rows(&workers[n], active, workers[n].last, margin)
        cdef Visit visit = self.gathered(workers, count, active)
        self.products += visit.rows
        self.gained += visit.gain
        self.work += visit.cost + visit.updates
        return visit

    cdef Visit gathered(self, const Worker *workers, int count, int64_t *active) noexcept nogil:
        """Moves the workers' kept rows together, and sums their visits."""
        cdef Visit visit = workers[0].visit, own
        cdef int n
        for n in range(1, count):
            own = workers[n].visit
            memmove(active + visit.kept, active + workers[n].first, own.kept * sizeof(int64_t))
            memmove(&self.gains[visit.kept], &self.gains[workers[n].first], own.kept * sizeof(double))
            visit = Visit(visit.rows + own.rows, visit.kept + own.kept, visit.cost + own.cost,
                          visit.updates + own.updates, 0, visit.gain + own.gain, visit.gap + own.gap,
                          larger(visit.worst, own.worst))
        cdef double sums[6]
        sums[:] = [visit.rows, visit.cost, visit.updates, visit.kept, visit.gain, visit.gap]
        if self.is_shared:
            self.joins.total(sums, 6)
        return Visit(<int64_t>sums[0], visit.kept, <int64_t>sums[1], <int64_t>sums[2], <int64_t>sums[3],
                     sums[4], sums[5], visit.worst)

    cdef void visit_jointly(self, Worker *workers, int count, int64_t *active, int64_t rows,
                            double margin) noexcept nogil:
        """Goes from join to join, until all `rows` are visited or one thread had better do the rest."""
        cdef int64_t turn = 0, due = 0, earlier_due
        cdef double share = 0
        cdef int n
        self.joins.metric = Metric(&self.metric[0], self.metric.shape[0] - 1, self.offset_metric)
        for n in range(1, count):
            workers[n].x = &self.copies[n - 1, 0]
            memcpy(workers[n].x, &self.x[0], self.x.shape[0] * sizeof(double))
        cdef bint is_last = rows == 0
        while not is_last:
            share = smaller(share + self.joins.batch(count, rows, self.row_cost) / rows, 1.0)
            is_last = share == 1 or self.joins.should_go_alone(self.row_cost)
            turn += 1
            earlier_due = due
            due = self.joins.length if is_last else self.joins.due(turn)
            self.caution = self.joins.caution()
            for n in prange(count, num_threads=count, schedule="static"):
                self.take_turn(&workers[n], n, count, turn, earlier_due, due, active, share, margin)
            self.joins.exchange(turn, due)
            if is_last:
                self.absorb(&workers[0], 0, count, turn, due)
            self.joins.adapt(rows, is_last)

    cdef void take_turn(self, Worker *worker, int number, int count, int64_t turn, int64_t earlier_due,
                        int64_t due, int64_t *active, double share, double margin) noexcept nogil:
        """Takes in the last join, visits rows up to a share of the worker's own, and offers its changes."""
        if turn == 1:
            self.joins.begin(number, self.sums_of(worker))
        else:
            self.absorb(worker, number, count, turn - 1, earlier_due)
        self.visit_rows(worker, active, worker.first + <int64_t>(share * worker.visit.rows), margin)
        self.joins.publish(number, turn, due, self.sums_of(worker), worker.visit.gain - worker.published_gain)
        worker.published_gain = worker.visit.gain

    cdef inline Copy sums_of(self, const Worker *worker) noexcept nogil:
        if self.mapped == NULL:
            return Copy(worker.x, 1)
        return Copy(&self.mapped.sum, sizeof(Mapped) // sizeof(double))

    cdef void absorb(self, Worker *worker, int number, int count, int64_t turn, int64_t due) noexcept nogil:
        cdef int64_t n, j
        self.joins.absorb(number, count, turn, due, self.sums_of(worker))
        for n in range(due if self.mapped != NULL else 0):
            j = self.joins.order[n]
            worker.x[j] = weight_of(&self.mapped[j])

    cdef void visit_rows(self, Worker *worker, int64_t *active, int64_t stop, double margin) noexcept nogil:
        """Steps on the worker's rows up to the place `stop`."""
        cdef const Rows *rows = &self.terms.matrix.raw
        cdef const double *targets = &self.terms.targets[0]
        cdef const double *weights = &self.terms.weights[0]
        cdef double *multipliers = &self.multipliers[0]
        cdef Loss loss = self.terms.loss
        cdef double *x = worker.x
        cdef double *offset = x + self.terms.matrix.columns
        cdef int64_t *kept = active + worker.first
        cdef double *gains = &self.gains[0] + worker.first
        cdef Visit visit = worker.visit
        cdef int64_t n, m, i, length
        cdef double y, u, score, room, curvature, wanted, change, gain, gap, dual, distance
        for n in range(worker.done, stop):
            if n + 10 < worker.last:
                i = active[n + 10]
                fetch(&rows.starts[i])
                fetch(&rows.ends[i])
                fetch(&targets[i])
                fetch(&weights[i])
                fetch(&multipliers[i])
                fetch(&self.squares[i])
                if loss.formula:
                    fetch(&self.roots[i])
                if self.from_origin:
                    fetch(&self.origin[i])
                if self.centred:
                    fetch(&self.levers[i])
                prefetch_entries(rows, active[n + 5 if self.scattered else n + 3], self.fetched_entries)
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
            kept[visit.kept], gains[visit.kept] = i, 0
            visit.kept += not room > margin
            visit.cost += length + ROW_COST
            if room >= 0:
                continue
            curvature = larger(self.caution * weights[i] * self.squares[i], 1e-300)
            if loss.formula and self.least_share > 0 and not isnan(self.roots[i]):
                # The root is the score that u belongs to. Their distance tells the gain and the gap to
                # the second order, and spares five logarithms.
                distance = self.roots[i] - score
                wanted = smooth_step(&loss, y, u, score, curvature, &self.roots[i], True)
                change = wanted - u
                gain = 0.5 * fabs(change * distance)
                if fabs(distance) < LINEAR_DISTANCE:
                    gap = 0.5 * curvature_at(&loss, y, wanted) * distance * distance
                else:
                    gap = 0.5 * fabs((multiplier_at(&loss, y, score) - u) * distance)
            elif loss.formula:
                if isnan(self.roots[i]):
                    self.roots[i] = score
                dual = dual_value(&loss, y, u)
                wanted = smooth_step(&loss, y, u, score, curvature, &self.roots[i], False)
                change = wanted - u
                gain = dual_value(&loss, y, wanted) - dual - change * (score + 0.5 * curvature * change)
                gap = loss_value(&loss, y, score) - dual + u * score
            else:
                gap = loss_value(&loss, y, score) - dual_value(&loss, y, u) + u * score
                wanted = shrink(curvature * u + y - score, loss.epsilon) / (curvature + loss.quadratic)
                wanted = clip(&loss, y, wanted)
                change = wanted - u
                gain = fabs(change) * (-room - 0.5 * (curvature + loss.quadratic) * fabs(change))
            multipliers[i], gains[visit.kept - 1] = wanted, weights[i] * gain
            visit.gain += weights[i] * gain
            visit.gap += weights[i] * gap
            visit.worst = larger(visit.worst, -room)
            self.add_row(x, i, weights[i] * change)
            visit.updates += length
        worker.done = max(worker.done, stop)
        worker.visit = visit
