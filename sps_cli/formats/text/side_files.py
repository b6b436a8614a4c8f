"""The small files beside the data: row weights and per-feature bounds."""

import io
from collections.abc import Iterator

import numpy as np

from sps_cli.data.bounds import interval_fault
from sps_cli.formats.decimals import DecimalMarks
from sps_cli.formats.options import ReadOptions
from sps_cli.formats.sources.lines import LineTooLong, line_blocks
from sps_cli.formats.sources.source import Source
from sps_cli.native.parser import parse_cells
from sps_cli.system.arrays import Floats, Integers
from sps_cli.system.errors import InputError, quoted
from sps_cli.system.reporter import Reporter

BLOCK_BYTES = 1 << 18

Bounds = dict[int | str, tuple[float, float]]


def _numbered_lines(source: Source) -> Iterator[list[tuple[int, str]]]:
    """Yields, in batches, the lines that hold more than a comment, each with its number."""
    count = 0
    try:
        for buffer, length in line_blocks(source, BLOCK_BYTES, eager=False):
            lines = io.StringIO(buffer[:length].decode("utf-8", "replace"), newline=None).readlines()
            texts = (line.partition("#")[0].strip() for line in lines)
            yield [(number, text) for number, text in enumerate(texts, count + 1) if text]
            count += len(lines)
    except LineTooLong as error:
        raise source.error(count + 1, str(error)) from None


def read_weights(path: str, options: ReadOptions, total_rows: int, wanted: Integers | None) -> Floats:
    """Reads one weight a line. `wanted` picks some of the rows, in ascending order."""
    kept = [np.empty(0)]
    count = 0
    with Source(path, options.encoding) as source:
        marks = DecimalMarks(source, options.decimal, Reporter())
        for batch in _numbered_lines(source):
            weights = np.empty(len(batch))
            first_with_marks = parse_cells([text for _, text in batch], weights)  # -1 where no cell has one
            if len(bad := np.flatnonzero(~(weights >= 0))):
                line, text = batch[bad[0]]
                raise source.error(line, f"the weight {quoted(text)} is not a finite number of 0 or more")
            if conflict := marks.see(*(batch[k][0] if k >= 0 else None for k in first_with_marks)):
                raise source.error(*conflict)
            if wanted is not None:
                first, last = np.searchsorted(wanted, [count, count + len(batch)])
                weights = weights[wanted[first:last] - count]
            kept.append(weights)
            count += len(batch)
        marks.finish()
    if count != total_rows:
        raise InputError(f"{path}: {count:,} weights for {total_rows:,} rows; give one weight a row")
    return np.concatenate(kept)


def read_bounds(path: str, encoding: str | None = None) -> Bounds:
    """Reads lines of `FEATURE LOW HIGH`, separated by blanks or commas."""
    bounds: Bounds = {}
    with Source(path, encoding) as source:
        for batch in _numbered_lines(source):
            for line, text in batch:
                separator = "," if text.count(",") >= 2 and not _splits_on_blanks(text) else None
                try:
                    name, low_text, high_text = (field.strip() for field in text.rsplit(separator, 2))
                    low = float(low_text)
                    high = float(high_text)
                except ValueError:
                    raise source.error(line, f"expected FEATURE LOW HIGH, found {quoted(text)}") from None
                if fault := interval_fault(low, high):
                    raise source.error(line, fault)
                feature = int(name) if name.isascii() and name.isdigit() else name
                if feature in bounds:
                    raise source.error(line, f"feature {quoted(name)} has bounds already")
                bounds[feature] = (low, high)
    return bounds


def _splits_on_blanks(text: str) -> bool:
    fields = text.split()
    return len(fields) >= 3 and not fields[-2].endswith(",")
