"""Bounds on single weights, by the data's columns."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from sps_cli.data.categories import guessed_category
from sps_cli.data.dataset import Dataset
from sps_cli.system.errors import InputError, quoted

if TYPE_CHECKING:
    from sps_cli.data.kept_cells import KeptCells


def _possible_names(name: str, cells: "KeptCells") -> list[str]:
    """Names every feature that some rows of a kept column could have."""
    if cells.use == "text":
        counts = cells.term_counts()
        return [f"{name}:{term}" for term in counts.spelled(np.arange(len(counts.hashes)))]
    if cells.use == "group":
        return []
    from sps_cli.data.columns.dates import possible_feature_names

    return possible_feature_names(name)


def columns_by_feature(data: Dataset) -> dict[int | str, int | None]:
    """Finds a column by its index or name. A feature that only other rows of the table have gives None."""
    columns: dict[int | str, int | None] = {}
    if vocabulary := data.whole_vocabulary:
        columns |= dict.fromkeys(
            f"{vocabulary.names[word.slot]}={word.text.strip()}" for word in vocabulary.words
        )
        for slot, cells in vocabulary.kept.items():
            columns |= dict.fromkeys(_possible_names(vocabulary.names[slot], cells))
    if encoding := data.encoding:  # a CSV's name for the category, as `windy=1` is for `windy=TRUE`
        columns |= {
            f"{own.name}={guessed_category(category.strip())}": place
            for slot, own in encoding.category_columns.items()
            for place, category in enumerate(own.categories, encoding.firsts[slot])
        }
    columns |= {index: k for k, index in enumerate(data.features.tolist())}
    columns |= {name: k for k, name in enumerate(data.feature_names or ())}
    return columns


def bounds_by_column(
    bounds: Mapping[int | str, tuple[float, float]], data: Dataset
) -> dict[int, tuple[float, float]]:
    """An index or category that these rows lack is passed over, unless its weight may not be 0."""
    column_of = columns_by_feature(data)
    found = {}
    for feature, (low, high) in bounds.items():
        if fault := interval_fault(low, high):
            raise InputError(f"the bounds of feature {quoted(str(feature))}: {fault}")
        column = column_of.get(str(feature), column_of.get(feature))
        is_unknown_name = isinstance(feature, str) and feature not in column_of
        if column is not None:
            found[column] = (low, high)
        elif is_unknown_name or not low <= 0 <= high:
            raise InputError(
                f"the bounds name the feature {quoted(str(feature))}, which {data.name} does not have"
            )
    return found


def interval_fault(low: float, high: float) -> str | None:
    if low <= high and low < math.inf and high > -math.inf:
        return None
    return f"no number lies between {low} and {high}"
