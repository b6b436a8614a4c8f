"""CSV and TSV, split by the standard library's reader and converted by the compiled number parser."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice
from operator import itemgetter

import numpy as np

from sps_cli.data.block import Block
from sps_cli.data.names import tidy
from sps_cli.formats.decimals import DecimalMarks
from sps_cli.formats.label_book import LabelBook
from sps_cli.formats.lines import LineTooLong, line_blocks
from sps_cli.formats.options import ReadOptions
from sps_cli.formats.reader import Header
from sps_cli.formats.source import Source
from sps_cli.formats.table_columns import Layout, check_decoded, find_layout
from sps_cli.formats.table_layout import TRUTH_VALUES, NumberedRow, find_delimiter, sample_rows
from sps_cli.formats.table_records import Records
from sps_cli.native.compact import encode
from sps_cli.native.parser import parse_cells
from sps_cli.system.arrays import Floats, Integers
from sps_cli.system.errors import InputError, quoted
from sps_cli.system.reporter import Reporter

SAMPLE_LINES = 100
SAMPLE_CHARACTERS, FEWEST_SAMPLE_LINES = 2_000_000, 5  # a very wide table shows its layout in fewer lines
CELLS_PER_BLOCK = 50_000
_DELIMITERS = re.compile(r"[,;\t|]")


class TableReader:
    """Iterates over one source's blocks."""

    def __init__(self, source: Source, options: ReadOptions, reporter: Reporter, book: LabelBook) -> None:
        self._source, self._options, self._reporter, self._book = source, options, reporter, book
        self.marks = DecimalMarks(source, options.decimal, reporter)
        self._marks_with_labels = DecimalMarks(source, options.decimal, Reporter())
        self.target_fault: str | None = None
        self._lines_read = self._skipped_line = 0
        self._delimiter = ","
        self.header: Header | None = None
        self.promised_rows: int | None = None

    def _lines(self) -> Iterator[str]:
        try:
            for buffer, length in line_blocks(self._source, self._options.block_bytes, self._options.eager):
                text = buffer[:length].decode("utf-8", "surrogateescape")
                lines = io.StringIO(text, newline="").readlines()
                self._lines_read += len(lines)
                self._reporter.progress(self._source.name, self._source.consumed, self._source.size)
                yield from lines
        except LineTooLong as error:
            raise self._source.error(self._lines_read + 1, str(error)) from None

    def _sample(self, lines: Iterator[str]) -> list[str]:
        sample, table_lines, size = [], 0, 0
        for line in islice(lines, SAMPLE_LINES):
            sample.append(line)
            size += len(line)
            table_lines += len(_DELIMITERS.split(line.strip(",;| \t\r\n"), 1)) > 1
            waiting = self._options.eager and table_lines >= 2 and len(sample) == self._lines_read
            if waiting or size > SAMPLE_CHARACTERS and table_lines >= FEWEST_SAMPLE_LINES:
                break
        return sample

    def __iter__(self) -> Iterator[Block]:
        lines = self._lines()
        sample = self._sample(lines)
        text = "".join(sample)
        self._delimiter = self._options.delimiter or (
            "\t" if self._options.format == "tsv" else find_delimiter(text)
        )
        rows = sample_rows(text, self._delimiter)
        if not rows:
            return
        layout = find_layout(self._source, rows, self._options, self._reporter)
        width = None if layout.names else layout.width
        self.header = Header(layout.index_of_name, layout.label_name, layout.unseen, width)
        batch: list[NumberedRow] = []
        for line, last_line, row in Records(self._source, chain(sample, lines), self._delimiter, layout):
            if line >= layout.first_line and not self._is_filler(line, row, layout):
                batch.append((line, row))
            waiting = self._options.eager and last_line == self._lines_read
            if batch and (waiting or len(batch) * layout.width >= CELLS_PER_BLOCK):
                yield self._convert(batch, layout)
                batch = []
        if batch:
            yield self._convert(batch, layout)
        self.marks.finish()
        with self._if_labels_were_numbers():
            self._marks_with_labels.finish()

    @contextmanager
    def _if_labels_were_numbers(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.target_fault = self.target_fault or str(error)

    def _is_filler(self, line: int, row: list[str], layout: Layout) -> bool:
        blank = not any(map(str.strip, row))
        if blank:
            self._reporter.note("blank", f"{self._source.place(line)}: blank rows are skipped")
            # An empty line is a record only where rows follow it, and empty cells always are one.
            self._skipped_line = self._skipped_line or (line if row or line > layout.first_line else 0)
        if self._skipped_line and self._options.labels == "none" and (len(row) > 1 or not blank):
            self._reporter.warn(
                "skipped_record",
                f"{self._source.place(self._skipped_line)}: an empty row gets no prediction, so the output "
                "has fewer lines than the table has rows. Fill it in or remove it.",
            )
        if blank:
            return True
        names = layout.names
        if names and tidy(row[0]) == names[0] and list(map(tidy, row[: layout.width])) == names:
            self._reporter.note("header", f"{self._source.place(line)}: a repeated header was skipped")
            return True
        return False

    def _convert(self, batch: list[NumberedRow], layout: Layout) -> Block:
        lines = np.array([line for line, _ in batch], np.int64)
        rows = [row for _, row in batch]
        uneven = set(map(len, rows)) != {layout.width}
        if layout.unused or uneven:
            rows = [self._fitted(line, row, layout) for line, row in batch]
        numbers = self._numbers(rows, lines, layout.features, layout)
        present = numbers != 0
        indices = np.array(
            layout.indices, np.uint16 if max(layout.indices, default=0) < 1 << 16 else np.uint64
        )
        block = Block(
            np.cumsum(present.sum(axis=1)),
            np.broadcast_to(indices, numbers.shape)[present],
            *encode(numbers[present]),
            lines=lines,
            targets=np.full(len(rows), np.nan),
            weights=None,
            codes=None,
            labels=[],
        )
        use = self._options.labels
        if layout.label is not None and use in ("classes", "either"):
            self._read_classes([row[layout.label] for row in rows], block, layout.describe(layout.label))
        if layout.label is not None and use == "numbers":
            block.targets = self._numbers(rows, lines, [layout.label], layout)[:, 0]
        elif layout.label is not None and use == "either" and not self.target_fault:
            with self._if_labels_were_numbers():
                self._numbers(rows, lines, [layout.label], layout, trial=True)
        for line, row in batch if uneven else ():
            if len(row) < layout.width:
                self._reporter.warn(
                    "short_row",
                    f"{self._source.place(line)}: the row has {len(row)} of the table's {layout.width} "
                    "cells, and the last are taken for empty. If an earlier one is missing, its values are "
                    "shifted: add it.",
                )
        return block

    def _fitted(self, line: int, row: list[str], layout: Layout) -> list[str]:
        row = row + [""] * (layout.width - len(row))
        for column in chain(layout.unused, range(layout.width, len(row))):
            if row[column].strip():
                message = f"column {column + 1} holds {quoted(row[column])}, but the table has no such column"
                raise self._source.error(line, message)
        return row

    def _numbers(
        self, rows: list[list[str]], lines: Integers, columns: list[int], layout: Layout, trial: bool = False
    ) -> Floats:
        """A `trial` leaves no trace in the file's decimal marks."""
        if len(columns) > 1:
            cells = list(chain.from_iterable(map(itemgetter(*columns), rows)))
        else:
            cells = [row[column] for row in rows for column in columns]
        numbers, marks = _parse(cells)
        if len(bad := np.flatnonzero(np.isnan(numbers))):
            row, position = divmod(int(bad[0]), len(columns))
            cell = cells[bad[0]].strip()
            fault = f"holds {quoted(cell)}, which is not a finite number" if cell else "is empty"
            if cell and row == 0 and columns != [layout.label]:
                fault += " (to leave a column out, pass --ignore-column)"
            raise self._source.error(
                lines[row], f"row {lines[row]}, {layout.describe(columns[position])} {fault}"
            )
        first_lines = [int(lines[k // len(columns)]) if k >= 0 else 0 for k in marks]

        def show(seen: DecimalMarks) -> None:
            if conflict := seen.see(*first_lines):
                raise self._source.error(*conflict)
            if self._delimiter == ";" and first_lines[0]:
                seen.doubt_points(cells, first_lines[0])

        if not trial:
            show(self.marks)
        if self._options.labels == "either":
            with self._if_labels_were_numbers():
                show(self._marks_with_labels)
        return numbers.reshape(len(rows), len(columns))

    def _read_classes(self, cells: list[str], block: Block, column: str) -> None:
        code_of = {cell: code for code, cell in enumerate(dict.fromkeys(cells))}
        block.codes = np.fromiter(map(code_of.__getitem__, cells), np.int32, len(cells))
        block.labels = [tidy(cell) for cell in code_of]
        for cell, label in zip(code_of, block.labels, strict=True):
            if not (label and label.isprintable()):
                line = block.lines[cells.index(cell)]
                check_decoded(self._source, line, label)
                if not label or re.search(r"[\t\r\n]", label):
                    fault = "holds a tab or a line break" if label else "is empty"
                    raise self._source.error(line, f"row {line}, {column}: the label {fault}")
        block.targets = _parse(block.labels)[0][block.codes]
        self._book.enter(block, self._source.error, self._source.place)


def _parse(cells: list[str]) -> tuple[Floats, tuple[int, int, int]]:
    numbers = np.empty(len(cells))
    try:
        marks = parse_cells(cells, numbers)
        if not np.isnan(numbers).any():
            return numbers, marks
    except UnicodeEncodeError:
        pass
    return numbers, parse_cells(list(map(_plain, cells)), numbers)


def _plain(cell: str) -> str:
    """Truth values, typeset minus signs and non-breaking spaces get this second, slower look."""
    text = tidy(cell)
    return (
        TRUTH_VALUES.get(text.lower())
        or text.replace("\N{MINUS SIGN}", "-").encode("ascii", "replace").decode()
    )
