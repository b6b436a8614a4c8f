"""Projections in a diagonal metric. Each finds the y of a set with the least sum((y - x)^2 / steps).

A weight with a long step is cheap to move. The steps may differ by many powers of ten.
"""

from libc.math cimport copysign, sqrt
from libc.stdint cimport int64_t

from sps_cli.native.matrix cimport require

import numpy as np

cdef enum:
    MOST_NEWTON_STEPS = 100  # under ten are usual


def shrink_in_metric(const double[::1] x, double l1, const double[::1] steps):
    """Moves each entry towards 0 by l1 times its step, which is the prox of l1 |y|_1."""
    require(x.shape[0] == steps.shape[0], "one step a weight")
    result = np.empty(x.shape[0])
    cdef double[::1] y = result
    cdef int64_t j
    with nogil:
        for j in range(x.shape[0]):
            y[j] = x[j] - min(max(x[j], -l1 * steps[j]), l1 * steps[j])
    return result


def ball_in_metric(const double[::1] x, double radius, const double[::1] steps):
    """The projection is x / (1 + price * steps), at the price that gives it the length `radius`.

    Newton's method on the inverse length rises to that price (Moré and Sorensen, SIAM J. Sci. Stat.
    Comput. 4, 1983).
    """
    require(x.shape[0] == steps.shape[0], "one step a weight")
    result = np.empty(x.shape[0])
    cdef double[::1] y = result
    cdef double price = 0, length = 0, squares, slope, share
    cdef int64_t j
    with nogil:
        for _ in range(MOST_NEWTON_STEPS):
            squares = slope = 0
            for j in range(x.shape[0]):
                share = 1 / (1 + price * steps[j])
                y[j] = share * x[j]
                squares += y[j] * y[j]
                slope += y[j] * y[j] * steps[j] * share
            length = sqrt(squares)
            if not length > radius * (1 + 1e-14):
                break
            price += (length / radius - 1) * squares / slope
        if length > radius:
            for j in range(x.shape[0]):
                y[j] *= radius / length
    return result


cdef void onto_simplex(const double[::1] x, double total, const double[::1] steps, int64_t[::1] kept,
                       double[::1] y) noexcept nogil:
    """Michelot's iteration for y = max(x - price * steps, 0): the price rises until it drops no entry.

    The price is measured from that at which the kept entry with the longest step would be 0. That entry then
    suffers no cancellation, however long its step is.
    """
    cdef int64_t n, j, longest, count = x.shape[0], earlier = 0
    cdef double base, excess, all_steps
    while count != earlier:
        longest = kept[0]
        for n in range(count):
            if steps[kept[n]] > steps[longest]:
                longest = kept[n]
        base = x[longest] / steps[longest]
        excess = -total
        all_steps = 0
        for n in range(count):
            j = kept[n]
            y[j] = 0 if j == longest else x[j] - base * steps[j]
            excess += y[j]
            all_steps += steps[j]
        earlier = count
        count = 0
        for n in range(earlier):
            j = kept[n]
            y[j] = max(y[j] - excess / all_steps * steps[j], 0.0)
            kept[count] = j
            count += y[j] > 0
        if count == 0:  # the total was lost in the rounding of huge entries
            y[longest] = total
            return


def simplex_in_metric(const double[::1] x, double total, const double[::1] steps):
    """The set is that of the y >= 0 which sum to `total`."""
    require(0 < x.shape[0] == steps.shape[0], "one step a weight")
    result = np.empty(x.shape[0])
    cdef double[::1] y = result
    cdef int64_t[::1] kept = np.arange(x.shape[0], dtype=np.int64)
    with nogil:
        onto_simplex(x, total, steps, kept, y)
    result *= total / (result.sum() or 1.0)
    return result


def l1_ball_in_metric(const double[::1] x, double radius, const double[::1] steps):
    """The magnitudes are projected onto a simplex, unless x is inside the ball."""
    sizes = np.abs(x)
    if not sizes.sum() > radius:
        return np.array(x)
    result = simplex_in_metric(sizes, radius, steps)
    cdef double[::1] y = result
    cdef int64_t j
    for j in range(x.shape[0]):
        if y[j] != 0:
            y[j] = copysign(y[j], x[j])
    return result
