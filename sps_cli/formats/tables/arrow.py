"""Parquet files, Arrow files and tables in memory, read as their schema declares them."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from sps_cli.data.block import Block
from sps_cli.data.categories import spells_measurements
from sps_cli.data.column_types import TEXT, UNTYPED, ColumnType
from sps_cli.data.labels.given import GivenType
from sps_cli.data.names import name_at, tidy
from sps_cli.formats.sources.folders import values_above
from sps_cli.formats.tables import arrow_columns
from sps_cli.formats.tables.arrow_files import open_batches, rows_per_block, with_partition
from sps_cli.formats.tables.arrow_library import refusing
from sps_cli.formats.tables.cell_rows import Cells
from sps_cli.formats.tables.cells import CellReader
from sps_cli.formats.tables.columns import Layout, find_layout
from sps_cli.formats.tables.layout import NumberedRow, TableStart
from sps_cli.system.arrays import Array, Floats, Integers
from sps_cli.system.errors import InputError, listed, quoted

SAMPLE_ROWS = 1000  # from which a column of text, or a first one without a name, is judged
PANDAS_INDEX = "__index_level_"  # how a stored index without a name begins


class _BatchWords:
    """Gathers the different texts of a batch's columns in one list, as `Cells` wants them."""

    def __init__(self) -> None:
        self.words: list[str] = []
        self.slots: list[int] = []
        self.cells: list[Integers] = [np.empty(0, np.int64)]
        self.codes: list[Array] = [np.empty(0, np.int32)]

    def add(self, slot: int, codes: Array, texts: list[str]) -> Array:
        """Returns the codes, as places among all words."""
        codes = codes + len(self.words)
        self.slots.extend([slot] * len(texts))
        self.words.extend(texts)
        return codes

    def add_cells(self, slot: int, cells: Integers, codes: Array, texts: list[str]) -> None:
        self.cells.append(cells)
        self.codes.append(self.add(slot, codes, texts))


