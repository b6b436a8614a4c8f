"""A table's cells to blocks, whichever format they were split from."""

import re
from collections.abc import Iterator, Sequence
from itertools import compress
from typing import Any

import numpy as np

from sps_cli.data.block import Block
from sps_cli.data.categories import MISSING, MISSING_WORDS, guessed_category, verbatim_category
from sps_cli.data.column_types import UNTYPED, ColumnType
from sps_cli.data.labels.given import GivenType
from sps_cli.data.labels.spelling import TRUTH_VALUES
from sps_cli.data.names import tidy
from sps_cli.data.storage import NARROW_INDICES
from sps_cli.data.vocabulary import Vocabulary, Word, missing_option
from sps_cli.formats.decimals import DecimalMarks
from sps_cli.formats.label_book import LabelBook
from sps_cli.formats.options import ReadOptions
from sps_cli.formats.reader import Header
from sps_cli.formats.sources.source import Source
from sps_cli.formats.tables.cell_rows import Cells, in_order_of_first_rows
from sps_cli.formats.tables.columns import Layout, check_decoded
from sps_cli.formats.tables.marks import ColumnMarks, Signs
from sps_cli.formats.tables.side_columns import SideColumns
from sps_cli.formats.tables.survey import Survey
from sps_cli.formats.tables.unlabelled import without_label
from sps_cli.native.compact import encode
from sps_cli.system.arrays import Array, Floats, Integers
from sps_cli.system.errors import InputError, listed, plural, quoted
from sps_cli.system.reporter import Reporter

