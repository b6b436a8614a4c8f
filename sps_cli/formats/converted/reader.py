"""A converted file as blocks, for the commands that stream and for reading it beside other files."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sps_cli.data.block import Block
from sps_cli.data.categories import MISSING
from sps_cli.data.column_types import UNTYPED
from sps_cli.data.labels.given import GivenType
from sps_cli.data.storage import NARROW_INDICES
from sps_cli.data.vocabulary import Vocabulary
from sps_cli.formats.converted.file import ROW_COST, ConvertedFile, MappedRows
from sps_cli.formats.tables.cell_rows import Cells, in_order_of_first_rows
from sps_cli.formats.tables.cells import CellReader
from sps_cli.formats.tables.columns import Layout, find_layout
from sps_cli.formats.tables.layout import TableStart
from sps_cli.native.compact import encode
from sps_cli.system.arrays import Integers
from sps_cli.system.errors import InputError

ENTRIES_PER_BLOCK = 1 << 21


class ConvertedReader(CellReader):
    """Reads a converted file. Rows count from 1, and stand in messages where a text file has lines."""

    target_fault: str | None
    _label_type: GivenType

    def __iter__(self) -> Iterator[Block]:
        file = ConvertedFile(self._source.rewound().fileno(), self._source.name)
        self.target_fault = file.remarks.target_fault
        self._check_labels(file)
        if not file.classes:
            self.book.overflowed = True
        self._label_type = file.label_type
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
                    block = self._block(self._cells(file, rows, lines), layout)
                else:
                    block = self._indexed(file, rows, lines)
            yield block
            self._reporter.progress(file.name, last, None)

    def _given_type(self, column: int) -> GivenType:
        return self._label_type

    def _check_labels(self, file: ConvertedFile) -> None:
        if self._options.labels == "numbers" and self.target_fault:
            raise InputError(self.target_fault)
        if self._options.labels == "classes" and not file.classes:
            raise InputError(f"{file.name}: its labels are too many to be classes")
        file.check_label(self._options.label_column)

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
        """Finds the layout of a table that has the file's feature columns, and the label last."""
        header = [*(file.names or ()), file.remarks.label_column or "label"]
        saved = file.vocabulary or Vocabulary()
        declared = [header[slot] for slot in saved.declared]
        options = replace(
            self._options, label_column=header[-1], categorical=(*self._options.categorical, *declared)
        )
        layout = find_layout(self._source, [(0, header)], TableStart(0, header), options, self._reporter)
        self._begin(layout, [saved.types.get(column, UNTYPED) for column in range(len(header))])
        untyped_words = saved.text_slots - saved.types.keys()
        for slot, column in enumerate(layout.features):
            if column in saved.given_up:
                self.vocabulary.given_up.add(slot)
            # Its words stay words, though some may spell long numbers.
            if column in untyped_words and not self.vocabulary.closed:
                self.category_slots.add(slot)
        if layout.copied:
            raise InputError(
                f"{file.name}: a converted file has no text for --keep-column; name the table itself"
            )
        return layout

    def _cells(self, file: ConvertedFile, rows: MappedRows, lines: Integers) -> Cells:
        """Turns rows back into a table's cells. The matrix has a column for each word, after the table's."""
        width = len(file.names or ())
        slot_count = len(self.value_columns)
        slot_of = np.full(width + 1, -1)  # by column; -1 for one that is not read
        slot_of[self.value_columns] = np.arange(slot_count)

        numbers, columns, offsets = rows.matrix.to_csr()
        is_word = columns >= width
        used, codes = np.unique(columns[is_word] - width, return_inverse=True)
        all_words = file.vocabulary.words if file.vocabulary else []
        words = [all_words[k] for k in used.tolist()]
        word_slots = slot_of[[word.slot for word in words]]

        slots = slot_of[np.minimum(columns, width)]
        slots[is_word] = word_slots[codes]
        is_read = slots >= 0
        cells = np.repeat(np.arange(len(lines)), np.diff(offsets)) * slot_count + slots
        values = np.zeros((len(lines), slot_count))
        values.ravel()[cells[is_read]] = numbers[is_read]
        if slot_of[width] >= 0:
            values[:, -1] = rows.targets

        # The classes follow the words in one list of texts.
        labels = np.zeros(len(lines), np.int32) if rows.codes is None else rows.codes + len(words)
        return Cells(
            lines=lines,
            values=values,
            texts=np.tile(labels[:, None], len(self.text_columns)),
            word_cells=cells[is_word & is_read],
            word_codes=codes[is_read[is_word]],
            word_slots=np.maximum(word_slots, 0).tolist() + [0] * len(file.classes),
            words=["" if word.text == MISSING else word.text for word in words] + file.classes,
            text=str,
        )
