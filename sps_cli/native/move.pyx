"""The work on weights in a step of the kink band: see solvers/paper/band/trial.py for the formulas.

The step's curvature is H = diag(1 / steps) + means means' / zeta. By Sherman and Morrison's formula,

    inverse of H = diag(steps) - coupling * lever lever',   where lever = steps * means.

Points and gradients are in the solvers' columns, with a column's weights for all classes side by side.
"""

cimport cython
from cython.parallel cimport prange
from libc.math cimport fabs
from libc.stdint cimport int64_t, uint8_t

from sps_cli.native.matrix cimport MOST_PARTS, WORK_PER_THREAD, Matrix, Rows, prefetch_whole, require

import numpy as np

# A weight that l1 or the set holds in place gets a step so many times shorter. The sweeps then count on the
# other weights, and even where one weight in thousands is free, those make most of a row's length.
cdef double STIFFNESS = 1e4
cdef double LEAST_CENTRED_SHARE = 1e-15  # of a row's squared length: centring leaves that much as rounding


def advance_scores(double[::1] scores, const double[::1] along, double share):
    """Adds share * along to the scores, and returns the sum of the changes' sizes."""
    require(scores.shape[0] == along.shape[0], "wrong length")
    cdef int64_t i
    cdef double total = 0
    with nogil:
        for i in range(scores.shape[0]):
            scores[i] += share * along[i]
            total += fabs(along[i])
    return share * total


