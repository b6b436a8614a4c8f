"""A converted file as blocks, for the commands that stream and for reading it beside other files."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sps_cli.data.block import Block
from sps_cli.formats.converted.file import ConvertedFile, MappedRows
from sps_cli.formats.tables.cells import CellReader, Cells, in_order_of_first_rows
from sps_cli.formats.tables.columns import Layout, find_layout
from sps_cli.formats.tables.layout import Opening
from sps_cli.native.compact import encode
from sps_cli.system.arrays import Integers
from sps_cli.system.errors import InputError

ENTRIES_PER_BLOCK = 1 << 21


class ConvertedReader(CellReader):
    """Rows count from 1, and stand in messages where a text file has lines."""

    target_fault: str | None

    def __iter__(self) -> Iterator[Block]:
        file, use = ConvertedFile(self._source.rewound().fileno(), self._source.name), self._options.labels
        self.target_fault = file.remarks.target_fault
        if use == "numbers" and self.target_fault:
            raise InputError(self.target_fault)
        if use == "classes" and not file.classes:
            raise InputError(f"{file.name}: its labels are too many to be classes")
        file.check_label(self._options.label_column)
        self.book.overflowed |= not file.classes
        layout = self._layout(file) if file.names else None
        parts = 1 + (int(file.offsets[-1]) + file.rows * (8 + len(file.names or ()))) // ENTRIES_PER_BLOCK
        for part in range(parts):
            first, last = file.cut(part, parts)
            if first < last:
                rows, lines = file.read(first, last), np.arange(first + 1, last + 1)
                yield (
                    self._block(self._cells(file, rows, lines, layout), layout)
                    if layout
                    else self._indexed(file, rows, lines)
                )
                self._reporter.progress(file.name, last, None)

    def _indexed(self, file: ConvertedFile, rows: MappedRows, lines: Integers) -> Block:
        values, columns, offsets = rows.matrix.to_csr()
        narrow = int(file.features.max(initial=0)) < 1 << 16
        indices = (file.features.astype(np.uint16) if narrow else file.features).take(columns)
        block = Block(offsets[1:], indices, *encode(values), lines, rows.targets, rows.weights, None, [])
        if rows.codes is not None and self._options.labels in ("classes", "either"):
            block.codes, distinct, _ = in_order_of_first_rows(rows.codes)
            block.labels = [file.classes[code] for code in distinct]
            self.book.enter(block, self._source.error, self._source.place)
        return block

    def _layout(self, file: ConvertedFile) -> Layout:
        """That of a table with the feature columns, and the label last."""
        header = [*(file.names or ()), file.remarks.label_column or "label"]
        declared = [header[slot] for slot in file.vocabulary.declared] if file.vocabulary else []
        options = replace(
            self._options, label_column=header[-1], categorical=(*self._options.categorical, *declared)
        )
        layout = find_layout(self._source, [(0, header)], Opening(0, header), options, self._reporter)
        self._begin(layout)
        given_up = file.vocabulary.given_up if file.vocabulary else ()
        self.vocabulary.given_up.update(
            slot for slot, column in enumerate(layout.features) if column in given_up
        )
        if layout.copied:
            raise InputError(
                f"{file.name}: a converted file has no text for --keep-column; name the table itself"
            )
        return layout

    def _cells(self, file: ConvertedFile, rows: MappedRows, lines: Integers, layout: Layout) -> Cells:
        width, words = len(file.names or ()), file.vocabulary.words if file.vocabulary else []
        slot_of = np.full(width + 1, -1)
        slot_of[self.value_columns] = np.arange(len(self.value_columns))
        numbers, columns, offsets = rows.matrix.to_csr()
        used, codes = np.unique(columns[columns >= width] - width, return_inverse=True)
        own = [words[k] for k in used.tolist()]
        word_slots = slot_of[[word.slot for word in own]]
        slots, is_word = slot_of[np.minimum(columns, width)], columns >= width
        slots[is_word] = word_slots[codes]
        cells, read = (
            np.repeat(np.arange(len(lines)), np.diff(offsets)) * len(self.value_columns) + slots,
            slots >= 0,
        )
        values = np.zeros((len(lines), len(self.value_columns)))
        values.ravel()[cells[read]] = numbers[read]
        if slot_of[width] >= 0:
            values[:, -1] = rows.targets
        labels = np.zeros(len(lines), np.int32) if rows.codes is None else rows.codes + len(own)
        texts = [*(word.text for word in own), *file.classes]
        label_codes = np.tile(labels[:, None], len(self.text_columns))
        return Cells(
            lines,
            values,
            label_codes,
            cells[is_word & read],
            codes[read[is_word]],
            [*np.maximum(word_slots, 0).tolist(), *[0] * len(file.classes)],
            texts,
            str,
        )
