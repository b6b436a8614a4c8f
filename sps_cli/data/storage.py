"""Gathers blocks in the smallest storage that loses nothing, and numbers their features."""

import numpy as np

from sps_cli.data.block import Block
from sps_cli.native.compact import Numbering, mark_used, recode, renumber
from sps_cli.native.matrix import Matrix
from sps_cli.system.arrays import Array, Floats
from sps_cli.system.resources import require_memory

NARROW_INDICES = 1 << 16  # so many fit in 16 bits
TABLE_SIZE = 256  # different values, for which a code of one byte is enough
SMALL_MATRIX = 1 << 20  # entries; up to so many, a dense matrix stores its values and not their codes
CONVERSION_STEP = 1 << 20  # items that are converted at a time, so that temporary arrays stay small
ALWAYS_MARKED = 1 << 18  # up to this index, an array with a mark for each is small whatever the data


class Growing:
    """This array grows in place: reallocation remaps pages, and copies nothing."""

    def __init__(self, dtype: type) -> None:
        self.dtype = np.dtype(dtype)
        self._length = 0
        self._store: Array = np.empty(0, dtype)

    def reserve(self, factor: float) -> None:
        """Makes room for `factor` times the items so far.

        The room takes no memory until it is used, and then huge pages.
        """
        if factor * self._length > len(self._store):
            store = np.empty(int(factor * self._length), self.dtype)
            store[: self._length] = self.array()
            self._store = store

    def extend(self, count: int) -> Array:
        """Returns the next `count` items, which must be filled before anything else is done."""
        self._length += count
        if self._length > len(self._store):
            self._store.resize(self._length + self._length // 8, refcheck=False)
        return self._store[self._length - count : self._length]

    def append(self, items: Array) -> None:
        self.extend(len(items))[:] = items

    def array(self) -> Array:
        """Returns a view of the items, which is valid until the next is added."""
        return self._store[: self._length]

    def converted(self, dtype: type, table: Floats | None = None) -> "Growing":
        """Returns a copy in another type. With a table, the items are codes and the copy has values."""
        items = self.array()
        result = Growing(dtype)
        require_memory("the data", len(items) * result.dtype.itemsize)
        for start in range(0, len(items), CONVERSION_STEP):
            piece = items[start : start + CONVERSION_STEP]
            result.append(piece if table is None else table[piece])
        return result

    @property
    def nbytes(self) -> int:
        return self._length * self.dtype.itemsize


class MatrixBuilder:
    """Joins blocks into a matrix, whose storage depends on the data alone and not on how that was cut."""

    def __init__(self) -> None:
        self._offsets = Growing(np.int64)
        self._offsets.append(np.zeros(1, np.int64))
        self._indices = Growing(np.uint16)
        self._values = Growing(np.uint8)
        self._code_of: dict[float, int] | None = {}  # None once the values are too many for codes
        self._numbering: Numbering | None = None
        self._entries = 0
        # The numbers that are stored for features, and the index that each stands for.
        self._stored: Array = np.empty(0, np.int64)
        self._stands_for: Array = np.empty(0, np.uint64)

    @property
    def nbytes(self) -> int:
        return self._offsets.nbytes + self._indices.nbytes + self._values.nbytes

    def reserve(self, factor: float) -> None:
        self._indices.reserve(factor)
        self._values.reserve(factor)

    def append(self, block: Block) -> None:
        self._offsets.append(block.ends + self._entries)
        self._append_indices(block.indices)
        self._append_values(block.values, block.table)
        self._entries += len(block.indices)

    def _append_indices(self, indices: Array) -> None:
        if indices.itemsize > 2 and self._indices.dtype == np.uint16:
            self._indices = self._indices.converted(np.uint32)
        if self._numbering is None and indices.itemsize == 8:
            self._start_numbering()
        if self._numbering is not None:
            indices = self._numbering.number(indices.astype(np.uint64, copy=False))
        self._indices.append(indices)

    def _start_numbering(self) -> None:
        self._numbering = Numbering()
        stored = self._indices.array()
        for start in range(0, len(stored), CONVERSION_STEP):
            piece = stored[start : start + CONVERSION_STEP]
            piece[:] = self._numbering.number(piece.astype(np.uint64))

    def _append_values(self, values: Array, table: Floats | None) -> None:
        """Stores nothing while all values are 1, then codes while they are few, and then the values."""
        if self._code_of is not None and table is not None:
            only_ones = self._only_ones()
            codes = [self._code_of.setdefault(value, len(self._code_of)) for value in table.tolist()]
            if self._only_ones():
                return
            if only_ones:
                self._values.append(np.zeros(self._entries, np.uint8))
            if len(self._code_of) <= TABLE_SIZE:
                new_code = np.frombuffer(bytes(codes).ljust(TABLE_SIZE, b"\0"), np.uint8)
                recode(values, new_code, self._values.extend(len(values)))
                return
        if self._code_of is not None:
            if self._only_ones():
                self._values.append(np.zeros(self._entries, np.uint8))
            self._values = self._values.converted(np.float64, self._table())
            self._code_of = None
        self._values.append(values if table is None else table[values])

    def _only_ones(self) -> bool:
        return self._code_of is not None and self._code_of.keys() <= {1.0}

    def _table(self) -> Floats | None:
        return None if self._code_of is None else np.array(list(self._code_of), np.float64)

    def features(self, threads: int) -> Array:
        """Returns the indices that occur, ascending. Nothing may be appended afterwards."""
        indices = self._indices.array()
        largest = NARROW_INDICES - 1 if indices.itemsize == 2 else int(indices.max(initial=0))
        if self._numbering is None and largest > max(ALWAYS_MARKED, len(indices)):
            self._start_numbering()
        if self._numbering is not None:
            self._stands_for = self._numbering.seen()
            self._stored = np.arange(len(self._stands_for))
            return np.sort(self._stands_for)
        used = np.zeros(largest + 1, np.uint8)
        mark_used(indices, used, threads)
        self._stored = np.flatnonzero(used.view(np.bool_))
        self._stands_for = self._stored.astype(np.uint64)
        return self._stands_for

    def matrix(self, features: Array, threads: int) -> Matrix:
        """Returns the rows with one column for each of `features`, which must include those that occur."""
        offsets = self._offsets.array()
        indices = self._indices.array()
        values = None
        table = None
        if not self._only_ones():
            values = self._values.array()
            table = self._table()
        is_dense = self._entries == (len(offsets) - 1) * len(features)
        if is_dense:
            if table is not None and values is not None and self._entries <= SMALL_MATRIX:
                values = table[values]  # vector instructions beat the saving
                table = None
            return Matrix(offsets[:-1], offsets[1:], None, values, table, len(features))
        column_of = np.zeros(int(self._stored.max(initial=0)) + 1, np.uint32)
        column_of[self._stored] = np.searchsorted(features, self._stands_for)
        kind = np.uint16 if len(features) <= NARROW_INDICES else np.uint32
        columns = indices if indices.dtype == kind else np.empty(len(indices), kind)
        renumber(indices, column_of, columns, threads)
        return Matrix(offsets[:-1], offsets[1:], columns, values, table, len(features))


def block_matrix(block: Block) -> tuple[Matrix, Array]:
    """Returns one block as a matrix of its own, with its features. The block's indices are used up."""
    indices = block.indices
    if indices.itemsize == 2:
        used = np.zeros(NARROW_INDICES, np.uint8)
        mark_used(indices, used, 1)
        features = np.flatnonzero(used.view(np.bool_))
        column_of = np.empty(NARROW_INDICES, np.uint32)
        column_of[features] = np.arange(len(features))
        renumber(indices, column_of, indices, 1)
    else:
        numbering = Numbering()
        indices = numbering.number(indices.astype(np.uint64, copy=False))
        features = numbering.seen()
    starts = np.concatenate([[0], block.ends])[:-1]
    matrix = Matrix(starts, block.ends, indices, block.values, block.table, len(features))
    return matrix, features.astype(np.uint64)
