"""Newton directions for one-hot data: CG, preconditioned by exact solves on each group of fields.

This is the additive Schwarz method, sum_g R_g' H_g^-1 R_g, where R_g picks the columns of a group. No row has
two leaves, so their block of H_g is diagonal, and only its Schur complement is factorised. fields.py defines
the groups, their leaves, and the factors B T of the rows.
"""

import numpy as np

from sps_cli.native.fields import eliminate_leaves
from sps_cli.numerics.cholesky import COARSE_DAMPINGS, CholeskyFactor, damped_cholesky, with_raised_diagonal
from sps_cli.problem.oracle import Oracle
from sps_cli.problem.smoothed import SmoothedLoss
from sps_cli.solvers.linear_systems.conjugate_gradients import newton_direction
from sps_cli.solvers.linear_systems.constants import SystemConstants
from sps_cli.solvers.linear_systems.fields import FieldGroup, FieldGroups
from sps_cli.solvers.linear_systems.protocols import PenaltyHessian
from sps_cli.system.arrays import Floats

ROUNDING = 1e-12  # of the diagonal. The complement is a difference, and a smaller penalty is lost in it


class FieldSystem:
    """Runs CG through the groups."""

    name = "newton-cg"
    proximal_share = 1.0

    def __init__(self, fields: FieldGroups, constants: SystemConstants) -> None:
        self._fields = fields
        self._constants = constants
        self.work = 0.0

    def solve(self, loss: SmoothedLoss, penalty: PenaltyHessian, right: Floats, rough: bool) -> Floats:
        oracle = loss.oracle
        weights = loss.curvatures * (loss.curvature_factor / oracle.rows)
        hessian = GroupedHessian(self._fields, oracle, weights)
        preconditioner = _AdditiveSchwarz(self._fields, hessian, penalty.diagonal)
        oracle.work.count_factorisation(0)  # its blocks are small beside the passes
        direction = newton_direction(hessian, penalty, preconditioner, right, self._constants)
        oracle.count(hessian.products * hessian.curved_rows)
        self.work = hessian.products * (2 * hessian.entries + 4 * oracle.dimension)
        return direction


class GroupedHessian:
    """The loss's Hessian T' B' W B T, where W holds a weight for each row."""

    def __init__(self, fields: FieldGroups, oracle: Oracle, weights: Floats) -> None:
        self._fields = fields
        self._oracle = oracle
        self._rows = fields.rows
        self._weights = weights
        self.curved_rows = int(np.count_nonzero(weights))
        if 2 * self.curved_rows < len(weights):
            curved = np.flatnonzero(weights != 0)
            self._rows = fields.rows.take(curved)
            self._weights = weights[curved]
        evenly = np.full(self._rows.patterns, 1 / len(fields.groups))  # so that every row's score is 1
        self.pattern_weights = self._rows.gram_product(self._weights, evenly, oracle.threads)
        self.entries = self._rows.nonzeros + fields.patterns.nonzeros
        self.products = 0

    def times(self, vector: Floats) -> Floats:
        threads = self._oracle.threads
        self._oracle.check_stop()
        self.products += 1
        pattern_scores = np.empty(self._rows.patterns)
        self._fields.patterns.multiply(vector * self._fields.factors, 0.0, pattern_scores, threads)
        return self._to_columns(self._rows.gram_product(self._weights, pattern_scores, threads))

    def diagonal(self) -> Floats:
        return self._to_columns(self.pattern_weights) * self._fields.factors

    def _to_columns(self, by_pattern: Floats) -> Floats:
        return self._fields.patterns.combine(by_pattern, self._oracle.threads)[:-1] * self._fields.factors


class GroupInverse:
    """Solves with one group's block of the Hessian, given its patterns' weights and the penalty's ridge."""

    def __init__(self, group: FieldGroup, weights: Floats, ridge: Floats) -> None:
        self._leaves = group.leaves
        self._ridge = ridge
        self._pivots, self._coupling, complement = eliminate_leaves(
            group.table, group.by_leaf, weights, ridge, group.leaves
        )
        self._factor: CholeskyFactor | None = None
        if len(complement):
            self._factor = damped_cholesky(with_raised_diagonal(complement), COARSE_DAMPINGS)

    def solve(self, right: Floats) -> Floats:
        leaves = self._leaves
        of_leaves = right[:leaves] / self._pivots
        if self._factor is None:
            return np.append(of_leaves, right[leaves:] / self._ridge[leaves:])
        of_others = self._factor.solve(right[leaves:] - self._coupling.combine(of_leaves, 1)[:-1])
        coupled = np.empty(leaves)
        self._coupling.multiply(of_others, 0.0, coupled, 1)
        return np.append(of_leaves - coupled / self._pivots, of_others)


class _AdditiveSchwarz:
    """Sums the groups' solutions. It works on columns of ones, so the factors are taken out around it."""

    def __init__(self, fields: FieldGroups, hessian: GroupedHessian, penalty_diagonal: Floats) -> None:
        self._fields = fields
        self._ridge = (penalty_diagonal + ROUNDING * hessian.diagonal()) / fields.factors**2
        self._inverses = [
            GroupInverse(group, hessian.pattern_weights[group.patterns], self._ridge[group.columns])
            for group in fields.groups
        ]

    def solve(self, right: Floats) -> Floats:
        fields = self._fields
        right = right / fields.factors
        total = np.divide(right, self._ridge, out=np.zeros(len(right)), where=fields.unused)
        for group, inverse in zip(fields.groups, self._inverses, strict=True):
            total[group.columns] += inverse.solve(right[group.columns])
        return total / fields.factors
