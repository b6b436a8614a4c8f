"""One row's loss of the scores z of all classes, for its true class y.

    multinomial:      log(sum exp(z_k)) - z_y          = max over p of  p . z - z_y + entropy(p)
    Crammer-Singer:   max(0, 1 + max z_k - z_y), k != y = max over p of  p . z - z_y + 1 - p_y

with p in the simplex. The row's multipliers are u = e_y - p, so the loss is the greatest dual(u) - u . z.
u_y is always summed from the other classes, as 1 - p_y would lose a small one.
"""

from libc.math cimport INFINITY, log, log1p
from libc.stdint cimport int64_t, uint32_t
from libc.string cimport memcpy, memset

from sps_cli.native.losses cimport larger, smaller
from sps_cli.native.matrix cimport Rows


cdef extern from "joint_rows.h" nogil:
    ctypedef struct Unpacked "sps_unpacked":
        int64_t count, stride
        uint32_t *columns
        double *values

    ctypedef struct Kernels "sps_joint_kernels":
        void (*unpack)(const Rows *rows, int64_t row, int64_t last_column, Unpacked *out) noexcept nogil
        void (*dot)(const Unpacked *row, const double *x, double *out) noexcept nogil
        void (*axpy)(const Unpacked *row, const double *factors, double *x) noexcept nogil
        double (*exponentiate)(double *z, int64_t count) noexcept nogil
        double (*entropy)(const double *u, int64_t count) noexcept nogil

    Kernels pick_kernels "sps_pick_joint"()


cdef struct Joint:
    Kernels kernels
    int64_t classes
    bint smooth  # multinomial, or else Crammer and Singer's


cdef inline double product(const double *a, const double *b, int64_t count) noexcept nogil:
    cdef double even = 0, odd = a[count - 1] * b[count - 1] if count & 1 else 0
    cdef int64_t k
    for k in range(count // 2):
        even += a[2 * k] * b[2 * k]
        odd += a[2 * k + 1] * b[2 * k + 1]
    return even + odd


cdef inline double total_of(const double *a, int64_t count) noexcept nogil:
    cdef double even = 0, odd = a[count - 1] if count & 1 else 0
    cdef int64_t k
    for k in range(count // 2):
        even += a[2 * k]
        odd += a[2 * k + 1]
    return even + odd


cdef inline double rival_score(const double *z, int64_t classes, int64_t y) noexcept nogil:
    cdef double best = -INFINITY
    cdef int64_t k
    for k in range(classes):
        best = larger(z[k] if k != y else -INFINITY, best)
    return best


cdef inline double lead(const double *z, int64_t classes, int64_t y) noexcept nogil:
    """How far the best piece of Crammer and Singer's loss lies above the next: 0 on a kink."""
    cdef double best = -INFINITY, second = -INFINITY, height
    cdef int64_t k
    for k in range(classes):
        height = z[k] - (k == y)
        best, second = larger(best, height), larger(second, smaller(best, height))
    return best - second


cdef inline double loss_of(const Joint *loss, int64_t y, const double *z, double *u) noexcept nogil:
    """Also writes the multipliers of a subgradient."""
    cdef int64_t k, classes = loss.classes
    cdef double top, own, others, share
    if not loss.smooth:
        top = rival_score(z, classes, y)
        memset(u, 0, classes * sizeof(double))
        for k in range(classes if 1 + top > z[y] else 0):
            if z[k] == top and k != y:
                u[k], u[y] = -1, 1
                break
        return larger(0, 1 + top - z[y])
    memcpy(u, z, classes * sizeof(double))
    top = loss.kernels.exponentiate(u, classes)
    own, u[y] = u[y], 0
    others = total_of(u, classes)
    share = -1 / (own + others)
    for k in range(classes):
        u[k] *= share
    u[y] = -others * share
    return log1p(others) if z[y] == top else top - z[y] + log(own + others)


cdef inline double dual_of(const Joint *loss, int64_t y, const double *u) noexcept nogil:
    if not loss.smooth:
        return u[y]
    return loss.kernels.entropy(u, loss.classes) - ((1 - u[y]) * log1p(-u[y]) if u[y] < 1 else 0)


cdef inline int64_t prox(int64_t classes, int64_t y, const double *z, const double *centre, double sigma,
                         double *u) noexcept nogil:
    """The u that maximises u_y - u . z - |u - centre|^2 / (2 sigma). Returns how many p are above 0.

    That projects onto the simplex: p - e_y = max(s - level, -e_y) sums to 0. The level rises to its root by
    Newton's method, which ends after a few steps (Michelot, JOTA 50, 1986).
    """
    cdef int64_t k, count, earlier = classes + 1
    cdef double own = -centre[y], top = -INFINITY, level, total, base = 1 - z[y]
    for k in range(classes):
        u[k] = sigma * (base + z[k]) - centre[k]
    u[y] = -INFINITY
    for k in range(classes):
        top = larger(top, u[k])
    if not top > own:
        memset(u, 0, classes * sizeof(double))
        return 1
    level = larger(own, top - 1)
    while True:
        count = own + 1 > level
        total = own if count else -1
        for k in range(classes):
            if u[k] >= level:
                count, total = count + 1, total + u[k]
        if not 0 < count < earlier:
            break
        level, earlier = smaller(total / count, top), count
    for k in range(classes):
        u[k] = smaller(level - u[k], 0)
    total = -total_of(u, classes)
    if total > 1 or total > 0 and not own + 1 > level:  # rounding, which grows with sigma
        for k in range(classes):
            u[k] /= total
        total = 1
    u[y] = total
    return count
