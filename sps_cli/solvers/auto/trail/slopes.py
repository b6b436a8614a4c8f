"""Bounds the loss's slope along every column, mostly without a pass over them: safe screening.

The slopes of multipliers u are A'v, with v = weight u / rows. Along a path, v stays near the span of earlier
ones. So keep an orthonormal basis Q of those, with their slopes G = A'Q, and write v = Q c + r. Then

    |a_j . v|  <=  |G_j c| + |r| sqrt(|a_j|^2 - |G_j|^2).

A column whose bound is below l1 is proven to add nothing to the gap. Only the others need their product. This
is the sphere test of El Ghaoui, Viallon and Rabbani (Pacific Journal of Optimization 8, 2012) around a better
centre.
"""

import math

import numpy as np

from sps_cli.problem.columns import Columns
from sps_cli.problem.oracle import Oracle
from sps_cli.solvers.auto.trail.working_columns import WorkingColumns
from sps_cli.system.arrays import Floats

MOST_DIRECTIONS = 12  # then the basis starts again. Each costs two vectors, and a product at every check
DIRECTION_COST = 8  # times its numbers: the basis must cost far less than the pass that it may save
ROUNDING = 1e-13  # of |a_j| |v|, which is far above the error of G_j c
ROUNDING_OF_SQUARES = 1e-10  # of |a_j|^2, for the difference under the root
LEAST_LENGTH = 1e-140  # that |v| is taken to have in that allowance, as a shorter one's square may underflow
NEW_SHARE = 1e-6  # of |v|. A shorter r is too much rounding to be a direction
MOST_SUSPECT_SHARE = 0.25  # of the entries. With more, a whole pass is worth its new direction


class SlopeCeilings:
    """`estimates` holds the latest slopes, which are exact only where they may exceed l1."""

    def __init__(self, oracle: Oracle) -> None:
        columns = oracle.columns
        self._columns = columns
        self._threads = oracle.threads
        self._squares = columns.shared("squares", lambda: _squared_lengths(columns))
        self._slack = ROUNDING * np.sqrt(self._squares)
        affordable = oracle.nonzeros // (DIRECTION_COST * (oracle.rows + columns.count))
        directions = min(max(affordable, 1), MOST_DIRECTIONS)
        self._basis = np.empty((directions, oracle.rows))
        self._slopes = np.empty((directions, columns.count))
        self._count = 0
        self._squares_left = self._squares
        self._lengths_left = np.sqrt(self._squares)
        self.estimates = np.zeros(columns.count)

    def of(self, oracle: Oracle, multipliers: Floats, l1: float) -> Floats:
        """Returns a bound on the magnitude of each slope. It is tight wherever it exceeds l1."""
        oracle.check_stop()
        whole = oracle.weights * multipliers / oracle.rows
        basis = self._basis[: self._count]
        shares = basis @ whole
        rest = whole - shares @ basis
        correction = basis @ rest  # one projection leaves too much of the basis in a short rest
        rest -= correction @ basis
        self.estimates = (shares + correction) @ self._slopes[: self._count]
        length = math.sqrt(whole @ whole)
        rest_length = math.sqrt(rest @ rest)
        slack = max(length, LEAST_LENGTH) * self._slack
        ceilings = np.abs(self.estimates) + rest_length * self._lengths_left + slack

        matrix = self._columns.matrix
        suspects = np.flatnonzero(ceilings[: matrix.columns] > l1)
        entries = int(self._columns.counts[suspects].sum())
        if entries > MOST_SUSPECT_SHARE * matrix.nonzeros and rest_length > NEW_SHARE * length:
            oracle.count(oracle.rows)
            if self._count == len(self._basis):
                self._count = 0
                self.estimates = length * self._add(whole / length)
            else:
                self.estimates += rest_length * self._add(rest / rest_length)
            return np.abs(self.estimates) + slack
        oracle.count(oracle.rows * entries / max(matrix.nonzeros, 1))
        suspects = np.append(np.arange(matrix.columns, self._columns.count), suspects)
        self.estimates[suspects] = WorkingColumns(self._columns, suspects, self._threads).sums(whole)
        ceilings[suspects] = np.abs(self.estimates[suspects])
        return ceilings

    def _add(self, direction: Floats) -> Floats:
        """Takes a direction of length 1 into the basis, and returns its slopes."""
        columns = self._columns
        slopes = columns.matrix.combine(direction, self._threads)[: columns.count] * columns.factors
        self._squares_left = (self._squares_left if self._count else self._squares) - slopes**2
        self._lengths_left = np.sqrt(np.abs(self._squares_left) + ROUNDING_OF_SQUARES * self._squares)
        self._basis[self._count] = direction
        self._slopes[self._count] = slopes
        self._count += 1
        return slopes


def _squared_lengths(columns: Columns) -> Floats:
    of_data = columns.transposed.row_squares(None, columns.threads)
    return np.append(of_data, columns.matrix.rows)[: columns.count] * columns.factors**2
