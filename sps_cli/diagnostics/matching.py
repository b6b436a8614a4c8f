"""Warnings that new rows may not have their features where the model expects them."""

from collections.abc import Iterator

import numpy as np

from sps_cli.model.linear import LinearModel
from sps_cli.model.sightings import Sightings
from sps_cli.system.arrays import Array
from sps_cli.system.errors import quoted
from sps_cli.system.reporter import Caution

MANY_UNSEEN = 20  # a shift does not explain half of so many by chance
EXPECTED_ROWS = 20  # a feature that training should have met so often was not missed by chance


def by_position(name: str, assumption: str) -> Caution:
    return Caution(
        "matched_by_position",
        f"{name}: the columns cannot be matched by name, only by position: {assumption}. "
        "Check the order, or use the same names on both sides.",
    )


def by_index(model: LinearModel, name: str) -> Caution:
    """This is for LIBSVM text that meets the model of a table."""
    first = quoted((model.feature_names or [""])[0])
    return by_position(name, f"index {model.features[0]} is taken for {first}, and so on")


def shifted_indices(model: LinearModel, sightings: Sightings, name: str) -> Iterator[Caution]:
    """Tools differ in whether they count from 0 or from 1."""
    unseen = sightings.unseen
    if not (len(unseen) and len(model.features)):
        return
    occurring = np.concatenate([model.features[sightings.seen], unseen])
    first = int(model.features[0])
    last = int(model.features[-1])

    def is_explained_by(shifted: Array, at_edge: bool) -> bool:
        _, known = model.locate(shifted)
        halves_unseen = 2 * np.count_nonzero(~known) <= len(unseen)
        return bool(halves_unseen and (at_edge or len(unseen) >= MANY_UNSEEN))

    starts_too_low = first == 1 and unseen[0] == 0 and not sightings.seen[-1]
    ends_too_high = first == 0 and last + 1 == int(unseen[-1]) and not sightings.seen[0]
    one = np.uint64(1)
    if (
        is_explained_by(occurring + one, starts_too_low)
        or starts_too_low
        and _zero_is_common(model, sightings)
    ):
        direction = "higher"
    elif is_explained_by(occurring - one, ends_too_high):
        direction = "lower"
    else:
        return
    yield Caution(
        "shifted_indices",
        f"{name}: the indices look shifted by one. They run from {occurring.min()} to {occurring.max()}, and "
        f"the model's from {first} to {last}. Write the data with each index {direction} by one, as with "
        "scikit-learn's zero_based.",
    )


def _zero_is_common(model: LinearModel, sightings: Sightings) -> bool:
    trained_rows = model.result.get("rows") or np.inf  # a model from elsewhere does not say
    expected_rows = sightings.rows_with_zero / sightings.rows * trained_rows
    return bool(sightings.rows_with_zero > 2 and expected_rows >= EXPECTED_ROWS)
