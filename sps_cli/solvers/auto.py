"""Runs the phases of a plan, each from where the one before left the best point and the multipliers."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, cast

import numpy as np

from sps_cli.problem.problem import Problem
from sps_cli.solvers import plan
from sps_cli.solvers.best import Best
from sps_cli.solvers.exact.conjugate_gradients import ConjugateGradients, Escalating, FrequentBlock
from sps_cli.solvers.exact.coordinate import CoordinateAscent
from sps_cli.solvers.exact.cutting_planes import CuttingPlanes
from sps_cli.solvers.exact.kernel_dual import KernelDual
from sps_cli.solvers.exact.kernel_newton import KernelNewton
from sps_cli.solvers.exact.newton import Newton, Start
from sps_cli.solvers.exact.newton_steps import NewtonSteps
from sps_cli.solvers.exact.proximal import ByGram
from sps_cli.solvers.exact.proximal_columns import ByColumns
from sps_cli.solvers.exact.row_space import RowSpace
from sps_cli.solvers.exact.schedule import SCHEDULE
from sps_cli.solvers.exact.splitting import smooth_or_split
from sps_cli.solvers.exact.working_set import WorkingSet
from sps_cli.solvers.paper.opening import opening_steps
from sps_cli.solvers.record import Record, State
from sps_cli.solvers.shape import free_bytes, measure_shape
from sps_cli.system.arrays import Floats, Integers

if TYPE_CHECKING:
    from sps_cli.problem.joint import JointOracle


class Auto:
    """`multipliers` may be those of an earlier run on the same rows. Afterwards they are this run's."""

    def __init__(
        self, problem: Problem, start: Floats, seed: int, sample: bool, multipliers: Floats | None = None
    ) -> None:
        self._problem, self._start, self._seed, self._sample = problem, start, seed, sample
        self.multipliers = multipliers
        self._resumed = False
        self.ending = "stalled"

    def steps(self, best: Best) -> Iterator[Record]:
        problem, oracle = self._problem, self._problem.oracle
        given = best.x if self._resumed else self._start
        origin = problem.regulariser.project(np.zeros(oracle.dimension))
        at_origin = self._objective_at(origin)
        at_start = at_origin if np.array_equal(given, origin) else self._objective_at(given)
        if not self._resumed:
            yield Record("start", given, oracle.rows, at_start, True, oracle.fev)
        shape = measure_shape(
            problem, min(at_start, at_origin), at_start < at_origin, self.multipliers is not None
        )
        order: Integers | None = None  # of the columns, once they are renumbered or screened
        warm = best.objective < at_origin  # a start that is worse than zero is ignored
        x = best.x if warm else origin
        for phase in plan.plan(shape):
            if isinstance(phase, plan.Renumbering):
                order, columns = oracle.columns.by_frequency()
                problem = problem.with_columns(order, columns)
                continue
            if isinstance(phase, plan.Screening):
                if screened := problem.screened():
                    kept, problem = screened
                    order = kept if order is None else order[kept]
                continue
            for record in self._run(phase, problem, x if order is None else x[order], warm, best):
                yield record if order is None else record._replace(x=_in_place(record.x, order, len(x)))
            # Projected onto a set that binds, the kernel's weights are dense where the optimum is sparse.
            if best.objective < at_origin and not (isinstance(phase, plan.Kernel) and shape.sparse_solution):
                warm, x = True, best.x

    def _objective_at(self, x: Floats) -> float:
        oracle = self._problem.oracle
        return self._problem.regulariser.value(x) + oracle.loss_at(oracle.scores_unless_zero(x))

    def _run(
        self, phase: plan.Phase, problem: Problem, x: Floats, warm: bool, best: Best
    ) -> Iterator[Record]:
        match phase:
            case plan.Opening():
                yield from opening_steps(problem, x, self._seed, self._sample, best)
            case plan.Planes():
                planes = CuttingPlanes(problem)
                yield from planes.steps(best)
                self.multipliers = planes.multipliers
            case plan.Kernel(most_rows):
                piecewise = problem.oracle.loss.has_prox
                dual = KernelDual(problem, self._seed) if piecewise else KernelNewton(problem, most_rows)
                if problem.regulariser.smooth:  # otherwise they are those of another problem
                    self.multipliers = dual.multipliers
                yield from dual.steps()
            case plan.Ascent():
                ascent = CoordinateAscent(problem, x, self.multipliers, self._seed, phase.wide)
                self.multipliers = ascent.multipliers
                yield from ascent.steps(best, phase.rival_passes)
            case plan.AscentOverClasses():
                from sps_cli.solvers.joint.ascent import JointAscent

                joint = JointAscent(problem, x, self.multipliers, self._seed)
                self.multipliers = joint.multipliers
                yield from joint.steps(best, phase.rival_passes)
            case plan.Lagrangian():
                solver = self._lagrangian(problem, phase, self._start_of(phase, x, warm, best), best)
                yield from solver.steps(best)
                self.ending = solver.ending

    def _start_of(self, phase: plan.Lagrangian, x: Floats, warm: bool, best: Best) -> Start:
        oracle, multipliers = self._problem.oracle, self.multipliers
        sigma = min(SCHEDULE.first_sigma, phase.largest_first_sigma) * phase.head_start
        if multipliers is not None and best.bound:
            sigma *= SCHEDULE.handover_growth(best.gap or 0.0)
        elif warm:
            sigma *= SCHEDULE.warm_growth
            if multipliers is None and oracle.loss.kink_multiplier:  # centres the smoothing on the kink
                multipliers = oracle.loss.kink_multiplier * oracle.targets
        return Start(x, multipliers, sigma)

    def _lagrangian(
        self, problem: Problem, phase: plan.Lagrangian, start: Start, best: Best
    ) -> Newton | WorkingSet:
        match phase.steps:
            case plan.OnWorkingSet(most_rows):
                return WorkingSet(problem, partial(self._on_picked_columns, most_rows), start)
            case plan.ProximalByGram():
                return self._newton(problem, ByGram(problem), start)
            case plan.ProximalByColumns(block):
                return self._newton(problem, ByColumns(problem, block), start)
            case plan.InRowSpace(most_rows):
                return self._newton(problem, smooth_or_split(problem, RowSpace(problem, most_rows)), start)
            case plan.OverClasses():
                from sps_cli.solvers.joint.systems import JointGradients

                joint = JointGradients(
                    cast("JointOracle", problem.oracle), phase.steps, _allowed_gap(problem, best)
                )
                return self._newton(problem, smooth_or_split(problem, joint), start)
            case plan.InColumnSpace(budget, block):
                system = _escalating(problem, budget, block, best)
                return self._newton(problem, smooth_or_split(problem, system), start)

    def _on_picked_columns(self, most_rows: int, problem: Problem, start: Start) -> Newton:
        regulariser, oracle = problem.regulariser, problem.oracle
        # A set that couples the weights makes CG slow, however sparse the columns are.
        budget = plan.cg_budget(oracle.dimension, free_bytes(oracle), picked=regulariser.binding.separable)
        if regulariser.polyhedron and not regulariser.l2 and budget < math.inf:
            budget = 0.0  # a constraint spreads weight over columns with next to no curvature, where CG fails
        system = RowSpace(problem, most_rows) if most_rows else _escalating(problem, budget, 0)
        return self._newton(problem, smooth_or_split(problem, system, balanced=True), start)

    def _newton(self, problem: Problem, steps: NewtonSteps, start: Start) -> Newton:
        solver = Newton(problem, steps, start)
        self.multipliers = solver.loss.multipliers
        return solver

    def state(self) -> State:
        alone = self._problem.oracle.team.size == 1
        return {"multipliers": self.multipliers.copy() if alone and self.multipliers is not None else None}

    def restore(self, state: State) -> None:
        self._resumed = True
        self.multipliers = state["multipliers"] if self._problem.oracle.team.size == 1 else None


def _allowed_gap(problem: Problem, best: Best | None) -> Callable[[], float]:
    regulariser = problem.regulariser
    by_gradient = regulariser.l2 > 0 and regulariser.smooth and not problem.oracle.loss.has_kinks
    return lambda: problem.tol * best.objective if best and by_gradient else 0.0


def _escalating(problem: Problem, budget: float, block: int, best: Best | None = None) -> Escalating:
    oracle = problem.oracle
    by_rows, frequent = (
        problem.regulariser.l2 > 0 and oracle.loss.has_prox,
        FrequentBlock(oracle, block) if block else None,
    )
    return Escalating(oracle, ConjugateGradients(by_rows, frequent, _allowed_gap(problem, best)), budget)


def _in_place(x: Floats, order: Integers, length: int) -> Floats:
    original = np.zeros(length)
    original[order] = x
    return original
