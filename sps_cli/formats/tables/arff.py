"""Weka's ARFF, dense or sparse. Time and memory follow the values that are written."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from sps_cli.data.block import Block
from sps_cli.data.categories import number_in
from sps_cli.data.labels.given import GivenType
from sps_cli.data.labels.spelling import sort_classes
from sps_cli.formats.options import ReadOptions
from sps_cli.formats.sources.lines import LF, LineTooLong, line_blocks_or_failure
from sps_cli.formats.tables.arff_header import ZERO, ArffHeader, Attribute, unquoted
from sps_cli.formats.tables.cell_rows import Cells, Sparsity
from sps_cli.formats.tables.cells import CellReader
from sps_cli.formats.tables.columns import Layout, find_layout
from sps_cli.formats.tables.layout import LABEL_NAMES, TableStart
from sps_cli.native import arff
from sps_cli.system.arrays import Array
from sps_cli.system.errors import plural, quoted
from sps_cli.system.parallel import ordered_map

MOST_FILLED = 1 << 20  # values that sparse rows leave out and that are not 0, in one block
_FAULTS = {
    arff.OPEN_QUOTE: "a quote opens in this row and does not close",
    arff.ROW_WEIGHT: "the row ends with a weight in braces; remove it, and give weights with --weights",
    arff.NO_INDEX: "each value of a sparse row needs its index before it, as in {0 1.5, 3 yes}",
    arff.INDEX_TOO_LARGE: "an index is beyond the last attribute, which has the index {last}",
    arff.INDEX_TWICE: "the index {number} stands twice in this row",
    arff.NO_VALUE: "the index {number} has no value",
    arff.OPEN_BRACE: "the sparse row does not end with }; is the file truncated?",
    arff.TEXT_AFTER_ROW: "a brace stands in the wrong place; quote any value that has one",
}


class _Piece(NamedTuple):
    """Some whole lines of a padded buffer."""

    buffer: bytearray
    start: int
    end: int


def _needs_word(attribute: Attribute) -> bool:
    """Tells whether the value that a sparse row leaves out is more than the number 0 would say."""
    if attribute.omitted != ZERO:
        return True
    return sum(number_in(value) == 0 for value in attribute.type.values or ()) > 1


def _in_order_of_slots(cells: Cells, slot_count: int) -> Cells:
    """Sorts each row's values, unless they ascend already."""
    assert cells.sparsity
    ends, slots = cells.sparsity
    falls = np.flatnonzero(slots[1:] < slots[:-1]) + 1
    if (ends[np.searchsorted(ends, falls)] == falls).all():  # only where a row begins
        return cells
    rows = np.repeat(np.arange(len(ends)), np.diff(ends, prepend=0))
    order = np.argsort(rows * slot_count + slots, kind="stable")
    codes = np.full(len(order), -1, np.int32)
    codes[cells.word_cells] = cells.word_codes
    codes = codes[order]
    return cells._replace(
        values=cells.values[order],
        word_cells=np.flatnonzero(codes >= 0),
        word_codes=codes[codes >= 0],
        sparsity=Sparsity(ends, slots[order]),
    )


