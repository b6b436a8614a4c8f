"""Finds a table's delimiter, its first row and its header, from a sample of its lines."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from sps_cli.data.categories import MISSING_WORDS
from sps_cli.data.labels.spelling import NUMBER, TRUTH_VALUES
from sps_cli.data.names import tidy
from sps_cli.formats.options import ReadOptions

# Where two fit alike, the earlier wins: commas between semicolons are decimal marks.
DELIMITERS = ("\t", ";", "|", ",")
LABEL_NAMES = ("label", "class", "target", "y")
MOST_HEADER_DIGITS = 9  # of a number that heads a column
# So many cells must count up by one before a row may be a header of numbers:
FEWEST_NUMBERED = 2  # from 0, where an index or a model's names support the guess
FEWEST_NUMBERED_ALONE = 3  # from 0, without such support
FEWEST_YEARS = 4  # from any other number
FEWEST_NUMBERED_ABOVE_WHOLE = 6  # above rows of whole numbers, which may count up by chance
_DAMAGED_NUMBER = re.compile(r"\W*+\d[\W\deE]*+")
_VALUE_WORDS = {*TRUTH_VALUES, *MISSING_WORDS} - {""}

NumberedRow = tuple[int, list[str]]  # a line's number, and its cells


class TableStart(NamedTuple):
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
    """Returns the delimiter on whose count of cells the most rows agree, or the one that `sep=` names."""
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
    """Tells whether a column of numbers may hold this cell."""
    return NUMBER.fullmatch(cell) is not None or cell.lower() in _VALUE_WORDS


def cells_in(column: int, rows: list[NumberedRow]) -> list[str]:
    return [row[column] if column < len(row) else "" for _, row in rows]


def are_row_names(cells: list[str]) -> bool:
    """Tells whether the cells are all different, and either all whole numbers or all words."""
    alike = all(map(str.isdecimal, cells)) or not any(map(is_value, cells))
    return all(cells) and alike and len(set(cells)) == len(cells)


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _numeric(row: list[str]) -> int:
    return sum(map(is_value, row))


def find_start(rows: list[NumberedRow], options: ReadOptions) -> TableStart:
    """Passes over any titles, and decides whether the first row of the table is a header."""
    header_allowed = options.header is not False
    if header_allowed and (start := _below_comments(rows, options)):
        return start
    # A full row has the most usual number of filled cells.
    full = Counter(_filled(row) for _, row in reversed(rows)).most_common(1)[0][0]
    for position, (_, row) in enumerate(rows):
        if header_allowed:
            if start := _short_header(rows, position, options):
                return start
            if _filled(row) >= full - 1 and _has_known_names(row, rows[position + 1 :], options):
                return TableStart(position, row)
        needed = full if row[0] else full - 1  # a column of row names may have no name
        if _is_mostly_numbers(row, full) or _filled(row) >= max(needed, 1):
            return _start_at(rows, position, full, options)
    return TableStart(0, None)


def _is_mostly_numbers(row: list[str], full: int) -> bool:
    return 2 * _numeric(row) >= max(full, 2)


def _start_at(rows: list[NumberedRow], position: int, full: int, options: ReadOptions) -> TableStart:
    """Decides whether this row, the first that is no title, is a header or data."""
    row = rows[position][1]
    if options.header:
        return TableStart(position, row)
    if options.header is None:
        if start := _numbered_header(rows, position, options):
            return start
        # One word among numbers is a bad cell, not a header.
        is_data = _is_mostly_numbers(row, full) and full > 2
        if not is_data and _stands_apart(row, rows[position + 1 :]):
            return TableStart(position, row)
    return _without_header(rows, position, full)


def _stands_apart(row: list[str], below: list[NumberedRow]) -> bool:
    """Tells whether the row's words top columns of numbers, or at least do not occur below.

    Words that occur below could be categories.
    """
    usual_numbers = _numeric(below[0][1]) if below else _filled(row) - 1
    has_fewer_numbers = _numeric(row) < usual_numbers
    others = [(line, other) for line, other in below if other[: len(row)] != row]
    columns = {k: cells_in(k, others) for k, cell in enumerate(row) if cell and not is_value(cell)}
    spelled = [cells for k, cells in columns.items() if not _DAMAGED_NUMBER.fullmatch(row[k])]
    if has_fewer_numbers and any(all(map(is_value, filter(None, cells))) for cells in spelled):
        return True
    if any(row[k] in cells for k, cells in columns.items()):
        return False
    if has_fewer_numbers:
        return True
    repeating = [cells for cells in columns.values() if cells and 2 * len(set(cells)) <= len(cells)]
    return not _numeric(row) and len(repeating) > 1


def _label_names(options: ReadOptions) -> set[str]:
    """Returns the folded names that the label's column may have in a header."""
    label = options.label_column or options.known_label
    if options.label_columns:
        return {name.casefold() for given in options.label_columns for name in (given, *given.split(","))}
    if not label:
        return set(LABEL_NAMES)
    unmistakable = set(LABEL_NAMES) - {"y"}
    if label.isdecimal():
        return unmistakable
    if label in ("first", "last"):
        return unmistakable | {label}
    return {label.casefold()}


def _has_model_names(row: list[str], options: ReadOptions) -> bool:
    known = options.known_columns
    return bool(known and known.keys() <= set(row))


def names_what_is_sought(row: list[str] | None, options: ReadOptions) -> bool:
    """Tells whether the row names the label, or all of a model's columns."""
    if row is None:
        return False
    return not _label_names(options).isdisjoint(map(str.casefold, row)) or _has_model_names(row, options)


