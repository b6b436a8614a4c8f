"""Dual ascent on all multipliers of one row at a time: see solvers/auto/phases/joint_coordinate.py."""

cimport cython
from libc.stdint cimport int64_t, uint64_t

from sps_cli.native.joint cimport Desk, Desks, JointTerms
from sps_cli.native.joint_losses cimport Joint, dual_of, lead, loss_of, product, prox, rival_score
from sps_cli.native.losses cimport larger, smaller
from sps_cli.native.matrix cimport Rows, prefetch_whole, require
from sps_cli.native.random cimport next_below

import numpy as np


cdef extern from *:
    void fetch "__builtin_prefetch"(const void *address) noexcept nogil

cdef double CONCAVITY = 2  # of the entropy: no eigenvalue of diag(p) - p p' is above a half
cdef double LEAST_CURVATURE = 1e-9  # for an empty row; the prox's rounding grows with its inverse


cdef struct Visit:
    int64_t kept, work
    double gap, gain, worst


@cython.final
cdef class RowSteps:
    """A change d of a row's multipliers adds gain * weight * metric[j] * row[j] * d to column j's weights.

    `squares` holds each row's squared length in that metric. `gains` gets what the dual gained on each.
    """

    cdef JointTerms terms
    cdef double[:, ::1] multipliers
    cdef const double[::1] metric, squares
    cdef double[::1] row_gains, lever_amounts
    cdef const double[::1] levers
    cdef bint centred
    cdef double coupling
    cdef readonly object gains

    def __init__(self, JointTerms terms, double[:, ::1] multipliers, const double[::1] metric,
                 const double[::1] squares):
        require(multipliers.shape[0] == squares.shape[0] == terms.matrix.rows, "wrong number of rows")
        require(multipliers.shape[1] == terms.joint.classes, "one multiplier a class")
        require(metric.shape[0] == terms.matrix.columns + 1, "the metric has the wrong length")
        self.terms, self.multipliers, self.metric, self.squares = terms, multipliers, metric, squares
        self.row_gains = self.gains = np.zeros(terms.matrix.rows)

    def set_lever(self, const double[::1] levers, double coupling, double[::1] amounts):
        """This is `Ascent.set_lever` of coordinate.pyx, with an amount for each class."""
        require(levers.shape[0] == self.terms.matrix.rows, "wrong number of rows")
        require(amounts.shape[0] == self.terms.joint.classes, "one amount a class")
        self.levers = levers
        self.coupling = coupling
        self.lever_amounts = amounts
        self.centred = True

    def visit(self, int64_t[::1] active, double[::1] x, double gain, double margin, uint64_t seed,
              const double[:, ::1] offsets=None):
        """In random order. The scores are the products with x, plus any `offsets`.

        A row at rest by more than `margin` is dropped, and the `kept` ones then lead `active`. Also returns
        the `work` in nonzeros, the sums of the rows' `gap` and `gain`, and the `worst` gap.
        """
        require(x.shape[0] == self.terms.length, "x has the wrong length")
        require(np.max(active, initial=-1) < self.terms.matrix.rows, "row out of range")
        cdef const double *base = NULL
        if offsets is not None:
            require(offsets.shape[0] == self.multipliers.shape[0], "wrong number of rows")
            require(offsets.shape[1] == self.multipliers.shape[1], "one offset a class")
            base = &offsets[0, 0]
        cdef Desks desks = Desks(self.terms, 1)
        cdef Desk desk = desks.of(0)
        cdef Visit visit = Visit(0, 0, 0, 0, 0)
        cdef const Rows *rows = &self.terms.matrix.raw
        cdef int64_t n, m, i, total = active.shape[0]
        with nogil:
            for n in range(total - 1):
                m = n + next_below(&seed, total - n)
                active[n], active[m] = active[m], active[n]
            for n in range(total):
                if n + 4 < total:
                    fetch(&rows.starts[active[n + 4]])
                    prefetch_whole(rows, active[n + 2])
                    for m in range((self.terms.joint.classes + 7) // 8):
                        fetch(&self.multipliers[active[n + 2], 8 * m])
                i = active[visit.kept] = active[n]
                visit.kept += self.step(i, &x[0], base, gain, &desk, &visit) <= margin
        return visit

    cdef inline double step(self, int64_t i, double *x, const double *base, double gain, Desk *desk,
                            Visit *visit) noexcept nogil:
        """Returns how far the row is from wanting to move."""
        cdef const Joint *loss = &self.terms.joint
        cdef int64_t k, classes = loss.classes, y = <int64_t>self.terms.targets[i]
        cdef double *z = desk.first
        cdef double *wanted = desk.second
        cdef double *change = desk.third
        cdef double *u = &self.multipliers[i, 0]
        cdef double weight = self.terms.weights[i], share = 1, gap, length, gained
        cdef double curvature = larger(gain * weight * self.squares[i], LEAST_CURVATURE)
        loss.kernels.unpack(&self.terms.matrix.raw, i, self.terms.matrix.columns, &desk.row)
        loss.kernels.dot(&desk.row, x, z)
        visit.work += desk.row.count
        for k in range(classes if self.centred else 0):
            z[k] += self.lever_amounts[k] * self.levers[i]
        for k in range(classes if base != NULL else 0):
            z[k] += base[i * classes + k]
        gap = loss_of(loss, y, z, wanted) if loss.smooth else larger(0, 1 + rival_score(z, classes, y) - z[y])
        gap += product(u, z, classes) - dual_of(loss, y, u)
        self.row_gains[i] = 0
        if not gap > 1e-15:
            return 0 if loss.smooth else lead(z, classes, y)
        if not loss.smooth:
            prox(classes, y, z, u, 1 / curvature, wanted)
        for k in range(classes):
            change[k] = wanted[k] - u[k]
        length = larger(product(change, change, classes), 1e-300)
        if loss.smooth:
            share = smaller(1, (gap / length + CONCAVITY / 2) / (curvature + CONCAVITY))
            gained = share * (gap + length * ((1 - share) * CONCAVITY - share * curvature) / 2)
        else:
            gained = change[y] - product(change, z, classes) - curvature * length / 2
        for k in range(classes):
            u[k] = wanted[k] - (1 - share) * change[k]
            change[k] *= share * gain * weight
        for k in range(classes if self.centred else 0):
            self.lever_amounts[k] -= change[k] * self.coupling * self.levers[i]
        for k in range(desk.row.count):
            desk.row.values[k] *= self.metric[desk.row.columns[k]]
        loss.kernels.axpy(&desk.row, change, x)
        self.row_gains[i] = weight * gained
        visit.gap, visit.gain = visit.gap + weight * gap, visit.gain + weight * gained
        visit.worst, visit.work = larger(visit.worst, gap), visit.work + desk.row.count
        return 0