class ArffReader(CellReader):
    """Iterates over one source's blocks."""

    spells_times_in_iso = False
    _attributes: list[Attribute]
    _jobs: Array  # what the splitter does with each attribute

    def __iter__(self) -> Iterator[Block]:
        options = self._options
        threads = 1 if options.eager else options.threads
        texts = line_blocks_or_failure(self._source, options.block_bytes, options.eager, threads + 3)
        header, first = self._read_header(texts)
        self._attributes = header.attributes
        layout = self._layout(header)
        self._begin(layout, [attribute.type for attribute in header.attributes])
        self._jobs = self._attribute_jobs()
        later = (text if isinstance(text, Exception) else _Piece(text[0], 0, text[1]) for text in texts)
        pieces = chain(self._cut(first), chain.from_iterable(map(self._cut, later)))
        lines_before = header.line
        for split in ordered_map(self._split, pieces, threads, ahead=threads + 1):
            if isinstance(split, Exception):
                raise self._placed(split, lines_before)
            if len(split.row_lines):
                yield from self._blocks_of(self._cells(split, lines_before), layout)
            lines_before += split.lines
            if split.fault:
                raise self._source.error(lines_before, self._fault(split))
            self._reporter.progress(self._source.name, self._source.consumed, self._source.size)
        self._finish()

    def _placed(self, error: Exception, lines_before: int) -> Exception:
        return self._source.error(lines_before + 1, str(error)) if isinstance(error, LineTooLong) else error

    def _read_header(self, texts: Iterator[tuple[bytearray, int] | Exception]) -> tuple[ArffHeader, _Piece]:
        """Also returns the rest of the block in which the header ends."""
        header = ArffHeader(self._source)
        for text in texts:
            if isinstance(text, Exception):
                raise self._placed(text, header.line)
            buffer, length = text
            taken = header.take(bytes(memoryview(buffer)[:length]).splitlines(keepends=True))
            if header.complete and not header.attributes:
                raise self._source.error(header.line, "the ARFF file declares no attribute")
            if header.complete:
                return header, _Piece(buffer, taken, length)
        raise self._source.error(header.line, "the ARFF file has no @data line; is it truncated?")

    def _layout(self, header: ArffHeader) -> Layout:
        names = header.names
        options = self._with_label(names)
        layout = find_layout(
            self._source, [(header.line, names)], TableStart(0, names), options, self._reporter
        )
        features = set(layout.features) - layout.uses.keys()
        nominal = {column for column in features if self._attributes[column].type.values is not None}
        if layout.label is not None and not (options.label_column or options.known_label):
            self._doubt_label(header, layout.label)
        return replace(layout, categorical=layout.categorical | nominal)

    def _with_label(self, names: list[str]) -> ReadOptions:
        """As in Weka, the label is the last attribute unless something says otherwise."""
        options = self._options
        if options.label_column or options.known_label or options.labels in ("none", "sets"):
            return options
        if not set(LABEL_NAMES).isdisjoint(map(str.casefold, names)):
            return options
        return replace(options, label_column=names[-1])

    def _doubt_label(self, header: ArffHeader, label: int) -> None:
        last = header.attributes[-1]
        if (
            last.type.values is not None
            and header.attributes[label].type.values is None
            and self._options.labels != "none"
        ):
            self._reporter.warn(
                "label_guessed",
                f"{self._source.place(header.line)}: {quoted(header.names[label])} is taken for the label "
                f"because of its name, but the last attribute, {quoted(header.names[-1])}, is nominal, and "
                "Weka would take that. Say which it is with --label-column.",
            )

    def _given_type(self, column: int) -> GivenType:
        """Nominal values that are different numbers come back as numbers."""
        values = self._types[column].values
        if values is not None and len(sort_classes(values)) == len(values):
            return GivenType()
        return super()._given_type(column)

    def _attribute_jobs(self) -> Array:
        """Tells the splitter what to do with each attribute."""
        jobs = np.zeros(len(self._attributes), arff.ATTRIBUTE)
        jobs["value_slot"] = -1
        jobs["text_slot"] = -1
        jobs["value_slot"][self.value_columns] = np.arange(len(self.value_columns))
        jobs["text_slot"][self.text_columns] = np.arange(len(self.text_columns))
        columns = [
            column
            for slot, column in enumerate(self.value_columns)
            if slot in self.category_slots or self._attributes[column].type.values is not None
        ]
        fills = {attribute: _needs_word(attribute) for attribute in {self._attributes[k] for k in columns}}
        jobs["is_word"][columns] = True
        jobs["fills"][columns] = [fills[self._attributes[column]] for column in columns]
        if 0 in self._survey.missing.numbers:  # what a sparse row leaves out is then missing
            jobs["is_word"][self.value_columns] = True
            jobs["fills"][self.value_columns] = True
        return jobs

    def _cut(self, piece: _Piece | Exception) -> list[_Piece | Exception]:
        """Cuts lines into pieces so few that the values which they leave out fit in a block."""
        if isinstance(piece, Exception):
            return [piece]
        buffer, start, end = piece
        filled = int(np.count_nonzero(self._jobs["fills"]))
        if filled * buffer.count(b"{", start, end) <= MOST_FILLED:
            return [piece] if start < end else []
        line_break = LF if buffer.find(LF, start, end) >= 0 else buffer[end - 1]
        line_ends = np.flatnonzero(np.frombuffer(buffer, np.uint8)[start:end] == line_break) + start + 1
        step = 1 + MOST_FILLED // filled
        cuts = [start, *line_ends[step - 1 :: step].tolist(), end]
        return [_Piece(buffer, first, last) for first, last in pairwise(cuts) if first < last]

    def _split(self, piece: _Piece | Exception) -> arff.SplitRows | Exception:
        """Any thread may call this."""
        if isinstance(piece, Exception):
            return piece
        jobs = self._jobs.copy()
        jobs["value_slot"][[self.value_columns[slot] for slot in self.vocabulary.given_up.copy()]] = -1
        if self.book.overflowed and len(self.text_columns) == 1:
            jobs["text_slot"] = -1
        return arff.SplitRows(*piece, jobs, len(self.text_columns))

    def _word(self, token: bytes, slot: int) -> str:
        """Only a question mark without quotes is a missing value."""
        if token == arff.OMITTED:
            column = self.value_columns[slot] if slot >= 0 else self.text_columns[-1 - slot]
            return self._attributes[column].omitted
        if token == b"?" and not (slot < 0 and self._options.labels == "none"):  # a kept cell stays as it is
            return ""
        return unquoted(token.decode("utf-8", "surrogateescape"))

    def _cells(self, split: arff.SplitRows, lines_before: int) -> Cells:
        cells = Cells(
            lines=split.row_lines + lines_before,
            values=split.values,
            texts=split.texts,
            word_cells=split.word_cells,
            word_codes=split.word_codes,
            word_slots=split.word_slots,
            words=list(map(self._word, split.words, split.word_slots)),
            text=str,
            sparsity=Sparsity(split.ends, split.slots),
        )
        return _in_order_of_slots(cells, len(self.value_columns))

    def _fault(self, split: arff.SplitRows) -> str:
        count = len(self._attributes)
        number = split.fault_number
        if split.fault == arff.WRONG_COUNT:
            return (
                f"the row has {number:,} {plural(number, 'value')} for {count:,} "
                f"{plural(count, 'attribute')}; write ? for a missing one, and quote any that has a comma"
            )
        return _FAULTS[split.fault].replace("{number}", str(number)).replace("{last}", str(count - 1))