def second_header(rows: list[NumberedRow], start: TableStart) -> int | None:
    """Returns the line below the header, if it has words above most columns of numbers."""
    if start.names is None or len(rows) < start.position + 3:
        return None
    (line, row), *below = rows[start.position + 1 :]
    columns = (cells_in(column, below) for column in range(len(row)))
    above = [
        cell
        for cell, cells in zip(row, columns, strict=True)
        if cell and any(cells) and _numeric(cells) == _filled(cells)
    ]
    return line if len(above) > 2 * _numeric(above) and (len(above) > 1 or len(row) <= 2) else None


def _has_known_names(row: list[str], below: list[NumberedRow], options: ReadOptions) -> bool:
    """Tells whether the row is a header by what it names."""
    if not names_what_is_sought(row, options):
        return False
    # `y` may also be a class, in the first row of a table without a header.
    words = {cell for cell in row if cell and not NUMBER.fullmatch(cell)}
    for _, other in below:
        words.difference_update(other)
    return bool(options.header or words)


def _below_comments(rows: list[NumberedRow], options: ReadOptions) -> TableStart | None:
    """Finds a header as NumPy writes it, in the last of some comments: `# a b y`, or `# a,b,y`."""
    count = next((k for k, (_, row) in enumerate(rows) if not row[0].startswith("#")), 0)
    data = rows[count][1]
    if not count or 2 * _numeric(data) < _filled(data):
        return None
    first, *rest = rows[count - 1][1]
    if first == "#" and _filled(rest) + 1 != _filled(data):
        if _filled(rest) == _filled(data) and 2 * _numeric(rest) < len(rest):
            return TableStart(count - 1, rest)
        return TableStart(count, data if options.header else None)
    asked_for = first in (options.label_column, options.known_label, *options.ignore_columns)
    is_name = asked_for or first in (options.known_columns or ()) or first.startswith("# of ")
    if first.startswith("# ") and not is_name and len(rest) + 1 == len(data) and not _numeric(rest):
        return TableStart(count - 1, [first[2:].strip(), *rest])
    return None


def _short_header(rows: list[NumberedRow], position: int, options: ReadOptions) -> TableStart | None:
    """Finds a header as R writes it, with no name above the names of the rows."""
    line, row = rows[position]
    below = rows[position + 1 :]
    one_short = all(len(other) == len(row) + 1 for _, other in below)
    if not (one_short and any(cells_in(len(row), below))):
        return None
    enough_names = len(row) > 1 or row[0] in (options.known_columns or ())
    only_words = all(row) and not _numeric(row)
    row_names = cells_in(0, below)
    if not (enough_names and only_words and _numeric(below[0][1]) and are_row_names(row_names)):
        return None
    names = ["", *row]
    if not row_names[0].isdecimal() or row_names == sorted(row_names, key=lambda name: (len(name), name)):
        return TableStart(position, names)
    doubt = (
        "the header is one name short, so the first column is taken for the rows' names and left out. "
        "If another name is missing, add it."
    )
    return TableStart(position, names, (line, doubt))


def _first_of_count(numbers: list[str]) -> int | None:
    """Returns the first of the numbers, if they count up by one and are enough to be a header."""
    if len(numbers) < FEWEST_NUMBERED or not numbers[0].isdecimal() or len(numbers[0]) > MOST_HEADER_DIGITS:
        return None
    first = int(numbers[0])
    if numbers != [str(first + k) for k in range(len(numbers))]:
        return None
    if first > 0 and len(numbers) < FEWEST_YEARS:
        return None
    return first


def _heads_classes(word: str, cells: list[str]) -> bool:
    """Tells whether the word stands above a column of classes, and is not one of them."""
    return word not in cells and 2 * len(set(cells)) < len(cells)


def _numbered_header(rows: list[NumberedRow], position: int, options: ReadOptions) -> TableStart | None:
    """Finds a header of numbers. pandas numbers the columns that have no names, and years count up too."""
    line, row = rows[position]
    below = rows[position + 1 :]
    numbers = [cell for cell in row if is_value(cell)]
    first = _first_of_count(numbers)
    if first is None:
        return None
    has_index = not row[0] and below and all(cells_in(0, below))
    if has_index or _has_model_names(row, options):
        return TableStart(position, row)
    if len(numbers) < FEWEST_NUMBERED_ALONE:
        return None
    if words := {column: cell for column, cell in enumerate(row) if not is_value(cell)}:
        is_header = all(_heads_classes(word, cells_in(column, below)) for column, word in words.items())
        return TableStart(position, row) if is_header else None
    if first > 0:
        return None
    whole = all(cell.lstrip("-").isdecimal() for _, other in below for cell in other)
    if whole and len(numbers) < FEWEST_NUMBERED_ABOVE_WHOLE:
        doubt = "the first row counts up from 0, and is read as data. If it is a header, pass --header."
        return TableStart(position, None, (line, doubt))
    doubt = "the first row counts up from 0, and is read as a header. If it is data, pass --no-header."
    return TableStart(position, row, (line, doubt))


def _without_header(rows: list[NumberedRow], position: int, full: int) -> TableStart:
    """Finds the first row of data, at or above this one. A row with missing values is no title."""

    def is_data(row: list[str]) -> bool:
        usual = [is_value(cell) or cell in cells_in(k, rows[position:]) for k, cell in enumerate(row) if cell]
        return len(row) >= full and 2 * sum(usual) > len(usual)

    while position and is_data(rows[position - 1][1]):
        position -= 1
    line, title = rows[position - 1]
    if position and _filled(title) >= max(full - 1, 2):
        doubt = "this line was skipped as a title. If it is the header, give every column a name."
        return TableStart(position, None, (line, doubt))
    return TableStart(position, None)
