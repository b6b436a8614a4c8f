"""Joins the rows that the members of a team hold into one matrix."""

from typing import NamedTuple

import numpy as np

from sps_cli.native.matrix import Matrix
from sps_cli.native.rearrange import selected
from sps_cli.system.arrays import Array, Floats, Integers

MOST_CODES = 256  # that a byte can tell apart


class MemberRows(NamedTuple):
    """One member's rows as they are sent, without gaps between them."""

    columns: int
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


def to_send(matrix: Matrix) -> MemberRows:
    own = selected(matrix, np.arange(matrix.columns))
    assert own.indices is not None
    return MemberRows(own.columns, own.ends - own.starts, own.indices, own.values, own.table)


def joined(parts: list[MemberRows]) -> Matrix:
    """Returns the members' rows in turn."""
    ends = np.cumsum(np.concatenate([part.lengths for part in parts]))
    indices = np.concatenate([part.indices for part in parts])
    values, table = _joined_values(parts)
    return Matrix(np.append(0, ends[:-1]), ends, indices, values, table, parts[0].columns)


def _joined_values(parts: list[MemberRows]) -> tuple[Array | None, Floats | None]:
    """Returns the values and their table, in the most compact storage that suits all members."""
    if all(part.values is None for part in parts):
        return None, None
    tables = [part.distinct_values for part in parts if part.distinct_values is not None]
    if len(tables) == len(parts):
        table = np.unique(np.concatenate(tables))
        if len(table) <= MOST_CODES:
            return np.concatenate([part.coded_by(table) for part in parts]), table
    return np.concatenate([part.decoded() for part in parts]), None
