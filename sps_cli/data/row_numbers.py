"""Finds features that only number the rows.

In sorted data they predict the labels, and on new data nothing.
"""

import math
import re

import numpy as np

from sps_cli.data.dataset import Dataset
from sps_cli.native.rearrange import column_counts, selected
from sps_cli.system.arrays import Floats

FEWEST_ROWS = 20
SAMPLED_ROWS, SAMPLED_ENTRIES = 256, 300_000
MOST_CANDIDATES = 8  # each costs a pass
IN_STEP = 0.9  # of the rows; numbers start again where files were joined
LEAST_SPAN = 8  # numbers that start again sooner are not that often in step
WIDEST_SPAN = 6  # times the rows: what is left of the numbers in a test split
SURPRISE = 10  # minus the logarithm of the chance that so many whole numbers all differ
_IDENTIFIER = re.compile(
    r"(?i:(.*[ _.])?id|index|idx|row|row[ _.]?(id|no|num|number)|unnamed: \d+)|.*[a-z]I[dD]"
)


def row_number_columns(data: Dataset, all_rows: int) -> list[int]:
    """Judged on the local rows."""
    if data.rows < FEWEST_ROWS or data.matrix.values is None:
        return []
    places = np.arange(data.rows) if data.global_rows is None else data.global_rows
    found = []
    for column in _candidates(data, np.diff(places[:SAMPLED_ROWS]), all_rows)[:MOST_CANDIDATES]:
        # A product copies no rows, which may not fit in memory.
        unit, values = np.zeros(data.matrix.columns), np.empty(data.rows)
        unit[column] = 1
        data.matrix.multiply(unit, 0.0, values, 1)
        if (values != np.rint(values)).any():
            continue
        span = float(np.ptp(values)) + 1
        surprise = data.rows**2 / (2 * span) - math.log(data.matrix.columns)
        unlikely = span <= WIDEST_SPAN * all_rows and surprise >= SURPRISE
        in_step = np.mean(np.diff(values) == np.diff(places)) >= IN_STEP
        if in_step or (unlikely or _is_identifier(data, column)) and np.diff(np.sort(values)).all():
            found.append(column)
    return sorted(found)


def _is_identifier(data: Dataset, column: int) -> bool:
    return bool(data.feature_names and _IDENTIFIER.fullmatch(data.feature_names[column]))


def _candidates(data: Dataset, steps: Floats, all_rows: int) -> list[int]:
    """By the leading rows, the likeliest first."""
    count = max(FEWEST_ROWS, SAMPLED_ENTRIES * data.rows // max(data.matrix.nonzeros, 1))
    count = min(count, SAMPLED_ROWS, data.rows)
    leading = data.matrix.take(np.arange(count))
    kept = np.flatnonzero(column_counts(leading, 1)[0] >= IN_STEP * count)
    if not len(kept):
        return []
    sample = np.empty((count, len(kept)))
    selected(leading, kept).densify(np.arange(count), np.ones(count), np.ones(len(kept)), sample)
    whole = (sample == np.rint(sample)) & (np.abs(sample) < 2**53)
    possible = whole.all(axis=0) & (np.ptp(sample, axis=0) >= LEAST_SPAN)
    kept, sample = kept[possible], sample.T[possible]
    in_step = np.mean(np.diff(sample) == steps[: count - 1], axis=1) >= IN_STEP
    distinct = np.diff(np.sort(sample)).all(axis=1) & ~in_step
    narrow = np.ptp(sample, axis=1) < WIDEST_SPAN * all_rows
    named = [column for column in kept[distinct].tolist() if _is_identifier(data, column)]
    return list(dict.fromkeys([*kept[in_step].tolist(), *named, *kept[distinct & narrow].tolist()]))
