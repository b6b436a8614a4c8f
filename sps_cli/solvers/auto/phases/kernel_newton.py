"""Newton's method for a smooth loss with l2 alone, on the kernel matrix K = A A' of a few rows.

With x = A' b the scores are K b, so no step reads the data (Chapelle, Neural Computation 19, 2007). For
g = weight / (2 l2 rows), the multipliers u and W = g * curvature, a step d solves

    (I + W K) d = r,   where   r = g u - b,

and the gap is l2 r' K r. The heaviest rows are factorised, and CG in the inner product of K does the rest.
A set is ignored, and the result projected: that is the optimum if the set does not bind.
"""

import math

import numpy as np

from sps_cli.native.matrix import Matrix
from sps_cli.numerics.line_search import exact_step
from sps_cli.problem.columns import Columns
from sps_cli.problem.oracle import Oracle
from sps_cli.problem.problem import Problem
from sps_cli.problem.smoothed import SmoothedLoss
from sps_cli.solvers.auto import plan
from sps_cli.solvers.auto.constants import AutoConstants
from sps_cli.solvers.auto.newton.schedule import NOISE
from sps_cli.solvers.auto.phase import Iterate, PhaseContext, PhaseRun, WarmStart
from sps_cli.solvers.linear_systems.kernel_system import KernelSystem
from sps_cli.solvers.record import Record
from sps_cli.system.arrays import Floats


def run(problem: Problem, start: WarmStart, choice: plan.KernelNewton, context: PhaseContext) -> PhaseRun:
    oracle = problem.oracle
    b, multipliers = _minimise(problem, choice.most_rows, context.constants)
    x = oracle.mean_row(oracle.matrix.combine(b, oracle.threads), rows=1)
    x, objective, _ = problem.measure(problem.regulariser.project_binding(x))
    bound = problem.bound_of(multipliers)
    if problem.regulariser.smooth:  # with a set, these multipliers are those of another problem
        start = start._replace(multipliers=multipliers)
    record = Record("kernel-newton", x, oracle.rows, objective, True, oracle.fev, bound)
    yield Iterate(record, start.multipliers)
    return context.from_best_point(start) if choice.passes_on_point else start


def _minimise(problem: Problem, most_rows: int, constants: AutoConstants) -> tuple[Floats, Floats]:
    """Returns b and the multipliers."""
    oracle = problem.oracle
    ridge = 2 * problem.regulariser.l2
    system = KernelSystem(oracle, most_rows, constants.systems)
    loss = _loss_at_given_scores(oracle)
    here = loss.recentre(1.0)
    b = np.zeros(oracle.rows)
    for _ in range(constants.schedule.most_inner_steps):
        objective = ridge / 2 * float(b @ loss.scores) + here.value
        residual = oracle.weights * loss.multipliers / (ridge * oracle.rows) - b
        downhill = system.kernel_times(residual)
        gap = ridge / 2 * float(residual @ downhill)
        if not gap > constants.thresholds.tol_share * problem.tol * objective:
            break
        direction, score_change = system.solve(loss.curvatures / (ridge * oracle.rows), residual, downhill)
        decrement = ridge * float(downhill @ direction)
        if not NOISE * objective < decrement < math.inf:
            break
        loss.aim_along(score_change)
        length = exact_step(decrement, ridge * float(direction @ score_change), [loss.slope_growth])
        b += length * direction
        here = loss.advance(length)
    return b, loss.multipliers


def _loss_at_given_scores(oracle: Oracle) -> SmoothedLoss:
    """Gives the loss rows without entries, so that a step sums none."""
    nowhere = np.zeros(oracle.rows, np.int64)
    no_columns = Columns(Matrix(nowhere, nowhere, None, None, None, 0), 0.0, False)
    return SmoothedLoss(oracle.with_columns(no_columns), np.empty(0), None)
