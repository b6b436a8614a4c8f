"""Newton directions where a loss joins the classes, by CG on the weights of all classes.

The preconditioner is the Hessian's diagonal, until CG has spent as much as a factorisation costs. The factor
is renewed by the same rule.
"""

from functools import cached_property
from typing import Literal

from sps_cli.native.vectors import uniform
from sps_cli.problem.joint import JointOracle
from sps_cli.problem.smoothed import SmoothedLoss
from sps_cli.solvers.linear_systems import joint_preconditioners
from sps_cli.solvers.linear_systems.conjugate_gradients import newton_direction
from sps_cli.solvers.linear_systems.constants import SystemConstants
from sps_cli.solvers.linear_systems.joint_hessian import JointHessian
from sps_cli.solvers.linear_systems.outer_products import outer_product_cost
from sps_cli.solvers.linear_systems.protocols import PenaltyHessian, Preconditioner
from sps_cli.system.arrays import Floats


class JointSystem:
    """`factor` says what may be factorised: the whole Hessian, a block for each class, or nothing.

    With `reuses_factor`, the penalty's Hessian is steady, so that a factor may serve several steps.
    """

    name = "newton-cg"
    proximal_share = 1.0

    def __init__(
        self,
        oracle: JointOracle,
        factor: Literal["whole", "by class"] | None,
        reuses_factor: bool,
        constants: SystemConstants,
    ) -> None:
        self._oracle = oracle
        self._may_factorise = factor is not None
        self._whole = factor == "whole"
        self._reuses_factor = reuses_factor
        self._constants = constants
        self._factorised: Preconditioner | None = None
        self._spent = 0.0  # on CG since the last factorisation

    @cached_property
    def _draws(self) -> Floats:
        rows = self._oracle.matrix.rows
        classes = self._oracle.scores_per_row
        return uniform(rows * classes, self._oracle.team.rank).reshape(rows, classes)

    def solve(self, loss: SmoothedLoss, penalty: PenaltyHessian, right: Floats, rough: bool) -> Floats:
        constants = self._constants
        hessian = JointHessian(self._oracle, loss, constants)
        if self._may_factorise and (self._factor_misleads(loss) or self._spent >= self._factor_cost(hessian)):
            factorise = joint_preconditioners.whole if self._whole else joint_preconditioners.by_class
            self._factorised = factorise(hessian, penalty, self._draws, constants)
            self._spent = 0.0
        preconditioner = self._factorised
        if preconditioner is None:
            preconditioner = joint_preconditioners.by_diagonal(hessian, penalty, constants)
        is_strict = self._whole and self._oracle.loss.has_kinks  # only a whole factor makes that cheap
        direction = newton_direction(hessian, penalty, preconditioner, right, constants, is_strict)
        self._spent += hessian.products * self._step_cost(hessian)
        return direction

    def _factor_misleads(self, loss: SmoothedLoss) -> bool:
        """An old factor takes some directions for flat that no longer are. CG may then stop far too soon."""
        if self._factorised is None:
            return False
        return 0 < loss.last_step < self._constants.short_step or not self._reuses_factor

    def _step_cost(self, hessian: JointHessian) -> float:
        """Returns what one step of CG costs."""
        oracle = self._oracle
        cost = self._constants.cg_step_overhead + hessian.cost + oracle.dimension
        if self._factorised is not None:
            order = oracle.dimension if self._whole else oracle.columns.count
            cost += oracle.dimension * order / 2
        return cost

    def _factor_cost(self, hessian: JointHessian) -> float:
        """Returns what it costs to sum a sample of the rows and to factorise that."""
        oracle = self._oracle
        constants = self._constants
        drawn = constants.sampled_rows_per_unknown * oracle.dimension
        if oracle.loss.has_kinks or hessian.count == 0:  # a row at a kink has about two classes that curve
            drawn = min(drawn, 2 * hessian.count)
        if self._whole:
            factorising = constants.factorisation_cost(oracle.dimension)
        else:
            factorising = oracle.scores_per_row * constants.factorisation_cost(oracle.columns.count)
        return drawn * outer_product_cost(oracle.of_one_score).per_row + factorising
