"""Gives each member of a team all rows, so that they can share out whole fits in place of rows."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from sps_cli.data.dataset import LabelledRows
from sps_cli.data.joining import joined, to_send
from sps_cli.system.mapping import exceeds_memory
from sps_cli.system.resources import available_memory
from sps_cli.system.team import ALONE

Rows = TypeVar("Rows", bound=LabelledRows)

# A member holds the entries as they arrive and as they are joined, and then a solver's copies of them.
BYTES_PER_ENTRY = 48
BYTES_PER_ROW = 800


def replica_bytes(rows: LabelledRows) -> int:
    """Returns the memory that each member needs for all rows, and for solving on them."""
    own = BYTES_PER_ENTRY * rows.matrix.nonzeros + BYTES_PER_ROW * rows.rows
    return sum(rows.team.gather(own))


def can_replicate(rows: LabelledRows) -> bool:
    needed = replica_bytes(rows)
    fits = needed < available_memory() and not exceeds_memory(rows.matrix.indices, rows.matrix.values)
    return all(rows.team.gather(fits))


def replicated(rows: Rows) -> Rows:
    """Returns all rows in the order that one process would hold them in. The team becomes their crew."""
    team = rows.team
    if team.size == 1:
        return rows
    matrices, places, weights = zip(
        *team.gather((to_send(rows.matrix), rows.global_rows, rows.weights)), strict=True
    )
    whole = replace(
        rows,
        matrix=joined(list(matrices)),
        labels=rows.labels.of_whole_team(),
        weights=None if weights[0] is None else np.concatenate(weights),
        team=ALONE,
        global_rows=None,
        crew=team,
    )
    order = np.concatenate(places)
    return whole if (np.diff(order) > 0).all() else whole.take(np.argsort(order))
