"""Splits a data file in two, line for line, so that every row stays as it was written."""

import io
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO, NamedTuple

import numpy as np

from sps_cli.data.block import Block
from sps_cli.data.kept_cells import numbers_in
from sps_cli.data.labels.spelling import class_positions, sort_classes
from sps_cli.data.splits import SplitRule, numbered_groups, require_held_rows
from sps_cli.data.storage import Growing, block_matrix
from sps_cli.formats.label_book import LabelBook
from sps_cli.formats.options import ReadOptions
from sps_cli.formats.sources.source import Source
from sps_cli.formats.stream import BlockStream
from sps_cli.system.arrays import Array, Integers
from sps_cli.system.errors import InputError
from sps_cli.system.reporter import Reporter

SMALLEST_MEAN_CLASS = 2  # with fewer rows a label, labels are measurements and do not stratify


class SplitPlan(NamedTuple):
    text: BinaryIO  # the input, decompressed and in UTF-8
    lines: Integers  # where each row starts
    held: Array  # a mask of the rows that are held out
    tabular: bool


def _copying(source: Source, text: BinaryIO) -> Source:
    if source.binary:
        raise InputError(
            f"{source.name}: split copies lines of text; for {source.binary} data, use train --holdout"
        )
    return source.copying_to(text)


@contextmanager
def plan_split(
    path: str, options: ReadOptions, reporter: Reporter, fraction: float, seed: int, ordered: bool
) -> Iterator[SplitPlan]:
    """Reads the input once, as a pipe demands, and keeps its text in a temporary file."""
    with tempfile.TemporaryFile() as text:
        stream = BlockStream([path], options, reporter)
        lines = Growing(np.int64)
        codes = Growing(np.int32)
        group_cells = Growing(np.int64)
        stream.open = lambda path: _copying(Source(path, options.encoding, options.threads), text)
        for block in stream:
            lines.append(block.lines)
            if block.codes is not None:
                codes.append(block.codes)
            if options.group_column:
                group_cells.append(_cells_in(block, _group_slot(stream) + options.first_index))
        stream.finish()
        rows = len(lines.array())
        groups = None
        if options.group_column:
            groups = numbered_groups(
                stream.vocabulary.kept[_group_slot(stream)].groups()[group_cells.array()]
            )
        rule = SplitRule(rows, _strata(stream.book, codes.array(), rows), groups, ordered)
        held = rule.held_out(fraction, seed)
        require_held_rows(stream.name, held.sum(), rule)
        text.seek(0)
        yield SplitPlan(text, lines.array(), held, stream.tabular)


def _group_slot(stream: BlockStream) -> int:
    return next(slot for slot, cells in stream.vocabulary.kept.items() if cells.use == "group")


def _cells_in(block: Block, index: int) -> Integers:
    matrix, features = block_matrix(block)
    return numbers_in(matrix, features == index)


def _strata(book: LabelBook, codes: Array, rows: int) -> Array | None:
    """Returns each row's place among the sorted classes, or None where the labels are no classes."""
    if len(codes) != rows or book.overflowed or len(book.labels) * SMALLEST_MEAN_CLASS > rows:
        return None
    return class_positions(book.labels, sort_classes(book.labels, book.given.is_verbatim))[codes]


def write_split(plan: SplitPlan, kept: BinaryIO, held: BinaryIO) -> None:
    """Copies each row to its file.

    A table's header goes to both files. Any other line that is no row follows the row before it.
    """
    starts = zip(plan.lines, plan.held, strict=True)
    start, is_held = next(starts)
    targets = [kept, held]
    # Latin-1 passes every byte through, and the wrapper knows all three line endings.
    for number, line in enumerate(io.TextIOWrapper(plan.text, "latin-1", newline=""), 1):
        if number == start:
            targets = [held if is_held else kept]
            start, is_held = next(starts, (None, False))
        elif len(targets) == 2 and not plan.tabular and not line.lstrip().startswith("#"):
            continue  # a header of counts would be wrong for both parts
        ending = b"" if line.endswith(("\n", "\r")) else b"\n"
        for target in targets:
            target.write(line.encode("latin-1") + ending)
