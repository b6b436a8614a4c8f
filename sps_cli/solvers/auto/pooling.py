"""Brings all rows of a team to rank 0, which solves alone and tells the others of each step.

On wide data, adding up the ranks' weights can cost more than sharing the rows saves.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sps_cli.native.matrix import Matrix
from sps_cli.native.rearrange import selected
from sps_cli.problem.columns import Columns
from sps_cli.problem.problem import Problem
from sps_cli.solvers.record import Record
from sps_cli.system.arrays import Array, Floats, Integers
from sps_cli.system.team import Team, Watch

MOST_CODES = 256  # that a byte can tell apart
# What rank 0 sends beside records.
CHECK_STOP = "check stop"
ENDED = "ended"


class _RankRows(NamedTuple):
    """One rank's rows, without gaps between them."""

    lengths: Integers
    indices: Array
    values: Array | None
    table: Floats | None

    @property
    def distinct_values(self) -> Floats | None:
        """These are unknown where the values are not coded."""
        return np.ones(1) if self.values is None else self.table

    def coded_by(self, table: Floats) -> Array:
        assert self.distinct_values is not None
        codes = np.searchsorted(table, self.distinct_values).astype(np.uint8)
        return codes.repeat(len(self.indices)) if self.values is None else codes.take(self.values)

    def decoded(self) -> Floats:
        if self.values is None:
            return np.ones(len(self.indices))
        return self.values if self.table is None else self.table.take(self.values)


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
    own = selected(columns.matrix, np.arange(columns.matrix.columns))
    assert own.indices is not None
    parts = columns.team.collect(_RankRows(own.ends - own.starts, own.indices, own.values, own.table))
    if not parts:
        return None
    ends = np.cumsum(np.concatenate([part.lengths for part in parts]))
    indices = np.concatenate([part.indices for part in parts])
    values, table = _joined_values(parts)
    return columns.of_all_rows(Matrix(np.append(0, ends[:-1]), ends, indices, values, table, own.columns))


def _joined_values(parts: list[_RankRows]) -> tuple[Array | None, Floats | None]:
    """Returns the values and their table, in the most compact storage that suits all ranks."""
    if all(part.values is None for part in parts):
        return None, None
    tables = [part.distinct_values for part in parts if part.distinct_values is not None]
    if len(tables) == len(parts):
        table = np.unique(np.concatenate(tables))
        if len(table) <= MOST_CODES:
            return np.concatenate([part.coded_by(table) for part in parts]), table
    return np.concatenate([part.decoded() for part in parts]), None
