"""LIBSVM text: blocks parsed on several threads, and the words for what is wrong with a line."""

import re
import threading
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sps_cli.data.block import Block
from sps_cli.data.labels.sets import distinct, label_matrix
from sps_cli.data.labels.spelling import MOST_CLASSES, NUMBER
from sps_cli.formats.decimals import DecimalMarks
from sps_cli.formats.label_book import LabelBook
from sps_cli.formats.options import ReadOptions
from sps_cli.formats.reader import Header
from sps_cli.formats.sources.lines import LineTooLong, line_blocks
from sps_cli.formats.sources.source import Source
from sps_cli.native.parser import Parser
from sps_cli.system.arrays import Array
from sps_cli.system.errors import InputError, quoted
from sps_cli.system.parallel import ordered_map
from sps_cli.system.reporter import Reporter

_FIRST_TEXT = re.compile(rb"(?:^|[\r\n])[ \t]*+([^ \t\r\n#][^\r\n]{0,80})")
_COUNTS = re.compile(rb"\d{1,18}([ \t]++\d++){1,2}[ \t]*+")
_TOKEN = re.compile(rb"[^ \t\r\n#]{0,200}")
LARGEST_CODE = 2**16 - 1  # of a label in a block's sets, which are stored in 16 bits
MOST_SPELLINGS = 8 * MOST_CLASSES  # of labels, that are decoded in one block; a class may have several
_NOTES = {
    "unsorted": "indices are out of order; they were sorted",
    "qid": "qid fields are ignored",
    "blank": "blank lines are skipped",
}

Fault = tuple[int, str]  # a line and a message


@dataclass
class _ParsedBlock:
    block: Block
    lines: int
    oddities: dict[str, int]  # the first line of each kind, as the parser gives it: 0 for none
    faults: list[Fault]


def _entry_fault(token: str) -> str:
    index, colon, value = token.partition(":")
    if "\0" in token:
        return "the line holds NUL bytes; the file is damaged"
    odd = next((character for character in token if not character.isprintable()), None)
    if odd is not None and odd < "\ud800":  # from there on, it may stand for a byte that is not UTF-8
        return f"{quoted(token)} holds the character U+{ord(odd):04X}; separate entries by spaces or tabs"
    if not colon:
        return f"expected index:value, found {quoted(token)}; for a table of numbers, pass --format csv"
    if not (index.isascii() and index.isdigit()):
        return f"the index in {quoted(token)} is not a whole number of 0 or more"
    if int(index) >= 2**64:
        return f"the index {quoted(index)} is above the limit of 2^64 - 1"
    if not value:
        return f"the value is missing in {quoted(token)}"
    if NUMBER.fullmatch(value):
        return f"the value {quoted(value)} of index {index} is too large for a 64-bit float"
    return f"the value {quoted(value)} of index {index} is not a finite number"


def _describe(parser: Parser, buffer: bytearray) -> str:
    found = _TOKEN.match(buffer, parser.fault_offset)
    token = found[0].decode("utf-8", "surrogateescape") if found else ""
    if parser.fault == "duplicate":
        return f"duplicate index {parser.duplicate}"
    if parser.fault == "weight":
        return f"the weight in {quoted(token)} is not a finite number of 0 or more"
    if parser.fault == "no label":
        hint = "for label:weight, pass --label-weights; for rows without labels, --multilabel"
        return f"the label is missing before {quoted(token)} ({hint})"
    return _entry_fault(token)


def _split_labels(texts: list[str], firsts: Array, codes: Array, block: Block) -> list[Fault]:
    """Gives the block its sets, from each different text and its first row. Returns the faults."""
    sets = [[label.strip(" \t") for label in text.split(",")] if text else [] for text in texts]
    for text, own, row in zip(texts, sets, firsts, strict=True):
        if "" in own:
            return [(block.lines[row], f"{quoted(text)} has an empty label beside a comma")]
    numbers: dict[str, int] = {}
    sets = list(map(distinct, sets))
    flat = [numbers.setdefault(label, len(numbers)) for own in sets for label in own]
    # The book refuses a label long before the codes would overflow.
    block.labels = list(numbers)[:LARGEST_CODE]
    places = np.minimum(flat, LARGEST_CODE - 1)
    sizes = np.array(list(map(len, sets)), np.int64)
    block.label_sets = label_matrix(sizes, places, len(block.labels)).take(codes)
    return []


