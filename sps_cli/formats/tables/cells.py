"""A table's cells to blocks, whichever format they were split from."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sps_cli.data.block import Block
from sps_cli.data.names import tidy
from sps_cli.data.storage import NARROW_INDICES
from sps_cli.data.vocabulary import MISSING, MISSING_WORDS, Vocabulary, Word
from sps_cli.formats.decimals import DecimalMarks
from sps_cli.formats.label_book import LabelBook
from sps_cli.formats.options import ReadOptions
from sps_cli.formats.reader import Header
from sps_cli.formats.sources.source import Source
from sps_cli.formats.tables.columns import Layout, check_decoded
from sps_cli.formats.tables.layout import TRUTH_VALUES
from sps_cli.native.compact import encode
from sps_cli.native.parser import parse_cells
from sps_cli.system.arrays import Array, Floats, Integers
from sps_cli.system.errors import InputError, quoted
from sps_cli.system.reporter import Reporter

MOST_REMEMBERED = 300_000  # spellings, whose meaning need not be worked out again
_NUMBER_START = re.compile(r"[-+\N{MINUS SIGN}]?[.,]?\d")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")

# The rows of the table that has each column's first line with a decimal mark, as native/cells.pyx has them.
# A mark is certain where it cannot group thousands.
POINT = 0
COMMA = 1
CERTAIN_POINT = 2
CERTAIN_COMMA = 3
MARK_KINDS = 4

Entries = tuple[Integers, Array, Array, Floats | None]  # a block's ends, indices, values and table
Meaning = tuple[float, int, bool]  # a cell's value, the index that it stands under, and whether it is a word
_NO_ENTRY: Meaning = (0.0, 0, False)


class Cells(NamedTuple):
    """These are some rows of a table. A word is a cell that is no plain number: see native/cells.pyx.

    `text` gives the text of a word as it is spelled there.
    """

    lines: Integers
    values: Floats  # a slot for each feature, and then one for a label that may be a number
    texts: Array  # codes of the label where it may be a class, and of the columns to keep
    word_cells: Integers
    word_codes: Array
    word_slots: Sequence[int]
    words: Sequence[Any]
    text: Callable[[Any], str]

    def keep(self, wanted: Array) -> "Cells":
        """Returns the rows where the mask is true."""
        rows, slots = np.divmod(self.word_cells, max(self.values.shape[1], 1))
        kept = wanted[rows]
        new_rows = (np.cumsum(wanted) - 1)[rows]
        return self._replace(
            lines=self.lines[wanted],
            values=self.values[wanted],
            texts=self.texts[wanted],
            word_cells=(new_rows * self.values.shape[1] + slots)[kept],
            word_codes=self.word_codes[kept],
        )


def in_order_of_first_rows(codes: Array) -> tuple[Array, list[int], Integers]:
    """Returns new codes, as the book of labels wants them; the old code of each; and its first row."""
    distinct, firsts, places = np.unique(codes, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    return np.argsort(order).astype(np.int32)[places], distinct[order].tolist(), firsts[order]


def _index_type(largest: float) -> type:
    if largest < NARROW_INDICES:
        return np.uint16
    return np.uint32 if largest < 1 << 32 else np.uint64


def _first_line(lines: Integers) -> int | None:
    """Returns the least of the lines, in which 0 stands for none."""
    return int(lines[lines > 0].min()) if lines.any() else None


class CellReader:
    """Turns cells into blocks. The reader of each format of table builds on it."""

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
        self._indices: Array = np.empty(0, np.uint16)
        self._mark_lines: Integers = np.zeros((MARK_KINDS, 0), np.int64)
        self._points_may_group = False
        self._meanings: dict[tuple[int, Any], Meaning] = {}  # by slot and word

    def _begin(self, layout: Layout, points_may_group: bool = False) -> None:
        """Decides which columns are read as values and which as text. The label may be both."""
        self._points_may_group = points_may_group
        self.value_columns = list(layout.features)
        self.text_columns = list(layout.copied)
        if layout.label is not None:
            if self._options.labels in ("numbers", "either"):
                self.value_columns.append(layout.label)
            if self._options.labels in ("classes", "either"):
                self.text_columns.insert(0, layout.label)
        narrow = max(layout.indices, default=0) < NARROW_INDICES
        self._indices = np.array(layout.indices, np.uint16 if narrow else np.uint64)
        self._mark_lines = np.zeros((MARK_KINDS, len(self.value_columns)), np.int64)
        width = None if layout.names else layout.width
        self.header = Header(layout.index_of_name, layout.label_name, layout.unseen, width)
        declared = {slot for slot, column in enumerate(layout.features) if column in layout.categorical}
        self.vocabulary.begin(layout.index_of_name, list(map(layout.describe, layout.features)), declared)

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

    def _block(self, cells: Cells, layout: Layout, entries: Entries | None = None) -> Block:
        """Makes a block. `entries` may have been made ahead, where the features hold only numbers."""
        indices = self._resolve_words(cells, layout) if len(cells.word_cells) else None
        has_target = len(self.value_columns) > len(layout.features)
        targets = cells.values[:, -1].copy() if has_target else np.full(len(cells.lines), np.nan)
        if entries is None:
            entries = self.entries(cells.values, indices)
        block = Block(*entries, cells.lines, targets, None, None, [])
        first_copied = len(self.text_columns) - len(layout.copied)
        if first_copied and layout.label is not None and not self.book.overflowed:
            self._read_classes(cells, block, layout.describe(layout.label))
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
        first_lines = cells.lines[first_cells[used] // cells.values.shape[1]]

        meanings = np.zeros((3, len(cells.words)))
        meanings[:, used] = np.array(self._meanings_of(cells, used, first_lines, layout)).T
        value_of, index_of, is_word = meanings

        cells.values.ravel()[cells.word_cells] = value_of[codes]
        largest = max(index_of.max(), int(self._indices.max(initial=0)))
        indices: Array = np.zeros(cells.values.shape, _index_type(largest))
        indices[:, : len(self._indices)] = self._indices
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
                meaning = self._meaning(slot, cells.text(word), line, layout)
                remembered[slot, word] = meaning
            found.append(meaning)
        return found

    def _count_words(self, cells: Cells, codes: Array) -> None:
        """Tells the vocabulary how many cells of each column hold one of these words."""
        cells_by_code = np.bincount(cells.word_codes, minlength=len(cells.words))
        cells_by_slot = np.bincount(np.array(cells.word_slots)[codes], cells_by_code[codes])
        for slot in np.flatnonzero(cells_by_slot).tolist():
            self.vocabulary.count(slot, int(cells_by_slot[slot]), self._source.name, int(cells.lines[-1]))

    def _meaning(self, slot: int, cell: str, line: int, layout: Layout) -> Meaning:
        text = tidy(cell)
        folded = text.lower()
        number = float(TRUTH_VALUES[folded]) if folded in TRUTH_VALUES else self._number(slot, text, line)
        if slot == len(layout.features):  # the label
            if number is None:
                self._label_is_no_number(text, line, layout.describe(self.value_columns[slot]))
                number = np.nan
            return number, 0, False
        if number is not None:
            return number, layout.indices[slot], False
        check_decoded(self._source, line, text)
        is_missing = folded in MISSING_WORDS
        word = Word(slot, MISSING if is_missing else text, self._source.name, line)
        return 1.0, self.vocabulary.index_of(word), not is_missing

    def _label_is_no_number(self, text: str, line: int, column: str) -> None:
        """Refuses the label for a regression, and otherwise remembers why there can be none."""
        fault = f"holds {quoted(text)}, which is not a finite number" if text else "is empty"
        error = self._source.error(line, f"row {line}, {column} {fault}")
        if self._options.labels == "numbers":
            raise error
        self.target_fault = self.target_fault or str(error)

    def _number(self, slot: int, text: str, line: int) -> float | None:
        """Gives numbers with typeset minus signs and unusual blanks a second, slower look."""
        if not _NUMBER_START.match(text):
            return None
        text = text.replace("\N{MINUS SIGN}", "-")
        if not text.isascii():
            return None
        number = np.empty(1)
        first_with_point, first_with_comma, _ = parse_cells([text], number)  # -1 where no cell has one
        if np.isnan(number[0]):
            return None
        if first_with_comma == 0:
            self._see_mark(COMMA, CERTAIN_COMMA, slot, text, line)
        elif first_with_point == 0:
            self._see_mark(POINT, CERTAIN_POINT, slot, text, line)
        return float(number[0])

    def _see_mark(self, kind: int, certain_kind: int, slot: int, text: str, line: int) -> None:
        kinds = [kind] if _THOUSANDS.fullmatch(text) else [kind, certain_kind]
        for row in kinds:
            self._mark_lines[row, slot] = min(self._mark_lines[row, slot] or line, line)

    def _judge_marks(self, marks: DecimalMarks, with_label: bool) -> None:
        """Refuses decimal marks that conflict. Columns of categories have no say."""
        numeric = np.ones(len(self.value_columns), np.bool_)
        numeric[list(self.vocabulary.text_slots)] = False
        numeric[len(self._indices) :] = with_label
        point, comma, certain_point, certain_comma = map(_first_line, self._mark_lines[:, numeric])
        if conflict := marks.see(point, comma, certain_comma):
            raise self._source.error(*conflict)
        marks.doubtful_point = point if self._points_may_group and certain_point is None else None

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

    def _read_classes(self, cells: Cells, block: Block, column: str) -> None:
        block.codes, distinct, firsts = in_order_of_first_rows(cells.texts[:, 0])
        block.labels = [tidy(cells.text(cells.words[code])) for code in distinct]
        for label, line in zip(block.labels, block.lines[firsts].tolist(), strict=True):
            if not (label and label.isprintable()):
                check_decoded(self._source, line, label)
                if not label or re.search(r"[\t\r\n]", label):
                    fault = "holds a tab or a line break" if label else "is empty"
                    raise self._source.error(line, f"row {line}, {column}: the label {fault}")
        self.book.enter(block, self._source.error, self._source.place)
