"""Brings all rows of a team to rank 0, which solves alone and tells the others of each step.

On wide data, adding up the ranks' weights can cost more than sharing the rows saves.
"""

from collections.abc import Callable, Iterator

import numpy as np

from sps_cli.data.joining import joined, to_send
from sps_cli.problem.columns import Columns
from sps_cli.problem.problem import Problem
from sps_cli.solvers.record import Record
from sps_cli.system.team import Team, Watch

# What rank 0 sends beside records.
CHECK_STOP = "check stop"
ENDED = "ended"


class _RelayedWatch(Watch):
    """Has the waiting ranks join each check, so that a signal to any of them is heard."""

    def __init__(self, watch: Watch, team: Team) -> None:
        super().__init__()
        self._watch = watch
        self._team = team

    def check(self, team: Team, grace: float = Watch.GRACE_SECONDS, pause_at: float = np.inf) -> None:
        self._team.news_of_first(CHECK_STOP)
        self._watch.check(self._team)


def pooled_records(problem: Problem, solve_alone: Callable[[Problem], Iterator[Record]]) -> Iterator[Record]:
    """Yields the same records on every rank. Only rank 0 calls `solve_alone`."""
    oracle = problem.oracle
    team = oracle.team
    pooled = _pooled_problem(problem)
    if pooled is not None:
        for record in solve_alone(pooled):
            yield team.news_of_first(record.in_original_columns())
        team.news_of_first(ENDED)
        return
    message: Record | str
    while (message := team.news_of_first(ENDED)) != ENDED:  # what the other ranks pass is ignored
        if isinstance(message, Record):
            oracle.count(message.fev - oracle.fev)
            yield message
        else:
            oracle.watch.check(team)


def _pooled_problem(problem: Problem) -> Problem | None:
    """Returns the problem on all rows to rank 0, and None to the others."""
    oracle = problem.oracle
    team = oracle.team
    columns = oracle.columns.shared("pooled", lambda: _pooled_columns(oracle.columns))
    by_rank = team.collect((oracle.targets, oracle.weights))
    if columns is None:
        return None
    targets, weights = (np.concatenate(parts) for parts in zip(*by_rank, strict=True))
    watch = _RelayedWatch(oracle.watch, team)
    alone = type(oracle)(
        columns, targets, weights, oracle.loss, oracle.threads, watch, oracle.work, oracle.crowding
    )
    return Problem(alone, problem.regulariser, problem.tol)


def _pooled_columns(columns: Columns) -> Columns | None:
    parts = columns.team.collect(to_send(columns.matrix))
    return columns.of_all_rows(joined(parts)) if parts else None
