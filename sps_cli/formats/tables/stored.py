"""Turns rows that have been read back into cells, to which other options or a model give a meaning."""

from dataclasses import replace

import numpy as np

from sps_cli.data.categories import MISSING
from sps_cli.data.column_types import TEXT, UNTYPED, ColumnType
from sps_cli.data.vocabulary import Vocabulary
from sps_cli.formats.tables.cell_rows import Cells
from sps_cli.formats.tables.cells import CellReader
from sps_cli.formats.tables.column_uses import ColumnUse
from sps_cli.formats.tables.columns import Layout, find_layout
from sps_cli.formats.tables.layout import TableStart
from sps_cli.native.matrix import Matrix
from sps_cli.system.arrays import Integers
from sps_cli.system.errors import InputError, listed


class StoredReader(CellReader):
    """The stored matrix has a column for each of the table's, and then one for each word."""

    again: str  # how a user has the table read again, in a message
    _saved: Vocabulary
    _width: int

    def _stored_layout(
        self, names: list[str], label: str | None, saved: Vocabulary | None, padded: tuple[str, ...]
    ) -> Layout:
        """Finds the layout of a table that has these feature columns, and any label last."""
        self._saved = saved = saved or Vocabulary()
        self._width = len(names)
        header = names if label is None else [*names, label]
        declared = [names[slot] for slot in saved.declared]
        options = replace(
            self._options,
            label_column=label,
            has_label=label is not None,
            categorical=(*self._options.categorical, *declared),
        )
        layout = find_layout(self._source, [(0, header)], TableStart(0, header), options, self._reporter)
        if not self.vocabulary.closed:
            layout = self._with_saved_uses(layout)
        self.vocabulary.missing += saved.missing
        self._begin(layout, [self._saved_type(column) for column in range(len(header))])
        self.vocabulary.label_amounts = self.vocabulary.label_amounts or saved.label_amounts
        untyped_words = saved.text_slots - saved.types.keys()
        for slot, column in enumerate(layout.features):
            self._take_saved(slot, column, layout, names[column] in padded)
            # Its words stay words, though some may spell long numbers.
            if column in untyped_words and not self.vocabulary.closed:
                self.category_slots.add(slot)
        self._follow_survey()
        lost = [names[column] for column in layout.features if column in saved.given_up]
        if lost and options.guesses:
            self._reporter.warn(
                "not_kept",
                f"{self._source.name}: the cells of {listed(lost)} are nearly unique, and were not kept. If "
                f"they are text or dates, {self.again} with --preset auto.",
            )
        return layout

    def _with_saved_uses(self, layout: Layout) -> Layout:
        uses = {column: ColumnUse(own.use, own.date_format) for column, own in self._saved.kept.items()}
        given = {
            column: use
            for column, use in layout.uses.items()
            if use != ColumnUse("date") or column not in uses
        }
        return replace(layout, uses=uses | given)

    def _saved_type(self, column: int) -> ColumnType:
        kept = self._saved.kept.get(column)
        return TEXT if kept and kept.is_verbatim else self._saved.types.get(column, UNTYPED)

    def _take_saved(self, slot: int, column: int, layout: Layout, is_padded: bool) -> None:
        """Carries over what was found when the column was first read."""
        saved = self._saved
        vocabulary = self.vocabulary
        where = f"{self._source.name}: {layout.describe(column)}"
        if column in saved.given_up:
            if slot in vocabulary.kept or slot in self._survey.amount_slots:
                raise InputError(
                    f"{where} is nearly unique, so its cells were not kept; {self.again} with --preset auto, "
                    "or with the option that names the column"
                )
            vocabulary.given_up.add(slot)
        if amounts := saved.amounts.get(column):
            known = vocabulary.amounts.setdefault(slot, amounts)
            if known.decimal != amounts.decimal or amounts.unit not in ("", known.unit):
                raise InputError(f"{where} has its amounts in another unit or with other marks than before")
        kept = saved.kept.get(column)
        if kept and kept.date_format and slot in vocabulary.kept and vocabulary.closed:
            vocabulary.kept[slot].date_format = kept.date_format
        if vocabulary.closed or column in layout.uses:
            return
        if column in saved.codes or is_padded and self._options.guesses and column not in layout.categorical:
            vocabulary.read_codes(slot)
        elif is_padded:
            vocabulary.padded.add(slot)

    def _stored_cells(self, matrix: Matrix, lines: Integers) -> Cells:
        """Returns the cells of the features. Any label's slot is left 0, and there are no texts."""
        width = self._width
        slot_count = len(self.value_columns)
        slot_of = np.full(width + 1, -1)  # by column; -1 for one that is not read
        slot_of[self.value_columns] = np.arange(slot_count)

        numbers, columns, offsets = matrix.to_csr()
        is_word = columns >= width
        used, word_codes = np.unique(columns[is_word] - width, return_inverse=True)
        words = [self._saved.words[k] for k in used.tolist()]
        word_slots = slot_of[[word.slot for word in words]]
        slots = slot_of[np.minimum(columns, width)]
        slots[is_word] = word_slots[word_codes]
        is_read = slots >= 0
        cells = np.repeat(np.arange(len(lines)), np.diff(offsets)) * slot_count + slots
        values = np.zeros((len(lines), slot_count))
        values.ravel()[cells[is_read & ~is_word]] = numbers[is_read & ~is_word]

        texts = ["" if word.text == MISSING else word.text for word in words]
        text_slots = word_slots.tolist()
        word_cells = [cells[is_word & is_read]]
        codes = [word_codes[is_read[is_word]]]
        for column, kept in self._saved.kept.items():
            if (slot := int(slot_of[column])) >= 0:
                used, own_codes = np.unique(values[:, slot].astype(np.int64), return_inverse=True)
                values[:, slot] = 0
                word_cells.append(np.arange(slot, values.size, slot_count))
                codes.append(own_codes + len(texts))
                texts += [kept.texts[number] for number in used.tolist()]
                text_slots += [slot] * len(used)
        no_texts = np.zeros((len(lines), 0), np.int32)
        return Cells(
            lines, values, no_texts, np.concatenate(word_cells), np.concatenate(codes), text_slots, texts, str
        )
