"""Writes a converted file, in memory that grows with the features and not with the rows.

The storage depends on all rows, so the blocks are first parsed into a temporary file, and then rewritten.
"""

import json
import os
import pickle
import tempfile
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

import numpy as np
from isal.isal_zlib import crc32

from sps_cli.data.block import Block
from sps_cli.data.labels.spelling import class_positions
from sps_cli.data.storage import NARROW_INDICES, SMALL_MATRIX, TABLE_SIZE
from sps_cli.formats.converted.file import ALIGNMENT, CHUNK_BYTES, HEADER, rounded_up
from sps_cli.formats.converted.vocabulary import VERSION_2_KEYS, VERSION_3_KEYS, saved_vocabulary
from sps_cli.formats.reading import agreed_classes, table_features
from sps_cli.formats.sources.source import CONVERTED_SIGNATURE
from sps_cli.formats.stream import BlockStream
from sps_cli.native.compact import Numbering, mark_used
from sps_cli.system.arrays import Array


class _SectionShape(NamedTuple):
    kind: str  # NumPy's name of the items' type
    length: int


class _Survey:
    """Gathers, block by block, the facts that decide the storage."""

    def __init__(self) -> None:
        self.rows = 0
        self.entries = 0
        self.weighted_rows = 0
        self.values: dict[float, int] | None = {}  # their codes, while they are few
        self._narrow = np.zeros(NARROW_INDICES, np.uint8)  # a mark for each 16-bit index that occurs
        self._wide = Numbering()

    def add(self, block: Block) -> None:
        self.rows += block.rows
        self.entries += len(block.indices)
        if block.weights is not None:
            self.weighted_rows += block.rows
        if block.indices.itemsize == 2:
            mark_used(block.indices, self._narrow, 1)
        else:
            self._wide.number(block.indices.astype(np.uint64, copy=False))
        if block.table is None:
            self.values = None
        elif self.values is not None:
            for value in block.table.tolist():
                self.values.setdefault(value, len(self.values))
            if len(self.values) > TABLE_SIZE:
                self.values = None

    def features(self) -> Array:
        return np.union1d(np.flatnonzero(self._narrow).astype(np.uint64), self._wide.seen())


class _Section:
    """An array that is written piece by piece, at its place in the file."""

    def __init__(self, descriptor: int, start: int, kind: str, count: int) -> None:
        self._descriptor = descriptor
        self._kind = np.dtype(kind)
        self._start = start
        self._written = 0  # bytes
        self._checksums: list[int] = []
        self.end = start + count * self._kind.itemsize
        self.description = {
            "start": start,
            "type": self._kind.str,
            "count": count,
            "checksums": self._checksums,
        }

    def append(self, items: Array) -> None:
        rest = np.ascontiguousarray(items, self._kind).view(np.uint8).data
        while len(rest):
            if self._written % CHUNK_BYTES == 0:
                self._checksums.append(0)
            room_in_chunk = CHUNK_BYTES - self._written % CHUNK_BYTES
            count = os.pwrite(self._descriptor, rest[:room_in_chunk], self._start + self._written)
            self._checksums[-1] = crc32(rest[:count], self._checksums[-1])
            rest = rest[count:]
            self._written += count


def _spilled(spill: IO[bytes]) -> Iterator[Block]:
    """Reads the blocks back. The file has no name, so nothing but our own pickles can be in it."""
    end = spill.tell()
    spill.seek(0)
    while spill.tell() < end:
        yield pickle.load(spill)


def _section_shapes(survey: _Survey, features: Array, classes: list[str]) -> dict[str, _SectionShape]:
    """Chooses the sections, so that the storage is the same as parsing gives."""
    rows = survey.rows
    entries = survey.entries
    values = survey.values
    dense = entries == rows * len(features)
    shapes = {
        "offsets": _SectionShape("<i8", rows + 1),
        "features": _SectionShape("<u8", len(features)),
        "targets": _SectionShape("<f8", rows),
    }
    if classes:
        shapes["codes"] = _SectionShape("<i4", rows)
    if survey.weighted_rows:
        shapes["weights"] = _SectionShape("<f8", rows)
    if not dense:
        shapes["indices"] = _SectionShape("<u2" if len(features) <= NARROW_INDICES else "<u4", entries)
    if values is not None and values.keys() <= {1.0}:
        return shapes
    if values is None or (dense and entries <= SMALL_MATRIX):
        shapes["values"] = _SectionShape("<f8", entries)
    else:
        shapes["table"] = _SectionShape("<f8", len(values))
        shapes["values"] = _SectionShape("|u1", entries)
    return shapes


