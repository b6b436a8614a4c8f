"""How the workers of coordinate ascent, which are threads or ranks, add up their changes.

Each worker takes full steps on its own rows and its own copy of the weights. After each batch of rows, a join
adds the workers' changes in a fixed order, so a run repeats to the bit. A column that is half as frequent
changes half as often. So every join takes the most frequent columns, every second one twice as many, every
fourth four times as many, and so on. The last one of a sweep takes all.

The dual gains what the workers gained, less the products of the changes that they did not see of each other:

    lost = sum over the columns j, and the pairs of workers p < q, of  change_pj change_qj / metric_j.

The rows between joins, the `reach`, follow the share that is lost. Two workers can never lose more than they
gained. More can, so threads drop out as the reach falls, and ranks shorten their steps once it is under a row
for each.
"""

cimport cython
from libc.math cimport ceil

import numpy as np

from sps_cli.native.matrix cimport require


cdef extern from *:
    int trailing_zeros "__builtin_ctzll"(unsigned long long number) noexcept nogil

cdef enum:
    HEADER = 2  # numbers before a worker's changes: their squared length, and its gain
    BATCH_WORK = 8000  # nonzeros for each thread. On fewer, a join costs more than a fifth of the batch
    # The columns of every join. Between ranks, so many cost no more than the wait for a message.
    ALWAYS_JOINED = 256
    ALWAYS_SENT = 512
    JOINS_A_LOOK = 8  # fewer tell too little of the share that is lost

# Above this share the reach is halved, and below a third of it the reach grows by a quarter.
cdef double MOST_LOST = 0.3


@cython.final
cdef class Joins:
    """`order` lists all sums from the most frequent down. A `team` of several ranks uses one thread each."""

    def __init__(self, const int32_t[::1] order, int threads, team):
        self.order = order
        self.length = order.shape[0]
        require(0 <= np.min(order) and np.max(order) < self.length, "column out of range")
        self.team = team
        self.latest_workers = 1
        self.members = team.size
        self.threads = 1 if self.members > 1 else min(threads, MOST_THREADS)
        # Pages that stay unused take no memory.
        self.agreed = np.empty((self.threads, self.length))
        self.changes = np.empty((2, self.threads, HEADER + self.length))  # of the last join and of the next
        self.reach = self.members if self.members > 1 else BATCH_WORK / 32

    def raise_any_error(self):
        """Raises what went wrong in a sum over the team, which the kernels could not pass on."""
        if self.error is not None:
            raise self.error

    cdef int workers_for(self, int64_t rows, double row_cost) noexcept nogil:
        """The threads that a sweep should use. Each must have more to do than to join all columns."""
        cdef double affordable = rows * row_cost / (2 * self.length + JOINS_A_LOOK * BATCH_WORK)
        if affordable < 2 or self.threads == 1:
            return 1
        if self.should_go_alone(row_cost):
            self.reach *= 1.25  # so that a later sweep, on other rows, tries again
            return 1
        # The reach that suits some threads may be far too long for many more.
        affordable = min(affordable, self.threads, 2 * self.latest_workers)
        self.latest_workers = <int>max(2, min(affordable, self.reach * row_cost / BATCH_WORK))
        return self.latest_workers

    cdef double batch(self, int workers, int64_t rows, double row_cost) noexcept nogil:
        """The rows of all workers until the next join."""
        if self.members > 1:
            return max(min(self.reach, rows / <double>LEAST_JOINS), self.members)
        return max(self.reach, workers if workers > 2 else workers * BATCH_WORK / row_cost)

    cdef double caution(self) noexcept nogil:
        """The factor by which steps are shortened."""
        return max(1.0, self.members / self.reach) if self.members > 1 else 1.0

    cdef bint should_go_alone(self, double row_cost) noexcept nogil:
        """Whether the rows are so alike that even two threads keep undoing each other's steps."""
        return self.members == 1 and self.reach * row_cost < BATCH_WORK / 16

    cdef int64_t due(self, int64_t turn) noexcept nogil:
        """The number of columns in this join of a sweep, counting from 1."""
        cdef int64_t least = ALWAYS_SENT if self.members > 1 else ALWAYS_JOINED
        return min(least << trailing_zeros(turn), self.length)

    cdef void begin(self, int worker, Copy copy) noexcept nogil:
        cdef const int32_t *order = &self.order[0]
        cdef double *agreed = &self.agreed[worker, 0]
        cdef int64_t n
        for n in range(self.length):
            agreed[n] = copy.sums[order[n] * copy.stride]

    cdef void publish(self, int worker, int64_t turn, int64_t due, Copy copy, double gain) noexcept nogil:
        cdef const int32_t *order = &self.order[0]
        cdef const double *agreed = &self.agreed[worker, 0]
        cdef double *header = &self.changes[turn % 2, worker, 0]
        cdef double change, square = 0
        cdef Metric metric = self.metric
        cdef int64_t n
        for n in range(due):
            change = copy.sums[order[n] * copy.stride] - agreed[n]
            header[HEADER + n] = change
            square += squared_length(&metric, order[n], self.length - 1, change)
        header[0] = square
        header[1] = gain

    cdef void exchange(self, int64_t turn, int64_t due) noexcept nogil:
        """Replaces this rank's published changes by the team's."""
        if self.members > 1:
            self.messages += 1
            self.numbers_sent += due
            self.total(&self.changes[turn % 2, 0, 0], HEADER + due)

    cdef void absorb(self, int worker, int workers, int64_t turn, int64_t due, Copy copy) noexcept nogil:
        cdef const int32_t *order = &self.order[0]
        cdef double *agreed = &self.agreed[worker, 0]
        cdef const double *header = &self.changes[turn % 2, 0, 0]
        cdef int64_t n, other, apart = HEADER + self.length
        cdef double change, square = 0
        cdef Metric metric = self.metric
        for n in range(due):
            change = header[HEADER + n]
            for other in range(1, workers):
                change += header[other * apart + HEADER + n]
            agreed[n] += change
            copy.sums[order[n] * copy.stride] = agreed[n]
            square += squared_length(&metric, order[n], self.length - 1, change)
        if worker == 0:
            for other in range(workers):
                square -= header[other * apart]
                self.gained += header[other * apart + 1]
            self.lost += square / 2

    cdef void adapt(self, int64_t rows, bint is_last) noexcept nogil:
        """Sets the reach after a join, in a sweep of so many rows. A dual that falls is heeded at once."""
        self.looks += 1
        if self.looks < JOINS_A_LOOK and not (is_last or self.lost > self.gained):
            return
        if self.lost > MOST_LOST * self.gained:
            self.reach = min(self.reach, rows) / 2
        elif self.lost <= MOST_LOST / 3 * self.gained and self.reach * JOINS_A_LOOK < rows:
            self.reach = ceil(1.25 * self.reach) if self.reach >= 1 else 1.25 * self.reach
        self.looks = 0
        self.gained = 0
        self.lost = 0

    cdef void total(self, double *numbers, int64_t count) noexcept nogil:
        """Sums the numbers over the team, in place. Of all columns, only those that changed are sent."""
        if self.members == 1:
            return
        with gil:
            try:
                local = np.asarray(<double[:count]>numbers)
                add_up = self.team.sparse_sum if count > self.length else self.team.sum
                local[:] = add_up(local)
            except BaseException as error:
                self.error = error


cdef inline double squared_length(const Metric *metric, int64_t column, int64_t offset,
                                  double change) noexcept nogil:
    cdef double scale = metric.of_offset if column == offset else metric.of_columns[min(column, metric.limit)]
    return change * change / (scale + 1e-300)
