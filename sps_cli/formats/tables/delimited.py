"""CSV and TSV: the layout is found in a sample, and the blocks are split on several threads."""

import codecs
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from sps_cli.data.block import Block
from sps_cli.data.categories import number_in
from sps_cli.data.column_types import UNTYPED
from sps_cli.data.names import tidy
from sps_cli.formats.sources.lines import LineTooLong, line_blocks_or_failure
from sps_cli.formats.tables.cell_rows import Cells
from sps_cli.formats.tables.cells import CellReader, Entries
from sps_cli.formats.tables.columns import Layout, find_layout
from sps_cli.formats.tables.layout import (
    NumberedRow,
    TableStart,
    find_delimiter,
    find_start,
    sample_rows,
    second_header,
)
from sps_cli.formats.tables.marks import Signs
from sps_cli.formats.tables.orange import find_declarations
from sps_cli.formats.tables.records import REMEDY, OddRecords
from sps_cli.formats.tables.skipping import skip_lines
from sps_cli.native.cells import ALL_NUMBERS, CODES, LEFT_OUT, MUST_BE_EMPTY, SplitBlock
from sps_cli.native.parser import PADDING
from sps_cli.system.arrays import Array
from sps_cli.system.errors import InputError
from sps_cli.system.parallel import ordered_map

SAMPLE_LINES = 100  # from which the layout is found
SAMPLE_CHARACTERS = 2_000_000  # a very wide table shows its layout in fewer lines
FEWEST_SAMPLE_LINES = 5  # however wide they are
LONGEST_OPEN_QUOTE = 1 << 24  # bytes; each further block is split with all of them again
STAND_IN = b"\x1f"  # for a delimiter of several bytes
NO_DELIMITER = "\x1e"  # no text has it, so each line is one cell
_DELIMITERS = re.compile(r"[,;\t|]")
_QUOTED = re.compile(r'"((?:[^"]++|"")*+)"(.*)', re.DOTALL)

Text = tuple[bytearray, int]  # a padded buffer, and the length of the text in it


class _SplitText(NamedTuple):
    text: Text
    block: SplitBlock
    entries: Entries | None  # made ahead, where the features hold only numbers
    all_as_words: Array  # a mask of the slots in which it took no cell for a number


def _padded(text: bytes | bytearray) -> Text:
    return bytearray(text) + bytes(PADDING), len(text)


def _unpadded(text: Text, start: int = 0) -> bytearray:
    buffer, length = text
    return buffer[start:length]


