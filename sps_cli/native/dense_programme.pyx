"""The quadratic programme of quadratic.pxd for a dense H. Each call leaves its result as the next start."""

cimport cython
from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memmove

from sps_cli.native.losses cimport larger
from sps_cli.native.matrix cimport require
from sps_cli.native.quadratic cimport Variable, coordinate_step, within_piece
from sps_cli.native.random cimport next_below
from sps_cli.native.vector_products cimport axpy, dot

import numpy as np

cdef enum:
    FIRST_ENTERING = 8  # variables at once; a few, since that doubles while they stay
    MOST_ENTERING = 1 << 30  # more than there can be, so that the doubling cannot overflow


def sweep(const double[:, ::1] hessian, Variable[::1] variables, int64_t budget, uint64_t seed):
    """Coordinate descent in random order, until `budget` multiplications are made or nothing moves."""
    cdef int64_t k, m, n, moves = 1, count = variables.shape[0]
    require(hessian.shape[0] == hessian.shape[1] == count, "wrong shape")
    cdef double[::1] gradient = variables.base["gradient"].copy()
    cdef int64_t[::1] order = np.arange(count)
    cdef Variable *w
    cdef double y
    with nogil:
        while budget > 0 and moves:
            moves = 0
            for k in range(count):
                m = k + next_below(&seed, count - k)
                n, order[m] = order[m], order[k]
                order[k], w = n, &variables[n]
                y = coordinate_step(w, gradient[n], hessian[n, n] + w.ridge)
                if y != w.y:
                    axpy(y - w.y, &hessian[n, 0], &gradient[0], count)
                    gradient[n] += w.ridge * (y - w.y)
                    w.y = y
                    moves += 1
            budget -= (moves + 40) * count
        for n in range(count):
            variables[n].gradient = gradient[n]


