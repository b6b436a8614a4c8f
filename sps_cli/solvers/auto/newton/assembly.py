"""Builds the way to step and the linear system that a plan names. Each is imported only if it is named."""

import math

from sps_cli.problem.problem import Problem
from sps_cli.solvers.auto import plan
from sps_cli.solvers.auto.newton.steps import NewtonSteps, SemismoothSteps
from sps_cli.solvers.auto.phase import PhaseContext
from sps_cli.solvers.linear_systems.constants import SystemConstants
from sps_cli.solvers.linear_systems.protocols import IterativeSystem, NewtonSystem
from sps_cli.system.arrays import Floats


def make_steps(
    problem: Problem, choice: plan.Lagrangian, prices: Floats | None, context: PhaseContext
) -> NewtonSteps:
    constants = context.constants
    near_optimum = choice.working_set  # each set starts where the one before ended
    match choice.steps:
        case plan.SmoothPenalty(system=system):
            return SemismoothSteps(_make_system(problem, system, context))
        case plan.SplitPenalty(system=system):
            from sps_cli.solvers.auto.newton.splitting import SplittingSteps

            return SplittingSteps(
                problem, _make_system(problem, system, context), near_optimum, constants.schedule
            )
        case plan.PricedConstraints(system=system):
            from sps_cli.solvers.auto.newton.constrained import ConstrainedSteps

            return ConstrainedSteps(
                problem,
                _make_system(problem, system, context),
                near_optimum,
                prices,
                constants.schedule,
                choice.is_fallback,
            )
        case plan.ProximalByGram():
            from sps_cli.solvers.auto.newton.proximal_gram import GramProximalSteps

            return GramProximalSteps(problem, constants)
        case plan.ProximalByColumns():
            from sps_cli.solvers.auto.newton.proximal_columns import ColumnProximalSteps

            return ColumnProximalSteps(problem, choice.steps, constants)


def _make_system(problem: Problem, choice: plan.SystemChoice, context: PhaseContext) -> NewtonSystem:
    constants = context.constants.systems
    if isinstance(choice, plan.Orthogonal):
        from sps_cli.solvers.linear_systems.orthogonal import OrthogonalSystem

        return OrthogonalSystem(problem)
    if isinstance(choice, plan.InRowSpace):
        from sps_cli.solvers.linear_systems.row_space import RowSpaceSystem

        return RowSpaceSystem(problem, choice.most_rows, constants)
    if isinstance(choice, plan.OverClasses):
        from sps_cli.problem.joint import JointOracle
        from sps_cli.solvers.linear_systems.joint_system import JointSystem

        assert isinstance(problem.oracle, JointOracle)
        return JointSystem(problem.oracle, choice.factor, choice.reuses_factor, constants)

    from sps_cli.solvers.linear_systems.direct import DirectSystem, EscalatingSystem

    budget = cg_budget(choice.factorising, problem.oracle.dimension, constants)
    if budget == 0:
        return DirectSystem(problem.oracle, constants)
    return EscalatingSystem(_make_iterative(problem, choice, constants), budget, constants)


def cg_budget(factorising: plan.Factorising | None, columns: int, constants: SystemConstants) -> float:
    """Returns the work of one solve by CG from which factorisations take over."""
    if factorising is None or columns > factorising.most_columns:
        return math.inf
    if columns <= factorising.at_once_columns:
        return 0.0
    return factorising.patience * constants.factorisation_cost(columns)


def _make_iterative(
    problem: Problem, choice: plan.InColumnSpace, constants: SystemConstants
) -> IterativeSystem:
    if choice.group_columns is not None:
        from sps_cli.solvers.linear_systems.field_system import FieldSystem
        from sps_cli.solvers.linear_systems.fields import field_groups

        fields = field_groups(problem.oracle.columns, choice.group_columns, constants)
        if fields is None:
            raise ValueError("the plan names groups of fields, and the data has none")
        return FieldSystem(fields, constants)

    from sps_cli.solvers.linear_systems.cg_system import CGSystem

    if choice.block is None:
        return CGSystem(constants)
    return CGSystem(constants, choice.block.size, choice.block.patience)
