"""The dual of a piecewise loss with l2 alone, solved exactly on the kernel matrix K = A A' of a few rows.

dual_programme.py states the programme. Coordinate descent finds most of the free multipliers at a cost that
does not depend on the columns, and an active-set method ends it however badly K is conditioned. A set is
ignored, and the result projected: that is the optimum if the set does not bind.
"""

import numpy as np

from sps_cli.native.dense_programme import sweep
from sps_cli.native.vectors import derive_seed
from sps_cli.numerics.variables import free_among
from sps_cli.problem.problem import Problem
from sps_cli.solvers.auto import plan
from sps_cli.solvers.auto.dual_programme import DualProgramme
from sps_cli.solvers.auto.phase import Iterate, PhaseContext, PhaseRun, WarmStart
from sps_cli.solvers.linear_systems.active_set import ActiveSetSolver
from sps_cli.solvers.linear_systems.constants import DENSE_SPEED, WORK_BETWEEN_STOP_CHECKS
from sps_cli.solvers.linear_systems.kernel_matrix import kernel_matrix
from sps_cli.solvers.record import Record
from sps_cli.system.arrays import Floats

ORDER_STREAM = 6  # sets its random numbers apart from the others of the same seed


def run(problem: Problem, start: WarmStart, choice: plan.KernelDual, context: PhaseContext) -> PhaseRun:
    oracle = problem.oracle
    seed = derive_seed(context.seed, ORDER_STREAM)
    scales = oracle.weights / (2 * problem.regulariser.l2 * oracle.rows)
    zeros = np.zeros(oracle.rows)
    programme = DualProgramme(oracle, np.arange(oracle.rows), scales, multipliers=zeros, scores=zeros)
    kernel = kernel_matrix(oracle.columns, oracle.dimension)

    # Descent doubles its work until it has spent as much as the active-set method's factorisation takes.
    spent = 0.0
    budget = float(kernel.size)
    while spent == 0 or spent < len(free_among(programme.variables)) ** 3 / 3:
        if spent > DENSE_SPEED * oracle.nonzeros:  # a certificate is now cheap beside the sweeps
            yield _iterate(problem, programme.multipliers(), start)
        sweep(kernel, programme.variables, int(budget), derive_seed(seed, int(spent)))
        spent += budget
        budget = min(spent, WORK_BETWEEN_STOP_CHECKS)
    ActiveSetSolver(oracle, kernel, programme.variables).solve()
    last = _iterate(problem, programme.multipliers(), start)
    yield last

    start = start._replace(multipliers=last.multipliers)
    return context.from_best_point(start) if choice.passes_on_point else start


def _iterate(problem: Problem, multipliers: Floats, start: WarmStart) -> Iterate:
    oracle = problem.oracle
    regulariser = problem.regulariser
    cut = oracle.cut_of(multipliers)
    x, objective, _ = problem.measure(regulariser.project_binding(cut.minus_gradient / (2 * regulariser.l2)))
    record = Record(
        "kernel-dual", x, oracle.rows, objective, True, oracle.fev, problem.certificate.bound(cut)
    )
    # With a set, these multipliers are those of another problem.
    return Iterate(record, multipliers if regulariser.smooth else start.multipliers)
