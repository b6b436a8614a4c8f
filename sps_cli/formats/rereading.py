"""Reads a table that is in memory again, with further options or for a model."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sps_cli.data.block import Block
from sps_cli.data.dataset import RawData
from sps_cli.data.storage import MatrixBuilder
from sps_cli.data.vocabulary import Vocabulary
from sps_cli.formats.label_book import LabelBook
from sps_cli.formats.options import ReadOptions
from sps_cli.formats.reading import check_table
from sps_cli.formats.sources.source import Frame, Source
from sps_cli.formats.tables.stored import StoredReader
from sps_cli.system.errors import InputError
from sps_cli.system.reporter import Reporter

CELLS_PER_BLOCK = 1 << 21


class _MemoryReader(StoredReader):
    again = "load the table"

    def blocks(self, data: RawData) -> Iterator[Block]:
        names = data.column_names or []
        layout = self._stored_layout(names, None, data.vocabulary, data.origin.padded)
        step = 1 + CELLS_PER_BLOCK // len(names)
        for first in range(0, data.rows, step):
            rows = np.arange(first, min(first + step, data.rows))
            yield from self._blocks_of(self._stored_cells(data.matrix.take(rows), rows + 1), layout)
        self._finish()


def read_again(data: RawData, options: ReadOptions, reporter: Reporter) -> RawData:
    """Returns the same rows with the same labels. One process must hold them all."""
    assert data.team.size == 1
    options = replace(options, labels="none", known_label=None)
    vocabulary = Vocabulary(options.known_words, options.known_encoding is not None)
    builder = MatrixBuilder()
    weights = []
    with Source(Frame(None)) as source, data.origin.source.in_use():
        source.name = data.name
        reader = _MemoryReader(source, options, reporter, LabelBook(options), vocabulary)
        for block in reader.blocks(data):
            builder.append(block)
            if block.weights is not None:
                weights.append(block.weights)
    if weights and data.weights is not None:
        raise InputError(f"{data.name}: it has weights of its own, so weight_column has no place")
    assert reader.header and reader.header.index_of_name is not None
    columns = reader.header.index_of_name
    features = vocabulary.raw_features(columns.values())
    builder.features(options.threads)
    again = replace(
        data,
        matrix=builder.matrix(features, options.threads),
        features=features,
        weights=np.concatenate(weights) if weights else data.weights,
        origin=data.origin._replace(padded=vocabulary.padded_columns, array_columns=None),
        column_names=sorted(columns, key=columns.__getitem__),
        vocabulary=None if vocabulary.is_empty else vocabulary,
    )
    check_table(again, reporter, options.guesses)
    return again
