"""Parquet files, Arrow files and tables in memory, through pyarrow."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np

from sps_cli.data.block import Block
from sps_cli.data.names import tidy
from sps_cli.formats.sources.source import Source
from sps_cli.formats.tables.cells import CellReader, Cells
from sps_cli.formats.tables.columns import find_layout
from sps_cli.formats.tables.layout import Opening
from sps_cli.system.errors import InputError, missing_extra

try:
    import pyarrow as pa
except ImportError:
    raise InputError(
        missing_extra("Parquet, Arrow, or a data frame with categories or missing values", "pyarrow", "arrow")
    ) from None

CELLS_PER_BLOCK = 1 << 19
SAMPLE_ROWS = 100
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
    if source.binary == "frame":
        table = _from_pandas(source.frame) if hasattr(source.frame, "iloc") else pa.table(source.frame)
        return table.column_names, iter(table.to_batches())
    # Both kinds of file end with their index, so one that is piped or compressed is held whole.
    is_stream = source.binary == "arrow stream"
    file = source.rewound() if source.plain else io.BytesIO(b"".join(iter(source.read, b"")))
    if source.binary == "parquet":
        from pyarrow.parquet import ParquetFile

        parquet = ParquetFile(file, pre_buffer=False, buffer_size=1 << 16)
        names = parquet.schema_arrow.names
        return names, parquet.iter_batches(1 + CELLS_PER_BLOCK // max(len(names), 1), use_threads=False)
    reader = pa.ipc.open_stream(file) if is_stream else pa.ipc.open_file(file)
    return reader.schema.names, iter(reader) if is_stream else map(
        reader.get_batch, range(reader.num_record_batches)
    )


def _as_text(column: Any) -> tuple[Any, list[str]]:
    """Codes, and the text that each stands for."""
    coded = column.cast(pa.large_string()).fill_null("").dictionary_encode()
    return coded.indices.to_numpy(), coded.dictionary.to_pylist()


class ArrowReader(CellReader):
    """Rows count from 1, and stand in messages where a text file has lines."""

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
        layout, rows, step = None, 0, 1 + CELLS_PER_BLOCK // max(len(kept), 1)
        for whole in batches if kept else ():
            for start in range(0, whole.num_rows, step):
                batch = whole.slice(start, step).select(kept)
                if layout is None:
                    header = [tidy(names[k]) for k in kept]
                    first = (
                        []
                        if header[0]
                        else batch.column(0)[:SAMPLE_ROWS].cast(pa.string()).fill_null("").to_pylist()
                    )
                    sample = [(0, header), *((line, [cell]) for line, cell in enumerate(first, 1))]
                    layout = find_layout(
                        self._source, sample, Opening(0, header), self._options, self._reporter
                    )
                    self._begin(layout)
                yield self._block(self._cells(batch, rows, layout.describe), layout)
                rows += batch.num_rows
                self._reporter.progress(self._source.name, self._source.consumed, None)
        self._finish()

    def _cells(self, batch: Any, rows_before: int, describe: Any) -> Cells:
        rows, width = batch.num_rows, len(self.value_columns)
        values, texts = np.zeros((width, rows)), np.zeros((len(self.text_columns), rows), np.int32)
        word_cells, word_codes, slots, words = [np.empty(0, np.int64)], [np.empty(0, np.int32)], [], []

        def add(slot: int, column: Any, place: int) -> Any:
            if pa.types.is_nested(column.type):
                raise InputError(
                    f"{self._source.name}: {describe(place)} holds {column.type}; leave it out with "
                    "--ignore-column"
                )
            codes, own = _as_text(column)
            slots.extend([slot] * len(own))
            words.extend(own)
            return codes + (len(words) - len(own))

        for slot, place in enumerate(self.value_columns):
            column, odd = batch.column(place), np.arange(rows)
            if slot in self.vocabulary.given_up:
                continue
            if (
                pa.types.is_integer(column.type)
                or pa.types.is_floating(column.type)
                or pa.types.is_boolean(column.type)
            ):
                values[slot] = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
                odd = np.flatnonzero(~np.isfinite(values[slot]))
                column = column.take(odd) if len(odd) else None
            if column is not None:
                word_cells.append(odd * width + slot)
                word_codes.append(add(slot, column, place))
        for slot, place in enumerate(self.text_columns):
            texts[slot] = add(-1, batch.column(place), place)
        lines = np.arange(rows_before + 1, rows_before + rows + 1)
        return Cells(
            lines,
            values.T.copy(),
            texts.T,
            np.concatenate(word_cells),
            np.concatenate(word_codes),
            slots,
            words,
            str,
        )
