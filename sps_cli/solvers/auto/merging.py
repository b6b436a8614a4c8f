"""Merges the columns that are multiples of one another, as all those of a single row are.

Let column j be r_j times its group's leader, where |r_j| <= 1. The scores then depend only on the sum of
r_j x_j. For a given sum, l2 is least where x is a multiple of r. So under l2 the group acts as its leader
times |r|, with one weight of the same length as theirs, and a ball is the same ball. l1 alone is least where
the leader has all the weight, so there the other columns are left out.

Multiples are taken to within the rounding of a quotient, which the certificate allows for in every entry.
"""

import numpy as np

from sps_cli.native.column_groups import ColumnGroups
from sps_cli.problem.columns import Columns
from sps_cli.problem.problem import Problem
from sps_cli.solvers.auto.presolve import Presolved
from sps_cli.system.arrays import Floats


class ColumnMerge:
    """The `columns` have one for each group, in the order of frequency, and any constant one last."""

    def __init__(self, original: Columns, merges: bool) -> None:
        self._groups = ColumnGroups(original.matrix, original.factors, merges, original.threads)
        self._original_count = original.count
        self._lengths = np.sqrt(self._groups.summed(self._groups.ratios))
        self.kept = original.with_constant_column(self._groups.leaders)
        self.columns = original.subset(self.kept)
        self.columns.is_by_frequency = True
        if len(self.kept) < original.count:
            self.columns.lengthen(self._lengths)

    def forward(self, x: Floats) -> Floats:
        count = len(self._groups.ratios)
        return np.append(self._groups.summed(x[:count]) / self._lengths, x[count:])

    def back(self, x: Floats) -> Floats:
        count = len(self._groups.ratios)
        original = np.empty(self._original_count)
        self._groups.spread(x[: len(self._lengths)] / self._lengths, original[:count])
        original[count:] = x[len(self._lengths) :]
        return original


def shared_merge(columns: Columns, merges: bool) -> ColumnMerge:
    return columns.shared(("merged", merges), lambda: ColumnMerge(columns, merges))


def merged(presolved: Presolved, merges: bool) -> Presolved:
    """Orders the columns so that the busy weights share cache lines, and perhaps merges them."""
    problem = presolved.problem
    merge = shared_merge(problem.oracle.columns, merges)
    oracle = problem.oracle.with_columns(merge.columns)
    return presolved.then(merge, Problem(oracle, problem.regulariser.with_columns(merge.kept), problem.tol))