class LibsvmReader:
    """Iterates over one source's blocks. Counts and marks are there to be checked afterwards."""

    def __init__(self, source: Source, options: ReadOptions, reporter: Reporter, book: LabelBook) -> None:
        self._source = source
        self._options = options
        self._reporter = reporter
        self._book = book
        self._local = threading.local()
        self.marks = DecimalMarks(source, options.decimal, reporter)
        self.header: Header | None = None
        self.promised_rows: int | None = None
        self.target_fault: str | None = None
        self.rows = 0
        self._lines = 0
        self._blank_line: int | None = None  # the first

    def __iter__(self) -> Iterator[Block]:
        threads = 1 if self._options.eager else self._options.threads
        for parsed in ordered_map(self._parse, self._texts(threads + 2), threads, ahead=threads + 2):
            block = self._accept(parsed)
            self._reporter.progress(self._source.name, self._source.consumed, self._source.size)
            if block.rows:
                yield block
        self.marks.finish()

    def _texts(self, ring: int) -> Iterator[tuple[bytearray, int] | Exception]:
        """Yields blocks of lines. A failure travels as an item, so that a bad line before it comes first."""
        options = self._options
        before_first_line = self._source.start == 0
        try:
            for buffer, length in line_blocks(self._source, options.block_bytes, options.eager, ring):
                if before_first_line:
                    before_first_line = self._skip_count_header(buffer, length)
                yield buffer, length
        except (InputError, LineTooLong) as error:
            yield error

    def _skip_count_header(self, buffer: bytearray, length: int) -> bool:
        """Turns a first line of counts into a comment. Returns whether the first line is still to come."""
        text = _FIRST_TEXT.search(buffer, 0, length)
        if text and _COUNTS.fullmatch(text[1]):
            self.promised_rows = int(text[1].split()[0])
            buffer[text.start(1)] = ord("#")
        return text is None

    def _parse(self, text: tuple[bytearray, int] | Exception) -> _ParsedBlock | Exception:
        if isinstance(text, Exception):
            return text
        options = self._options
        buffer, length = text
        if not hasattr(self._local, "parser"):
            self._local.parser = Parser(
                options.label_weights, options.labels in ("none", "sets"), options.decimal == "comma"
            )
        parser: Parser = self._local.parser
        parser.parse(buffer, length)
        values, table = parser.values()
        weights = parser.row_field("weight") if options.label_weights else None
        ends = parser.row_field("end")
        lines = parser.row_field("line")
        targets = parser.row_field("target")
        block = Block(ends, parser.indices(), values, table, lines, targets, weights, None, [])
        block.last_zero = parser.last_zero
        faults = self._read_labels(parser, buffer, block)
        if parser.fault:
            faults.append((parser.fault_line, _describe(parser, buffer)))
        return _ParsedBlock(block, parser.lines, parser.oddities, faults)

    def _read_labels(self, parser: Parser, buffer: bytearray, block: Block) -> list[Fault]:
        """Gives the block its classes or sets, where they are wanted. Returns the first fault, if any."""

        def label(row: int) -> str:
            # A byte-order mark stands before a label where marked files were joined.
            return parser.label_text(buffer, row).decode("utf-8", "surrogateescape").lstrip("\ufeff")

        use = self._options.labels
        if use == "numbers" and len(bad := np.flatnonzero(~np.isfinite(block.targets))):
            hint = " (for decimal commas, pass --decimal comma)" if "," in label(bad[0]) else ""
            return [(block.lines[bad[0]], f"the label {quoted(label(bad[0]))} is not a finite number{hint}")]
        if use == "sets":
            codes, firsts = parser.label_codes(buffer)
            return _split_labels([label(row) for row in firsts], firsts, codes, block)
        if use in ("classes", "either") and not self._book.overflowed:
            block.codes, firsts = parser.label_codes(buffer)
            block.labels = [label(row) for row in firsts[:MOST_SPELLINGS]]
            block.codes = np.minimum(block.codes, len(block.labels) - 1)
            for text, row in zip(block.labels, firsts, strict=False):
                if "," in text and np.isnan(block.targets[row]):
                    hint = "pass --multilabel (for decimal commas, pass --decimal comma)"
                    return [(block.lines[row], f"{quoted(text)} is a multilabel; {hint}")]
                if not text:
                    return [(block.lines[row], "the label is missing")]
        return []

    def _accept(self, parsed: _ParsedBlock | Exception) -> Block:
        """Does the part of the work that needs the blocks in order: line numbers, classes and notes."""
        if isinstance(parsed, LineTooLong):
            raise self._source.error(self._lines + 1, str(parsed))
        if isinstance(parsed, Exception):
            raise parsed
        block = parsed.block
        block.lines += self._lines
        first_lines = {kind: line + self._lines for kind, line in parsed.oddities.items() if line}
        faults = [(int(line) + self._lines, message) for line, message in parsed.faults]
        conflict = self.marks.see(
            first_lines.get("point"), first_lines.get("comma"), first_lines.get("certain_comma")
        )
        if conflict:
            faults.append(conflict)

        def earliest_error(line: int, message: str) -> InputError:
            return self._source.error(*min([*faults, (line, message)], key=_line_of))

        self._book.enter(block, earliest_error, self._source.place)
        if faults:
            raise self._source.error(*min(faults, key=_line_of))
        self._report_oddities(block, first_lines)
        if self._options.labels == "either" and len(bad := np.flatnonzero(~np.isfinite(block.targets))):
            fault = f"{self._source.place(block.lines[bad[0]])}: the label is not a finite number"
            self.target_fault = self.target_fault or fault
        self.rows += block.rows
        self._lines += parsed.lines
        return block

    def _report_oddities(self, block: Block, first_lines: dict[str, int]) -> None:
        for kind, message in _NOTES.items():
            if kind in first_lines:
                self._reporter.note(kind, f"{self._source.place(first_lines[kind])}: {message}")
        if self._blank_line is None:
            self._blank_line = first_lines.get("blank")
        if self._blank_line is None or self._options.labels != "none":
            return
        if block.rows and self._blank_line < block.lines[-1]:
            self._reporter.warn(
                "skipped_record",
                f"{self._source.place(self._blank_line)}: a blank line gets no prediction, so the later ones "
                "move up. For a row without features, write 1:0.",
            )


def _line_of(fault: Fault) -> int:
    return fault[0]


def check_count_header(name: str, promised: int | None, rows: int, reporter: Reporter) -> None:
    if promised is None:
        return
    if promised != rows:
        raise InputError(
            f"{name}:1: the first line has no index:value entries. Read as a header of counts it promises "
            f"{promised:,} rows, but {rows:,} follow; is the file truncated?"
        )
    reporter.note("count header", f"{name}: the first line is a header of counts; it was skipped")