class TableReader(CellReader):
    """Iterates over one source's blocks."""

    _rounded_from: dict[int, int]  # by slot, the first line with a long code that was read as a number

    def __iter__(self) -> Iterator[Block]:
        options = self._options
        threads = 1 if options.eager else options.threads
        texts = line_blocks_or_failure(self._source, options.block_bytes, options.eager, threads + 2)
        head, lines = self._sample(texts)
        delimiter = self._delimiter("".join(lines[options.skip_rows :]))
        first_line = 1
        if options.skip_rows:
            skipped = skip_lines(head, lines, delimiter, options)
            self._reporter.note("skipped", f"{self._source.name}: {skipped.account}")
            head, lines, first_line, _ = skipped
        rows = sample_rows("".join(lines), delimiter)
        if not rows:
            return
        layout, header_line = self._layout(rows)
        layout = replace(layout, first_line=max(layout.first_line, first_line))
        self._begin(layout, [UNTYPED] * layout.width, points_may_group=delimiter == ";")
        self._rounded_from = {}
        header = lines[header_line - 1].rstrip("\r\n") if layout.names else ""
        splitter = _Splitter(self, layout, delimiter, header)
        odd = OddRecords(self._source, options, self._reporter, layout, delimiter)
        work = chain([(_padded(head), layout.first_line)], ((text, 0) for text in texts))
        splits = ordered_map(lambda item: splitter.split(*item), work, threads, ahead=threads + 2)
        yield from self._blocks(splits, layout, odd, splitter)
        self._warn_of_rounded_codes(layout)
        self._finish()

    def _layout(self, rows: list[NumberedRow]) -> tuple[Layout, int]:
        """Also returns the last line of the header, if there is one."""
        options = self._options
        declared = None
        if options.header is not False:
            declared = find_declarations(rows, self._source.name)
        if declared is None:
            return self._plain_layout(rows)
        message = "the two lines below the header give the columns' types and roles, as Orange writes them"
        self._reporter.note("orange", f"{self._source.name}: {message}")
        data = [row for row in rows if row[0] not in declared.lines]
        start = TableStart(0, rows[0][1])
        layout = find_layout(self._source, data, start, declared.applied_to(options), self._reporter)
        return replace(layout, first_line=declared.lines[-1] + 1), layout.first_line - 1

    def _plain_layout(self, rows: list[NumberedRow]) -> tuple[Layout, int]:
        start = find_start(rows, self._options)
        if line := second_header(rows, start):
            self.vocabulary.second_headers.add((self._source.name, line))
        try:
            layout = find_layout(self._source, rows, start, self._options, self._reporter)
        except InputError as error:
            raise InputError(f"{error}{self.vocabulary.advice_at(self._source.name, line or 0)}") from None
        return layout, layout.first_line - 1

    def _delimiter(self, sample: str) -> str:
        if self._options.delimiter:
            return self._options.delimiter
        found = "\t" if self._options.format == "tsv" else find_delimiter(sample)
        encoding = self._options.known_encoding
        if encoding is None or len(encoding.names) > 1 or not encoding.directs_reading:
            return found
        # A model's one column of text, dates or amounts may stand alone, with blanks and commas of its own.
        is_named_alone = tidy(sample.partition("\n")[0].partition("\r")[0]).strip('"') == encoding.names[0]
        has_only_blanks = found == " " and self._options.labels == "none"
        return NO_DELIMITER if is_named_alone or has_only_blanks else found

    def _blocks(
        self, splits: Iterator[_SplitText | Exception], layout: Layout, odd: OddRecords, splitter: "_Splitter"
    ) -> Iterator[Block]:
        """Takes the split texts in order.

        Each was split as if it began outside quotes, and is split again in the rare case that it did not.
        """
        lines_before = 0
        open_quote = b""  # the unfinished row at the end of the last text
        for split in splits:
            if isinstance(split, LineTooLong):
                raise self._source.error(lines_before + 1, str(split))
            if isinstance(split, Exception):
                raise split
            if open_quote:
                joined = _padded(open_quote + _unpadded(split.text))
                split = splitter.split_text(joined, layout.first_line - lines_before)
            yield from self._accept(split, lines_before, layout, odd, splitter)
            lines_before += split.block.lines
            open_quote = bytes(_unpadded(split.text, split.block.rest))
            if len(open_quote) > LONGEST_OPEN_QUOTE:
                break
            self._reporter.progress(self._source.name, self._source.consumed, self._source.size)
        if open_quote:
            when = "within 16 MiB" if len(open_quote) > LONGEST_OPEN_QUOTE else "before the end"
            raise self._source.error(
                lines_before + 1, f"a quote opens in this row and does not close {when}; {REMEDY}"
            )

    def _finds_codes(
        self, block: SplitBlock, lines_before: int, layout: Layout, splitter: "_Splitter"
    ) -> bool:
        """Tells whether the block must be split again, to keep the spelling of numbers that may be codes.

        They are codes in a column with words, since that holds categories or is refused.
        """
        doubtful = set(np.flatnonzero(block.code_lines[: len(layout.features)]).tolist())
        doubtful.difference_update(self.spelled_slots)
        if not doubtful or self.vocabulary.closed:
            return False
        with_words = doubtful & self.vocabulary.text_slots
        for word, slot in zip(block.words, block.word_slots, strict=True):
            if slot in doubtful and slot not in with_words:
                text = tidy(splitter.text(word))
                is_header = layout.names and text == layout.names[layout.features[slot]]
                is_missing = self._survey.missing.mean_none(text, verbatim=False)
                if not (is_header or is_missing or number_in(text) is not None):
                    with_words.add(slot)
        for slot in doubtful - with_words:
            self._rounded_from.setdefault(slot, lines_before + int(block.code_lines[slot]))
        self.category_slots.update(with_words)
        splitter.as_words[list(with_words)] = CODES
        return bool(with_words)

    def _warn_of_rounded_codes(self, layout: Layout) -> None:
        """Looks for a column whose first word came only in a later block than such a number."""
        for slot in sorted(self._rounded_from.keys() & self.vocabulary.text_slots - self.vocabulary.given_up):
            self._reporter.warn(
                "merged_categories",
                f"{self._source.place(self._rounded_from[slot])}: {layout.describe(layout.features[slot])} "
                "has its first word only far below, so its long codes were read as numbers until then, and "
                "different ones may have merged. Name the column with --categorical.",
            )

    def _sample(self, texts: Iterator[Text | Exception]) -> tuple[bytearray, list[str]]:
        """Returns the leading blocks as one, and the lines of it that show the layout."""
        head = bytearray()
        lines: list[str] = []
        characters = 0
        filled_lines = 0
        table_lines = 0  # with a delimiter between two cells
        for text in texts:
            if isinstance(text, LineTooLong):
                raise self._source.error(len(lines) + 1, str(text))
            if isinstance(text, Exception):
                raise text
            piece = _unpadded(text)
            head += piece
            for line in io.TextIOWrapper(io.BytesIO(piece), "utf-8", "surrogateescape", newline=""):
                lines.append(line)
                if len(lines) <= self._options.skip_rows + bool(self._options.skip_rows):
                    continue
                characters += len(line)
                if not line.isspace():
                    filled_lines += 1
                if _DELIMITERS.search(line.strip(",;| \t\r\n")):
                    table_lines += 1
                enough = FEWEST_SAMPLE_LINES if characters > SAMPLE_CHARACTERS else SAMPLE_LINES
                if filled_lines >= enough:
                    return head, lines
            if self._options.eager and table_lines >= (1 if self._options.skip_rows else 2):
                break
        return head, lines

    def _accept(
        self, split: _SplitText, lines_before: int, layout: Layout, odd: OddRecords, splitter: "_Splitter"
    ) -> Iterator[Block]:
        """Does the part of the work that needs the blocks in order."""
        first_line = layout.first_line - lines_before
        if splitter.is_outdated(split):
            split = splitter.split_text(split.text, first_line)
        cells = self._rows_of(split.block, lines_before, layout, odd, splitter)
        if not len(cells.lines):
            return
        finds_more = self._finds_more(cells, Signs(split.block.marks, split.block.padded))
        if finds_more:
            splitter.follow_reader()
        if self._finds_codes(split.block, lines_before, layout, splitter) or finds_more:
            split = splitter.split_text(split.text, first_line)
            cells = self._rows_of(split.block, lines_before, layout, odd, splitter)
        odd.passed(int(cells.lines[-1]))
        self._column_marks.add(split.block.marks, lines_before)
        has_all_rows = len(cells.lines) == len(split.block.row_lines)
        yield from self._surveyed_blocks(cells, layout, split.entries if has_all_rows else None)

    def _rows_of(
        self, own: SplitBlock, lines_before: int, layout: Layout, odd: OddRecords, splitter: "_Splitter"
    ) -> Cells:
        """Returns the cells of the records that are rows of data."""
        cells = Cells(
            lines=own.row_lines + lines_before,
            values=own.values,
            texts=own.texts,
            word_cells=own.word_cells,
            word_codes=own.word_codes,
            word_slots=own.word_slots,
            words=own.words,
            text=splitter.text,
        )
        wanted = np.ones(len(cells.lines), np.bool_)
        for line, row, text in own.odd_records:
            complete = row >= 0  # any other record was given no row
            is_row = odd.is_row(line + lines_before, splitter.decoded(text), complete)
            if complete and not is_row:
                wanted[row] = False
        for row in self._repeated_headers(cells, layout):
            odd.skip_header(int(cells.lines[row]))
            wanted[row] = False
        return cells if wanted.all() else cells.keep(wanted)

    def _repeated_headers(self, cells: Cells, layout: Layout) -> list[int]:
        """Finds the rows with each feature's own name in its place, however they are quoted."""
        names = layout.names
        count = len(layout.features)
        if not names or len(cells.word_cells) < count or not count:
            return []
        wanted = names[layout.features[0]].encode("utf-8", "surrogateescape")
        firsts = (word for word, slot in zip(cells.words, cells.word_slots, strict=True) if slot == 0)
        if not any(word.removeprefix(codecs.BOM_UTF8).strip(b' \t"') == wanted for word in firsts):
            return []
        named = [
            0 <= slot < count and tidy(cells.text(word)) == names[layout.features[slot]]
            for word, slot in zip(cells.words, cells.word_slots, strict=True)
        ]
        rows = cells.word_cells[np.array(named)[cells.word_codes]] // cells.values.shape[1]
        return np.flatnonzero(np.bincount(rows) == count).tolist()


