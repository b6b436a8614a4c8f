"""The opening under a strong penalty: LS-SPS on samples that grow fast. paper/sps.py has the method."""

import math

from sps_cli.problem.problem import Problem
from sps_cli.problem.sample import RowSample
from sps_cli.solvers.auto import plan
from sps_cli.solvers.auto.constants import EarlyPhaseConstants
from sps_cli.solvers.auto.phase import Iterate, PhaseContext, PhaseRun, WarmStart
from sps_cli.solvers.paper.sample_size import Geometric
from sps_cli.solvers.paper.spectral import Spectral
from sps_cli.solvers.paper.sps import Rules, SpectralProjectedSubgradient
from sps_cli.solvers.paper.step_size import Backtracking


def run(problem: Problem, start: WarmStart, choice: plan.SampledOpening, context: PhaseContext) -> PhaseRun:
    constants = context.constants.early
    rules = _rules(problem, choice, constants)
    loss = RowSample(problem, context.seed, shuffle=True)
    method = SpectralProjectedSubgradient(loss, problem.regulariser, problem.certificate, rules, start.x)
    gaps = [math.inf, math.inf]
    for record in method.steps():
        yield Iterate(record, start.multipliers)
        if record.on_all_rows:
            gaps.append(context.best.gap or 0.0)
            if gaps[-1] >= constants.opening_progress * gaps[-3]:
                break
    return context.from_best_point(start)


def _rules(problem: Problem, choice: plan.SampledOpening, constants: EarlyPhaseConstants) -> Rules:
    rows = problem.oracle.rows
    first_size = rows
    if choice.on_samples:
        whole_growth = constants.sample_growth**constants.sampled_steps
        first_size = max(rows // whole_growth, min(rows, constants.least_sample))
    longest = 1 / (2 * problem.regulariser.l2)  # the exact step where the loss is flat
    return Rules(
        name="ls-sps",
        step=Backtracking(lower=1e-2, upper=1e2, armijo=1e-4),  # the paper's constants
        spectral=Spectral("bb1", start=longest, low=1e-4 * longest, high=longest, threshold=0.0, memory=1),
        first_size=first_size,
        growth=Geometric(constants.sample_growth),
        redraw=False,
        memory=0,
        difference="mixed",
        normalise=False,
        descent_rounds=0,
    )
