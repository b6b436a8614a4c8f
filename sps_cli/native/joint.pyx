"""`Terms` and `Smoothing` for a loss of all classes' scores: see joint_losses.pxd.

Scores and multipliers have a column for each class, and the targets number the true classes. Weights and row
sums are flat: `stride` numbers for each column of the data, and for the constant one.
"""

cimport cython
from cython.parallel cimport prange
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from sps_cli.native.joint_losses cimport (
    dual_of,
    lead,
    loss_of,
    pick_kernels,
    product,
    prox,
    rival_score,
    total_of,
)
from sps_cli.native.losses cimport SPS_KINK, larger
from sps_cli.native.matrix cimport MOST_PARTS, Matrix, Parts, prefetch, require

import numpy as np

cdef enum:
    SUMS = 5
    GUARD = 16  # doubles between threads' data, so that they share no cache line
    SCORES_PER_THREAD = 8192


# The arrays of one pass. A visitor reads only those that it names.
cdef struct Pass:
    Joint loss
    const double *x
    const double *direction
    const double *centres
    const double *factors
    double *scores
    double *multipliers
    double *curvatures
    double step, sigma
    bint squared


# With the row's products with x in `desk.first`, if there is an x. It returns whether to add the row to the
# row sum, times what it left in `desk.first`.
ctypedef bint (*Visitor)(const Pass *p, int64_t at, int64_t y, double weight, Desk *desk,
                         double *sums) noexcept nogil


def aligned_zeros(int64_t length):
    """On a cache line's boundary, so that no four weights straddle two lines."""
    store = np.zeros(length + 8)
    cdef double[::1] view = store
    cdef int64_t skipped = (-<size_t>&view[0] & 63) // 8
    return store[skipped:skipped + length]


cdef class Desks:
    def __init__(self, JointTerms terms, int parts):
        self.columns = np.empty((parts, terms.longest + 2 * GUARD), np.uint32)
        self.numbers = np.zeros((parts, 3 * terms.stride + terms.longest + GUARD))
        self.stride = terms.stride

    cdef Desk of(self, int part) noexcept nogil:
        cdef double *own = &self.numbers[part, 0]
        cdef int64_t stride = self.stride
        return Desk(Unpacked(0, stride, &self.columns[part, 0], own + 3 * stride), own, own + stride,
                    own + 2 * stride)


cdef bint keep_scores(const Pass *p, int64_t at, int64_t y, double weight, Desk *desk,
                      double *sums) noexcept nogil:
    memcpy(p.scores + at, desk.first, p.loss.classes * sizeof(double))
    return False


cdef bint take_factors(const Pass *p, int64_t at, int64_t y, double weight, Desk *desk,
                       double *sums) noexcept nogil:
    cdef int64_t k
    cdef bint any_factor = False
    for k in range(p.loss.classes):
        desk.first[k] = p.factors[at + k]
        any_factor |= desk.first[k] != 0
    return any_factor


cdef bint apply_curvature(const Pass *p, int64_t at, int64_t y, double weight, Desk *desk,
                          double *sums) noexcept nogil:
    cdef const double *d = p.factors + at
    cdef int64_t k
    cdef double mean = product(d, desk.first, p.loss.classes) / larger(total_of(d, p.loss.classes), 1e-300)
    for k in range(p.loss.classes):
        desk.first[k] = d[k] * (desk.first[k] - mean)
    return True


cdef inline bint adopt(const Pass *p, int64_t at, double weight, const double *u, Desk *desk) noexcept nogil:
    cdef int64_t k
    cdef bint changed = False
    for k in range(p.loss.classes):
        desk.first[k] = weight * (u[k] - p.multipliers[at + k])
        p.multipliers[at + k] = u[k]
        changed |= desk.first[k] != 0
    return changed


cdef inline double touching_dual(const Pass *p, int64_t y, double value, const double *z,
                                 const double *u) noexcept nogil:
    """For the multipliers of a subgradient. It spares the entropy's logarithms."""
    cdef int64_t k
    if not p.loss.smooth:
        return u[y]
    for k in range(p.loss.classes):
        value += u[k] * (z[k] - z[y])
    return value


