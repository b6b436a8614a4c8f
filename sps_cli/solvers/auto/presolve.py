"""Every change of a problem's columns, with one way back.

A phase sees only the changed problem. The rows stay as they are, so multipliers need no way back. A new kind
of change is a `ColumnChange`, and a function here that applies it with `Presolved.then`.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from sps_cli.problem.columns import Columns
from sps_cli.problem.problem import Problem
from sps_cli.system.arrays import Array, Floats, Integers


class ColumnChange(Protocol):
    """Maps weights between two problems. Their optima must be equal, or a bound would not carry over."""

    def forward(self, x: Floats) -> Floats:
        """Returns a start in the new columns."""

    def back(self, x: Floats) -> Floats:
        """Returns the weights of the old columns that have the same scores and the same objective."""


class ColumnSelection:
    """Some of `count` columns, in any order. The weights of the others are 0."""

    def __init__(self, kept: Integers, count: int) -> None:
        self._kept = kept
        self._count = count

    def forward(self, x: Floats) -> Floats:
        return x[self._kept]

    def back(self, x: Floats) -> Floats:
        whole = np.zeros(self._count)
        whole[self._kept] = x
        return whole


class Presolved(NamedTuple):
    """A problem, and the changes that led to it from the original one."""

    problem: Problem
    changes: tuple[ColumnChange, ...] = ()

    def then(self, change: ColumnChange, problem: Problem) -> "Presolved":
        return Presolved(problem, (*self.changes, change))

    def from_original(self, x: Floats) -> Floats:
        for change in self.changes:
            x = change.forward(x)
        return x

    def to_original(self, x: Floats) -> Floats:
        for change in reversed(self.changes):
            x = change.back(x)
        return x


def screened(presolved: Presolved, most_columns: int, drops_parallel: bool = False) -> Presolved | None:
    """Keeps the columns that l1 may leave nonzero. Returns None if they are too many.

    No multipliers give the others a gradient above l1, so the optimum is the same without them. merging.py
    says why that also holds for a multiple of a longer column.
    """
    problem = presolved.problem
    oracle = problem.oracle
    if problem.regulariser.binding.constrains:
        return None
    largest_multiplier = oracle.loss.largest_multiplier(math.inf)
    needed = np.ones(oracle.dimension, bool)
    if largest_multiplier < math.inf:
        needed = problem.column_magnitudes * largest_multiplier > problem.regulariser.l1
    if drops_parallel:
        needed[: oracle.matrix.columns] &= oracle.columns.shared("leading", lambda: _leading(oracle.columns))
    needed[oracle.matrix.columns :] = True
    kept = np.flatnonzero(needed)
    if not 0 < len(kept) <= most_columns:
        return None
    return _selected(presolved, kept, oracle.columns.latest_subset(kept))


def _leading(columns: Columns) -> Array:
    """Marks the longest of each group of parallel columns."""
    from sps_cli.native.column_groups import ColumnGroups

    is_leader = np.zeros(columns.matrix.columns, bool)
    is_leader[ColumnGroups(columns.matrix, columns.factors, True, columns.threads).leaders] = True
    return is_leader


def restricted(problem: Problem, kept: Integers) -> Presolved:
    """Keeps a working set of columns. That may raise the optimum, so its bounds do not carry over."""
    return _selected(Presolved(problem), kept, problem.oracle.columns.subset(kept))


def _selected(presolved: Presolved, kept: Integers, columns: Columns) -> Presolved:
    problem = presolved.problem
    narrow = Problem(
        problem.oracle.with_columns(columns), problem.regulariser.with_columns(kept), problem.tol
    )
    return presolved.then(ColumnSelection(kept, problem.oracle.dimension), narrow)
