"""Dual coordinate ascent with shrinking (Hsieh, Chang, Lin, Keerthi and Sundararajan, ICML 2008).

With v = mean(u a) / (2 l2) and the weights x = prox(v), a step maximises the dual in one multiplier. For the
hinge that is u <- clip(u + r / q), with q = |a|^2 / (2 l2 rows). A smooth loss needs a few Newton steps in
one unknown (Yu, Huang and Lin, Machine Learning 85, 2011).

An iteration sweeps the active rows, whose multipliers may still move, and then scores all rows for the
certificate. The parts are in ascent/: frequent columns get a proximal term (damping.py), and a ball acts as
a larger l2 (ridge_search.py).

With kinks the objective pays in the first order for the weights' jitter, long after the dual has settled. So
it is taken at their mean over the sweeps (Shalev-Shwartz and Zhang, JMLR 14, 2013).
"""

import math

import numpy as np

from sps_cli.problem.problem import Problem
from sps_cli.solvers.auto import plan
from sps_cli.solvers.auto.ascent.dual_point import DualPoint
from sps_cli.solvers.auto.ascent.pacing import Pacing
from sps_cli.solvers.auto.ascent.proximal_terms import ProximalTerms
from sps_cli.solvers.auto.ascent.ridge_search import RidgeSearch
from sps_cli.solvers.auto.ascent.sweeps import Sweeps
from sps_cli.solvers.auto.phase import Iterate, PhaseContext, PhaseRun, WarmStart
from sps_cli.solvers.record import Record
from sps_cli.system.arrays import Floats


def run(problem: Problem, start: WarmStart, choice: plan.DualAscent, context: PhaseContext) -> PhaseRun:
    oracle = problem.oracle
    constants = context.constants
    one_pass = constants.costs.one_pass(oracle.rows, oracle.nonzeros)
    pacing = Pacing(problem, constants, choice.first_passes, choice.rival_passes)
    ball = RidgeSearch(problem, constants.ascent) if choice.ridge_search else None
    point = DualPoint(problem, start, context.seed, constants.ascent.revisit_gain)
    if choice.shared:
        point.share_sweeps(constants.costs.message, constants.ascent.sample_stride)
    if ball is not None:
        point.ridge = ball.ridge
    proximal_terms = ProximalTerms(problem, point, choice.damping == "at once", constants)
    # A subspace step is an exact solve that costs about a pass.
    subspace_interval = constants.thresholds.patience * one_pass if choice.subspace_steps else math.inf
    sweeps = Sweeps(oracle, point, one_pass, subspace_interval)

    active = np.flatnonzero(oracle.weights > 0)
    # The first scores are 0 for every class. Only a ball gives each its own ridge.
    proximal_terms.start(active, same_for_all_classes=ball is None)
    passes = 0.0
    earlier_bound = 0.0
    while True:
        if choice.averaging:
            point.start_average()
        point.kernel.least_share = pacing.least_share
        point.kernel.best_objective = oracle.rows * context.best.objective
        reached_goal = sweeps.run(active, pacing.goal, pacing.passes * one_pass)
        x = oracle.columns.from_data(point.raw)
        average = point.average()
        record, scores = _certify(problem, point, x if average is None else average, ball)
        lag = proximal_terms.lag(x)
        passes = max(passes + 1, point.kernel.spent() / one_pass)
        iterate = Iterate(record, point.multipliers.copy())
        yield iterate
        if pacing.should_hand_over(passes, context.best.gap):
            return context.from_best_point(start._replace(multipliers=iterate.multipliers))

        active = point.active_rows(scores, point.kernel.margin)
        if ball is not None and ball.update(x):
            if not 0.9 < ball.ridge / point.ridge < 1.1:  # all scores are about to change
                active = np.flatnonzero(oracle.weights > 0)
                point.kernel.margin = math.inf
            point.ridge = ball.ridge
            proximal_terms.expire()
        objective = record.sample_objective
        bound = record.lower_bound or 0.0
        proximal_terms.balance(lag, objective - bound, bound_fell=bound <= earlier_bound and ball is None)
        if choice.damping == "if slow" and pacing.is_far_from_done():
            proximal_terms.damp_frequent()
        proximal_terms.renew(scores)
        pacing.advance(objective, bound, reached_goal)
        earlier_bound = bound


def _certify(
    problem: Problem, point: DualPoint, x: Floats, ball: RidgeSearch | None
) -> tuple[Record, Floats]:
    """Returns the record of the feasible point for x, and its scores."""
    oracle = problem.oracle
    if ball is not None:
        x = ball.onto_sphere(x)
    elif not problem.regulariser.smooth:  # dividing by the factors may have rounded a weight past its bound
        x = problem.regulariser.project_binding(x)
    x, objective, scores = problem.measure(x)
    bound = problem.bound_of(point.multipliers, point.sum_afresh())
    return Record("coordinate", x, oracle.rows, objective, True, oracle.fev, bound), scores
