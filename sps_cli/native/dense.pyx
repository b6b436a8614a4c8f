"""What BLAS and LAPACK leave to us around a Newton system. Symmetric matrices are their lower triangles."""

cimport cython
from cython.parallel cimport prange
from libc.math cimport fabs
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from sps_cli.native.matrix cimport require
from sps_cli.native.vector_products cimport axpy, dot

import numpy as np


def stale_rows(const double[::1] weights, const double[::1] held, double share, double least):
    """The rows whose held weight is off by more than `share` of the true one plus `least`.

    Those that must grow come first. Also returns the number of all rows with weight.
    """
    require(weights.shape[0] == held.shape[0], "wrong length")
    found = np.empty((2, weights.shape[0] + 1), np.int64)
    cdef int64_t[:, ::1] rows = found
    cdef int64_t i, growing = 0, falling = 0, weighted = 0
    cdef bint stale
    with nogil:
        for i in range(weights.shape[0]):
            stale = fabs(weights[i] - held[i]) > share * weights[i] + least
            rows[0, growing] = rows[1, falling] = i
            growing += stale & (weights[i] > held[i])
            falling += stale & (weights[i] < held[i])
            weighted += weights[i] != 0
    found[0, growing:growing + falling] = found[1, :falling]
    return found[0, :growing + falling], weighted


def add_lower(double[:, ::1] total, const cython.floating[:, ::1] part, double sign):
    require(total.shape[0] == total.shape[1] == part.shape[0] == part.shape[1], "wrong shape")
    cdef Py_ssize_t i, j
    with nogil:
        for i in range(total.shape[0]):
            for j in range(i + 1):
                total[i, j] += sign * part[i, j]


def pack_sum(const double[:, :, ::1] parts, double factor):
    """`factor` times the sum of the parts, as the rows of its lower triangle end to end."""
    require(parts.shape[1] == parts.shape[2], "wrong shape")
    cdef Py_ssize_t size = parts.shape[1], part, i, j
    result = np.zeros(size * (size + 1) // 2)
    cdef double[::1] packed = result
    with nogil:
        for i in range(size):
            for part in range(parts.shape[0]):
                for j in range(i + 1):
                    packed[i * (i + 1) // 2 + j] += factor * parts[part, i, j]
    return result


def unpack(const double[::1] packed, double[:, ::1] out):
    """Fills the lower triangle of `out`."""
    cdef Py_ssize_t size = out.shape[0], i
    require(size == out.shape[1] and packed.shape[0] == size * (size + 1) // 2, "wrong shape")
    with nogil:
        for i in range(size):
            memcpy(&out[i, 0], &packed[i * (i + 1) // 2], (i + 1) * sizeof(double))


def mirror(double[:, ::1] matrix):
    """Copies the lower triangle into the upper one."""
    require(matrix.shape[0] == matrix.shape[1], "wrong shape")
    cdef Py_ssize_t size = matrix.shape[0], tile, i, j
    with nogil:
        for tile in range((size + 7) // 8):  # a cache line's columns at a time
            for i in range(8 * tile + 1, size):
                for j in range(8 * tile, min(8 * tile + 8, i)):
                    matrix[j, i] = matrix[i, j]


def cholesky_solve(const double[:, ::1] lower, const double[::1] right):
    """Solves L L' x = right. NumPy has no triangular solve, and SciPy's is too slow to import."""
    require(lower.shape[0] == lower.shape[1] == right.shape[0], "wrong shape")
    result = np.array(right)
    cdef double[::1] x = result
    cdef Py_ssize_t i
    with nogil:
        for i in range(x.shape[0]):
            x[i] = (x[i] - dot(&lower[i, 0], &x[0], i)) / lower[i, i]
        for i in range(x.shape[0] - 1, -1, -1):
            x[i] /= lower[i, i]
            axpy(-x[i], &lower[i, 0], &x[0], i)
    return result


def run_in_parallel(task, int count):
    """Calls task(0) to task(count - 1) on the kernels' own threads. It pays where the task drops the GIL."""
    cdef int part
    if count == 1:
        return task(0)
    for part in prange(count, nogil=True, num_threads=count, schedule="static"):
        with gil:
            task(part)
