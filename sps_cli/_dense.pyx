"""What BLAS and LAPACK leave to us around a Newton system. Symmetric matrices are their lower triangles."""

cimport cython
from cython.parallel cimport prange

from sps_cli._matrix cimport require

import numpy as np


def add_lower(double[:, ::1] total, const cython.floating[:, ::1] part, double sign):
    require(total.shape[0] == total.shape[1] == part.shape[0] == part.shape[1], "wrong shape")
    cdef Py_ssize_t i, j
    with nogil:
        for i in range(total.shape[0]):
            for j in range(i + 1):
                total[i, j] += sign * part[i, j]


def scaled_lower_sum(const double[:, :, ::1] parts, double factor):
    require(parts.shape[1] == parts.shape[2], "wrong shape")
    result = np.zeros((parts.shape[1], parts.shape[1]))
    cdef double[:, ::1] total = result
    cdef Py_ssize_t part, i, j
    with nogil:
        for i in range(parts.shape[1]):
            for part in range(parts.shape[0]):
                for j in range(i + 1):
                    total[i, j] += factor * parts[part, i, j]
    return result


def cholesky_solve(const double[:, ::1] lower, const double[::1] right):
    """Solves L L' x = right. NumPy has no triangular solve, and SciPy's takes longer to import than to run."""
    require(lower.shape[0] == lower.shape[1] == right.shape[0], "wrong shape")
    result = np.array(right)
    cdef double[::1] x = result
    cdef Py_ssize_t n = x.shape[0], i, j
    cdef double even, odd, known
    with nogil:
        for i in range(n):
            even = odd = 0
            for j in range(0, i - 1, 2):
                even += lower[i, j] * x[j]
                odd += lower[i, j + 1] * x[j + 1]
            if i % 2:
                even += lower[i, i - 1] * x[i - 1]
            x[i] = (x[i] - even - odd) / lower[i, i]
        for i in range(n - 1, -1, -1):
            known = x[i] / lower[i, i]
            x[i] = known
            for j in range(i):
                x[j] -= known * lower[i, j]
    return result


def run_in_parallel(task, int count):
    """Calls task(0) to task(count - 1) on the kernels' own threads. It pays where the task drops the GIL."""
    cdef int part
    if count == 1:
        return task(0)
    for part in prange(count, nogil=True, num_threads=count, schedule="static"):
        with gil:
            task(part)
