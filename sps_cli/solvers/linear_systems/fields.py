"""One-hot rows as a product of two smaller matrices.

A field is a range of columns in which no row has two entries. Fields that are small, or that depend on each
other as a day and its month do, take few combinations of values: the patterns of their group. With B for each
row's pattern in each group, and T for each pattern's columns, the rows are B T. Products then visit an entry
a group, and within a group the rows with one pattern count as one row.
"""

from typing import NamedTuple

import numpy as np

from sps_cli.native.fields import PatternRows, field_edges, field_table, paired
from sps_cli.native.matrix import Matrix
from sps_cli.problem.columns import Columns
from sps_cli.solvers.linear_systems.constants import SystemConstants
from sps_cli.system.arrays import Array, Integers


def edges_of(columns: Columns) -> Integers | None:
    """Returns each field's first column and the end of the last, or None unless the rows are one-hot."""
    matrix = columns.matrix
    if matrix.values is not None or matrix.indices is None:
        return None
    edges = columns.shared("field edges", lambda: field_edges(matrix))
    # Any columns can be cut into ranges, but those of other data are mostly empty.
    if edges is None or (len(edges) - 1) * matrix.rows > 2 * matrix.nonzeros:
        return None
    return edges


class FieldGroup(NamedTuple):
    """A group's first field is its largest. The columns of that field are its leaves."""

    columns: Integers  # those in use, field by field
    leaves: int
    table: Array  # for each pattern and field, a place in `columns`, or -1
    by_leaf: Integers  # an order of the patterns
    patterns: slice  # its own, among those of all groups


class _GrowingGroup:
    """A group that further fields may still join."""

    def __init__(self, field: int, codes: Array, examples: Integers, room: int) -> None:
        self.fields = [field]
        self.codes = codes  # each row's pattern
        self.examples = examples  # a row of each pattern
        self.room = room  # for more columns beside the leaves


class FieldGroups:
    """`rows` is B and `patterns` is T. Both hold ones, so the columns' `factors` are still to apply."""

    def __init__(self, columns: Columns, table: Array, grown: list[_GrowingGroup]) -> None:
        self.factors = columns.factors
        self.unused = np.append(columns.counts == 0, False)[: columns.count]  # and so in no group
        self.groups: list[FieldGroup] = []
        firsts = np.cumsum([0, *(len(group.examples) for group in grown)])
        most_fields = max(len(group.fields) for group in grown) + 1  # with the constant column
        codes = np.empty((columns.matrix.rows, len(grown)), np.int32)
        pattern_columns = np.full((firsts[-1], most_fields), -1, np.int32)
        seen: set[int] = set()
        for k, group in enumerate(grown):
            patterns = slice(firsts[k], firsts[k + 1])
            by_field = {field: table[field].take(group.examples) for field in group.fields}
            if columns.constant:
                by_field[len(table)] = np.full(len(group.examples), columns.matrix.columns, np.int32)
            self.groups.append(_finished_group(list(by_field.values()), columns.count, patterns))
            for place, (field, values) in enumerate(by_field.items()):
                if field not in seen:  # T holds a field in the first of its groups alone
                    pattern_columns[patterns, place] = values
            seen.update(by_field)
            np.add(group.codes, int(firsts[k]), out=codes[:, k])
        self.rows = PatternRows(codes, firsts[-1])
        self.patterns = _rows_of_ones(pattern_columns, columns.count)


def _finished_group(fields: list[Array], columns: int, patterns: slice) -> FieldGroup:
    """Makes a group from each pattern's column in each of its fields."""
    used = [np.flatnonzero(np.bincount(field + 1)[1:]) for field in fields]
    kept = np.concatenate(used)
    place_of = np.full(columns + 1, -1, np.int32)
    place_of[kept] = np.arange(len(kept))
    table = place_of.take(np.column_stack(fields))
    by_leaf = np.argsort(fields[0], kind="stable")
    return FieldGroup(kept, len(used[0]), table, by_leaf, patterns)


def _rows_of_ones(table: Array, columns: int) -> Matrix:
    """Returns a matrix with ones in the columns that each line of the table holds."""
    held = table >= 0
    lengths = held.sum(axis=1)
    ends = np.cumsum(lengths)
    return Matrix(ends - lengths, ends, table[held].astype(np.uint32), None, None, columns)


def field_groups(columns: Columns, most_columns: int, constants: SystemConstants) -> FieldGroups | None:
    """Returns None unless few groups hold all fields, each with at most so many columns beside its leaves."""
    name = ("field groups", most_columns, constants)
    return columns.shared(name, lambda: _find_groups(columns, most_columns, constants))


def _find_groups(columns: Columns, most_columns: int, constants: SystemConstants) -> FieldGroups | None:
    edges = edges_of(columns)
    if edges is None:
        return None
    matrix = columns.matrix
    sizes = np.add.reduceat(columns.counts > 0, edges[:-1], dtype=np.int64)
    most_entries = constants.most_group_entries * matrix.nonzeros
    # Each large field needs a group of its own, and so an entry in every row of B.
    fewest_groups = max(int(np.count_nonzero(sizes > most_columns)), 1)
    if fewest_groups * matrix.rows > most_entries:
        return None
    table = field_table(matrix, edges, columns.threads)
    groups: list[_GrowingGroup] = []
    for field in np.argsort(-sizes, kind="stable").tolist():
        if not _join(groups, field, table[field], sizes[field], constants):
            codes, examples = _own_patterns(table[field], sizes[field])
            groups.append(_GrowingGroup(field, codes, examples, most_columns))
        if sum(matrix.rows + len(group.examples) * len(group.fields) for group in groups) > most_entries:
            return None
    return FieldGroups(columns, table, groups)


def _own_patterns(values: Array, size: int) -> tuple[Array, Integers]:
    """Numbers a single field's patterns, which are its columns and perhaps the lack of one."""
    split = paired(np.zeros(len(values), np.int32), 1, values, size)
    assert split is not None
    return split


def _join(
    groups: list[_GrowingGroup], field: int, values: Array, size: int, constants: SystemConstants
) -> bool:
    """Adds a field to the groups that nearly decide it, or else to the one that grows least, if any."""
    least_growth = constants.group_growth_per_row * len(values)
    # These hold groups, each with the codes and examples that it would have with the field.
    deciding: list[tuple[_GrowingGroup, Array, Integers]] = []
    cheapest: list[tuple[_GrowingGroup, Array, Integers]] = []
    for group in groups:
        if size > group.room:
            continue
        count = len(group.examples)
        width = len(group.fields) + 1
        few = int(constants.nearly_decided * count)
        affordable = 0 if deciding else int((least_growth - count) / width)
        split = paired(group.codes, count, values, max(few, affordable))
        if split is None:
            continue
        codes, examples = split
        new_patterns = len(examples) - count
        if new_patterns <= few:
            deciding.append((group, codes, examples))
        else:
            least_growth = count + new_patterns * width
            cheapest = [(group, codes, examples)]
    chosen = deciding if deciding else cheapest
    for group, codes, examples in chosen:
        group.fields.append(field)
        group.codes = codes
        group.examples = examples
        group.room -= size
    return bool(chosen)