class ArrowReader(CellReader):
    """Reads Arrow's batches. Rows count from 1, and stand in messages where a text file has lines."""

    # Of the fields that count as columns:
    _fields: list[Any]
    _names: list[str]
    _places: list[int]  # in a batch

    def __iter__(self) -> Iterator[Block]:
        batches = self._open()
        leading: list[Any] = []
        while sum(batch.num_rows for batch in leading) < SAMPLE_ROWS and (batch := next(batches, None)):
            leading.append(batch)
        if not (leading and self._fields):
            return
        layout = self._layout(leading)
        self._begin(layout, self._declared_types(layout, leading))
        rows = 0
        step = rows_per_block(len(self._fields))
        leading.reverse()
        for batch in chain((leading.pop() for _ in range(len(leading))), batches):
            columns = {
                place: self._checked(batch, place) for place in {*self.value_columns, *self.text_columns}
            }
            for start in range(0, batch.num_rows, step):
                count = min(step, batch.num_rows - start)
                part = columns
                if count < batch.num_rows:
                    part = {place: column.slice(start, count) for place, column in columns.items()}
                yield from self._blocks_of(self._cells(part, np.arange(rows + 1, rows + count + 1)), layout)
                rows += count
                self._reporter.progress(self._source.name, self._source.consumed, None)
        self._finish()

    def _open(self) -> Iterator[Any]:
        """Finds the fields that count as columns, and returns the batches that have rows."""
        opened = open_batches(self._source)
        if values := self._partition():
            opened = with_partition(opened, values)
        with refusing(f"{self._source.name}: cannot read the names of the columns; the file is damaged"):
            names = [field.name for field in opened.fields]
        self._places = [place for place, name in enumerate(names) if not name.startswith(PANDAS_INDEX)]
        self._fields = [opened.fields[place] for place in self._places]
        self._names = [tidy(names[place]) for place in self._places]
        return (batch for batch in opened.batches if batch.num_rows)

    def _partition(self) -> dict[str, str]:
        """A file that is named by itself gets only those of its folders' columns that are asked for."""
        if self._source.partition is not None:
            return self._source.partition
        if self._source.binary != "parquet":
            return {}
        return {
            name: value for name, value in values_above(self._source.name).items() if self._is_asked_for(name)
        }

    def _is_asked_for(self, name: str, place: int | None = None) -> bool:
        options = self._options
        named = (options.label_column, options.known_label, *options.categorical, *options.keep_columns)
        named += (*options.label_columns, *options.text, *options.amount, *options.code, *options.date)
        named += (options.weight_column, options.group_column, *(own.split(":")[0] for own in options.date))
        spellings = {name.casefold()} if place is None else {name.casefold(), str(place + 1)}
        return name in (options.known_columns or ()) or any(
            own and own.casefold() in spellings for own in named
        )

    def _describe(self, place: int) -> str:
        return name_at(place) + (f" ({quoted(self._names[place])})" if self._names[place] else "")

    def _reading(self, place: int) -> AbstractContextManager[None]:
        return refusing(
            f"{self._source.name}: cannot read {self._describe(place)}, which is damaged or holds text that "
            "is not UTF-8; write the data again, or leave the column out with --ignore-column"
        )

    def _checked(self, batch: Any, place: int) -> Any:
        """Returns a column, once all its offsets, codes and texts are known to be valid."""
        with self._reading(place):
            column = batch.column(self._places[place])
            column.validate(full=True)
        return column

    def _sample(self, leading: list[Any], place: int) -> list[str]:
        cells: list[str] = []
        for batch in leading:
            column = self._checked(batch, place).slice(0, SAMPLE_ROWS - len(cells))
            with self._reading(place):
                codes, texts = arrow_columns.coded_texts(self._fields[place], column)
            texts = list(map(tidy, texts))
            cells += [texts[code] for code in codes.tolist()]
        return cells

    def _layout(self, leading: list[Any]) -> Layout:
        header = self._names
        sample: list[NumberedRow] = [(0, header)]
        if not header[0] and self._type_of(
            0
        ):  # its cells tell whether the column holds the names of the rows
            sample += [(line, [cell]) for line, cell in enumerate(self._sample(leading, 0), 1)]
        if not any(header):
            raise InputError(f"{self._source.name}: no column has a name; give each one")
        options = replace(self._options, ignore_columns=(*self._options.ignore_columns, *self._identifiers()))
        return find_layout(self._source, sample, TableStart(0, header), options, self._reporter)

    def _identifiers(self) -> list[str]:
        """Lists the columns of UUIDs that nothing asks for."""
        names = []
        for place, name in enumerate(self._names):
            with self._reading(place):
                if (
                    name
                    and arrow_columns.holds_uuids(self._fields[place])
                    and not self._is_asked_for(name, place)
                ):
                    names.append(name)
        if set(names) - set(self._options.ignore_columns) and not self._options.known_columns:
            message = f"left out {listed(names)}, as UUIDs name rows; for categories, pass --categorical"
            self._reporter.note("identifiers", f"{self._source.name}: {message}")
        return names

    def _type_of(self, place: int) -> ColumnType | None:
        with self._reading(place):
            return arrow_columns.declared_type(self._fields[place])

    def _declared_types(self, layout: Layout, leading: list[Any]) -> list[ColumnType]:
        types = [UNTYPED] * len(self._fields)
        for place in [
            *layout.features,
            *layout.beside,
            *layout.copied,
            *([] if layout.label is None else [layout.label]),
        ]:
            own = self._type_of(place)
            if own is None and not (place == layout.label and self._options.labels == "none"):
                with self._reading(place):
                    held = str(self._fields[place].type)
                raise InputError(
                    f"{self._source.name}: {self._describe(place)} holds {held}; leave it out with "
                    "--ignore-column"
                )
            types[place] = own or UNTYPED
        if not self._options.known_columns:
            texts = [
                place
                for place in layout.features
                if types[place] == TEXT and place not in layout.categorical and place not in layout.uses
            ]
            measured = [place for place in texts if spells_measurements(self._sample(leading, place))]
            for place in measured:
                types[place] = UNTYPED
            self._note_measurements([self._names[place] for place in measured])
        return types

    def _note_measurements(self, names: list[str]) -> None:
        if names:
            self._reporter.note(
                "text as numbers",
                f"{self._source.name}: the text in {listed(names)} spells measurements or truth values, "
                "and is read as numbers; for categories, pass --categorical",
            )

    def _given_type(self, column: int) -> GivenType:
        return arrow_columns.given_type(self._fields[column])

    def _is_read_as_numbers(self, slot: int, own: ColumnType) -> bool:
        if own.kind == "duration":
            return True
        if slot in self.category_slots:
            return False
        if own.kind == "time":  # a model may have been trained on a frame whose times were taken for numbers
            return self.vocabulary.closed and self._source.binary == "frame" and slot < len(self._indices)
        return own.kind in ("number", "boolean")

    def _cells(self, columns: dict[int, Any], lines: Integers) -> Cells:
        rows = len(lines)
        width = len(self.value_columns)
        values = np.zeros((width, rows))
        found = _BatchWords()
        for slot, place in enumerate(self.value_columns):
            if slot in self.vocabulary.given_up:
                continue
            with self._reading(place):
                if self._is_read_as_numbers(slot, self._types[place]):
                    values[slot] = arrow_columns.numbers_of(columns[place])
                    _add_words_among(values[slot], slot, width, found)
                else:
                    coded = arrow_columns.coded_texts(self._fields[place], columns[place], most_digits=True)
                    found.add_cells(slot, np.arange(slot, rows * width, width), *coded)
        texts = np.zeros((len(self.text_columns), rows), np.int32)
        for slot, place in enumerate(self.text_columns):
            if not (self.book.overflowed and len(self.text_columns) == 1):
                with self._reading(place):
                    texts[slot] = found.add(
                        -1, *arrow_columns.coded_texts(self._fields[place], columns[place])
                    )
        return Cells(
            lines=lines,
            values=values.T.copy(),
            texts=texts.T,
            word_cells=np.concatenate(found.cells),
            word_codes=np.concatenate(found.codes),
            word_slots=found.slots,
            words=found.words,
            text=str,
        )


def _add_words_among(numbers: Floats, slot: int, width: int, found: _BatchWords) -> None:
    """Makes words of the missing values and the infinities."""
    rows = np.flatnonzero(~np.isfinite(numbers))
    if len(rows):
        odd = numbers[rows]
        found.add_cells(slot, rows * width + slot, (odd > 0) + 2 * (odd < 0), ["", "inf", "-inf"])
