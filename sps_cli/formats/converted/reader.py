"""A converted file as blocks, for the commands that stream and for reading it beside other files."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sps_cli.data.block import Block
from sps_cli.data.labels.given import GivenType
from sps_cli.data.storage import NARROW_INDICES
from sps_cli.formats.converted.file import ROW_COST, ConvertedFile, MappedRows
from sps_cli.formats.options import ReadOptions
from sps_cli.formats.tables.cell_rows import in_order_of_first_rows
from sps_cli.formats.tables.columns import Layout
from sps_cli.formats.tables.stored import StoredReader
from sps_cli.native.compact import encode
from sps_cli.system.arrays import Integers
from sps_cli.system.errors import InputError

ENTRIES_PER_BLOCK = 1 << 21


class ConvertedReader(StoredReader):
    """Reads a converted file. Rows count from 1, and stand in messages where a text file has lines."""

    again = "convert the table"
    target_fault: str | None
    _options: ReadOptions
    _label_type: GivenType

    def __iter__(self) -> Iterator[Block]:
        file = ConvertedFile(self._source.rewound().fileno(), self._source.name)
        self.target_fault = file.remarks.target_fault
        self._check_labels(file)
        if not file.classes:
            self.book.overflowed = True
        self._label_type = file.label_type
        self.book.are_declared |= file.has_declared_classes
        layout = self._layout(file) if file.names else None
        if not layout:
            self.book.declare(file.label_type, file.name)
        # A table's block has a cell for every column, whether the file stores an entry for it or not.
        size = int(file.offsets[-1]) + file.rows * (ROW_COST + len(file.names or ()))
        parts = 1 + size // ENTRIES_PER_BLOCK
        for part in range(parts):
            with file.mapped.in_use():
                first, last = file.cut(part, parts)
                if first >= last:
                    continue
                rows = file.read(first, last)
                lines = np.arange(first + 1, last + 1)
                if layout:
                    blocks = self._table_blocks(file, rows, lines, layout)
                else:
                    blocks = [self._indexed(file, rows, lines)]
            yield from blocks
            self._reporter.progress(file.name, last, None)

    def _given_type(self, column: int) -> GivenType:
        return self._label_type

    def _check_labels(self, file: ConvertedFile) -> None:
        if self._options.labels == "numbers" and self.target_fault:
            raise InputError(self.target_fault)
        if self._options.labels == "classes" and not file.classes:
            raise InputError(f"{file.name}: its labels are too many to be classes")
        file.check_label(self._options.label_column)
        # A script may go on naming the column whose weights the file has.
        wanted = self._options.weight_column
        if wanted and file.has_weights and wanted.casefold() not in map(str.casefold, file.names or ()):
            self._options = replace(self._options, weight_column=None)

    def _indexed(self, file: ConvertedFile, rows: MappedRows, lines: Integers) -> Block:
        """Makes a block of rows that came from LIBSVM text."""
        values, columns, offsets = rows.matrix.to_csr()
        features = file.features
        if int(features.max(initial=0)) < NARROW_INDICES:
            features = features.astype(np.uint16)
        indices = features.take(columns)
        block = Block(offsets[1:], indices, *encode(values), lines, rows.targets, rows.weights, None, [])
        if rows.codes is not None and self._options.labels in ("classes", "either"):
            block.codes, distinct, _ = in_order_of_first_rows(rows.codes)
            block.labels = [file.classes[code] for code in distinct]
            self.book.enter(block, self._source.error, self._source.place)
        return block

    def _layout(self, file: ConvertedFile) -> Layout:
        label = file.remarks.label_column or "label"
        layout = self._stored_layout(file.names or [], label, file.vocabulary, file.padded)
        if layout.copied:
            raise InputError(
                f"{file.name}: a converted file has no text for --keep-column; name the table itself"
            )
        return layout

    def _table_blocks(
        self, file: ConvertedFile, rows: MappedRows, lines: Integers, layout: Layout
    ) -> list[Block]:
        cells = self._stored_cells(rows.matrix, lines)
        if (target := self._survey.target) is not None:
            cells.values[:, target] = rows.targets
        # The classes follow the words in one list of texts.
        labels = np.zeros(len(lines), np.int32) if rows.codes is None else rows.codes + len(cells.words)
        cells = cells._replace(
            texts=np.tile(labels[:, None], len(self.text_columns)),
            word_slots=[*cells.word_slots, *[-1] * len(file.classes)],
            words=[*cells.words, *file.classes],
        )
        blocks = list(self._blocks_of(cells, layout))
        if rows.weights is not None:
            if layout.weight is not None:
                raise InputError(f"{file.name}: it has weights of its own, so --weight-column has no place")
            for block in blocks:
                block.weights = rows.weights[block.lines - lines[0]]
        return blocks
