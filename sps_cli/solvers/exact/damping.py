"""Which columns get a proximal term in dual coordinate ascent, and how strong a one.

A step on a row is inversely proportional to its squared length q_i, and in text or one-hot data a few
frequent columns make most of that. A proximal term on weight j shrinks its part by a share m_j. The price is
that the weight follows the multipliers only as its centre moves, at a rate that grows with m_j times its
leverage, sum over the restless rows of a_ij^2 / q_i. So m_j = min(1, kept_leverage / leverage).
"""

import math
from typing import NamedTuple

import numpy as np

from sps_cli.native.rearrange import selected
from sps_cli.problem.oracle import Oracle
from sps_cli.problem.problem import Problem
from sps_cli.system.arrays import Floats, Integers

STRIDE, LEAST_SAMPLE = 8, 2000  # any sparser, and a rare column that happens to be drawn looks frequent
ROUNDS = 3  # between q and m, which depend on each other
SHORTEST = 0.1  # of a row's own q. Where all columns are frequent, the rounds would shrink it without end
LEAST_RARE = 0.03  # of the rows' q. With less in rare columns, all weights would lag and none would lead
WORTHWHILE = 0.85  # of the rows' q: a smaller saving does not pay for the slower kernel
# A free intercept's part of a typical q. With less it crawls wherever the columns can stand in for it.
LEAST_INTERCEPT = 0.1


class Damping(NamedTuple):
    columns: Integers  # ascending
    shares: Floats


def choose_damping(
    problem: Problem, rows: Integers, softness: Floats, kept_leverage: float, frequent: bool
) -> Damping:
    """`softness` is what each row's loss adds to its q. A free intercept is always among the columns.

    Unless `frequent` ones are wanted, no other column is.
    """
    oracle, columns = problem.oracle, problem.oracle.columns
    if not (frequent or problem.free_intercept):
        return Damping(np.empty(0, np.int64), np.empty(0))
    stride = min(STRIDE, 1 + len(rows) // LEAST_SAMPLE)
    rows = rows[::stride]
    sample, constant = oracle.matrix.take(rows), columns.constant**2
    whole = columns.row_squares(oracle.threads)[rows] + softness[rows] + constant + 1e-300
    leverage = oracle.total(sample.column_sums(stride / whole, columns.scale, True, oracle.threads))
    rare, total = leverage[leverage <= kept_leverage].sum(), leverage.sum()
    mixed = frequent and LEAST_RARE * total < rare < total
    heavy = np.flatnonzero(leverage > (SHORTEST * kept_leverage if mixed else np.inf))
    sample, factors = selected(sample, heavy), np.append(columns.factors[heavy], 0.0)
    squares, shares = whole, np.ones(len(heavy) + 1)
    for _ in range(ROUNDS):
        leverage = np.append(
            sample.column_sums(stride / squares, factors, True, 1), constant * stride * (1 / squares).sum()
        )
        leverage = oracle.total(leverage)
        shares = kept_leverage / np.maximum(leverage, kept_leverage)
        saved = sample.row_squares(factors * np.sqrt(1 - shares), 1) + constant * (1 - shares[-1])
        squares = np.maximum(whole - saved, SHORTEST * whole)
    damped = (shares < 1) & (oracle.total_of(float((squares / whole).sum()) - WORTHWHILE * len(rows)) < 0)
    if problem.free_intercept:  # it has no curvature of its own, so its share may exceed 1
        saved = sample.row_squares(factors * np.sqrt(1 - shares) * damped, 1)
        typical = _typical(oracle, columns.row_squares(oracle.threads)[rows] - saved)
        by_leverage = kept_leverage / (leverage[-1] or kept_leverage)
        damped[-1], shares[-1] = True, max(by_leverage, LEAST_INTERCEPT * typical / constant)
    return Damping(np.append(heavy, oracle.matrix.columns)[damped], shares[damped])


def _typical(oracle: Oracle, squares: Floats) -> float:
    """The geometric mean of the positive ones, which a few long rows do not sway."""
    logs = np.log(squares[squares > 0])
    total, count = oracle.total(np.array([logs.sum(), len(logs)]))
    return math.exp(total / count) if count else 0.0
