"""Which columns get a proximal term in dual coordinate ascent, and how strong a one.

A step on a row is inversely proportional to its squared length q_i, and in text or one-hot data a few
frequent columns make most of that. A proximal term on weight j shrinks its part by a share m_j. The price is
that the weight follows the multipliers only as its centre moves, at a rate that grows with m_j times its
leverage, the sum over the active rows of a_ij^2 / q_i. So m_j = min(1, kept_leverage / leverage).
"""

import math
from typing import NamedTuple

import numpy as np

from sps_cli.native.rearrange import selected
from sps_cli.problem.columns import Columns
from sps_cli.solvers.auto.constants import AscentConstants, AutoConstants
from sps_cli.system.arrays import Floats, Integers
from sps_cli.system.team import Team


class Damping(NamedTuple):
    columns: Integers  # ascending
    shares: Floats


def choose_damping(
    columns: Columns,
    free_intercept: bool,
    threads: int,
    rows: Integers,
    loss_curvatures: Floats,
    kept_leverage: float,
    damps_frequent: bool,
    constants: AutoConstants,
) -> Damping:
    """Chooses for these active rows. `loss_curvatures` holds what each row's loss adds to its q.

    A free intercept is always among the columns. Without `damps_frequent`, no other column is.
    """
    if not (damps_frequent or free_intercept):
        return Damping(np.empty(0, np.int64), np.empty(0))
    team = columns.team
    ascent = constants.ascent
    stride = min(ascent.sample_stride, 1 + len(rows) // constants.systems.sampled_rows)
    rows = rows[::stride]
    sample = columns.matrix.take(rows)
    constant_square = columns.constant**2
    row_squares = columns.row_squares(threads)[rows]
    undamped = row_squares + loss_curvatures[rows] + constant_square + 1e-300

    leverage = team.sum(sample.column_sums(stride / undamped, columns.scale, True, threads))
    candidates = np.empty(0, np.int64)
    if damps_frequent:
        candidates = _frequent_columns(leverage, kept_leverage, ascent)

    # From here on, a vector over columns holds the candidates and then the constant column.
    sample = selected(sample, candidates)
    factors = np.append(columns.factors[candidates], 0.0)

    def leverages(squares: Floats) -> Floats:
        of_candidates = sample.column_sums(stride / squares, factors, True, 1)
        return team.sum(np.append(of_candidates, constant_square * stride * (1 / squares).sum()))

    # Damping shortens the rows, which raises the leverages. So the shares are predicted, and then corrected.
    shares = kept_leverage / np.maximum(leverages(undamped), kept_leverage)
    saved = sample.row_squares(factors * np.sqrt(1 - shares), 1) + constant_square * (1 - shares[-1])
    leverage = leverages(np.maximum(undamped - saved, ascent.least_length * undamped))
    shares = kept_leverage / np.maximum(leverage, kept_leverage)
    damped = shares < 1

    if free_intercept:  # it has no curvature of its own, so its share may exceed 1
        saved = sample.row_squares(np.where(damped, factors * np.sqrt(1 - shares), 0.0), 1)
        typical_square = _geometric_mean(team, row_squares - saved)
        by_leverage = kept_leverage / leverage[-1] if leverage[-1] else 1.0
        shares[-1] = max(by_leverage, ascent.least_length * typical_square / constant_square)
        damped[-1] = True
    return Damping(np.append(candidates, columns.matrix.columns)[damped], shares[damped])


def _frequent_columns(leverage: Floats, kept_leverage: float, constants: AscentConstants) -> Integers:
    """Returns those that may exceed the kept leverage once rows are shorter, if there are rare ones too."""
    is_frequent = leverage > kept_leverage
    if not (is_frequent.any() and leverage[~is_frequent].any()):  # else all would lag, and none lead
        return np.empty(0, np.int64)
    return np.flatnonzero(leverage > constants.least_length * kept_leverage)


def _geometric_mean(team: Team, squares: Floats) -> float:
    """Averages the positive squares in a way that a few long rows do not sway."""
    logs = np.log(squares[squares > 0])
    total, count = team.sum(np.array([logs.sum(), len(logs)]))
    return math.exp(total / count) if count else 0.0