cdef bint subgradient(const Pass *p, int64_t at, int64_t y, double weight, Desk *desk,
                      double *sums) noexcept nogil:
    cdef const double *z = p.scores + at
    cdef double *u = desk.second
    if p.x != NULL:
        keep_scores(p, at, y, weight, desk, sums)
        sums[4] += p.loss.classes
    cdef double value = loss_of(&p.loss, y, z, u)
    sums[0] += weight * value
    sums[1] += weight * touching_dual(p, y, value, z, u)
    sums[2] += weight * 2 * u[y]
    sums[3] += not p.loss.smooth and lead(z, p.loss.classes, y) <= SPS_KINK
    return adopt(p, at, weight, u, desk)


cdef inline double *stepped(const Pass *p, int64_t at, double *z) noexcept nogil:
    cdef int64_t k
    for k in range(p.loss.classes):
        z[k] = p.scores[at + k] + p.step * p.direction[at + k]
    return z


cdef bint trial(const Pass *p, int64_t at, int64_t y, double weight, Desk *desk, double *sums) noexcept nogil:
    sums[0] += weight * loss_of(&p.loss, y, stepped(p, at, desk.first), desk.second)
    return False


cdef bint dual(const Pass *p, int64_t at, int64_t y, double weight, Desk *desk, double *sums) noexcept nogil:
    sums[0] += weight * dual_of(&p.loss, y, p.multipliers + at)
    sums[1] += weight * p.multipliers[at + y]
    sums[2] += weight * p.multipliers[at + y]
    return False


cdef inline bint smoothed(const Pass *p, int64_t at, int64_t y, const double *z, double *u, double *d,
                          double *value) noexcept nogil:
    """The multipliers, and if it returns true, the d of the Hessian diag(d) - d d' / sum(d) in the scores."""
    cdef int64_t k
    if p.loss.smooth:
        value[0] = loss_of(&p.loss, y, z, u)
        for k in range(p.loss.classes):
            d[k] = -u[k]
        d[y] = larger(1 - u[y], 0)
        return True
    if prox(p.loss.classes, y, z, p.centres + at, p.sigma, u) < 2:
        return False
    for k in range(p.loss.classes):
        d[k] = 1.0 if u[k] < 0 else 0.0
    d[y] = u[y] < 1
    return True


cdef bint smoothed_trial(const Pass *p, int64_t at, int64_t y, double weight, Desk *desk,
                         double *sums) noexcept nogil:
    cdef int64_t k, classes = p.loss.classes
    cdef const double *along = p.direction + at
    cdef double *u = desk.second
    cdef double *d = desk.third
    cdef double mean, value
    cdef bint curved = smoothed(p, at, y, stepped(p, at, desk.first), u, d, &value)
    for k in range(classes):
        u[k] = p.multipliers[at + k] - u[k]
    sums[0] += weight * product(u, along, classes)
    if curved:
        mean = product(d, along, classes) / larger(total_of(d, classes), 1e-300)
        for k in range(classes):
            u[k] = (along[k] - mean) * (along[k] - mean)
        sums[1] += weight * product(u, d, classes)
    return False


cdef bint smoothed_step(const Pass *p, int64_t at, int64_t y, double weight, Desk *desk,
                        double *sums) noexcept nogil:
    cdef int64_t k, classes = p.loss.classes
    cdef double *z = stepped(p, at, p.scores + at)
    cdef double *u = desk.second
    cdef double *d = desk.third
    cdef double value = 0
    cdef bint curved = smoothed(p, at, y, z, u, d, &value) and weight > 0
    for k in range(classes):
        p.curvatures[at + k] = weight * d[k] if curved else 0.0
    if not p.loss.smooth:
        value = larger(0, 1 + rival_score(z, classes, y) - z[y])
        for k in range(classes):
            d[k] = u[k] - p.centres[at + k]
        sums[3] += weight * product(d, d, classes)
    sums[0] += weight * value
    sums[1] += weight * touching_dual(p, y, value, z, u)
    sums[2] += weight * 2 * u[y]
    sums[4] += curved
    return adopt(p, at, weight, u, desk)