@cython.final
cdef class Move:
    """The way from a point x to its trial point, and the curvature H that belongs to it.

    `raw` is the move as the row kernels take it. `raw_steps` and `raw_lever` are in the data's columns too.
    A row's multiplier moves the weights by `gain` times the inverse of H, so `raw_steps` has that factor.
    Only the `centred` columns have means. The first `penalised` columns have the `ridge`, which is 2 l2.
    With l1 or a set, the move is `constrained`. `normal` is then their multiplier, and `held` marks the
    columns that they keep in place.
    """

    cdef const double[::1] spreads, means, factors
    cdef const int64_t[::1] centred
    cdef int64_t columns, penalised, classes, stride
    cdef double ridge
    cdef bint constrained
    cdef double[::1] move, steps, lever, normals, earlier
    cdef uint8_t[::1] is_held
    cdef readonly object raw, raw_steps, raw_lever, normal, held, previous
    cdef readonly double zeta, coupling, gain

    def __init__(self, metric, const double[::1] factors, raw, int64_t data_columns, int64_t classes,
                 int64_t penalised, double ridge, bint constrained, double gain):
        self.spreads, self.centred, self.means = metric
        self.columns = self.spreads.shape[0]
        self.stride = len(raw) // (data_columns + 1)
        require(penalised <= factors.shape[0] == self.columns <= data_columns + 1, "wrong number of columns")
        require(0 < classes <= self.stride, "the move has the wrong length")
        require(self.centred.shape[0] == self.means.shape[0], "one mean a centred column")
        require(np.max(self.centred, initial=-1) < self.columns, "column out of range")
        self.factors = factors
        self.classes = classes
        self.penalised = penalised
        self.ridge = ridge
        self.constrained = constrained
        self.gain = gain
        self.move = self.raw = raw
        self.steps = self.raw_steps = np.zeros(data_columns + 1)
        self.lever = self.raw_lever = np.zeros(data_columns + 1)
        self.earlier = self.previous = np.zeros(self.columns * classes)
        self.normals = self.normal = np.zeros(penalised * classes if constrained else 0)
        self.is_held = self.held = np.zeros(self.columns, np.uint8)

    cdef inline double spread_of(self, int64_t j) noexcept nogil:
        return self.spreads[j] * (STIFFNESS if self.is_held[j] else 1.0)

    cdef inline double ridge_of(self, int64_t j) noexcept nogil:
        return self.ridge if j < self.penalised else 0.0

    cdef inline double step_of(self, int64_t j) noexcept nogil:
        return self.zeta / (self.zeta * self.ridge_of(j) + self.spread_of(j))

    cdef int check(self, const double[::1] point) except -1:
        return require(point.shape[0] == self.columns * self.classes, "wrong length")

    def begin(self, const double[::1] x, const double[::1] minus_gradient, double zeta):
        """Sets H for this zeta. The move becomes the inverse of H times minus_gradient - ridge * x."""
        self.check(x)
        self.check(minus_gradient)
        cdef int64_t j, k, n, at
        cdef double step, ridge, leverage = 0
        self.zeta = zeta
        with nogil:
            for j in range(self.columns):
                step = self.step_of(j) * self.factors[j]
                ridge = self.ridge_of(j)
                self.steps[j] = self.gain * step * self.factors[j]
                for k in range(self.classes):
                    at = j * self.classes + k
                    self.move[j * self.stride + k] = step * (minus_gradient[at] - ridge * x[at])
            for n in range(self.centred.shape[0]):
                j = self.centred[n]
                self.lever[j] = self.step_of(j) * self.means[n] * self.factors[j]
                leverage += self.step_of(j) * self.means[n] * self.means[n]
            self.coupling = 1 / (zeta + leverage)
            for k in range(self.classes):
                self.add_lever(k, -self.coupling * self.mean_score(k))

    cdef double mean_score(self, int64_t k) noexcept nogil:
        """The product of the means with the move of class k."""
        cdef int64_t n, j
        cdef double total = 0
        for n in range(self.centred.shape[0]):
            j = self.centred[n]
            total += self.means[n] * self.move[j * self.stride + k] / self.factors[j]
        return total

    cdef void add_lever(self, int64_t k, double amount) noexcept nogil:
        cdef int64_t n, j
        for n in range(self.centred.shape[0]):
            j = self.centred[n]
            self.move[j * self.stride + k] += amount * self.lever[j]

    def add_levers(self, double[::1] amounts):
        """Adds to each class's move the multiple of the lever that a sweep kept apart, and clears that."""
        require(amounts.shape[0] == self.classes, "one amount a class")
        cdef int64_t k
        for k in range(self.classes):
            self.add_lever(k, amounts[k])
            amounts[k] = 0

    def measure_rows(self, Matrix matrix, const int64_t[::1] chosen, double[::1] squares, double[::1] levers,
                     int threads):
        """Writes each chosen row's product with the lever, and its square in gain times the inverse of H."""
        require(squares.shape[0] == levers.shape[0] == matrix.rows, "wrong number of rows")
        require(matrix.columns + 1 == self.steps.shape[0], "wrong number of columns")
        require(np.max(chosen, initial=-1) < matrix.rows, "row out of range")
        cdef int64_t count = chosen.shape[0], work = count * (1 + matrix.nonzeros // max(matrix.rows, 1))
        cdef int part, parts = max(1, min(threads, MOST_PARTS, work // WORK_PER_THREAD))
        for part in prange(parts, nogil=True, num_threads=parts, schedule="static"):
            self.measure_part(&matrix.raw, &chosen[0], count * part // parts, count * (part + 1) // parts,
                              &squares[0], &levers[0])

    cdef void measure_part(self, const Rows *rows, const int64_t *chosen, int64_t first, int64_t last,
                           double *squares, double *levers) noexcept nogil:
        cdef int64_t n, i, constant = self.steps.shape[0] - 1
        cdef double square, coupling = self.gain * self.coupling
        for n in range(first, last):
            if n + 2 < last:
                prefetch_whole(rows, chosen[n + 2])
            i = chosen[n]
            square = rows.weighted_square(rows, i, &self.steps[0]) + self.steps[constant]
            if self.centred.shape[0]:
                levers[i] = rows.dot(rows, i, &self.lever[0]) + self.lever[constant]
                square = max(square - coupling * levers[i] * levers[i], LEAST_CENTRED_SHARE * square)
            squares[i] = square

    def point(self, const double[::1] x, double share):
        """Returns x + share * move."""
        self.check(x)
        result = np.empty(x.shape[0])
        cdef double[::1] out = result
        cdef int64_t j, k, at
        cdef double factor
        with nogil:
            for j in range(self.columns):
                factor = share / self.factors[j]
                for k in range(self.classes):
                    at = j * self.classes + k
                    out[at] = x[at] + factor * self.move[j * self.stride + k]
        return result

    def weight_steps(self):
        """The step of each penalised weight."""
        result = np.empty(self.penalised * self.classes)
        cdef double[::1] out = result
        cdef int64_t j, k
        with nogil:
            for j in range(self.penalised):
                for k in range(self.classes):
                    out[j * self.classes + k] = self.step_of(j)
        return result

    def release(self):
        """Takes the normal's part out of the move, by adding the inverse of H times the normal."""
        require(self.constrained, "there is no normal")
        cdef int64_t j, k, n
        cdef double step, along
        with nogil:
            for j in range(self.penalised):
                step = self.step_of(j) * self.factors[j]
                for k in range(self.classes):
                    self.move[j * self.stride + k] += step * self.normals[j * self.classes + k]
            for k in range(self.classes):
                along = 0
                for n in range(self.centred.shape[0]):
                    j = self.centred[n]
                    if j < self.penalised:
                        along += self.step_of(j) * self.means[n] * self.normals[j * self.classes + k]
                self.add_lever(k, -self.coupling * along)

    def confine(self, const double[::1] x, const double[::1] outside, const double[::1] inside):
        """Ends the move at `inside`, which is the prox of `outside`. Their difference gives the normal."""
        require(self.constrained, "there is no normal")
        self.check(x)
        self.check(outside)
        self.check(inside)
        cdef int64_t j, k, at
        cdef double curvature
        with nogil:
            for j in range(self.columns):
                curvature = self.ridge + self.spread_of(j) / self.zeta
                for k in range(self.classes):
                    at = j * self.classes + k
                    self.move[j * self.stride + k] = self.factors[j] * (inside[at] - x[at])
                    if j < self.penalised:
                        self.normals[at] = curvature * (outside[at] - inside[at])

    def finish(self):
        """Returns the move's `square` in the metric M, and its `mixed` product there with the previous move.

        `ridge_square` and `ridge_mixed` are the same for the ridge in place of M.
        The move then becomes the previous move, and shows which columns are held.
        """
        cdef int64_t j, k, n, at
        cdef double square = 0, mixed = 0, ridge_square = 0, ridge_mixed = 0
        cdef double moved, spread, unit, earlier_score
        cdef bint stays
        with nogil:
            for k in range(self.classes):
                moved = self.mean_score(k)
                earlier_score = 0
                for n in range(self.centred.shape[0]):
                    earlier_score += self.means[n] * self.earlier[self.centred[n] * self.classes + k]
                square += moved * moved
                mixed += moved * earlier_score
            for j in range(self.columns):
                spread = self.spread_of(j)
                unit = 1 / self.factors[j]
                stays = self.constrained and j < self.penalised
                for k in range(self.classes):
                    at = j * self.classes + k
                    moved = unit * self.move[j * self.stride + k]
                    square += spread * moved * moved
                    mixed += spread * moved * self.earlier[at]
                    ridge_square += self.ridge_of(j) * moved * moved
                    ridge_mixed += self.ridge_of(j) * moved * self.earlier[at]
                    self.earlier[at] = moved
                    stays = stays and moved == 0 and self.normals[at] != 0
                self.is_held[j] = stays
        return {"square": square, "mixed": mixed, "ridge_square": ridge_square, "ridge_mixed": ridge_mixed}
