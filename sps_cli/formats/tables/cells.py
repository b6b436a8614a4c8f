"""A table's cells to blocks, whichever format they were split from."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from sps_cli.data.block import Block
from sps_cli.data.names import tidy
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

Entries = tuple[Integers, Array, Array, Floats | None]  # a block's ends, indices, values and table


class Cells(NamedTuple):
    """Some rows. See native/cells.pyx for the words; `text` gives the text of one as it is spelled there."""

    lines: Integers
    values: Floats  # a slot for each feature, and then one for a label that may be a number
    texts: Array  # codes of the label where it may be a class, and of the columns to keep
    word_cells: Integers
    word_codes: Array
    word_slots: Sequence[int]
    words: Sequence[Any]
    text: Callable[[Any], str]

    def keep(self, wanted: Array) -> "Cells":
        rows, slots = np.divmod(self.word_cells, max(self.values.shape[1], 1))
        kept = wanted[rows]
        return self._replace(
            lines=self.lines[wanted],
            values=self.values[wanted],
            texts=self.texts[wanted],
            word_cells=((np.cumsum(wanted) - 1)[rows] * self.values.shape[1] + slots)[kept],
            word_codes=self.word_codes[kept],
        )


def in_order_of_first_rows(codes: Array) -> tuple[Array, list[int], Integers]:
    """New codes, as the book of labels wants them; the old code of each; and its first row."""
    distinct, firsts, places = np.unique(codes, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    return np.argsort(order).astype(np.int32)[places], distinct[order].tolist(), firsts[order]


class CellReader:
    """What the readers of tables share."""

    def __init__(
        self,
        source: Source,
        options: ReadOptions,
        reporter: Reporter,
        book: LabelBook,
        vocabulary: Vocabulary,
    ) -> None:
        self._source, self._options, self._reporter = source, options, reporter
        self.book, self.vocabulary = book, vocabulary
        self.marks = DecimalMarks(source, options.decimal, reporter)
        self.header: Header | None = None
        self.promised_rows: int | None = None
        self.target_fault: str | None = None
        self.value_columns: list[int] = []
        self.text_columns: list[int] = []
        self._indices: Array = np.empty(0, np.uint16)
        self._mark_lines: Integers = np.zeros((4, 0), np.int64)
        self._points_may_group = False
        self._meanings: dict[tuple[int, Any], tuple[float, int, bool]] = {}

    def _begin(self, layout: Layout, points_may_group: bool = False) -> None:
        self._points_may_group = points_may_group
        use, labels = self._options.labels, [] if layout.label is None else [layout.label]
        self.value_columns = layout.features + labels * (use in ("numbers", "either"))
        self.text_columns = labels * (use in ("classes", "either")) + layout.copied
        self._indices = np.array(
            layout.indices, np.uint16 if max(layout.indices, default=0) < 1 << 16 else np.uint64
        )
        self._mark_lines = np.zeros((4, len(self.value_columns)), np.int64)
        self.header = Header(
            layout.index_of_name, layout.label_name, layout.unseen, None if layout.names else layout.width
        )
        declared = {slot for slot, column in enumerate(layout.features) if column in layout.categorical}
        self.vocabulary.begin(layout.index_of_name, list(map(layout.describe, layout.features)), declared)

    def entries(self, values: Floats, indices: Array | None = None) -> Entries:
        """Any thread may call this."""
        values = values[:, : len(self._indices)]
        present = values != 0
        if indices is None and present.all():
            ends = np.arange(1, len(values) + 1) * values.shape[1]
            return ends, np.tile(self._indices, len(values)), *encode(values.ravel())
        indices = (
            np.broadcast_to(self._indices, values.shape) if indices is None else indices[:, : values.shape[1]]
        )
        return np.cumsum(np.count_nonzero(present, axis=1)), indices[present], *encode(values[present])

    def _block(self, cells: Cells, layout: Layout, entries: Entries | None = None) -> Block:
        """`entries` may have been made ahead, where the features hold only numbers."""
        indices = self._resolve_words(cells, layout) if len(cells.word_cells) else None
        has_target = len(self.value_columns) > len(layout.features)
        targets = cells.values[:, -1].copy() if has_target else np.full(len(cells.lines), np.nan)
        block = Block(*entries or self.entries(cells.values, indices), cells.lines, targets, None, None, [])
        first_copied = len(self.text_columns) - len(layout.copied)
        if first_copied and layout.label is not None and not self.book.overflowed:
            self._read_classes(cells, block, layout.describe(layout.label))
        block.copied = [
            [cells.text(cells.words[code]) for code in codes.tolist()]
            for codes in cells.texts.T[first_copied:]
        ]
        if self.vocabulary.closed:  # the kinds of the columns are known, so a fault need not wait
            self._judge_marks(self.marks, self._options.labels == "numbers")
        return block

    def _resolve_words(self, cells: Cells, layout: Layout) -> Array:
        """Fills in their values, and returns each cell's index."""
        vocabulary, codes, width = self.vocabulary, cells.word_codes, cells.values.shape[1]
        firsts = np.full(len(cells.words), -1)
        firsts[codes[::-1]] = cells.word_cells[::-1]
        used = np.flatnonzero(firsts >= 0)
        used = used[np.argsort(firsts[used], kind="stable")]
        if len(self._meanings) > MOST_REMEMBERED:
            self._meanings.clear()
        found, meanings = [], self._meanings
        for code, line in zip(used.tolist(), cells.lines[firsts[used] // width].tolist(), strict=True):
            key = cells.word_slots[code], cells.words[code]
            if key[0] in vocabulary.given_up:
                found.append((0.0, 0, False))
            elif meaning := meanings.get(key):
                found.append(meaning)
            else:
                found.append(
                    meanings.setdefault(key, self._meaning(key[0], cells.text(key[1]), line, layout))
                )
        table = np.zeros((3, len(cells.words)))
        table[:, used] = np.array(found).T
        cells.values.ravel()[cells.word_cells] = table[0][codes]
        largest = max(table[1].max(), int(self._indices.max(initial=0)))
        indices = np.zeros(
            cells.values.shape,
            np.uint16 if largest < 1 << 16 else np.uint32 if largest < 1 << 32 else np.uint64,
        )
        indices[:, : len(self._indices)] = self._indices
        indices.ravel()[cells.word_cells] = table[1].astype(indices.dtype)[codes]
        filled = np.bincount(
            np.array(cells.word_slots)[used], (np.bincount(codes, minlength=len(firsts)) * table[2])[used]
        )
        for slot in np.flatnonzero(filled).tolist():
            vocabulary.count(slot, int(filled[slot]), self._source.name, int(cells.lines[-1]))
        return indices

    def _meaning(self, slot: int, cell: str, line: int, layout: Layout) -> tuple[float, int, bool]:
        """The value, its index, and whether it is a word."""
        text, is_label = tidy(cell), slot == len(layout.features)
        folded = text.lower()
        number = float(TRUTH_VALUES[folded]) if folded in TRUTH_VALUES else self._number(slot, text, line)
        if number is not None:
            return number, 0 if is_label else layout.indices[slot], False
        if is_label:
            fault = f"holds {quoted(text)}, which is not a finite number" if text else "is empty"
            error = self._source.error(
                line, f"row {line}, {layout.describe(self.value_columns[slot])} {fault}"
            )
            if self._options.labels == "numbers":
                raise error
            self.target_fault = self.target_fault or str(error)
            return np.nan, 0, False
        check_decoded(self._source, line, text)
        is_missing = folded in MISSING_WORDS
        return (
            1.0,
            self.vocabulary.index_of(Word(slot, MISSING if is_missing else text, self._source.name, line)),
            not is_missing,
        )

    def _number(self, slot: int, text: str, line: int) -> float | None:
        """Typeset minus signs and unusual blanks get this second, slower look."""
        if not _NUMBER_START.match(text) or not (text := text.replace("\N{MINUS SIGN}", "-")).isascii():
            return None
        point, comma, _ = parse_cells([text], number := np.empty(1))
        if np.isnan(number[0]):
            return None
        if point == 0 or comma == 0:
            for kind in (int(comma == 0), 2 + (comma == 0))[: 1 if _THOUSANDS.fullmatch(text) else 2]:
                self._mark_lines[kind, slot] = min(self._mark_lines[kind, slot] or line, line)
        return float(number[0])

    def _judge_marks(self, marks: DecimalMarks, with_label: bool) -> None:
        """Columns of categories have no say."""
        numeric = np.ones(len(self.value_columns), np.bool_)
        numeric[list(self.vocabulary.text_slots)] = False
        numeric[len(self._indices) :] = with_label
        point, comma, certain_point, certain_comma = (
            int(lines[lines > 0].min()) if lines.any() else 0 for lines in self._mark_lines[:, numeric]
        )
        if conflict := marks.see(point, comma, certain_comma):
            raise self._source.error(*conflict)
        marks.doubtful_point = point if self._points_may_group and not certain_point else 0

    def _finish(self) -> None:
        self._judge_marks(self.marks, self._options.labels == "numbers")
        self.marks.finish()
        if self._options.labels == "either":
            with self._if_labels_were_numbers():
                self._judge_marks(
                    trial := DecimalMarks(self._source, self._options.decimal, Reporter()), True
                )
                trial.finish()

    @contextmanager
    def _if_labels_were_numbers(self) -> Iterator[None]:
        try:
            yield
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
