"""CSV and TSV: the layout is found in a sample, and the blocks are split on several threads."""

import codecs
import io
import re
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from sps_cli.data.block import Block
from sps_cli.data.names import tidy
from sps_cli.formats.sources.lines import LineTooLong, line_blocks
from sps_cli.formats.tables.cells import CellReader, Cells, Entries
from sps_cli.formats.tables.columns import Layout, find_layout
from sps_cli.formats.tables.layout import find_delimiter, find_opening, sample_rows
from sps_cli.formats.tables.records import REMEDY, OddRecords
from sps_cli.native.cells import LEFT_OUT, MUST_BE_EMPTY, SplitBlock
from sps_cli.native.parser import PADDING
from sps_cli.system.errors import InputError
from sps_cli.system.parallel import ordered_map

SAMPLE_LINES = 100
SAMPLE_CHARACTERS, FEWEST_SAMPLE_LINES = 2_000_000, 5  # a very wide table shows its layout in fewer lines
LONGEST_OPEN_QUOTE = 1 << 24  # bytes; each further block is split with all of them again
STAND_IN = b"\x1f"  # for a delimiter of several bytes
_DELIMITERS = re.compile(r"[,;\t|]")
_QUOTED = re.compile(r'"((?:[^"]++|"")*+)"(.*)', re.DOTALL)

Text = tuple[bytearray, int]


class _Split(NamedTuple):
    text: Text
    block: SplitBlock
    entries: Entries | None


def _padded(text: bytes | bytearray) -> Text:
    return bytearray(text) + bytes(PADDING), len(text)


