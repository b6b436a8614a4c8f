"""The quadratic programme of quadratic.pxd by coordinate descent over sparse columns."""

cimport cython
from cython.parallel cimport prange, threadid
from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from sps_cli.native.matrix cimport WORK_PER_THREAD, Matrix, Rows, column_at, require, value_at
from sps_cli.native.quadratic cimport Variable, coordinate_step, is_free, within_piece
from sps_cli.native.random cimport next_below
from sps_cli.native.vector_products cimport axpy, dot, gather_dot, scatter_axpy, single_axpy, single_dot

import numpy as np


cdef extern from *:
    void fetch "__builtin_prefetch"(const void *address) noexcept nogil

cdef enum:
    COLUMN_COST = 16  # what visiting a column costs, counted in nonzeros
    DENSE_ADVANTAGE = 4  # entries of a full column in the time of one nonzero of a sparse one
    DEEPEST = 3  # levels of ever hotter columns
    MOST_REPEATS = 200
    CHUNKS = 256  # of columns, for the threads to take in turn: their lengths differ widely

cdef double HOT = 5  # a column is hot if its gain for its cost is this many times the mean
cdef double HOT_SHARE = 0.6  # of a sweep's cost, spent again on its hot columns
cdef double MOST_AMPLIFIED = 1e7
cdef double NEAR = 0.8  # of its threshold: a zero with a smaller gradient waits for the next Newton step


@cython.final
cdef class Room:
    """Memory for one programme after another, since fresh pages cost as much as filling them does."""

    cdef object places, entries

    cdef int reserve(self, int64_t count) except -1:
        if self.places is None or len(self.places) < count:
            self.places = self.entries = None
            count += count // 4  # working sets grow, and pages that stay unused take no memory
            self.places, self.entries = np.empty(count, np.uint32), np.empty(count, np.float32)
        return 0