cdef void visit_part(JointTerms terms, Visitor visit, const Pass *p, int64_t first, int64_t last, Desk desk,
                     double *row_sum, double *sums) noexcept nogil:
    cdef int64_t i, k, columns = terms.matrix.columns
    for i in range(first, last):
        if p.x != NULL:
            prefetch(&terms.matrix.raw, min(i + 1, last - 1))
            p.loss.kernels.unpack(&terms.matrix.raw, i, columns, &desk.row)
            p.loss.kernels.dot(&desk.row, p.x, desk.first)
        if visit(p, i * p.loss.classes, <int64_t>terms.targets[i], terms.weights[i], &desk, sums):
            if p.x == NULL:
                p.loss.kernels.unpack(&terms.matrix.raw, i, columns, &desk.row)
            for k in range(desk.row.count if p.squared else 0):
                desk.row.values[k] *= desk.row.values[k]
            p.loss.kernels.axpy(&desk.row, desk.first, row_sum)


cdef run(JointTerms terms, Visitor visit, const Pass *p, int64_t first, int64_t last, row_sum):
    """Returns the visitor's sums."""
    cdef Parts parts
    cdef int part
    cdef double *totals[MOST_PARTS]
    cdef double[::1] view
    if row_sum is None and p.x == NULL:
        parts.count = min(terms.threads, MOST_PARTS, 1 + (last - first) * terms.stride // SCORES_PER_THREAD)
        for part in range(parts.count + 1):
            parts.cuts[part] = first + (last - first) * part // parts.count
    else:
        terms.matrix.cut(&parts, first, last, terms.threads, 4 * terms.matrix.columns * (row_sum is not None))
    spares = [] if row_sum is None else [aligned_zeros(terms.length) for _ in range(parts.count - 1)]
    for part in range(0 if row_sum is None else parts.count):
        view = spares[part - 1] if part else row_sum
        require(view.shape[0] == terms.length, "the row_sum has the wrong length")
        totals[part] = &view[0]
    all_sums = np.zeros((parts.count, GUARD))
    cdef double[:, ::1] sums = all_sums
    cdef Desks desks = Desks(terms, parts.count)
    for part in prange(parts.count, nogil=True, num_threads=parts.count, schedule="static"):
        visit_part(terms, visit, p, parts.cuts[part], parts.cuts[part + 1], desks.of(part), totals[part],
                   &sums[part, 0])
    for spare in spares:
        row_sum += spare
    return all_sums.sum(axis=0)[:SUMS]


cdef double *by_class(JointTerms terms, const double[:, ::1] array, int64_t rows) except? NULL:
    require(rows <= array.shape[0] and array.shape[1] == terms.joint.classes, "wrong shape")
    require(0 <= rows <= terms.matrix.rows, "rows out of range")
    return <double *>&array[0, 0]


cdef Pass pass_of(JointTerms terms, const double[::1] x):
    cdef Pass p = Pass(terms.joint, NULL, NULL, NULL, NULL, NULL, NULL, NULL, 0, 1, False)
    if x is not None:
        require(x.shape[0] == terms.length, "x has the wrong length")
        p.x = &x[0]
    return p


cdef class JointTerms(Terms):
    def __init__(self, Matrix matrix, targets, const double[::1] weights, int64_t classes, bint smooth,
                 int threads):
        require(len(targets) == weights.shape[0] == matrix.rows, "one target and one weight a row")
        require(0 <= targets.min(initial=0) <= targets.max(initial=0) < classes, "class out of range")
        self.matrix, self.targets, self.weights, self.threads = matrix, targets, weights, threads
        self.joint, self.stride = Joint(pick_kernels(), classes, smooth), (classes + 3) // 4 * 4
        self.length = (matrix.columns + 1) * self.stride
        self.longest = (matrix.ends - matrix.starts).max(initial=0) + 1

    def multiply(self, x, out):
        """The scores of as many leading rows as `out` holds."""
        cdef Pass p = pass_of(self, x)
        p.scores = by_class(self, out, len(out))
        run(self, keep_scores, &p, 0, len(out), None)

    def combine(self, factors, bint squared=False):
        """The sum of factors[i] times row i, or times the squares of its entries."""
        cdef Pass p = pass_of(self, None)
        p.squared = squared
        p.factors, total = by_class(self, factors, self.matrix.rows), aligned_zeros(self.length)
        run(self, take_factors, &p, 0, self.matrix.rows, total)
        return total

    def hessian_product(self, curvatures, x):
        """`combine` of each row's scores under diag(d) - d d' / sum(d), for its curvatures d, in one pass."""
        cdef Pass p = pass_of(self, x)
        p.factors, total = by_class(self, curvatures, self.matrix.rows), aligned_zeros(self.length)
        run(self, apply_curvature, &p, 0, self.matrix.rows, total)
        return total

    def sweep(self, x, scores, multipliers, row_sum, int64_t first, int64_t last):
        cdef Pass p = pass_of(self, x)
        p.scores, p.multipliers = by_class(self, scores, last), by_class(self, multipliers, last)
        return run(self, subgradient, &p, first, last, row_sum)

    def loss_along(self, scores, direction, double step, int64_t rows):
        cdef Pass p = pass_of(self, None)
        p.scores, p.direction, p.step = by_class(self, scores, rows), by_class(self, direction, rows), step
        return run(self, trial, &p, 0, rows, None)[:1]

    def dual_sums(self, multipliers):
        cdef Pass p = pass_of(self, None)
        p.multipliers = by_class(self, multipliers, self.matrix.rows)
        return run(self, dual, &p, 0, self.matrix.rows, None)[:3]

    def leads(self, scores):
        """Each leading row's distance from a kink."""
        cdef const double *z = by_class(self, scores, len(scores))
        result = np.empty(len(scores))
        cdef double[::1] out = result
        cdef int64_t i
        for i in range(out.shape[0]):
            out[i] = lead(z + i * self.joint.classes, self.joint.classes, <int64_t>self.targets[i])
        return result

    def gaps(self, scores, multipliers):
        """How far each row's plane lies below Crammer and Singer's loss."""
        cdef int64_t i, y, classes = self.joint.classes
        cdef const double *z = by_class(self, scores, self.matrix.rows)
        cdef const double *u = by_class(self, multipliers, self.matrix.rows)
        result = np.empty(self.matrix.rows)
        cdef double[::1] out = result
        for i in range(out.shape[0]):
            y = <int64_t>self.targets[i]
            out[i] = larger(0, 1 + rival_score(z, classes, y) - z[y]) + product(u, z, classes) - u[y]
            z, u = z + classes, u + classes
        return result


@cython.final
cdef class JointSmoothing:
    cdef JointTerms terms
    cdef Pass state
    cdef readonly object scores, direction, centres, multipliers, curvatures

    def __init__(self, JointTerms terms):
        cdef int64_t rows = terms.matrix.rows
        store = np.zeros((5, rows, terms.joint.classes))
        self.scores, self.direction, self.centres, self.multipliers, self.curvatures = store
        self.terms, self.state = terms, pass_of(terms, None)
        self.state.scores = by_class(terms, self.scores, rows)
        self.state.direction = by_class(terms, self.direction, rows)
        self.state.centres = by_class(terms, self.centres, rows)
        self.state.multipliers = by_class(terms, self.multipliers, rows)
        self.state.curvatures = by_class(terms, self.curvatures, rows)

    def recentre(self, double sigma):
        self.centres[:], self.state.sigma = self.multipliers, sigma

    def trial(self, double step):
        self.state.step = step
        return run(self.terms, smoothed_trial, &self.state, 0, self.terms.matrix.rows, None)[:2]

    def advance(self, double step, row_sum):
        self.state.step = step
        return run(self.terms, smoothed_step, &self.state, 0, self.terms.matrix.rows, row_sum)
