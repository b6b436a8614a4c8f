"""A table's cells to blocks, whichever format they were split from."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from sps_cli.data.block import Block
from sps_cli.data.categories import MISSING, MISSING_WORDS, guessed_category, verbatim_category
from sps_cli.data.column_types import UNTYPED, ColumnType
from sps_cli.data.labels.given import GivenType
from sps_cli.data.labels.spelling import TRUTH_VALUES
from sps_cli.data.names import tidy
from sps_cli.data.storage import NARROW_INDICES
from sps_cli.data.vocabulary import Vocabulary, Word
from sps_cli.formats.decimals import DecimalMarks
from sps_cli.formats.label_book import LabelBook
from sps_cli.formats.options import ReadOptions
from sps_cli.formats.reader import Header
from sps_cli.formats.sources.source import Source
from sps_cli.formats.tables.cell_rows import Cells, in_order_of_first_rows
from sps_cli.formats.tables.columns import Layout, check_decoded
from sps_cli.formats.tables.marks import ColumnMarks
from sps_cli.native.compact import encode
from sps_cli.system.arrays import Array, Floats, Integers
from sps_cli.system.errors import InputError, listed, quoted
from sps_cli.system.reporter import Reporter

MOST_REMEMBERED = 300_000  # spellings, whose meaning need not be worked out again

Entries = tuple[Integers, Array, Array, Floats | None]  # a block's ends, indices, values and table
Meaning = tuple[float, int, bool]  # a cell's value, the index that it stands under, and whether it is a word
_NO_ENTRY: Meaning = (0.0, 0, False)


def _index_type(largest: float) -> type:
    if largest < NARROW_INDICES:
        return np.uint16
    return np.uint32 if largest < 1 << 32 else np.uint64


class CellReader:
    """Turns cells into blocks. The reader of each format of table builds on it.

    That reader says what its source declares. What a column is taken for follows from the model if there is
    one, and else from the first table. A later table's cells are read to fit.
    """

    def __init__(
        self,
        source: Source,
        options: ReadOptions,
        reporter: Reporter,
        book: LabelBook,
        vocabulary: Vocabulary,
    ) -> None:
        self._source = source
        self._options = options
        self._reporter = reporter
        self.book = book
        self.vocabulary = vocabulary
        self.marks = DecimalMarks(source, options.decimal, reporter)
        self.header: Header | None = None
        self.promised_rows: int | None = None
        self.target_fault: str | None = None
        self.value_columns: list[int] = []
        self.text_columns: list[int] = []
        self.category_slots: set[int] = set()  # in which every word is a category, whatever it spells
        self._types: Sequence[ColumnType] = []  # by column
        self._indices: Array = np.empty(0, np.uint16)
        self._column_marks = ColumnMarks(0)
        self._meanings: dict[tuple[int, Any], Meaning] = {}  # by slot and word

    def _begin(self, layout: Layout, types: Sequence[ColumnType], points_may_group: bool = False) -> None:
        """Decides which columns are read as values and which as text. The label may be both."""
        self._types = types
        self.value_columns = list(layout.features)
        self.text_columns = list(layout.copied)
        if layout.label is not None:
            if self._options.labels in ("numbers", "either"):
                self.value_columns.append(layout.label)
            if self._options.labels in ("classes", "either"):
                self.text_columns.insert(0, layout.label)
            self.book.declare(self._given_type(layout.label), self._source.name)
        narrow = max(layout.indices, default=0) < NARROW_INDICES
        self._indices = np.array(layout.indices, np.uint16 if narrow else np.uint64)
        self._column_marks = ColumnMarks(len(self.value_columns), points_may_group)
        index_of_name = layout.index_of_name
        self.header = Header(
            index_of_name, layout.label_name, layout.unseen, None if layout.names else layout.width
        )
        declared = {slot for slot, column in enumerate(layout.features) if column in layout.categorical}
        by_slot = {
            slot: types[column]
            for slot, column in enumerate(layout.features)
            if types[column].kind not in ("untyped", "number")
        }
        self.vocabulary.begin(index_of_name, layout.feature_descriptions, declared, by_slot)
        self.category_slots = set(self.vocabulary.categorical)
        self._require_same_units(layout, by_slot)

    def _given_type(self, column: int) -> GivenType:
        """Returns the type in which Python gets back the labels of this column."""
        return GivenType("text" if self._types[column].is_verbatim else None)

    def _require_same_units(self, layout: Layout, types: dict[int, ColumnType]) -> None:
        """Refuses a column that holds durations in only some of the files, as its numbers would not agree."""
        here, first = (
            {slot for slot, own in each.items() if own.kind == "duration"}
            for each in (types, self.vocabulary.types)
        )
        if here != first:
            column = layout.describe(layout.features[min(here ^ first)])
            raise InputError(
                f"{self._source.name}: {column} holds durations in only some of the files, so its unit is in "
                "doubt; give it the same type in all"
            )

    def entries(self, values: Floats, indices: Array | None = None) -> Entries:
        """Gathers the features' values that are not 0. Any thread may call this."""
        values = values[:, : len(self._indices)]
        present = values != 0
        if indices is None and present.all():
            ends = np.arange(1, len(values) + 1) * values.shape[1]
            return ends, np.tile(self._indices, len(values)), *encode(values.ravel())
        if indices is None:
            indices = np.broadcast_to(self._indices, values.shape)
        else:
            indices = indices[:, : values.shape[1]]
        return np.cumsum(np.count_nonzero(present, axis=1)), indices[present], *encode(values[present])

    def _entries_of(self, cells: Cells, indices: Array | None) -> Entries:
        if not cells.sparsity:
            return self.entries(cells.values, indices)
        ends, slots = cells.sparsity
        present = np.flatnonzero((cells.values != 0) & (slots < len(self._indices)))
        indices = self._indices[slots[present]] if indices is None else indices[present]
        return np.searchsorted(present, ends), indices, *encode(cells.values[present])

    def _block(self, cells: Cells, layout: Layout, entries: Entries | None = None) -> Block:
        """Makes a block. `entries` may have been made ahead, where the features hold only numbers."""
        indices = self._resolve_words(cells, layout) if len(cells.word_cells) else None
        has_target = len(self.value_columns) > len(layout.features)
        targets = cells.column(len(layout.features)) if has_target else np.full(len(cells.lines), np.nan)
        block = Block(*(entries or self._entries_of(cells, indices)), cells.lines, targets, None, None, [])
        first_copied = len(self.text_columns) - len(layout.copied)
        if first_copied and layout.label is not None and not self.book.overflowed:
            self._read_classes(cells, block, layout, layout.label)
        block.copied = [
            [cells.text(cells.words[code]) for code in codes.tolist()]
            for codes in cells.texts.T[first_copied:]
        ]
        if self.vocabulary.closed:  # the kinds of the columns are known, so a fault need not wait
            self._judge_marks(self.marks, with_label=self._options.labels == "numbers")
        return block

    def _resolve_words(self, cells: Cells, layout: Layout) -> Array:
        """Fills in the values of the cells that hold words, and returns every cell's index."""
        codes = cells.word_codes
        first_cells = np.full(len(cells.words), -1)
        first_cells[codes[::-1]] = cells.word_cells[::-1]
        used = np.flatnonzero(first_cells >= 0)
        used = used[np.argsort(first_cells[used], kind="stable")]

        meanings = np.zeros((3, len(cells.words)))
        meanings[:, used] = np.array(
            self._meanings_of(cells, used, cells.lines_of(first_cells[used]), layout)
        ).T
        value_of, index_of, is_word = meanings

        cells.values.ravel()[cells.word_cells] = value_of[codes]
        largest = max(index_of.max(), int(self._indices.max(initial=0)))
        by_slot: Array = np.zeros(len(self.value_columns), _index_type(largest))
        by_slot[: len(self._indices)] = self._indices
        indices = by_slot[cells.sparsity.slots] if cells.sparsity else np.tile(by_slot, (len(cells.lines), 1))
        indices.ravel()[cells.word_cells] = index_of.astype(indices.dtype)[codes]
        self._count_words(cells, used[is_word[used] > 0])
        return indices

    def _meanings_of(self, cells: Cells, codes: Array, lines: Integers, layout: Layout) -> list[Meaning]:
        """Looks up or works out the meaning of these words, which first stand on these lines."""
        remembered = self._meanings
        if len(remembered) > MOST_REMEMBERED:
            remembered.clear()
        given_up = self.vocabulary.given_up
        found = []
        for code, line in zip(codes.tolist(), lines.tolist(), strict=True):
            slot = cells.word_slots[code]
            if slot in given_up:
                found.append(_NO_ENTRY)
                continue
            word = cells.words[code]
            meaning = remembered.get((slot, word))
            if meaning is None:
                meaning = self._meaning(slot, tidy(cells.text(word)), line, layout)
                remembered[slot, word] = meaning
            found.append(meaning)
        return found

    def _count_words(self, cells: Cells, codes: Array) -> None:
        """Tells the vocabulary how many cells of each column hold one of these words."""
        cells_by_code = np.bincount(cells.word_codes, minlength=len(cells.words))
        cells_by_slot = np.bincount(np.array(cells.word_slots)[codes], cells_by_code[codes])
        for slot in np.flatnonzero(cells_by_slot).tolist():
            self.vocabulary.count(slot, int(cells_by_slot[slot]), self._source.name, int(cells.lines[-1]))

    def _meaning(self, slot: int, text: str, line: int, layout: Layout) -> Meaning:
        column = self.value_columns[slot]
        own = self._types[column]
        if own.values is not None:
            self._require_declared(text, line, layout, column)
        if slot not in self.category_slots:
            if (number := self._number(slot, text, line)) is not None:
                return number, 0 if slot == len(layout.features) else layout.indices[slot], False
            if slot == len(layout.features):
                self._label_is_no_number(text, line, layout.describe(column))
                return np.nan, 0, False
        if not text.isascii():
            check_decoded(self._source, line, text)
        word = Word(slot, self._category(slot, text, own), self._source.name, line)
        if own.kind == "number" and word.text != MISSING and slot not in self.category_slots:
            raise self.vocabulary.not_a_number(word)
        return 1.0, self.vocabulary.index_of(word, own.is_verbatim), word.text != MISSING

    def _number(self, slot: int, text: str, line: int) -> float | None:
        if truth := TRUTH_VALUES.get(text.lower()):
            return float(truth)
        return self._column_marks.number(slot, text, line)

    def _category(self, slot: int, text: str, own: ColumnType) -> str:
        """Spells a word for the vocabulary. A model's categories find their own spellings themselves."""
        vocabulary = self.vocabulary
        if vocabulary.closed:
            return verbatim_category(text) if slot in self.category_slots else guessed_category(text)
        is_value = own.is_verbatim or own == UNTYPED and text.lower() not in MISSING_WORDS
        return (
            verbatim_category(text)
            if is_value and vocabulary.type_of(slot).is_verbatim
            else guessed_category(text)
        )

    def _require_declared(self, text: str, line: int, layout: Layout, column: int) -> None:
        values = self._types[column].values
        if values is not None and text and text not in values:
            raise self._source.error(
                line,
                f"row {line}, {layout.describe(column)} holds {quoted(text)}, which is none of its declared "
                f"values {listed(sorted(values))}; correct it, or declare it",
            )

    def _label_is_no_number(self, text: str, line: int, column: str) -> None:
        """Refuses the label for a regression, and otherwise remembers why there can be none."""
        fault = f"holds {quoted(text)}, which is not a finite number" if text else "is empty or missing"
        error = self._source.error(line, f"row {line}, {column} {fault}")
        if self._options.labels == "numbers":
            raise error
        self.target_fault = self.target_fault or str(error)

    def _judge_marks(self, marks: DecimalMarks, with_label: bool) -> None:
        """Refuses decimal marks that conflict."""
        numeric = np.ones(len(self.value_columns), np.bool_)
        numeric[list(self.vocabulary.text_slots)] = False
        numeric[len(self._indices) :] = with_label
        if conflict := self._column_marks.conflict(marks, numeric):
            raise self._source.error(*conflict)

    def _finish(self) -> None:
        self._judge_marks(self.marks, with_label=self._options.labels == "numbers")
        self.marks.finish()
        if self._options.labels == "either":
            self._try_labels_as_numbers()

    def _try_labels_as_numbers(self) -> None:
        """Remembers the fault that the labels' decimal marks would be for a regression."""
        marks = DecimalMarks(self._source, self._options.decimal, Reporter())
        try:
            self._judge_marks(marks, with_label=True)
            marks.finish()
        except InputError as error:
            self.target_fault = self.target_fault or str(error)

    def _read_classes(self, cells: Cells, block: Block, layout: Layout, column: int) -> None:
        block.codes, distinct, firsts = in_order_of_first_rows(cells.texts[:, 0])
        given = [cells.text(cells.words[code]) for code in distinct]
        block.labels = list(map(tidy, given))
        if given != block.labels:
            self.book.remember_spellings(block.labels, given)
        for label, line in zip(block.labels, block.lines[firsts].tolist(), strict=True):
            if not (label and label.isprintable()):
                check_decoded(self._source, line, label)
                if not label or re.search(r"[\t\r\n]", label):
                    fault = "holds a tab or a line break" if label else "is empty or missing"
                    raise self._source.error(
                        line, f"row {line}, {layout.describe(column)}: the label {fault}"
                    )
            self._require_declared(label, line, layout, column)
        self.book.enter(block, self._source.error, self._source.place)
