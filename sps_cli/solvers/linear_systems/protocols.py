"""What the linear systems have in common.

A Newton direction d solves  (A' W A + S) d = right.  A holds the rows, the diagonal W their curvatures, and
S is the Hessian of everything but the loss. A `NewtonSystem` finds d, either by one factorisation or by
conjugate gradients, which need only a `Hessian` and a `Preconditioner`.
"""

from typing import NamedTuple, Protocol

from sps_cli.problem.smoothed import SmoothedLoss
from sps_cli.system.arrays import Floats, Integers


class Hessian(Protocol):
    """A symmetric matrix without negative eigenvalues, known by its products."""

    def times(self, vector: Floats) -> Floats:
        """Returns a new array, which the caller may change."""


class Preconditioner(Protocol):
    """A positive definite matrix that is close to a Hessian, and cheap to solve with."""

    def solve(self, right: Floats) -> Floats: ...


class PenaltyHessian(NamedTuple):
    """The Hessian of everything but the loss, which is diag(diagonal) + normal normal' + F' F.

    F has a row for each linear constraint with a price. It is `faces` in the `face_columns`, and 0 elsewhere.
    Only a system in column space takes it.
    """

    diagonal: Floats
    normal: Floats | None = None
    faces: Floats | None = None
    face_columns: Integers | None = None


class NewtonSystem(Protocol):
    """One way to find Newton directions."""

    name: str  # of the phase, in the log
    proximal_share: float  # of the schedule's proximal weight, on weights that l2 already holds

    def solve(self, loss: SmoothedLoss, penalty: PenaltyHessian, right: Floats, rough: bool) -> Floats:
        """`rough` says that the optimum is still far, so that an approximate Hessian will do."""


class IterativeSystem(NewtonSystem, Protocol):
    work: float  # the nonzeros that the latest solve visited
