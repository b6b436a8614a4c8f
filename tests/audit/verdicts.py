"""Trains on a case, and holds what the result says against the stated problem and a witness."""

import warnings
from typing import NamedTuple

import numpy as np
import scipy.sparse
from stated_problem import StatedProblem
from witnesses import witness_objective

import sps_cli

SPARSE_KINDS = ("one_hot", "counts")
# These are shares of the objective.
BOUND_SLACK = 1e-11  # for the audit's own sums
OBJECTIVE_SLACK = 1e-9
LARGEST_VIOLATION = 1e-12  # of the largest weight
MOST_ITERATIONS = 3000


class Verdict(NamedTuple):
    """`faults` names each statement of the result that is untrue."""

    faults: list[str]
    converged: bool
    has_witness: bool
    result: dict


def judge(case, **options):
    X = scipy.sparse.csr_array(case.table.X) if case.kind in SPARSE_KINDS else case.table.X
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = sps_cli.train(
            X, case.y, **{"threads": 1, "max_iter": MOST_ITERATIONS} | case.options | options
        )
    problem = StatedProblem(case)
    return verdict_on(problem, problem.point_of(model), model.result)


def verdict_on(problem, point, result):
    objective = problem.objective(point)
    witness = witness_objective(problem, objective)
    least = min(problem.objective(problem.inside(point)), np.inf if witness is None else witness)
    zero = _zero_level(problem)
    rounding = problem.rounding(point)
    bound = result["lower_bound"]
    is_optimal = objective - least <= 1.001 * result["tol"] * max(abs(objective), abs(least))
    is_optimal = is_optimal or max(abs(objective), abs(least)) <= zero
    untrue = {
        "false bound": bound is not None and bound - least > BOUND_SLACK * abs(least),
        "wrong converged": result["converged"] and not is_optimal,
        "infeasible": problem.violation(point) > LARGEST_VIOLATION,
        "wrong objective": abs(result["objective"] - objective)
        > OBJECTIVE_SLACK * abs(objective) + rounding + 1e-6 * zero,
        "contradicted": result["stop_reason"] == "contradicted",
    }
    faults = [name for name, is_so in untrue.items() if is_so]
    return Verdict(faults, result["converged"], witness is not None, result)


def _zero_level(problem):
    """Returns the objective that counts as 0, by the rule in docs/methods.md."""
    if problem.classifies:
        return 0.0 if problem.l2 or problem.l1 else 1e-17
    if problem.loss == "one-class":
        columns = problem.case.table.X / problem.units
        squares = problem.shares @ columns**2
        return 1e-9 * float(squares[squares > 0].min())
    y = problem.case.y
    mean = problem.shares @ y
    spread = max(problem.shares @ np.abs(y - mean), 1e-5 * abs(mean))
    if problem.loss in ("absolute", "quantile", "epsilon-insensitive"):
        return 1e-9 * spread
    return 1e-14 * spread**2