@cython.final
cdef class ActiveSet:
    """A primal active-set method. It keeps the Cholesky factor of H on the free variables as they change."""

    cdef const double[:, ::1] hessian
    cdef Variable[::1] variables
    cdef double[::1] lower  # its rows end to end
    cdef int64_t[::1] free
    cdef double[::1] side, gradient, step, held, cosines, sines
    cdef int64_t size
    cdef int64_t entering, entered, left  # the most that may enter at once, those that did, and left since

    def __init__(self, const double[:, ::1] hessian, Variable[::1] variables, const int64_t[::1] free,
                 const double[:, ::1] factor):
        cdef int64_t k, count = variables.shape[0]
        require(hessian.shape[0] == hessian.shape[1] == count, "wrong shape")
        require(factor.shape[0] == factor.shape[1] == free.shape[0] <= count, "wrong factor")
        self.hessian, self.variables, self.size = hessian, variables, free.shape[0]
        self.lower = np.empty(count * (count + 3) // 2 + 2)
        order, side = np.empty(count, np.int64), np.zeros(count)
        order[:self.size] = free
        for k in range(self.size):
            memmove(self.row(k), &factor[k, 0], (k + 1) * sizeof(double))
        side[free] = np.where(variables.base["y"][free] < 0, -1.0, 1.0)
        self.free, self.side = order, side  # a side is 0 unless the variable is free
        self.gradient, self.held, self.step, self.cosines, self.sines = np.empty((5, count))
        self.entering = FIRST_ENTERING

    def solve(self, double accuracy, int64_t most_pivots):
        """Until no fixed variable's gradient exceeds its threshold by the share `accuracy`.

        A call that runs out of pivots is taken up by the next as if it had not stopped.
        """
        cdef int64_t n, pivots = 0
        with nogil:
            for n in range(self.variables.shape[0]):
                self.gradient[n], self.held[n] = self.variables[n].gradient, self.variables[n].y
            while pivots < most_pivots:
                while pivots < most_pivots and self.advance():
                    pivots += 1
                    self.left += 1
                if pivots == most_pivots:
                    # Away from the minimum over the free variables, any that entered would just leave again.
                    self.release(accuracy, 0)
                    break
                # Several enter at once for as long as most of them stay. One alone always does.
                if 2 * self.left > self.entered > 0:
                    self.entering = max(1, self.entering // 2)
                else:
                    self.entering = min(2 * self.entering, MOST_ENTERING)
                self.entered = self.release(accuracy, self.entering)
                self.left = 0
                pivots += self.entered
                if not self.entered:
                    self.entering = FIRST_ENTERING
                    break
            for n in range(self.variables.shape[0]):
                self.variables[n].gradient = self.gradient[n]
        return pivots

    cdef inline double *row(self, int64_t k) noexcept nogil:
        return &self.lower[k * (k + 1) // 2]

    cdef void forward(self, double *right) noexcept nogil:
        cdef int64_t k
        for k in range(self.size):
            right[k] = (right[k] - dot(self.row(k), right, k)) / self.row(k)[k]

    cdef bint advance(self) noexcept nogil:
        """Towards the minimum over the free variables. Returns whether a kink or a bound came first."""
        cdef double *step = &self.step[0]
        cdef int64_t k, n, blocking = -1
        cdef double end, share = 1, stop = 0
        cdef Variable *w
        for k in range(self.size):
            n = self.free[k]
            step[k] = -self.gradient[n] - self.side[n] * self.variables[n].threshold
        self.forward(step)
        for k in range(self.size - 1, -1, -1):
            step[k] /= self.row(k)[k]
            axpy(-step[k], self.row(k), step, k)
        for k in range(self.size):
            w = &self.variables[self.free[k]]
            end = within_piece(w, self.side[self.free[k]], w.y + step[k])
            if end != w.y + step[k] and (end - w.y) / step[k] < share:
                share, blocking, stop = (end - w.y) / step[k], k, end
        for k in range(self.size):
            n = self.free[k]
            w = &self.variables[n]
            w.y = within_piece(w, self.side[n], w.y + share * step[k])
            self.gradient[n] -= share * (self.gradient[n] + self.side[n] * w.threshold)
        if blocking >= 0:
            self.variables[self.free[blocking]].y = stop
            self.fix(blocking)
        return blocking >= 0

    cdef void fix(self, int64_t place) noexcept nogil:
        """Deletes a row of the factor, and rotates its columns back to a triangle."""
        cdef int64_t i, k
        cdef double *row
        cdef double carried, length
        self.side[self.free[place]] = 0
        self.size -= 1
        for i in range(place, self.size):
            row, self.free[i] = self.row(i), self.free[i + 1]
            memmove(row, self.row(i + 1), (i + 2) * sizeof(double))
            carried = row[place]
            for k in range(place, i):
                row[k] = self.cosines[k] * carried + self.sines[k] * row[k + 1]
                carried = self.cosines[k] * row[k + 1] - self.sines[k] * carried
            length = sqrt(carried * carried + row[i + 1] * row[i + 1])
            self.cosines[i], self.sines[i], row[i] = carried / length, row[i + 1] / length, length

    cdef int64_t release(self, double accuracy, int64_t most) noexcept nogil:
        """Frees the fixed variables that gain most by it, and returns their number."""
        cdef int64_t n, k, best, entered = 0, count = self.variables.shape[0]
        cdef double *gains = &self.step[0]
        cdef double *row
        cdef double change, curvature
        cdef Variable *w
        for n in range(count):
            w = &self.variables[n]
            self.gradient[n] = w.gradient + w.ridge * (w.y - self.held[n])
        for n in range(count):
            if self.variables[n].y != self.held[n]:
                axpy(self.variables[n].y - self.held[n], &self.hessian[n, 0], &self.gradient[0], count)
        for n in range(count):
            w = &self.variables[n]
            curvature = self.hessian[n, n] + w.ridge
            change = (coordinate_step(w, self.gradient[n], curvature) - w.y) * curvature
            gains[n] = 0
            if self.side[n] == 0 and fabs(change) > accuracy * (w.threshold + fabs(w.gradient)):
                gains[n] = change * change / curvature
        while entered < most:
            best = 0
            for n in range(count):
                best = n if gains[n] > gains[best] else best
            if not gains[best] > 0:
                break
            w, row, gains[best] = &self.variables[best], self.row(self.size), 0
            for k in range(self.size):
                row[k] = self.hessian[best, self.free[k]]
            self.forward(row)
            # A column that depends on the others gets a long step, which some variable then blocks.
            change = self.hessian[best, best] + w.ridge
            row[self.size] = sqrt(larger(change - dot(row, row, self.size), 1e-14 * change))
            self.side[best] = 1.0 if (w.y if w.y != 0 else -self.gradient[best]) > 0 else -1.0
            self.free[self.size] = best
            self.size += 1
            entered += 1
        return entered
