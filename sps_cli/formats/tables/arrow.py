"""Parquet files, Arrow files and tables in memory, through pyarrow."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np

from sps_cli.data.block import Block
from sps_cli.data.names import tidy
from sps_cli.formats.sources.source import Source
from sps_cli.formats.tables.cells import CellReader, Cells
from sps_cli.formats.tables.columns import Layout, find_layout
from sps_cli.formats.tables.layout import NumberedRow, TableStart
from sps_cli.system.arrays import Array
from sps_cli.system.errors import InputError, missing_extra

try:
    import pyarrow as pa
except ImportError:
    raise InputError(
        missing_extra("Parquet, Arrow, or a data frame with categories or missing values", "pyarrow", "arrow")
    ) from None

CELLS_PER_BLOCK = 1 << 19
SAMPLE_ROWS = 100  # from which a first column without a name is judged
PANDAS_INDEX = "__index_level_"  # how a stored index without a name begins


def _from_pandas(frame: Any) -> Any:
    columns = []
    for place in range(frame.shape[1]):
        series = frame.iloc[:, place]
        try:
            columns.append(pa.array(series, from_pandas=True))
        except (pa.ArrowException, OverflowError):  # objects of several types
            columns.append(pa.array(series.astype(str), mask=series.isna().to_numpy()))
    return pa.Table.from_arrays(columns, list(map(str, frame.columns)))


def _batches(source: Source) -> tuple[list[str], Iterator[Any]]:
    """Returns the names of the columns, and the batches of rows."""
    if source.binary == "frame":
        is_pandas = hasattr(source.frame, "iloc")
        table = _from_pandas(source.frame) if is_pandas else pa.table(source.frame)
        return table.column_names, iter(table.to_batches())
    # Both kinds of file end with their index, so one that is piped or compressed is held whole.
    file = source.rewound() if source.plain else io.BytesIO(b"".join(iter(source.read, b"")))
    if source.binary == "parquet":
        from pyarrow.parquet import ParquetFile

        parquet = ParquetFile(file, pre_buffer=False, buffer_size=1 << 16)
        names = parquet.schema_arrow.names
        return names, parquet.iter_batches(_rows_per_block(len(names)), use_threads=False)
    if source.binary == "arrow stream":
        stream = pa.ipc.open_stream(file)
        return stream.schema.names, iter(stream)
    reader = pa.ipc.open_file(file)
    return reader.schema.names, map(reader.get_batch, range(reader.num_record_batches))


def _rows_per_block(columns: int) -> int:
    return 1 + CELLS_PER_BLOCK // max(columns, 1)


def _holds_numbers(column: Any) -> bool:
    kind = column.type
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind))


class _BatchWords:
    """Gathers the different texts of a batch's columns in one list, as `Cells` wants them."""

    def __init__(self, source_name: str, layout: Layout) -> None:
        self._source_name = source_name
        self._layout = layout
        self.words: list[str] = []
        self.slots: list[int] = []

    def add(self, slot: int, column: Any, place: int) -> Array:
        """Returns the code of each cell. `place` is that of the column in the table."""
        if pa.types.is_nested(column.type):
            raise InputError(
                f"{self._source_name}: {self._layout.describe(place)} holds {column.type}; leave it out "
                "with --ignore-column"
            )
        coded = column.cast(pa.large_string()).fill_null("").dictionary_encode()
        codes: Array = coded.indices.to_numpy() + len(self.words)
        texts = coded.dictionary.to_pylist()
        self.slots.extend([slot] * len(texts))
        self.words.extend(texts)
        return codes


class ArrowReader(CellReader):
    """Reads Arrow's batches. Rows count from 1, and stand in messages where a text file has lines."""

    def __iter__(self) -> Iterator[Block]:
        try:
            yield from self._blocks()
        except MemoryError:
            raise
        except (pa.ArrowException, OSError) as error:
            raise InputError(
                f"{self._source.name}: cannot read the {self._source.binary} data ({error})"
            ) from None

    def _blocks(self) -> Iterator[Block]:
        names, batches = _batches(self._source)
        kept = [k for k, name in enumerate(names) if not name.startswith(PANDAS_INDEX)]
        layout = None
        rows = 0
        step = _rows_per_block(len(kept))
        for whole in batches if kept else ():
            for start in range(0, whole.num_rows, step):
                batch = whole.slice(start, step).select(kept)
                if layout is None:
                    layout = self._layout([tidy(names[k]) for k in kept], batch)
                    self._begin(layout)
                yield self._block(self._cells(batch, rows, layout), layout)
                rows += batch.num_rows
                self._reporter.progress(self._source.name, self._source.consumed, None)
        self._finish()

    def _layout(self, header: list[str], batch: Any) -> Layout:
        sample: list[NumberedRow] = [(0, header)]
        if not header[0]:  # its cells tell whether the column holds the names of the rows
            cells = batch.column(0)[:SAMPLE_ROWS].cast(pa.string()).fill_null("").to_pylist()
            sample += [(line, [cell]) for line, cell in enumerate(cells, 1)]
        return find_layout(self._source, sample, TableStart(0, header), self._options, self._reporter)

    def _cells(self, batch: Any, rows_before: int, layout: Layout) -> Cells:
        rows = batch.num_rows
        width = len(self.value_columns)
        values = np.zeros((width, rows))
        found = _BatchWords(self._source.name, layout)
        word_cells: list[Array] = [np.empty(0, np.int64)]
        word_codes: list[Array] = [np.empty(0, np.int32)]
        for slot, place in enumerate(self.value_columns):
            if slot in self.vocabulary.given_up:
                continue
            column = batch.column(place)
            if _holds_numbers(column):
                values[slot] = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
                word_rows = np.flatnonzero(~np.isfinite(values[slot]))
                if not len(word_rows):
                    continue
                column = column.take(word_rows)
            else:
                word_rows = np.arange(rows)
            word_cells.append(word_rows * width + slot)
            word_codes.append(found.add(slot, column, place))
        texts = np.zeros((len(self.text_columns), rows), np.int32)
        for slot, place in enumerate(self.text_columns):
            texts[slot] = found.add(-1, batch.column(place), place)
        return Cells(
            lines=np.arange(rows_before + 1, rows_before + rows + 1),
            values=values.T.copy(),
            texts=texts.T,
            word_cells=np.concatenate(word_cells),
            word_codes=np.concatenate(word_codes),
            word_slots=found.slots,
            words=found.words,
            text=str,
        )
