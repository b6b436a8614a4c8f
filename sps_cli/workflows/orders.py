"""What a fit is given, and what connects it to its surroundings."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, NamedTuple

from sps_cli.formulation.formulation import Formulation
from sps_cli.model.linear import LinearModel
from sps_cli.solvers.run import Progress
from sps_cli.system.arrays import Floats
from sps_cli.system.team import Watch

if TYPE_CHECKING:
    from sps_cli.solvers.auto.trail.trail import Trail
    from sps_cli.workflows.checkpoint import Checkpoints

Multipliers = Mapping[int, Floats | None]  # by classifier


class Order(NamedTuple):
    """One model to be fitted.

    `auto` starts from the `multipliers`. It leaves its own unless that is None, as they take memory.
    Along a path of l1 it also keeps each classifier's trail in `trails`, for the next order.
    """

    formulation: Formulation
    start: LinearModel | None = None
    multipliers: Multipliers | None = None
    trails: "dict[int, Trail | None] | None" = None


class Hooks(NamedTuple):
    """All but the `watch` are for a fit of one order."""

    observe: Callable[[int, Progress], None] | None = None  # called with the classifier, from its thread
    measure: bool = False  # whether each iterate is wanted, with its objective on all rows
    watch: Watch | None = None
    checkpoints: "Checkpoints | None" = None


NO_HOOKS = Hooks()
