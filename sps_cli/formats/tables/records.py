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
    """A strict CSV reader would refuse harmless text, such as `"Hi" she said` in a column that is left out,
    and would still let two stray quotes join all the rows between them.
    """

    def __init__(
        self, source: Source, options: ReadOptions, reporter: Reporter, layout: Layout, delimiter: str
    ) -> None:
        self._source, self._reporter, self._layout, self._delimiter = source, reporter, layout, delimiter
        self._predicting, self._skipped_line = options.labels == "none", 0
        self._cell = re.compile(rf' *(?:"((?:[^"]++|"")*+)")?([^{re.escape(delimiter)}\r\n]*)')

    def is_row(self, line: int, text: str, complete: bool) -> bool:
        """`complete` says that it has every cell that is read."""
        layout = self._layout
        row = self._split(line, text) if line >= layout.first_line or '"' in text else []
        if line < layout.first_line:
            return False
        if not any(map(str.strip, row)):
            self._reporter.note("blank", f"{self._source.place(line)}: blank rows are skipped")
            # An empty line is a record only where rows follow it, and empty cells always are one.
            self._skipped_line = self._skipped_line or (
                line if len(row) > 1 or line > layout.first_line else 0
            )
            self.passed(line + 1 if len(row) > 1 else 0)
            return False
        names = list(map(tidy, row))
        if layout.names and list(filter(None, names[names[0] == "#" != layout.names[0] :])) == list(
            filter(None, layout.names)
        ):
            self.skip_header(line)
            return False
        for column in chain(layout.unused, range(layout.width, len(row))):
            if column < len(row) and row[column].strip():
                message = f"column {column + 1} holds {quoted(row[column])}, but the table has no such column"
                raise self._source.error(line, message)
        if len(row) < layout.width:
            self._judge_short(line, len(row), complete)
        return True

    def skip_header(self, line: int) -> None:
        self._reporter.note("header", f"{self._source.place(line)}: a repeated header was skipped")

    def passed(self, line: int) -> None:
        """A record stands on this line."""
        if self._predicting and 0 < self._skipped_line < line:
            self._reporter.warn(
                "skipped_record",
                f"{self._source.place(self._skipped_line)}: an empty row gets no prediction, so the output "
                "has fewer lines than the table has rows. Fill it in or remove it.",
            )

    def _judge_short(self, line: int, cells: int, complete: bool) -> None:
        layout, has = self._layout, f"the row has {cells} of the table's {self._layout.width} cells"
        if not complete:
            raise self._source.error(line, f"{has}; it ends before {layout.describe(cells)}")
        self._reporter.warn(
            "short_row",
            f"{self._source.place(line)}: {has}, and the last are taken for empty. If an earlier one is "
            "missing, its values are shifted: add it.",
        )

    def _split(self, line: int, text: str) -> list[str]:
        lines, row, position = io.StringIO(text, newline="").readlines(), list[str](), 0
        swallows = (
            f"a quote opens in this row and takes in the rows up to line {line + len(lines) - 1}; {REMEDY}"
        )
        if len(lines) > 1:
            first, *inner, last = map(self._is_whole_row, lines)
            if first and last or any(inner):
                raise self._source.error(line, swallows)
        text = text.removesuffix("\n").removesuffix("\r")
        while position <= len(text) and (cell := self._cell.match(text, position)):
            if cell[1] is not None and cell[2].strip():
                if "\n" in cell[1] or "\r" in cell[1]:
                    raise self._source.error(line, swallows)
                if (
                    line >= self._layout.first_line
                    and is_value(cell[1] + cell[2].strip())
                    and self._is_read(len(row))
                ):
                    fault = f"holds {quoted(cell[0].strip())}, with text after its closing quote"
                    raise self._source.error(line, f"{self._layout.describe(len(row))} {fault}; {REMEDY}")
            row.append((cell[1] or "").replace('""', '"') + cell[2])
            position = cell.end() + 1
        return row

    def _is_read(self, column: int) -> bool:
        return column == self._layout.label or column in self._layout.features

    def _is_whole_row(self, text: str) -> bool:
        """Whether the line would be a row, if quotes meant nothing."""
        layout, cells = self._layout, text.split(None if self._delimiter == " " else self._delimiter)
        if len(cells) < layout.width or not layout.numeric:
            return len(cells) == layout.width > 2 and all(map(str.strip, cells))
        filled = [cell for column in layout.numeric if (cell := cells[column].strip().strip('"'))]
        return bool(filled) and all(map(is_value, filled))
