"""One-hot rows as a product of two smaller matrices.

A field is a range of columns in which no row has two entries. Fields that are small, or that depend on each
other as a day and its month do, take few combinations of values: the patterns of their group. With B for each
row's pattern in each group, and T for each pattern's columns, the rows are B T. Products then visit an entry
a group, and within a group the rows with one pattern count as one row.
"""

from dataclasses import dataclass

import numpy as np

from sps_cli.native.fields import PatternRows, field_edges, field_table, paired
from sps_cli.native.matrix import Matrix
from sps_cli.problem.columns import Columns
from sps_cli.system.arrays import Array, Integers

# Of the rows' entries, the most in B and T. With more, what the groups add to a step outweighs their saving.
MOST_ENTRIES = 0.4
# A field joins a group if T grows by fewer entries than this share of the rows. T's also enter each solve.
GROWTH_PER_ROW = 0.25
# It also joins each group that nearly decides it, adding at most this share to its patterns. Otherwise a
# weight could rise in one group while others fall in the next, which neither sees.
NEARLY_DECIDED = 0.05


def edges_of(columns: Columns) -> Integers | None:
    """Each field's first column, and the end of the last. None unless the rows are one-hot."""
    matrix = columns.matrix
    if matrix.values is not None or matrix.indices is None:
        return None
    edges = columns.shared("field edges", lambda: field_edges(matrix))
    # Any columns can be cut into ranges, but those of other data are mostly empty.
    return edges if edges is not None and (len(edges) - 1) * matrix.rows <= 2 * matrix.nonzeros else None


@dataclass
class Group:
    """Its first field is its largest, whose columns are the leaves."""

    columns: Integers  # those in use, field by field
    leaves: int
    table: Array  # for each pattern and field, a place in `columns`, or -1
    by_leaf: Integers  # an order of the patterns
    patterns: slice  # its own, among those of all groups


@dataclass
class _Draft:
    fields: list[int]
    codes: Array  # each row's pattern
    examples: Integers  # a row of each pattern
    room: int  # for more columns beside the leaves


_Split = tuple[_Draft, tuple[Array, Integers]]  # with its codes and examples after one more field


class FieldGroups:
    """`rows` is B and `patterns` is T. Both hold ones, so the columns' `factors` are still to apply."""

    def __init__(self, columns: Columns, table: Array, drafts: list[_Draft]) -> None:
        self.factors, self.groups = columns.factors, list[Group]()
        self.unused = np.append(columns.counts == 0, False)[: columns.count]  # and so in no group
        firsts = np.cumsum([0, *(len(draft.examples) for draft in drafts)])
        codes, seen = np.empty((columns.matrix.rows, len(drafts)), np.int32), set[int]()
        # T holds a field in the first of its groups alone.
        owned = np.full((firsts[-1], max(len(draft.fields) for draft in drafts) + 1), -1, np.int32)
        for k, draft in enumerate(drafts):
            patterns, own = slice(*firsts[k : k + 2]), [table[f].take(draft.examples) for f in draft.fields]
            fields = draft.fields
            if columns.constant:
                own.append(np.full(len(draft.examples), columns.matrix.columns, np.int32))
                fields = [*fields, len(table)]
            self.groups.append(_group(own, columns.count, patterns))
            for place, (field, values) in enumerate(zip(fields, own, strict=True)):
                if field not in seen:
                    owned[patterns, place] = values
            seen.update(fields)
            np.add(draft.codes, int(firsts[k]), out=codes[:, k])
        self.rows, self.patterns = PatternRows(codes, firsts[-1]), _rows_of(owned, columns.count)


def _group(fields: list[Array], columns: int, patterns: slice) -> Group:
    used = [np.flatnonzero(np.bincount(field + 1)[1:]) for field in fields]
    kept, place_of = np.concatenate(used), np.full(columns + 1, -1, np.int32)
    place_of[kept] = np.arange(len(kept))
    table, by_leaf = place_of.take(np.column_stack(fields)), np.argsort(fields[0], kind="stable")
    return Group(kept, len(used[0]), table, by_leaf, patterns)


def _rows_of(table: Array, columns: int) -> Matrix:
    """Of ones, in the columns that each line of the table holds."""
    lengths = (held := table >= 0).sum(axis=1)
    ends = np.cumsum(lengths)
    return Matrix(ends - lengths, ends, table[held].astype(np.uint32), None, None, columns)


def field_groups(columns: Columns, most_columns: int) -> FieldGroups | None:
    """None unless few groups hold all fields, each with at most so many columns beside its leaves."""
    return columns.shared(("field groups", most_columns), lambda: _grouped(columns, most_columns))


def _grouped(columns: Columns, most_columns: int) -> FieldGroups | None:
    if (edges := edges_of(columns)) is None:
        return None
    matrix, sizes = columns.matrix, np.add.reduceat(columns.counts > 0, edges[:-1], dtype=np.int64)
    most_entries = MOST_ENTRIES * matrix.nonzeros
    # Each large field needs a group of its own, and so an entry in every row of B.
    if max(int(np.count_nonzero(sizes > most_columns)), 1) * matrix.rows > most_entries:
        return None
    table, drafts = field_table(matrix, edges, columns.threads), list[_Draft]()
    for field in np.argsort(-sizes, kind="stable").tolist():
        if not _join(drafts, field, table[field], sizes[field]):
            drafts.append(_Draft([field], *_numbered(table[field], sizes[field]), most_columns))
        if sum(matrix.rows + len(draft.examples) * len(draft.fields) for draft in drafts) > most_entries:
            return None
    return FieldGroups(columns, table, drafts)


def _numbered(values: Array, size: int) -> tuple[Array, Integers]:
    """A field's own patterns: its columns, and perhaps none."""
    split = paired(np.zeros(len(values), np.int32), 1, values, size)
    assert split
    return split


def _join(drafts: list[_Draft], field: int, values: Array, size: int) -> bool:
    """Adds it to the groups that nearly decide it, or else to the one that grows least."""
    least_growth, joined, best = GROWTH_PER_ROW * len(values), list[_Split](), list[_Split]()
    for draft in (draft for draft in drafts if size <= draft.room):
        count, width = len(draft.examples), len(draft.fields) + 1
        few = int(NEARLY_DECIDED * count)
        affordable = 0 if joined else int((least_growth - count) / width)
        if split := paired(draft.codes, count, values, max(few, affordable)):
            new = len(split[1]) - count
            if new <= few:
                joined.append((draft, split))
            else:
                least_growth, best = count + new * width, [(draft, split)]
    for draft, split in joined or best:
        draft.fields.append(field)
        (draft.codes, draft.examples), draft.room = split, draft.room - size
    return bool(joined or best)