MOST_REMEMBERED = 300_000  # spellings, whose meaning need not be worked out again
SKIPPING_ADVICE = "; to leave such rows out, pass --skip-unlabelled"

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

    spells_times_in_iso = True  # those of a column that is declared to hold times
    _survey: Survey
    _side: SideColumns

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
        self._first_beside = 0  # the slot of the first column that is neither a feature nor the one label
        self._skipped_rows = 0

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
            self.book.are_declared |= types[layout.label].kind == "category"
        self._first_beside = len(self.value_columns)
        self.value_columns += layout.beside
        self._side = SideColumns(self._source, layout, self._first_beside)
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
        self._survey = Survey(
            self._source, self._options, self._reporter, self.vocabulary, layout, types, self._column_marks
        )
        self._follow_survey()
        self._require_same_units(layout, by_slot)

    def _follow_survey(self) -> None:
        self.category_slots.update(self.vocabulary.categorical, self.vocabulary.kept)
        self.category_slots.difference_update(self._survey.amount_slots)
        self._meanings.clear()

    @property
    def spelled_slots(self) -> list[int]:
        """These are the slots in which the spelling of a number matters, and not only its value."""
        vocabulary = self.vocabulary
        return [*vocabulary.categorical, *vocabulary.kept, *self._survey.amount_slots]

    def _finds_more(self, cells: Cells, signs: Signs | None = None) -> bool:
        """Tells whether these cells show that a column must be read otherwise than so far."""
        changed = self._survey.look(cells, signs, label_may_be_number=self.target_fault is None)
        if changed:
            self._follow_survey()
        return changed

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

    def _blocks_of(self, cells: Cells, layout: Layout) -> Iterator[Block]:
        """Yields the block of these cells, unless none of their rows is wanted."""
        self._finds_more(cells)
        return self._surveyed_blocks(cells, layout, None)

    def _surveyed_blocks(self, cells: Cells, layout: Layout, entries: Entries | None) -> Iterator[Block]:
        """`entries` may have been made ahead, where the features hold only numbers."""
        wanted = self._labelled(self._with_numbers_as_words(cells), layout)
        if len(wanted.lines):
            yield self._block(wanted, layout, entries if wanted is cells else None)

    def _with_numbers_as_words(self, cells: Cells) -> Cells:
        """Spells the numbers that stand for missing values, and those of kept columns."""
        slots = np.arange(len(self.value_columns))
        if missing := self._survey.missing.numbers:
            is_missing = np.isin(cells.values, missing) & cells.in_slots(slots < self._first_beside)
            cells = cells.with_words_at(cells.numbers_at(is_missing))
        if kept := list(self.vocabulary.kept):
            cells = cells.with_words_at(cells.numbers_at(cells.in_slots(np.isin(slots, kept))))
        return cells

    def _labelled(self, cells: Cells, layout: Layout) -> Cells:
        if not self._options.skip_unlabelled or self._options.labels == "none":
            return cells
        reads_classes = len(self.text_columns) > len(layout.copied) and not self.book.overflowed
        slots = range(len(layout.features), self._first_beside + len(layout.label_set))
        verbatim = layout.label is not None and self._types[layout.label].is_verbatim
        is_skipped = without_label(cells, None if reads_classes else slots, self._survey.missing, verbatim)
        self._skipped_rows += int(np.count_nonzero(is_skipped))
        return cells.keep(~is_skipped) if is_skipped.any() else cells

    def _block(self, cells: Cells, layout: Layout, entries: Entries | None) -> Block:
        indices = self._resolve_words(cells, layout) if len(cells.word_cells) else None
        target = self._survey.target
        targets = np.full(len(cells.lines), np.nan) if target is None else cells.column(target)
        block = Block(*(entries or self._entries_of(cells, indices)), cells.lines, targets, None, None, [])
        self._side.fill(block, cells)
        if block.label_sets:
            self.book.enter(block, self._source.error, self._source.place)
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
        for slot in self.vocabulary.kept:
            is_own = cells.slots_of(first_cells[used]) == slot
            own = used[is_own]
            meanings[0, own] = self._kept_numbers(slot, cells, own, cells.lines_of(first_cells[own]), layout)
            meanings[1, own] = layout.indices[slot]
            used = used[~is_own]
        for slot in self._survey.amount_slots:
            is_own = cells.slots_of(first_cells[used]) == slot
            numbers = self._usual_amounts(slot, cells, used[is_own])
            is_own[is_own] = ~np.isnan(numbers)
            meanings[0, used[is_own]] = numbers[~np.isnan(numbers)]
            meanings[1, used[is_own]] = 0 if slot == self._survey.target else layout.indices[slot]
            used = used[~is_own]
        found = self._meanings_of(cells, used, cells.lines_of(first_cells[used]), layout)
        meanings[:, used] = np.array(found).reshape(-1, 3).T
        value_of, index_of, is_word = meanings

        cells.values.ravel()[cells.word_cells] = value_of[codes]
        largest = max(index_of.max(), int(self._indices.max(initial=0)))
        by_slot: Array = np.zeros(len(self.value_columns), _index_type(largest))
        by_slot[: len(self._indices)] = self._indices
        indices = by_slot[cells.sparsity.slots] if cells.sparsity else np.tile(by_slot, (len(cells.lines), 1))
        indices.ravel()[cells.word_cells] = index_of.astype(indices.dtype)[codes]
        self._count_words(cells, used[is_word[used] > 0])
        return indices

    def _usual_amounts(self, slot: int, cells: Cells, codes: Array) -> Floats:
        """Amounts may all differ, so most are read together. A word that needs a closer look gets NaN."""
        amounts = self._survey.amounts_in(slot)
        if not amounts or self.vocabulary.missing or self._types[self.value_columns[slot]].values is not None:
            return np.full(len(codes), np.nan)
        return np.array(amounts.usual_numbers([cells.text(cells.words[code]) for code in codes.tolist()]))

    def _kept_numbers(
        self, slot: int, cells: Cells, codes: Array, lines: Integers, layout: Layout
    ) -> Integers:
        """Keeps these words, which first stand on these lines, and returns their numbers."""
        column = self.value_columns[slot]
        own = self._types[column]
        texts = [tidy(cells.text(cells.words[code])) for code in codes.tolist()]
        for text, line in zip(texts, lines.tolist(), strict=True):
            if own.values is not None or not text.isascii():
                self._require_declared(text, line, layout, column)
                check_decoded(self._source, line, text)
        kept = self.vocabulary.kept[slot]
        verbatim = own.is_verbatim and kept.use != "date"
        is_filled = np.array([not self._survey.missing.mean_none(text, verbatim) for text in texts], np.bool_)
        is_typed = kept.use == "date" and own.kind == "time" and self.spells_times_in_iso
        add = kept.add_dates if is_typed else kept.add
        first = add(list(compress(texts, is_filled.tolist())), self._source.name, lines[is_filled])
        return np.where(is_filled, first + np.cumsum(is_filled) - 1, 0)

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
        if slot >= self._first_beside:
            number = self._number(slot, text, line)
            return self._side.answer(column, text, line) if number is None else number, 0, False
        missing = self._survey.missing
        if text in missing:
            text = ""
        if slot not in self.category_slots:
            is_label = slot == self._survey.target
            amounts = self._survey.amounts_in(slot)
            number = amounts.number(text) if amounts else self._number(slot, text, line)
            if number in missing.numbers:
                text = ""
            elif number is not None:
                return number, 0 if is_label else layout.indices[slot], False
            if is_label:
                self._label_is_no_number(text, line, layout.describe(column))
                return np.nan, 0, False
            if slot in self._survey.amount_slots and text.lower() not in MISSING_WORDS:
                raise self._no_amount(Word(slot, text, self._source.name, line))
        if not text.isascii():
            check_decoded(self._source, line, text)
        word = Word(slot, self._category(slot, text, own), self._source.name, line)
        if own.kind == "number" and word.text != MISSING and slot not in self.category_slots:
            raise self.vocabulary.not_a_number(word)
        return 1.0, self.vocabulary.index_of(word, own.is_verbatim), word.text != MISSING

    def _no_amount(self, word: Word) -> InputError:
        amounts = self._survey.amounts_in(word.slot)
        fault = amounts and amounts.fault(word.text)
        if not fault:
            return self.vocabulary.stray(word)
        where = f"row {word.line}, {self.vocabulary.descriptions[word.slot]}"
        return self._source.error(word.line, f"{where} holds {quoted(word.text)}, but {fault}")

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
        amounts = self.vocabulary.label_amounts
        if advice := self.vocabulary.advice_at(self._source.name, line):
            fault += advice
        elif text.lower() in MISSING_WORDS:
            fault += SKIPPING_ADVICE
        elif amounts and (reason := amounts.fault(text)):
            fault = f"holds {quoted(text)}, but {reason}"
        else:
            fault += f"; to leave such rows out, pass {missing_option(text)} --skip-unlabelled"
        error = self._source.error(line, f"row {line}, {column} {fault}")
        if self._options.labels == "numbers":
            raise error
        self.target_fault = self.target_fault or str(error)

    def _judge_marks(self, marks: DecimalMarks, with_label: bool) -> None:
        """Refuses decimal marks that conflict."""
        numeric = np.ones(len(self.value_columns), np.bool_)
        numeric[list(self.vocabulary.text_slots)] = False
        numeric[len(self._indices) : self._first_beside] = with_label
        if conflict := self._column_marks.conflict(marks, numeric):
            raise self._source.error(*conflict)

    def _finish(self) -> None:
        self._judge_marks(self.marks, with_label=self._options.labels == "numbers")
        self.marks.finish()
        self._survey.finish()
        if count := self._skipped_rows:
            message = f"{self._source.name}: skipped {count:,} {plural(count, 'row')} without a label"
            self._reporter.note(f"unlabelled in {self._source.name}", message)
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
                    fault = (
                        "holds a tab or a line break" if label else f"is empty or missing{SKIPPING_ADVICE}"
                    )
                    raise self._source.error(
                        line, f"row {line}, {layout.describe(column)}: the label {fault}"
                    )
            self._require_declared(label, line, layout, column)
        self.book.enter(block, self._source.error, self._source.place)
