"""Writes a converted file, in memory that grows with the features and not with the rows.

The storage depends on all rows, so the blocks are first parsed into a temporary file, and then rewritten.
"""

import json
import os
import pickle
import tempfile
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from isal.isal_zlib import crc32

from sps_cli.data.block import Block
from sps_cli.data.labels.spelling import class_positions
from sps_cli.data.storage import SMALL_MATRIX, TABLE_SIZE
from sps_cli.formats.converted.file import ALIGNMENT, CHUNK_BYTES, FORMAT_VERSION, HEADER
from sps_cli.formats.reading import agreed_classes, table_features
from sps_cli.formats.sources.source import CONVERTED_SIGNATURE
from sps_cli.formats.stream import BlockStream
from sps_cli.native.compact import Numbering, mark_used
from sps_cli.system.arrays import Array


class _Survey:
    """What decides the storage."""

    def __init__(self) -> None:
        self.rows = self.entries = self.weighted_rows = 0
        self.values: dict[float, int] | None = {}  # their codes, while they are few
        self._narrow, self._wide = np.zeros(1 << 16, np.uint8), Numbering()

    def add(self, block: Block) -> None:
        self.rows, self.entries = self.rows + block.rows, self.entries + len(block.indices)
        self.weighted_rows += block.rows * (block.weights is not None)
        if block.indices.itemsize == 2:
            mark_used(block.indices, self._narrow, 1)
        else:
            self._wide.number(block.indices.astype(np.uint64, copy=False))
        if self.values is not None and block.table is not None:
            for value in block.table.tolist():
                self.values.setdefault(value, len(self.values))
        if block.table is None or len(self.values or ()) > TABLE_SIZE:
            self.values = None

    def features(self) -> Array:
        return np.union1d(np.flatnonzero(self._narrow).astype(np.uint64), self._wide.seen())


class _Section:
    """An array that is written piece by piece, at its place in the file."""

    def __init__(self, descriptor: int, start: int, kind: str, count: int) -> None:
        self._descriptor, self._written, self._kind = descriptor, 0, np.dtype(kind)
        self._checksums: list[int] = []
        self._start, self.end = start, start + count * self._kind.itemsize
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
            count = os.pwrite(
                self._descriptor,
                rest[: CHUNK_BYTES - self._written % CHUNK_BYTES],
                self._start + self._written,
            )
            self._checksums[-1] = crc32(rest[:count], self._checksums[-1])
            rest, self._written = rest[count:], self._written + count


def _spilled(spill: IO[bytes]) -> Iterator[Block]:
    """The file has no name, so nothing but our own pickles can be in it."""
    end = spill.tell()
    spill.seek(0)
    while spill.tell() < end:
        yield pickle.load(spill)


def _layout(survey: _Survey, features: Array, classes: list[str]) -> dict[str, tuple[str, int]]:
    """The sections' types and lengths: the same storage as parsing gives."""
    rows, entries, values = survey.rows, survey.entries, survey.values
    dense = entries == rows * len(features)
    layout = {"offsets": ("<i8", rows + 1), "features": ("<u8", len(features)), "targets": ("<f8", rows)}
    layout |= {"codes": ("<i4", rows)} if classes else {}
    layout |= {"weights": ("<f8", rows)} if survey.weighted_rows else {}
    layout |= {} if dense else {"indices": ("<u2" if len(features) <= 1 << 16 else "<u4", entries)}
    if values is not None and values.keys() <= {1.0}:
        return layout
    if values is None or dense and entries <= SMALL_MATRIX:
        return layout | {"values": ("<f8", entries)}
    return layout | {"table": ("<f8", len(values)), "values": ("|u1", entries)}


def _describe(stream: BlockStream, classes: list[str]) -> dict[str, Any]:
    vocabulary, columns = stream.vocabulary, stream.columns
    words = {
        "words": vocabulary.words,
        "declared": sorted(vocabulary.declared),
        "given_up": sorted(vocabulary.given_up),
        "descriptions": vocabulary.descriptions,
    }
    return {
        "classes": classes,
        "feature_names": sorted(columns, key=columns.__getitem__) if columns else None,
        "label_column": stream.label_column,
        "table_width": stream.table_width,
        "label_places": stream.book.places if classes else {},
        "target_fault": stream.target_fault,
        "vocabulary": words if vocabulary.words or vocabulary.declared else None,
    }


def convert(stream: BlockStream, descriptor: int, folder: str) -> None:
    """Into an empty regular file. `folder` gets a temporary file of up to a few times the size."""
    survey = _Survey()
    with tempfile.TemporaryFile(dir=folder) as spill:
        for block in stream:
            survey.add(block)
            block.labels = []
            pickle.dump(block, spill, pickle.HIGHEST_PROTOCOL)
        stream.finish()
        features = table_features(stream) if stream.columns else survey.features()
        classes = agreed_classes(stream, stream.team, stream.reporter)
        sections, end = {}, HEADER.size
        for name, (kind, count) in _layout(survey, features, classes).items():
            sections[name] = _Section(descriptor, -(-end // ALIGNMENT) * ALIGNMENT, kind, count)
            end = sections[name].end
        _fill(sections, _spilled(spill), survey, features, class_positions(stream.book.labels, classes))
    document = _describe(stream, classes) | {
        "sections": {name: own.description for name, own in sections.items()}
    }
    text = json.dumps(document).encode()
    header = HEADER.pack(CONVERTED_SIGNATURE, FORMAT_VERSION, crc32(text), end, len(text))
    for start, content in ((end, text), (0, header)):
        _Section(descriptor, start, "u1", len(content)).append(np.frombuffer(content, np.uint8))


def _fill(
    sections: dict[str, _Section], blocks: Iterator[Block], survey: _Survey, features: Array, positions: Array
) -> None:
    code_of, entries = survey.values or {}, 0
    narrow_column = np.searchsorted(features, np.arange(1 << 16, dtype=np.uint64)).astype(np.uint32)
    sections["offsets"].append(np.zeros(1))
    sections["features"].append(features)
    if "table" in sections:
        sections["table"].append(np.array(list(code_of)))
    for block in blocks:
        indices, table = block.indices, block.table
        sections["offsets"].append(block.ends + entries)
        sections["targets"].append(block.targets)
        entries += len(indices)
        if "codes" in sections:
            sections["codes"].append(positions[block.codes])
        if "weights" in sections:
            sections["weights"].append(np.ones(block.rows) if block.weights is None else block.weights)
        if "indices" in sections:
            narrow = indices.itemsize == 2
            sections["indices"].append(
                narrow_column.take(indices) if narrow else features.searchsorted(indices.astype(np.uint64))
            )
        if "table" in sections and table is not None:
            table = np.array([code_of[value] for value in table.tolist()], np.uint8)
        if "values" in sections:
            sections["values"].append(block.values if table is None else table.take(block.values))