def _describe(stream: BlockStream, classes: list[str]) -> dict[str, Any]:
    vocabulary = stream.vocabulary
    columns = stream.columns
    given = stream.book.given
    return {
        **({"label_type": given} if given.kind else {}),
        **({"padded": vocabulary.padded_columns} if vocabulary.padded_columns else {}),
        **({"declared_classes": True} if stream.book.are_declared else {}),
        "classes": classes,
        "feature_names": sorted(columns, key=columns.__getitem__) if columns else None,
        "label_column": stream.label_column,
        "table_width": stream.table_width,
        "label_places": stream.book.places if classes else {},
        "target_fault": stream.target_fault,
        "vocabulary": None if vocabulary.is_empty else saved_vocabulary(vocabulary),
    }


def _oldest_version(document: dict[str, Any]) -> int:
    """A file states the first version that can hold it, so that older releases open all that they can."""
    keys = set(document["vocabulary"] or ())
    if keys & VERSION_3_KEYS:
        return 3
    return 2 if keys & VERSION_2_KEYS or "label_type" in document else 1


def convert(stream: BlockStream, descriptor: int, folder: str) -> None:
    """Writes the rows into an empty regular file.

    `folder` gets a temporary file of up to a few times the size.
    """
    survey = _Survey()
    with tempfile.TemporaryFile(dir=folder) as spill:
        for block in stream:
            survey.add(block)
            block.labels = []
            pickle.dump(block, spill, pickle.HIGHEST_PROTOCOL)
        stream.finish()
        features = table_features(stream) if stream.columns else survey.features()
        classes = agreed_classes(stream, stream.team, stream.reporter)
        sections = _place_sections(descriptor, _section_shapes(survey, features, classes))
        _fill(sections, _spilled(spill), survey, features, class_positions(stream.book.labels, classes))
    document = _describe(stream, classes)
    document["sections"] = {name: section.description for name, section in sections.items()}
    text = json.dumps(document).encode()
    end = max(section.end for section in sections.values())
    header = HEADER.pack(CONVERTED_SIGNATURE, _oldest_version(document), crc32(text), end, len(text))
    _write_at(descriptor, end, text)
    _write_at(descriptor, 0, header)


def _place_sections(descriptor: int, shapes: dict[str, _SectionShape]) -> dict[str, _Section]:
    sections = {}
    end = HEADER.size
    for name, shape in shapes.items():
        sections[name] = _Section(descriptor, rounded_up(end, ALIGNMENT), shape.kind, shape.length)
        end = sections[name].end
    return sections


def _write_at(descriptor: int, start: int, content: bytes) -> None:
    _Section(descriptor, start, "u1", len(content)).append(np.frombuffer(content, np.uint8))


def _fill(
    sections: dict[str, _Section], blocks: Iterator[Block], survey: _Survey, features: Array, positions: Array
) -> None:
    """Writes each block into the sections. `positions` has each label's place among the sorted classes."""
    code_of = survey.values or {}
    entries = 0
    narrow_column = np.searchsorted(features, np.arange(NARROW_INDICES, dtype=np.uint64)).astype(np.uint32)
    sections["offsets"].append(np.zeros(1))
    sections["features"].append(features)
    if "table" in sections:
        sections["table"].append(np.array(list(code_of)))
    for block in blocks:
        indices = block.indices
        table = block.table
        sections["offsets"].append(block.ends + entries)
        sections["targets"].append(block.targets)
        entries += len(indices)
        if "codes" in sections:
            sections["codes"].append(positions[block.codes])
        if "weights" in sections:
            sections["weights"].append(np.ones(block.rows) if block.weights is None else block.weights)
        if "indices" in sections:
            columns: Array
            if indices.itemsize == 2:
                columns = narrow_column.take(indices)
            else:
                columns = features.searchsorted(indices.astype(np.uint64))
            sections["indices"].append(columns)
        if "table" in sections and table is not None:
            table = np.array([code_of[value] for value in table.tolist()], np.uint8)
        if "values" in sections:
            sections["values"].append(block.values if table is None else table.take(block.values))