@cython.final
cdef class ColumnProgramme:
    """H = B'B. B's columns are some of the data's, with each row times its root.

    They are kept at length 1 in 32-bit floats: that makes H inexact, which costs a Newton step nothing.
    A column with many entries is filled up with zeros, and then needs no `places`.
    """

    cdef Variable[::1] variables
    cdef int64_t[::1] starts, ends, order
    cdef uint32_t[::1] places
    cdef float[::1] entries
    cdef readonly double[::1] lengths  # of B's columns
    cdef double[::1] start, product, gains
    cdef double[:, ::1] earlier_y, earlier_product
    cdef int64_t swept, active, sweeps
    cdef double amplified  # how much extrapolating may have enlarged the rounding in `product`
    cdef uint64_t seed
    cdef int threads
    cdef readonly int64_t nonzeros, rows, work

    def __init__(self, Matrix by_column, const int64_t[::1] columns, const double[::1] factors,
                 const double[::1] roots, Variable[::1] variables, uint64_t seed, int threads,
                 Room room not None):
        """A column past the matrix's last is constant. No result depends on the number of threads.

        An earlier programme in the same `room` may no longer be used.
        """
        cdef int64_t count = columns.shape[0], n, i, longest = 0
        require(count == factors.shape[0] == variables.shape[0], "wrong length")
        require(roots.shape[0] == by_column.columns, "one root a row")
        cdef Rows source = by_column.raw
        self.starts, self.ends = np.zeros((2, count + 1), np.int64)
        curved = np.asarray(roots) != 0
        cdef uint32_t[::1] place_of = (np.cumsum(curved, dtype=np.uint32) - curved).astype(np.uint32)
        self.rows, self.variables = np.count_nonzero(curved), variables
        for n in range(count):
            require(0 <= columns[n] <= by_column.rows, "column out of range")
            i = columns[n]
            i = source.ends[i] - source.starts[i] if i < by_column.rows else roots.shape[0]
            longest = max(longest, i)
            self.starts[n + 1] = self.starts[n] + (self.rows if self.is_filled(i) else i)
        self.seed, self.threads = seed, threads
        room.reserve(self.starts[count] + 1)
        self.places, self.entries, self.lengths = room.places, room.entries, np.empty(count)
        self.order, self.gains, self.amplified = np.arange(count), np.empty(count), 1
        self.swept = self.active = count
        self.start, self.product = variables.base["y"].copy(), np.zeros(self.rows)
        self.earlier_y, self.earlier_product = np.empty((2, count)), np.empty((2, self.rows))
        threads = self.threads_for(self.starts[count])
        cdef uint32_t[:, ::1] scratch_places = np.empty((threads, longest + 16), np.uint32)
        cdef double[:, ::1] scratch = np.empty((threads, longest + 16))
        for n in prange(count, nogil=True, num_threads=threads, schedule="dynamic",
                        chunksize=1 + count // CHUNKS):
            self.copy_column(n, &source if columns[n] < by_column.rows else NULL, columns[n], factors[n],
                             &roots[0], roots.shape[0], &place_of[0], &scratch[threadid(), 0],
                             &scratch_places[threadid(), 0])
        self.nonzeros = self.work = self.nonzeros_of(self.order)

    cdef inline bint is_filled(self, int64_t entries) noexcept nogil:
        return DENSE_ADVANTAGE * entries >= self.rows

    cdef inline bint is_full(self, int64_t n) noexcept nogil:
        return self.ends[n] - self.starts[n] == self.rows

    cdef inline int64_t cost(self, int64_t n) noexcept nogil:
        return self.rows // DENSE_ADVANTAGE if self.is_full(n) else self.ends[n] - self.starts[n]

    cdef inline int threads_for(self, int64_t work) noexcept nogil:
        return max(1, min(self.threads, work // WORK_PER_THREAD))

    cdef void copy_column(self, int64_t n, const Rows *shared, int64_t j, double factor, const double *roots,
                          int64_t rows, const uint32_t *place_of, double *scratch,
                          uint32_t *places) noexcept nogil:
        cdef int64_t k, i, first, kept = 0
        cdef float *entries = &self.entries[self.starts[n]]
        cdef Rows source
        if shared == NULL:
            for i in range(rows):
                scratch[kept], places[kept] = factor * roots[i], place_of[i]
                kept += roots[i] != 0
        else:
            source = shared[0]
            first = source.starts[j]
            for k in range(source.ends[j] - first):
                i = column_at(&source, first, k)
                scratch[kept], places[kept] = value_at(&source, first, k) * factor * roots[i], place_of[i]
                kept += roots[i] != 0
        self.lengths[n] = sqrt(dot(scratch, scratch, kept))
        factor = 1 / self.lengths[n] if self.lengths[n] > 1e-300 else 0.0
        if self.is_filled(kept):
            memset(entries, 0, self.rows * sizeof(float))
            for k in range(kept):
                entries[places[k]] = <float>(scratch[k] * factor)
            kept = self.rows
        else:
            memcpy(&self.places[self.starts[n]], places, kept * sizeof(uint32_t))
            for k in range(kept):
                entries[k] = <float>(scratch[k] * factor)
        self.ends[n] = self.starts[n] + kept

    def dense(self):
        """B', with its rows at length 1, which `lengths` restores."""
        result = np.zeros((self.lengths.shape[0], self.rows))
        cdef double[:, ::1] out = result
        cdef int64_t n
        with nogil:
            for n in range(out.shape[0] if self.rows else 0):
                self.add(n, 1.0, &out[n, 0], self.starts[n], self.ends[n])
        return result

    cdef inline void add(self, int64_t n, double factor, double *target, int64_t first,
                         int64_t last) noexcept nogil:
        """Adds a multiple of these entries of the column."""
        if self.is_full(n):
            single_axpy(factor, &self.entries[first], target + first - self.starts[n], last - first)
        else:
            scatter_axpy(factor, &self.places[first], &self.entries[first], target, last - first)

    cdef inline void move(self, int64_t n, double y) noexcept nogil:
        cdef double factor = (y - self.variables[n].y) * self.lengths[n]
        self.add(n, factor, &self.product[0], self.starts[n], self.ends[n])
        self.variables[n].y = y
        self.work += self.cost(n)

    def descend(self, double goal, int64_t budget):
        """Sweeps until one gains no more than `goal`, or `budget` work is done. Returns its gain."""
        cdef int64_t stop = self.work + budget, before
        cdef double gain
        with nogil:
            while True:
                before = self.work
                gain = self.sweep(self.active, True)
                if not gain > goal:
                    break
                self.revisit(self.active, gain, self.work - before, 1)
                self.sweeps += 1
                self.extrapolate(self.sweeps)
                if self.work >= stop:
                    break
        return gain

    def gradients(self, const int64_t[::1] some):
        """Of the smooth part, at the present y."""
        cdef int64_t k, work = self.nonzeros_of(some)
        result = np.empty(some.shape[0])
        cdef double[::1] out = result
        for k in prange(some.shape[0], nogil=True, num_threads=self.threads_for(work), schedule="dynamic",
                        chunksize=1 + some.shape[0] // CHUNKS):
            out[k] = self.gradient(some[k])
        self.work += work + COLUMN_COST * some.shape[0]
        return result

    cdef int64_t nonzeros_of(self, const int64_t[::1] some) except -1:
        cdef int64_t k, total = 0
        for k in range(some.shape[0]):
            require(0 <= some[k] < self.start.shape[0], "variable out of range")
            total += self.cost(some[k])
        return total

    def leave_out(self, const int64_t[::1] some):
        """Sweeps skip these variables, which the caller moves. Call it before the first."""
        order = np.delete(np.arange(self.start.shape[0]), some)
        self.order = order
        self.swept = self.active = len(order)

    def restore_all(self):
        """Undoes the shrinking."""
        self.active = self.swept

    def move_to(self, const int64_t[::1] some, const double[::1] y):
        """Each thread takes a range of the rows."""
        require(some.shape[0] == y.shape[0], "wrong length")
        cdef int64_t k, n, first, last
        cdef int part, parts = self.threads_for(self.nonzeros_of(some))
        for part in prange(parts, nogil=True, num_threads=parts, schedule="static"):
            for k in range(some.shape[0]):
                n = some[k]
                if y[k] != self.variables[n].y:
                    first = self.entry_at(n, self.rows * part // parts)
                    last = self.entry_at(n, self.rows * (part + 1) // parts)
                    self.add(n, (y[k] - self.variables[n].y) * self.lengths[n], &self.product[0], first, last)
        for k in range(some.shape[0]):
            n = some[k]
            self.work += self.cost(n) * (y[k] != self.variables[n].y)
            self.variables[n].y = y[k]

    cdef inline int64_t entry_at(self, int64_t n, int64_t place) noexcept nogil:
        """The column's first entry from this row on."""
        cdef int64_t middle, low = self.starts[n], high = self.ends[n]
        if self.is_full(n):
            return low + place
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if self.places[middle] < place else (low, middle)
        return low

    cdef inline double gradient(self, int64_t n) noexcept nogil:
        cdef int64_t first = self.starts[n], length = self.ends[n] - first
        cdef Variable *w = &self.variables[n]
        cdef double product
        if self.is_full(n):
            product = single_dot(&self.entries[first], &self.product[0], length)
        else:
            product = gather_dot(&self.places[first], &self.entries[first], &self.product[0], length)
        return w.gradient + self.lengths[n] * product + w.ridge * (w.y - self.start[n])

    cdef inline void fetch_column(self, int64_t later, int64_t sooner) noexcept nogil:
        """Asks early for where one column is, and for the head of another."""
        cdef int64_t k, first = self.starts[sooner]
        fetch(&self.starts[later])
        fetch(&self.ends[later])
        fetch(&self.variables[later])
        fetch(&self.lengths[later])
        fetch(&self.start[later])
        for k in range(first, min(self.ends[sooner], first + 64) + 15, 16):
            fetch(&self.places[0] + k)
            fetch(&self.entries[0] + k)

    cdef double sweep(self, int64_t count, bint shrinking) noexcept nogil:
        """Over the leading variables in random order. Shrinking drops those that rest at 0."""
        cdef int64_t k, m, n, kept = 0
        cdef Variable *w
        cdef double gradient, curvature, y, gain = 0
        for k in range(count - 1):
            m = k + next_below(&self.seed, count - k)
            self.order[k], self.order[m] = self.order[m], self.order[k]
        for k in range(count):
            if k + 4 < count:
                self.fetch_column(self.order[k + 4], self.order[k + 2])
            n = self.order[k]
            w, gradient = &self.variables[n], self.gradient(n)
            self.work += self.cost(n) + COLUMN_COST
            curvature = self.lengths[n] * self.lengths[n] + w.ridge
            y = coordinate_step(w, gradient, curvature)
            self.order[k], self.order[kept] = self.order[kept], n
            self.gains[n] = curvature * (y - w.y) * (y - w.y)
            kept += not shrinking or y != 0 or w.y != 0 or fabs(gradient) > NEAR * w.threshold
            if y != w.y:
                gain += self.gains[n]
                self.move(n, y)
        if shrinking:
            self.active = kept
        return gain

    cdef void revisit(self, int64_t count, double gain, int64_t cost, int depth) noexcept nogil:
        """A few rare, nearly dependent columns can need most of the sweeps, and cost little."""
        cdef int64_t k, n, before, hot = 0, stop = self.work + <int64_t>(HOT_SHARE * cost)
        cdef double hot_gain
        for k in range(count):
            n = self.order[k]
            if self.gains[n] * cost > HOT * gain * (self.cost(n) + COLUMN_COST):
                self.order[k], self.order[hot] = self.order[hot], n
                hot += 1
        for _ in range(MOST_REPEATS if hot > 1 else 0):
            before = self.work
            hot_gain = self.sweep(hot, False)
            if self.work >= stop or hot_gain * cost < 0.1 * gain * (self.work - before):
                break
            if depth < DEEPEST:
                self.revisit(hot, hot_gain, self.work - before, depth + 1)

    cdef void refresh(self) noexcept nogil:
        """Sums B (y - x) anew, and forgets the earlier turns."""
        cdef int64_t n
        cdef double y
        self.product[:] = 0
        for n in range(self.start.shape[0]):
            y, self.variables[n].y = self.variables[n].y, self.start[n]
            self.move(n, y)
        self.sweeps, self.amplified = 0, 1

    cdef double value(self) noexcept nogil:
        cdef double change, total = dot(&self.product[0], &self.product[0], self.rows) / 2
        cdef Variable *w
        cdef int64_t n
        for n in range(self.start.shape[0]):
            w = &self.variables[n]
            change = w.y - self.start[n]
            total += change * (w.gradient + w.ridge * change / 2)
            total += w.threshold * (fabs(w.y) - fabs(self.start[n]))
        return total

    cdef void extrapolate(self, int64_t turn) noexcept nogil:
        """Goes on along the way from two turns ago, as the method of parallel tangents does."""
        cdef double *old_y = &self.earlier_y[turn % 2, 0]
        cdef double *way = &self.earlier_product[turn % 2, 0]
        cdef double *product = &self.product[0]
        cdef int64_t n, i, count = self.start.shape[0]
        cdef double change, step, before, y, slope = 0, curvature = 0
        cdef Variable *w
        if turn > 2:
            for i in range(self.rows):
                way[i] = product[i] - way[i]
            for n in range(count):
                w = &self.variables[n]
                change = w.y - old_y[n]
                if change != 0 and not is_free(w):  # it has arrived, and stays
                    self.add(n, -change * self.lengths[n], way, self.starts[n], self.ends[n])
                    old_y[n], change = w.y, 0
                slope += change * (w.gradient + w.ridge * (w.y - self.start[n]))
                slope += change * (w.threshold if w.y > 0 else -w.threshold)
                curvature += w.ridge * change * change
            step = -(slope + dot(way, product, self.rows)) / (curvature + dot(way, way, self.rows))
            if 0 < step < MOST_AMPLIFIED:
                self.amplified *= 1 + step
                before = self.value()
                axpy(step, way, product, self.rows)
                for n in range(count):
                    w = &self.variables[n]
                    y, w.y = w.y, w.y + step * (w.y - old_y[n])
                    if w.y != within_piece(w, y, w.y):
                        self.move(n, within_piece(w, y, w.y))
                    old_y[n] = y
                if not self.value() <= before:
                    for n in range(count):
                        if self.variables[n].y != old_y[n]:
                            self.move(n, old_y[n])
            self.work += 4 * (self.rows + count)
        if self.amplified > MOST_AMPLIFIED:
            self.refresh()
            return
        memcpy(way, product, self.rows * sizeof(double))
        for n in range(count):
            old_y[n] = self.variables[n].y
