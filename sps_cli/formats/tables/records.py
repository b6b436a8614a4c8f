"""Judges the records of a table that are not plain rows: blank, short, long, or with a doubtful quote."""

import io
import re
from itertools import chain

from sps_cli.data.names import tidy
from sps_cli.formats.options import ReadOptions
from sps_cli.formats.sources.source import Source
from sps_cli.formats.tables.columns import Layout
from sps_cli.formats.tables.layout import is_value
from sps_cli.system.errors import quoted
from sps_cli.system.reporter import Reporter

REMEDY = 'remove the quote, or quote the whole cell and double it ("")'


class OddRecords:
    """Splits and judges the records that the compiled splitter leaves to it.

    A strict CSV reader would refuse harmless text, such as `"Hi" she said` in a column that is left out,
    and would still let two stray quotes join all the rows between them.
    """

    def __init__(
        self, source: Source, options: ReadOptions, reporter: Reporter, layout: Layout, delimiter: str
    ) -> None:
        self._source = source
        self._reporter = reporter
        self._layout = layout
        self._delimiter = delimiter
        self._predicting = options.labels == "none"
        self._skipped_line: int | None = None  # of the first empty record
        self._cell = re.compile(rf' *(?:"((?:[^"]++|"")*+)")?([^{re.escape(delimiter)}\r\n]*)')

    def is_row(self, line: int, text: str, complete: bool) -> bool:
        """Tells whether the record is a row of data. `complete` says that it has every cell that is read."""
        layout = self._layout
        if line < layout.first_line:
            if '"' in text:
                self._split(line, text)  # it refuses a quote in a title that takes in rows
            return False
        row = self._split(line, text)
        if not any(map(str.strip, row)):
            self._skip_blank(line, len(row))
            return False
        if self._is_header(row):
            self.skip_header(line)
            return False
        for column in chain(layout.unused, range(layout.width, len(row))):
            if column < len(row) and row[column].strip():
                message = f"column {column + 1} holds {quoted(row[column])}, but the table has no such column"
                raise self._source.error(line, message)
        if len(row) < layout.width:
            self._judge_short(line, len(row), complete)
        return True

    def _skip_blank(self, line: int, cells: int) -> None:
        self._reporter.note("blank", f"{self._source.place(line)}: blank rows are skipped")
        # An empty line is a record only where rows follow it, and empty cells always are one.
        if self._skipped_line is None and (cells > 1 or line > self._layout.first_line):
            self._skipped_line = line
        if cells > 1:
            self.passed(line + 1)

    def _is_header(self, row: list[str]) -> bool:
        header = self._layout.names
        if not header:
            return False
        names = list(map(tidy, row))
        if names[0] == "#" and header[0] != "#":  # NumPy writes its header as a comment
            names = names[1:]
        return list(filter(None, names)) == list(filter(None, header))

    def skip_header(self, line: int) -> None:
        self._reporter.note("header", f"{self._source.place(line)}: a repeated header was skipped")

    def passed(self, line: int) -> None:
        """Learns that a record stands on this line, and warns if an empty one came before."""
        if self._predicting and self._skipped_line is not None and self._skipped_line < line:
            self._reporter.warn(
                "skipped_record",
                f"{self._source.place(self._skipped_line)}: an empty row gets no prediction, so the output "
                "has fewer lines than the table has rows. Fill it in or remove it.",
            )

    def _judge_short(self, line: int, cells: int, complete: bool) -> None:
        layout = self._layout
        has = f"the row has {cells} of the table's {layout.width} cells"
        if not complete:
            raise self._source.error(line, f"{has}; it ends before {layout.describe(cells)}")
        self._reporter.warn(
            "short_row",
            f"{self._source.place(line)}: {has}, and the last are taken for empty. If an earlier one is "
            "missing, its values are shifted: add it.",
        )

    def _split(self, line: int, text: str) -> list[str]:
        """Returns the record's cells, and refuses quotes that look like mistakes."""
        lines = io.StringIO(text, newline="").readlines()
        swallows = (
            f"a quote opens in this row and takes in the rows up to line {line + len(lines) - 1}; {REMEDY}"
        )
        if len(lines) > 1:
            first, *inner, last = map(self._is_whole_row, lines)
            if (first and last) or any(inner):
                raise self._source.error(line, swallows)
        text = text.removesuffix("\n").removesuffix("\r")
        row: list[str] = []
        position = 0
        while position <= len(text) and (cell := self._cell.match(text, position)):
            in_quotes, rest = cell.groups()
            if in_quotes is not None and rest.strip():
                if "\n" in in_quotes or "\r" in in_quotes:
                    raise self._source.error(line, swallows)
                if is_value(in_quotes + rest.strip()) and self._is_read(line, len(row)):
                    fault = f"holds {quoted(cell[0].strip())}, with text after its closing quote"
                    raise self._source.error(line, f"{self._layout.describe(len(row))} {fault}; {REMEDY}")
            row.append((in_quotes or "").replace('""', '"') + rest)
            position = cell.end() + 1
        return row

    def _is_read(self, line: int, column: int) -> bool:
        layout = self._layout
        return line >= layout.first_line and (
            column == layout.label or column in (*layout.features, *layout.beside)
        )

    def _is_whole_row(self, text: str) -> bool:
        """Tells whether the line would be a row, if quotes meant nothing."""
        layout = self._layout
        cells = text.split(None if self._delimiter == " " else self._delimiter)
        if len(cells) < layout.width or not layout.numeric:
            return len(cells) == layout.width > 2 and all(map(str.strip, cells))
        filled = [cell for column in layout.numeric if (cell := cells[column].strip().strip('"'))]
        return bool(filled) and all(map(is_value, filled))
