"""Finds features that only number the rows.

In sorted data they predict the labels, and on new data nothing.
"""

import math
import re

import numpy as np

from sps_cli.data.dataset import RawData
from sps_cli.native.matrix import Matrix
from sps_cli.native.rearrange import column_counts, selected
from sps_cli.system.arrays import Floats, Integers

FEWEST_ROWS = 20
SAMPLED_ROWS = 256
SAMPLED_ENTRIES = 120_000
MOST_CANDIDATES = 8  # each is held whole
IN_STEP = 0.9  # of the rows; numbers start again where files were joined
LEAST_SPAN = 8  # numbers that start again sooner are not that often in step
WIDEST_SPAN = 6  # times the rows: what is left of the numbers in a test split
SURPRISE = 10  # minus the logarithm of the chance that so many whole numbers all differ
_IDENTIFIER = re.compile(
    r"(?i:(.*[ _.])?id|index|idx|row|row[ _.]?(id|no|num|number)|unnamed: \d+)|.*[a-z]I[dD]"
)


def row_number_columns(data: RawData, all_rows: int) -> list[int]:
    """Finds such columns, judging by the local rows."""
    if data.rows < FEWEST_ROWS or data.matrix.values is None:
        return []
    places = np.arange(data.rows) if data.global_rows is None else data.global_rows
    found = []
    candidates = np.array(_candidates(data, np.diff(places[:SAMPLED_ROWS]), all_rows)[:MOST_CANDIDATES], int)
    if not len(candidates):
        return []
    for column, values in zip(candidates.tolist(), _entries(data.matrix, candidates).T, strict=True):
        if (values != np.rint(values)).any():
            continue
        span = float(np.ptp(values)) + 1
        surprise = data.rows**2 / (2 * span) - math.log(data.matrix.columns)
        unlikely = span <= WIDEST_SPAN * all_rows and surprise >= SURPRISE
        in_step = np.mean(np.diff(values) == np.diff(places)) >= IN_STEP
        if in_step or (unlikely or _is_identifier(data, column)) and np.diff(np.sort(values)).all():
            found.append(column)
    return sorted(found)


def _rows_at_once(matrix: Matrix) -> int:
    return max(FEWEST_ROWS, SAMPLED_ENTRIES * matrix.rows // max(matrix.nonzeros, 1))


def _entries(matrix: Matrix, columns: Integers) -> Floats:
    """Returns these columns whole. It copies a few rows at a time, as all may not fit in memory."""
    entries = np.empty((matrix.rows, len(columns)))
    length = _rows_at_once(matrix)
    for first in range(0, matrix.rows, length):
        part = selected(matrix.take(slice(first, first + length)), columns)
        out = entries[first : first + length]
        part.densify(np.arange(part.rows), np.ones(part.rows), np.ones(len(columns)), out)
    return entries


def _is_identifier(data: RawData, column: int) -> bool:
    return bool(data.column_names and _IDENTIFIER.fullmatch(data.column_names[column]))


def _candidates(data: RawData, steps: Floats, all_rows: int) -> list[int]:
    """Lists the columns that the leading rows leave in question, the likeliest first."""
    count = min(_rows_at_once(data.matrix), SAMPLED_ROWS, data.rows)
    leading = data.matrix.take(np.arange(count))
    is_full = column_counts(leading, 1)[0] >= IN_STEP * count
    if data.vocabulary:
        is_full[list(data.vocabulary.kept)] = False  # those columns number their cells
    kept = np.flatnonzero(is_full & (2 * leading.column_peaks() >= LEAST_SPAN))
    if not len(kept):
        return []
    sample = _entries(leading, kept)
    whole = (sample == np.rint(sample)) & (np.abs(sample) < 2**53)
    possible = whole.all(axis=0) & (np.ptp(sample, axis=0) >= LEAST_SPAN)
    if not possible.any():
        return []
    kept = kept[possible]
    sample = sample.T[possible]
    in_step = np.mean(np.diff(sample) == steps[: count - 1], axis=1) >= IN_STEP
    distinct = np.diff(np.sort(sample)).all(axis=1) & ~in_step
    narrow = np.ptp(sample, axis=1) < WIDEST_SPAN * all_rows
    named = [column for column in kept[distinct].tolist() if _is_identifier(data, column)]
    return list(dict.fromkeys([*kept[in_step].tolist(), *named, *kept[distinct & narrow].tolist()]))
