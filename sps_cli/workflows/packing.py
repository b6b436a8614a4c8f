"""Which jobs share their sweeps, as the lanes of one pack."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeVar

from sps_cli.formulation.formulation import Formulation
from sps_cli.solvers.auto.overrides import overrides_in_force
from sps_cli.system.team import Watch

if TYPE_CHECKING:
    from sps_cli.solvers.auto.lanes.plan import LanePlan

Item = TypeVar("Item")

LANES = 16  # as in native/lane_rows.h, which a fit without lanes need not load


def lane_plan(formulations: Sequence[Formulation], count: int, threads: int) -> "LanePlan | None":
    """Plans for so many classifiers of these models, which differ only in their rows, labels and penalty."""
    weakest = min(formulations, key=lambda formulation: formulation.l2)
    settings = weakest.settings
    if count < 2 or settings.l1 or not settings.is_left_to_auto or weakest.data.team.size > 1:
        return None
    if any(formulation.columns.whole is not weakest.columns.whole for formulation in formulations):
        return None
    from sps_cli.solvers.auto.lanes.plan import plan_lanes

    hardest = weakest.problem(0, 1, Watch())
    return plan_lanes(hardest, min(math.ceil(count / threads), LANES), overrides_in_force())


def packs_of(jobs: list[Item], plan: "LanePlan", workers: int) -> list[list[Item]]:
    """Deals the jobs out, so that each pack has its share of the weak penalties, whose tails are long.

    A pack of the ascent uses one thread, so every worker gets as many of those.
    """
    count = math.ceil(len(jobs) / LANES)
    if plan.method == "ascent":
        count = min(math.ceil(count / workers) * workers, len(jobs))
    return [jobs[pack::count] for pack in range(count)]