class TableReader(CellReader):
    """Iterates over one source's blocks."""

    def __iter__(self) -> Iterator[Block]:
        options = self._options
        threads = 1 if options.eager else options.threads
        texts = self._texts(threads + 2)
        head, lines = self._sample(texts)
        sample = "".join(lines)
        delimiter = options.delimiter or ("\t" if options.format == "tsv" else find_delimiter(sample))
        if not (rows := sample_rows(sample, delimiter)):
            return
        layout = find_layout(self._source, rows, find_opening(rows, options), options, self._reporter)
        self._begin(layout, points_may_group=delimiter == ";")
        header = lines[layout.first_line - 2].rstrip("\r\n") if layout.names else ""
        splitter = _Splitter(self, layout, delimiter, header)
        odd, lines_before, open_quote = (
            OddRecords(self._source, options, self._reporter, layout, delimiter),
            0,
            b"",
        )
        work = chain([(_padded(head), layout.first_line)], ((text, 0) for text in texts))
        # Each block is split as if it began outside quotes, and split again in the rare case that it did not.
        for split in ordered_map(lambda item: splitter.split(*item), work, threads, ahead=threads + 2):
            if isinstance(split, LineTooLong):
                raise self._source.error(lines_before + 1, str(split))
            if isinstance(split, Exception):
                raise split
            if open_quote:
                joined = _padded(open_quote + split.text[0][: split.text[1]])
                split = splitter.split_text(joined, layout.first_line - lines_before)
            if block := self._accept(split, lines_before, layout, odd, splitter):
                yield block
            lines_before += split.block.lines
            open_quote = bytes(split.text[0][split.block.rest : split.text[1]])
            if len(open_quote) > LONGEST_OPEN_QUOTE:
                break
            self._reporter.progress(self._source.name, self._source.consumed, self._source.size)
        if open_quote:
            when = "within 16 MiB" if len(open_quote) > LONGEST_OPEN_QUOTE else "before the end"
            raise self._source.error(
                lines_before + 1, f"a quote opens in this row and does not close {when}; {REMEDY}"
            )
        self._finish()

    def _texts(self, ring: int) -> Iterator[Text | Exception]:
        """A failure travels as an item, so that a bad line before it is reported first."""
        try:
            yield from line_blocks(self._source, self._options.block_bytes, self._options.eager, ring)
        except (InputError, LineTooLong) as error:
            yield error

    def _sample(self, texts: Iterator[Text | Exception]) -> tuple[bytearray, list[str]]:
        """The leading blocks as one, and the lines of it that show the layout."""
        head, lines, filled, table_lines, size = bytearray(), list[str](), 0, 0, 0
        for text in texts:
            if isinstance(text, Exception):
                raise self._source.error(len(lines) + 1, str(text)) if isinstance(text, LineTooLong) else text
            head += (piece := text[0][: text[1]])
            for line in io.TextIOWrapper(io.BytesIO(piece), "utf-8", "surrogateescape", newline=""):
                lines.append(line)
                size, filled = size + len(line), filled + (not line.isspace())
                table_lines += _DELIMITERS.search(line.strip(",;| \t\r\n")) is not None
                if filled >= SAMPLE_LINES or size > SAMPLE_CHARACTERS and filled >= FEWEST_SAMPLE_LINES:
                    return head, lines
            if self._options.eager and table_lines >= 2:
                break
        return head, lines

    def _accept(
        self, split: _Split, lines_before: int, layout: Layout, odd: OddRecords, splitter: "_Splitter"
    ) -> Block | None:
        """The part of the work that needs the blocks in order."""
        own, entries = split.block, split.entries
        cells = Cells(
            own.row_lines + lines_before,
            *(
                own.values,
                own.texts,
                own.word_cells,
                own.word_codes,
                own.word_slots,
                own.words,
                splitter.text,
            ),
        )
        wanted = np.ones(len(cells.lines), np.bool_)
        for line, row, text in own.odd_records:
            if not odd.is_row(line + lines_before, splitter.decoded(text), row >= 0) and row >= 0:
                wanted[row] = False
        for row in self._repeated_headers(cells, layout):
            odd.skip_header(int(cells.lines[row]))
            wanted[row] = False
        if not wanted.all():
            cells, entries = cells.keep(wanted), None
        if not len(cells.lines):
            return None
        odd.passed(int(cells.lines[-1]))
        first_seen = (self._mark_lines == 0) & (own.marks > 0)
        self._mark_lines[first_seen] = own.marks[first_seen] + lines_before
        return self._block(cells, layout, entries)

    def _repeated_headers(self, cells: Cells, layout: Layout) -> list[int]:
        """Rows with each feature's own name in its place, however they are quoted."""
        names, count = layout.names, len(layout.features)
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
    """The part of the work that any thread may do."""

    def __init__(self, reader: TableReader, layout: Layout, delimiter: str, header: str) -> None:
        self._reader, self._features = reader, len(layout.features)
        self._delimiter = delimiter.encode("utf-8", "surrogateescape")
        self._header = self._with_stand_in(header.encode("utf-8", "surrogateescape"))
        self._value_slots, self._text_slots = np.full((2, layout.width), LEFT_OUT, np.int32)
        self._value_slots[layout.unused] = MUST_BE_EMPTY
        self._value_slots[reader.value_columns] = np.arange(len(reader.value_columns))
        self._text_slots[reader.text_columns] = np.arange(len(reader.text_columns))

    def _with_stand_in(self, text: bytes) -> bytes:
        return text.replace(self._delimiter, STAND_IN) if len(self._delimiter) > 1 else text

    def decoded(self, text: bytes) -> str:
        text = text.replace(STAND_IN, self._delimiter) if len(self._delimiter) > 1 else text
        return text.decode("utf-8", "surrogateescape")

    def text(self, word: bytes) -> str:
        cell = self.decoded(word)
        found = _QUOTED.match(cell) if cell.startswith('"') else None
        return found[1].replace('""', '"') + found[2] if found else cell

    def split(self, text: Text | Exception, first_line: int) -> _Split | Exception:
        return text if isinstance(text, Exception) else self.split_text(text, first_line)

    def split_text(self, text: Text, first_line: int) -> _Split:
        reader, delimiter = self._reader, self._delimiter
        if len(delimiter) > 1:
            text, delimiter = _padded(self._with_stand_in(bytes(text[0][: text[1]]))), STAND_IN
        slots, texts = self._value_slots.copy(), self._text_slots.copy()
        slots[[reader.value_columns[slot] for slot in reader.vocabulary.given_up.copy()]] = LEFT_OUT
        if reader.book.overflowed and len(reader.text_columns) == 1:
            texts[:] = LEFT_OUT
        counts = len(reader.value_columns), len(reader.text_columns)
        block = SplitBlock(*text, delimiter[0], slots, counts[0], texts, counts[1], self._header, first_line)
        only_numbers = not (block.word_cells % max(counts[0], 1) < self._features).any()
        return _Split(text, block, reader.entries(block.values) if only_numbers else None)