class _Splitter:
    """Does the part of the work that any thread may do."""

    def __init__(self, reader: TableReader, layout: Layout, delimiter: str, header: str) -> None:
        self._reader = reader
        self._features = len(layout.features)
        self._delimiter = delimiter.encode("utf-8", "surrogateescape")
        self._header = self._with_stand_in(header.encode("utf-8", "surrogateescape"))
        self._value_slots = np.full(layout.width, LEFT_OUT, np.int32)
        self._text_slots = np.full(layout.width, LEFT_OUT, np.int32)
        self._value_slots[layout.unused] = MUST_BE_EMPTY
        self._value_slots[reader.value_columns] = np.arange(len(reader.value_columns))
        self._text_slots[reader.text_columns] = np.arange(len(reader.text_columns))
        self.as_words = np.zeros(len(reader.value_columns), np.uint8)
        self.follow_reader()

    def follow_reader(self) -> None:
        self.as_words[self._reader.spelled_slots] = ALL_NUMBERS

    def is_outdated(self, split: _SplitText) -> bool:
        """Tells whether the text was split ahead, before the reader asked for more columns' spelling."""
        return not np.array_equal(split.all_as_words, self.as_words == ALL_NUMBERS)

    def _with_stand_in(self, text: bytes) -> bytes:
        return text.replace(self._delimiter, STAND_IN) if len(self._delimiter) > 1 else text

    def decoded(self, text: bytes) -> str:
        text = text.replace(STAND_IN, self._delimiter) if len(self._delimiter) > 1 else text
        return text.decode("utf-8", "surrogateescape")

    def text(self, word: bytes) -> str:
        """Returns a cell's text without its quotes."""
        cell = word.decode("utf-8", "surrogateescape") if len(self._delimiter) == 1 else self.decoded(word)
        if not cell.startswith('"'):
            return cell
        if cell.find('"', 1) == len(cell) - 1:
            return cell[1:-1]
        found = _QUOTED.match(cell)
        return found[1].replace('""', '"') + found[2] if found else cell

    def split(self, text: Text | Exception, first_line: int) -> _SplitText | Exception:
        return text if isinstance(text, Exception) else self.split_text(text, first_line)

    def split_text(self, text: Text, first_line: int) -> _SplitText:
        reader = self._reader
        delimiter = self._delimiter
        if len(delimiter) > 1:
            text = _padded(self._with_stand_in(bytes(_unpadded(text))))
            delimiter = STAND_IN
        value_slots = self._value_slots.copy()
        value_slots[[reader.value_columns[slot] for slot in reader.vocabulary.given_up.copy()]] = LEFT_OUT
        text_slots = self._text_slots.copy()
        if reader.book.overflowed and len(reader.text_columns) == 1:
            text_slots[:] = LEFT_OUT
        value_count = len(reader.value_columns)
        text_count = len(reader.text_columns)
        as_words = self.as_words.copy()
        block = SplitBlock(
            *text,
            delimiter[0],
            value_slots,
            value_count,
            text_slots,
            text_count,
            self._header,
            first_line,
            as_words,
        )
        only_numbers = not (block.word_cells % max(value_count, 1) < self._features).any()
        return _SplitText(
            text, block, reader.entries(block.values) if only_numbers else None, as_words == ALL_NUMBERS
        )
