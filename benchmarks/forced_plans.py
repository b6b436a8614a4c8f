"""Times `auto` on one problem with its own plan, and with each other plan that an override gives."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from benchmarks.sizing import sized
from sps_cli.data.dataset import Dataset
from sps_cli.data.preparation import encode
from sps_cli.settings import Settings
from sps_cli.solvers.auto.overrides import MECHANISMS, Overrides, overriding
from sps_cli.solvers.auto.plan import DualAscent, SolverPlan
from sps_cli.system.team import Team, Watch
from sps_cli.workflows.fit import fit
from sps_cli.workflows.in_memory import labelled_array
from sps_cli.workflows.orders import Hooks

OWN = "auto"
LIMIT = 20.0  # seconds for the plan of `auto`
CUT_OFF = 1.6  # times the time of `auto`. A rival is stopped there, as only its failure to win matters
NEAR_BEST = 1.25  # a plan within this factor of the best time is measured again
MOST_RUNS = sized(3, 1)
ENOUGH_SECONDS = 0.3  # on one plan, which is then not run again
LINEAR_SYSTEMS = ("factorisation", "frequent-block", "field-groups")
NOT_FOR_ONE_FIT = ("fallback", "lane-ascent", "lane-newton", "trail")  # the first is for stalls
ON_KERNEL_MATRIX = ("kernel-dual", "kernel-newton", "row-space")
MOST_KERNEL_PRODUCTS = 5e10  # beyond, that matrix alone takes seconds, and cannot be stopped


class _PlanFound(Exception):
    """Ends a run as soon as it has shown its plan."""


class _PromptWatch(Watch):
    """Gives a step no time to finish, as no checkpoint needs it."""

    def check(self, team: Team, grace: float = 0.0, pause_at: float = math.inf) -> None:
        super().check(team, grace, pause_at)


def dataset_of(X: Any, y: Any, options: Mapping[str, Any]) -> Dataset:
    return encode(labelled_array(X, y, Settings(**options).labels))


def switched_off() -> dict[str, Overrides]:
    return {f"no {name}": Overrides(off={name}) for name in MECHANISMS}


def forced(data: Dataset, options: Mapping[str, Any]) -> dict[str, Overrides]:
    """Forces each mechanism and switches it off. Where coordinate ascent comes first, also without that."""
    names = [name for name in MECHANISMS if name not in NOT_FOR_ONE_FIT]
    if data.rows**2 * len(data.features) > MOST_KERNEL_PRODUCTS:
        names = [name for name in names if name not in ON_KERNEL_MATRIX]
    rivals = {f"no {name}": Overrides(off={name}) for name in names}
    rivals |= {name: Overrides(forced={name}) for name in names}
    if any(isinstance(stage, DualAscent) for stage in plan_of(data, options, Overrides()).stages):
        for name in LINEAR_SYSTEMS:
            rivals[f"{name}, no coordinate"] = Overrides(forced={name}, off={"coordinate"})
    rivals["coordinate, damping"] = Overrides(forced={"coordinate", "damping"})
    return rivals


def plan_of(data: Dataset, options: Mapping[str, Any], overrides: Overrides) -> SolverPlan:
    def observe(plan: SolverPlan) -> None:
        raise _PlanFound(plan)

    try:
        with overriding(overrides.replace(observe=observe)):
            fit(data, Settings(**options))
    except _PlanFound as found:
        return found.args[0]
    return SolverPlan(())  # the start is optimal


def seconds_of(data: Dataset, options: Mapping[str, Any], overrides: Overrides, limit: float) -> float:
    """Returns the time to a certified model, which is infinite if that was not reached."""
    with overriding(overrides):
        result = fit(data, Settings(max_time=limit, **options), Hooks(watch=_PromptWatch())).result
    return result.solve_seconds if result.proof.converged else math.inf


def _distinct(
    data: Dataset, options: Mapping[str, Any], rivals: Iterable[tuple[str, Overrides]]
) -> dict[str, Overrides]:
    """Keeps the first name of each plan."""
    by_plan: dict[str, tuple[str, Overrides]] = {}
    for name, overrides in rivals:
        by_plan.setdefault(str(plan_of(data, options, overrides)), (name, overrides))
    return dict(by_plan.values())


def race(
    data: Dataset, options: Mapping[str, Any], rivals: Mapping[str, Overrides], cut_off: float = CUT_OFF
) -> dict[str, float]:
    """Returns the least time of `auto`, and of each rival that has a plan of its own."""
    entrants = _distinct(data, options, [(OWN, Overrides()), *rivals.items()])
    times: dict[str, list[float]] = {name: [] for name in entrants}
    for _ in range(MOST_RUNS):
        best = min(min(own, default=math.inf) for own in times.values())
        for name, overrides in entrants.items():
            own = times[name]
            is_settled = own and name != OWN and min(own) > NEAR_BEST * best
            if not (is_settled or sum(own) > ENOUGH_SECONDS):
                limit = LIMIT if name == OWN else min(cut_off * min(times[OWN]), LIMIT)
                own.append(seconds_of(data, options, overrides, limit))
    return {name: min(own) for name, own in times.items()}
