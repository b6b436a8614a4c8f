"""Opens a Parquet file, an Arrow file or a data frame as its declared fields and its batches of rows."""

import base64
import io
import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from sps_cli.formats.sources.source import Source
from sps_cli.formats.tables.arrow_columns import UNTYPED_MARK, holds_text
from sps_cli.formats.tables.arrow_library import FAILURES, pa, refusing, words_of
from sps_cli.system.errors import InputError, quoted

CELLS_PER_BLOCK = 1 << 19


class Batches(NamedTuple):
    """A batch may encode a column otherwise than its field declares. Its cells are not yet checked."""

    fields: list[Any]
    batches: Iterator[Any]
    pandas_types: Mapping[str, str]  # by column, where pandas wrote the file


def rows_per_block(columns: int) -> int:
    return 1 + CELLS_PER_BLOCK // max(columns, 1)


def open_batches(source: Source) -> Batches:
    failure = f"{source.name}: cannot read the {source.binary} data"
    with refusing(failure if source.binary == "frame" else f"{failure}; the file is damaged or truncated"):
        if source.binary == "frame":
            from sps_cli.formats.tables.frames import as_table

            table = as_table(source.frame)
            return Batches(list(table.schema), iter(table.to_batches()), {})
        # Both kinds of file end with their index, so one that is piped or compressed is held whole.
        file = source.rewound() if source.plain else io.BytesIO(b"".join(iter(source.read, b"")))
        if source.binary == "parquet":
            return _open_parquet(file, failure)
        if source.binary == "arrow stream":
            stream = pa.ipc.open_stream(file)
            return Batches(list(stream.schema), _guarded(iter(stream), lambda: failure), {})
        reader = pa.ipc.open_file(file)
        batches = map(reader.get_batch, range(reader.num_record_batches))
        return Batches(list(reader.schema), _guarded(batches, lambda: failure), {})


def _guarded(batches: Iterator[Any], failure: Callable[[], str]) -> Iterator[Any]:
    """Yields batches whose buffers are as long as they claim. `failure` words the message for any other."""
    try:
        for batch in batches:
            batch.validate()
            yield batch
    except FAILURES as error:
        raise InputError(f"{failure()}; the file is damaged ({words_of(error)})") from None


def _open_parquet(file: Any, failure: str) -> Batches:
    from pyarrow.parquet import ParquetFile

    outline = ParquetFile(file)
    fields = list(outline.schema_arrow)
    texts = {field.name for field in fields if holds_text(field.type)}
    leaves = [outline.schema.column(place) for place in range(len(outline.schema))]
    parquet = ParquetFile(
        file,
        metadata=outline.metadata,
        # Long texts that repeat would fill the memory, if each cell had its own copy.
        read_dictionary=[
            place
            for place, leaf in enumerate(leaves)
            if leaf.path in texts and leaf.physical_type == "BYTE_ARRAY"
        ],
        pre_buffer=False,
        buffer_size=1 << 16,
        page_checksum_verification=True,
    )
    step = rows_per_block(len(fields))

    def failure_by_column() -> str:
        """The library's words name no column, so each is read alone."""
        for field in fields:
            try:
                for batch in parquet.iter_batches(step, columns=[field.name], use_threads=False):
                    batch.validate()
            except FAILURES:
                return f"{failure} in the column {quoted(field.name)}"
        return failure

    notes = outline.metadata.metadata or {}
    pandas_types = _pandas_types(notes)
    categorical = _dictionary_columns(notes) | {
        name for name, own in pandas_types.items() if own == "categorical"
    }
    declared = [_as_categories(field) if field.name in categorical else field for field in fields]
    batches = _guarded(parquet.iter_batches(step, use_threads=False), failure_by_column)
    return Batches(declared, _counted(batches, outline.metadata.num_rows, failure), pandas_types)


def _counted(batches: Iterator[Any], promised: int, failure: str) -> Iterator[Any]:
    """The library ends in silence where a damaged column ends early."""
    rows = 0
    for batch in batches:
        rows += batch.num_rows
        yield batch
    if rows != promised:
        raise InputError(f"{failure}; the file is damaged (it claims {promised:,} rows and has {rows:,})")


def _dictionary_columns(notes: Mapping[bytes, bytes]) -> set[str]:
    """Parquet itself has no categories, and pyarrow restores only those of text from the writer's schema."""
    if b"ARROW:schema" not in notes:
        return set()
    schema = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(notes[b"ARROW:schema"])))
    return {field.name for field in schema if pa.types.is_dictionary(field.type)}


def _pandas_types(notes: Mapping[bytes, bytes]) -> dict[str, str]:
    """Other programs write this note too, in their own ways, so one that is not understood says nothing."""
    with suppress(ValueError, KeyError, TypeError, RecursionError):
        return {
            column["field_name"]: column["pandas_type"] for column in json.loads(notes[b"pandas"])["columns"]
        }
    return {}


def _as_categories(field: Any) -> Any:
    return (
        field
        if pa.types.is_dictionary(field.type)
        else field.with_type(pa.dictionary(pa.int32(), field.type))
    )


def with_partition(opened: Batches, values: Mapping[str, str]) -> Batches:
    """Adds the columns that the names of folders give. Only pandas remembers whether they are text."""
    present = {field.name for field in opened.fields}
    added = {name: value for name, value in values.items() if name not in present}
    fields = []
    for name in added:
        field = pa.field(name, pa.string())
        if opened.pandas_types.get(name) == "categorical":
            field = _as_categories(field)
        elif opened.pandas_types.get(name) not in ("unicode", "object"):
            field = field.with_metadata({UNTYPED_MARK: b""})
        fields.append(field)

    def widened(batch: Any) -> Any:
        codes = pa.array(np.zeros(batch.num_rows, np.int32))
        for name, value in added.items():
            batch = batch.append_column(name, pa.DictionaryArray.from_arrays(codes, [value]))
        return batch

    return opened._replace(fields=opened.fields + fields, batches=map(widened, opened.batches))
