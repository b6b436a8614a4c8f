"""A table's lines as records. A quote that would swallow rows or change a value is refused."""

import csv
import re
from collections.abc import Iterator

from sps_cli.formats.source import Source
from sps_cli.formats.table_columns import Layout
from sps_cli.formats.table_layout import is_value
from sps_cli.system.errors import quoted

REMEDY = 'remove the quote, or quote the whole cell and double it ("")'


class Records:
    """Yields each record's first line, its last line and its cells.

    The standard library's strict mode would also refuse harmless text, such as `"Hi" she said` in a column
    that is left out, and would still let two stray quotes join all the rows between them.
    """

    def __init__(self, source: Source, lines: Iterator[str], delimiter: str, layout: Layout) -> None:
        self._source, self._lines, self._delimiter, self._layout = source, lines, delimiter, layout
        self._held: list[str] = []  # the lines of the record under way
        self._ended = False
        self._read = {*layout.features, layout.label}
        mark = re.escape(delimiter)
        self._cell = re.compile(rf' *(?:"((?:[^"]++|"")*+)")?([^{mark}\r\n]*)')
        self._inner_quote = re.compile(rf'[^{mark}\s]\s*?"\s*?[^{mark}\s]' if delimiter.strip() else r'\S"\S')

    def _feed(self) -> Iterator[str]:
        for text in self._lines:
            self._held.append(text)
            yield text
        self._ended = True

    def __iter__(self) -> Iterator[tuple[int, int, list[str]]]:
        reader = csv.reader(self._feed(), delimiter=self._delimiter, skipinitialspace=True)
        line, held = 1, self._held
        try:
            for row in reader:
                if self._ended:
                    raise self._source.error(line, f"a quote opens in this row and never closes; {REMEDY}")
                if len(held) > 1 or '"' in held[0] and self._inner_quote.search(held[0]):
                    self._check(line)
                held.clear()
                yield line, reader.line_num, row
                line = reader.line_num + 1
        except csv.Error as error:
            raise self._source.error(line, f"cannot split the row ({error}); is a quote left open?") from None

    def _check(self, line: int) -> None:
        held = self._held
        swallows = (
            f"a quote opens in this row and takes in the rows up to line {line + len(held) - 1}; {REMEDY}"
        )
        if len(held) > 1:
            first, *inner, last = map(self._is_whole_row, held)
            if first and last or any(inner):
                raise self._source.error(line, swallows)
        text, position, column = "".join(held), 0, 0
        while position < len(text) and (cell := self._cell.match(text, position)):
            if cell[1] is not None and cell[2].strip():
                if "\n" in cell[1] or "\r" in cell[1]:
                    raise self._source.error(line, swallows)
                if column in self._read and line >= self._layout.first_line:
                    fault = f"holds {quoted(cell[0].strip())}, with text after its closing quote"
                    raise self._source.error(line, f"{self._layout.describe(column)} {fault}; {REMEDY}")
            position, column = cell.end() + 1, column + 1

    def _is_whole_row(self, text: str) -> bool:
        """Whether the line would be a row, if quotes meant nothing."""
        cells, features = (
            text.split(None if self._delimiter == " " else self._delimiter),
            self._layout.features,
        )
        return (
            len(cells) >= self._layout.width
            and bool(features)
            and all(is_value(cells[column].strip().strip('"')) for column in features)
        )
