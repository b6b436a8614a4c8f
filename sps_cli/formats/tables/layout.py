"""Finds a table's delimiter, its first row and its header, from a sample of its lines."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from sps_cli.data.labels.spelling import NUMBER
from sps_cli.data.names import tidy
from sps_cli.data.vocabulary import MISSING_WORDS
from sps_cli.formats.options import ReadOptions

# Where two fit alike, the earlier wins: commas between semicolons are decimal marks.
DELIMITERS = ("\t", ";", "|", ",")
LABEL_NAMES = ("label", "class", "target", "y")
TRUTH_VALUES = {"true": "1", "false": "0"}
_DAMAGED_NUMBER = re.compile(r"[\W\d]*\d[\W\deE]*")
_VALUE_WORDS = {*TRUTH_VALUES, *MISSING_WORDS} - {""}

NumberedRow = tuple[int, list[str]]


class Opening(NamedTuple):
    position: int  # among the sample's rows, of the header or else of the first row of data
    names: list[str] | None
    doubt: tuple[int, str] | None = None  # the line and words of a guess that may well be wrong


def _split(text: str, delimiter: str) -> Iterator[NumberedRow]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if any(map(tidy, row)):
                yield line, row
            line = reader.line_num + 1
    except csv.Error:
        pass  # the full read names the place


def sample_rows(text: str, delimiter: str) -> list[NumberedRow]:
    return [(line, list(map(tidy, row))) for line, row in _split(text, delimiter)]


def find_delimiter(text: str) -> str:
    if text[:4].lower() == "sep=" and text[5:6] in ("\r", "\n"):
        return text[4]

    def agreeing_rows(delimiter: str) -> int:
        rows = _split(text, delimiter) if delimiter in text else ()
        return max(Counter(len(row) for _, row in rows if len(row) > 1).values(), default=0)

    agreeing = {delimiter: agreeing_rows(delimiter) for delimiter in DELIMITERS}
    if any(agreeing.values()):
        return max(agreeing, key=agreeing.__getitem__)
    spaced = [row for _, row in sample_rows(text, " ") if _filled(row) > 1]
    return " " if 2 * len(spaced) > len(sample_rows(text, ",")) else ","


def is_value(cell: str) -> bool:
    """What a column of numbers may hold."""
    return NUMBER.fullmatch(cell) is not None or cell.lower() in _VALUE_WORDS


def cells_in(column: int, rows: list[NumberedRow]) -> list[str]:
    return [row[column] if column < len(row) else "" for _, row in rows]


def are_row_names(cells: list[str]) -> bool:
    """All different, and all whole numbers or all words."""
    alike = all(map(str.isdecimal, cells)) or not any(map(is_value, cells))
    return all(cells) and alike and len(set(cells)) == len(cells)


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _numeric(row: list[str]) -> int:
    return sum(map(is_value, row))


def find_opening(rows: list[NumberedRow], options: ReadOptions) -> Opening:
    if options.header is not False and (opening := _below_comments(rows, options)):
        return opening
    full = Counter(_filled(row) for _, row in reversed(rows)).most_common(1)[0][0]
    for position, (_, row) in enumerate(rows):
        below = rows[position + 1 :]
        if options.header is not False:
            if opening := _short_header(rows, position, options):
                return opening
            if _filled(row) >= full - 1 and _has_known_names(row, below, options):
                return Opening(position, row)
        is_data = 2 * _numeric(row) >= max(full, 2)
        if is_data or _filled(row) >= max(full - (not row[0]), 1):
            if options.header is None and (opening := _numbered_header(rows, position, options)):
                return opening
            # One word among numbers is a bad cell, not a header.
            wordier = _numeric(row) < (_numeric(below[0][1]) if below else _filled(row) - 1)
            looks_so = not (is_data and full > 2) and _stands_apart(row, below, wordier)
            if options.header or options.header is None and looks_so:
                return Opening(position, row)
            return _without_header(rows, position, full)
    return Opening(0, None)


def _stands_apart(row: list[str], below: list[NumberedRow], wordier: bool) -> bool:
    """Whether its words top columns of numbers, or at least do not occur below. Those could be categories."""
    others = [(line, other) for line, other in below if other[: len(row)] != row]
    columns = {k: cells_in(k, others) for k, cell in enumerate(row) if cell and not is_value(cell)}
    spelled = [cells for k, cells in columns.items() if not _DAMAGED_NUMBER.fullmatch(row[k])]
    if wordier and any(all(map(is_value, filter(None, cells))) for cells in spelled):
        return True
    if any(row[k] in cells for k, cells in columns.items()):
        return False
    repeating = sum(2 * len(set(cells)) <= len(cells) > 0 for cells in columns.values())
    return wordier or not _numeric(row) and repeating > 1


def _has_known_names(row: list[str], below: list[NumberedRow], options: ReadOptions) -> bool:
    label = options.label_column or options.known_label
    wanted = {label.casefold()} if label else set(LABEL_NAMES)
    if label and (label.isdecimal() or label in ("first", "last")):
        wanted = (set() if label.isdecimal() else wanted) | set(LABEL_NAMES) - {"y"}
    known = options.known_columns
    if not (wanted.intersection(map(str.casefold, row)) or known and known.keys() <= set(row)):
        return False
    # `y` may also be a class, in the first row of a table without a header.
    words = {cell for cell in row if cell and not NUMBER.fullmatch(cell)}
    for _, other in below:
        words.difference_update(other)
    return bool(options.header or words)


def _below_comments(rows: list[NumberedRow], options: ReadOptions) -> Opening | None:
    """NumPy writes its header as the last of some comments: `# a b y`, or `# a,b,y`."""
    count = next((k for k, (_, row) in enumerate(rows) if not row[0].startswith("#")), 0)
    (first, *rest), data = rows[count - 1][1], rows[count][1]
    if not count or 2 * _numeric(data) < _filled(data):
        return None
    if first == "#" and _filled(rest) + 1 != _filled(data):
        fits = _filled(rest) == _filled(data) and 2 * _numeric(rest) < len(rest)
        return Opening(count - 1, rest) if fits else Opening(count, data if options.header else None)
    asked_for = first in (options.label_column, options.known_label, *options.ignore_columns)
    is_name = asked_for or first in (options.known_columns or ()) or first.startswith("# of ")
    if first.startswith("# ") and not is_name and len(rest) + 1 == len(data) and not _numeric(rest):
        return Opening(count - 1, [first[2:].strip(), *rest])
    return None


def _short_header(rows: list[NumberedRow], position: int, options: ReadOptions) -> Opening | None:
    """R writes no name above the names of the rows."""
    (line, row), below = rows[position], rows[position + 1 :]
    if (
        not below
        or any(len(other) != len(row) + 1 for _, other in below)
        or not any(cells_in(len(row), below))
    ):
        return None
    row_names, enough = cells_in(0, below), len(row) > 1 or row[0] in (options.known_columns or ())
    if not (enough and all(row) and not _numeric(row) and _numeric(below[0][1]) and are_row_names(row_names)):
        return None
    ascending = not row_names[0].isdecimal() or row_names == sorted(row_names, key=lambda n: (len(n), n))
    doubt = (
        "the header is one name short, so the first column is taken for the rows' names and left out. "
        "If another name is missing, add it."
    )
    return Opening(position, ["", *row], None if ascending else (line, doubt))


def _numbered_header(rows: list[NumberedRow], position: int, options: ReadOptions) -> Opening | None:
    """pandas numbers the columns that have no names. Years count up too."""
    (line, row), below = rows[position], rows[position + 1 :]
    numbers = [cell for cell in row if is_value(cell)]
    if len(numbers) < 2 or not (numbers[0].isdecimal() and len(numbers[0]) < 10):
        return None
    first = int(numbers[0])
    if numbers != [str(first + k) for k in range(len(numbers))] or first and len(numbers) < 4:
        return None
    words = {column: cell for column, cell in enumerate(row) if not is_value(cell)}
    known = options.known_columns
    if not row[0] and below and all(cells_in(0, below)) or known and known.keys() <= set(row):
        return Opening(position, row)
    if len(numbers) < 3 or first and not words:
        return None
    if words:  # each must stand above a column of classes, and not be one of them
        columns = {column: cells_in(column, below) for column in words}
        above = all(
            words[k] not in cells and 2 * len(set(cells)) < len(cells) for k, cells in columns.items()
        )
        return Opening(position, row) if above else None
    whole = all(cell.lstrip("-").isdecimal() for _, other in below for cell in other)
    if whole and len(numbers) < 6:
        doubt = "the first row counts up from 0, and is read as data. If it is a header, pass --header."
        return Opening(position, None, (line, doubt))
    doubt = "the first row counts up from 0, and is read as a header. If it is data, pass --no-header."
    return Opening(position, row, (line, doubt))


def _without_header(rows: list[NumberedRow], position: int, full: int) -> Opening:
    """A row with empty cells is no title."""

    def is_data(row: list[str]) -> bool:
        usual = [is_value(c) or c in cells_in(k, rows[position:]) for k, c in enumerate(row) if c]
        return len(row) >= full and 2 * sum(usual) > len(usual)

    while position and is_data(rows[position - 1][1]):
        position -= 1
    line, title = rows[position - 1]
    if position and _filled(title) >= max(full - 1, 2):
        doubt = "this line was skipped as a title. If it is the header, give every column a name."
        return Opening(position, None, (line, doubt))
    return Opening(position, None)
