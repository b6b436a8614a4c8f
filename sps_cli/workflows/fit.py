"""Rows of features and settings to a model, with what its runs proved."""

import math
import time
from collections.abc import Sequence

from sps_cli.data.dataset import Dataset, LabelledRows
from sps_cli.formulation.choice import formulate
from sps_cli.model.linear import LinearModel
from sps_cli.problem.losses import make_loss
from sps_cli.settings import Settings
from sps_cli.solvers.auto.overrides import overrides_in_force
from sps_cli.system.team import Watch
from sps_cli.workflows.classifiers import Classifiers
from sps_cli.workflows.harvest import Fit
from sps_cli.workflows.orders import NO_HOOKS, Hooks, Order


def fit(data: Dataset, settings: Settings, hooks: Hooks = NO_HOOKS, start: LinearModel | None = None) -> Fit:
    started = time.perf_counter()
    # Rank 0 alone writes logs and checkpoints, so it must then see every classifier.
    if not (hooks.measure or hooks.checkpoints) and should_share_out(data, classifiers_of(data, settings)):
        from sps_cli.data.replication import replicated

        data = replicated(data)
    order = Order(formulate(data, settings), start)
    return fit_together([order], settings.max_time, hooks, started)[0]


def fit_together(
    orders: Sequence[Order], time_limit: float | None, hooks: Hooks = NO_HOOKS, started: float | None = None
) -> list[Fit]:
    """Fits models that differ only in their rows, labels and penalty. They share the time limit."""
    if started is None:
        started = time.perf_counter()
    watch = hooks.watch or Watch()
    watch.deadline = math.inf if time_limit is None else started + time_limit
    with orders[0].formulation.data.origin.source.in_use():
        classifiers = Classifiers(orders, hooks, watch)
        harvests = classifiers.solve_all()
        seconds = (time.perf_counter() - started) / len(orders)
        return [harvest.fit(classifiers.threads, seconds) for harvest in harvests]


def classifiers_of(rows: LabelledRows, settings: Settings) -> int:
    """Returns the number of problems that one model of these rows sets."""
    return 1 if make_loss(settings.loss).joins_classes else rows.labels.score_count


def should_share_out(rows: LabelledRows, problems: int) -> bool:
    """Says whether the members of a team had better take whole problems than a share of the rows."""
    if not 1 < rows.team.size <= problems or "pooling" in overrides_in_force().off:
        return False
    from sps_cli.data.replication import can_replicate

    return can_replicate(rows)
