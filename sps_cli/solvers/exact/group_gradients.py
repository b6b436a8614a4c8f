"""Newton directions for one-hot data: CG, preconditioned by exact solves on each group of fields.

This is the additive Schwarz method, sum_g R_g' H_g^-1 R_g, where R_g picks the columns of a group. No row has
two leaves, so their block of H_g is diagonal, and only its Schur complement is factorised.
"""

from collections.abc import Callable

import numpy as np

from sps_cli.native.dense import cholesky_solve
from sps_cli.native.fields import eliminate_leaves
from sps_cli.problem.fields import FieldGroups, Group
from sps_cli.problem.gram import damped_cholesky
from sps_cli.problem.grouped_hessian import GroupedHessian
from sps_cli.problem.smoothed import SmoothedLoss
from sps_cli.solvers.exact.conjugate_gradients import FINAL_SHARE, Linear, solve_by_columns
from sps_cli.solvers.exact.newton_systems import Direction, PenaltyHessian
from sps_cli.system.arrays import Floats

ROUNDING = 1e-12  # of the diagonal. The complement is a difference, and a smaller penalty is lost in it


def group_solver(group: Group, weights: Floats, ridge: Floats) -> Linear:
    leaves = group.leaves
    pivots, coupling, schur = eliminate_leaves(group.table, group.by_leaf, weights, ridge, leaves)
    lower = damped_cholesky(schur) if len(schur) else None

    def solve(right: Floats) -> Floats:
        own = right[:leaves] / pivots
        if lower is None:
            return np.append(own, right[leaves:] / ridge[leaves:])
        rest = cholesky_solve(lower, right[leaves:] - coupling.combine(own, 1)[:-1])
        effects = np.empty(leaves)
        coupling.multiply(rest, 0.0, effects, 1)
        return np.append(own - effects / pivots, rest)

    return solve


class GroupGradients:
    name = "newton-cg"
    proximal_share = 1.0

    def __init__(self, fields: FieldGroups, allowed_gap: Callable[[], float]) -> None:
        self._fields, self._allowed_gap = fields, allowed_gap
        self.work = 0.0

    def solve(self, loss: SmoothedLoss, penalty: PenaltyHessian, right: Floats, rough: bool) -> Direction:
        oracle, groups, factors = loss.oracle, self._fields.groups, self._fields.factors
        weights = loss.curvatures * (loss.curvature_factor / oracle.rows)
        hessian = GroupedHessian(self._fields, oracle, weights)
        ridge = (penalty.diagonal + ROUNDING * hessian.diagonal()) / factors**2
        solvers = [group_solver(g, hessian.pattern_weights[g.patterns], ridge[g.columns]) for g in groups]
        oracle.work.factorisations += 1

        def precondition(residual: Floats) -> Floats:
            residual = residual / factors
            total = self._fields.unused * residual / ridge
            for group, solver in zip(groups, solvers, strict=True):
                total[group.columns] += solver(residual[group.columns])
            return total / factors

        direction = solve_by_columns(hessian, penalty, right, precondition, FINAL_SHARE * self._allowed_gap())
        oracle.count(hessian.products * hessian.rows)
        self.work = hessian.products * (2 * hessian.entries + 4 * oracle.dimension)
        return direction
