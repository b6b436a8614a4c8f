"""Bounds on single weights, by the data's columns."""

import math
from collections.abc import Mapping

from sps_cli.data.categories import guessed_category
from sps_cli.data.dataset import Dataset
from sps_cli.system.errors import InputError, quoted


def columns_by_feature(data: Dataset) -> dict[int | str, int | None]:
    """Finds a column by its index or name. A category that only other rows of the table have gives None."""
    columns: dict[int | str, int | None] = {}
    if vocabulary := data.whole_vocabulary:
        columns |= dict.fromkeys(
            f"{vocabulary.names[word.slot]}={word.text.strip()}" for word in vocabulary.words
        )
    if encoding := data.encoding:  # a CSV's name for the category, as `windy=1` is for `windy=TRUE`
        columns |= {
            f"{encoding.names[slot]}={guessed_category(category.strip())}": encoding.feature_at[
                slot, category
            ]
            for slot, categories in encoding.categories.items()
            for category in categories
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
