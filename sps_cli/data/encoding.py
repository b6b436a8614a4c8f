"""How a table's columns become features.

A model keeps this, so that new rows are treated as the training rows were.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

from sps_cli.data.categories import MISSING, VERBATIM_NA, KnownCategories
from sps_cli.data.column_types import Kind
from sps_cli.system.arrays import Floats


@dataclass(frozen=True, eq=False)
class Encoding:
    """A column of numbers is one feature, and a missing value in it gets the mean.

    A column of categories has a feature for each.
    """

    names: list[str]
    means: Floats | None  # None where they are not known, so that a missing value is an error
    indicators: frozenset[int] = frozenset()  # columns of numbers whose missing values are a feature
    categories: dict[int, list[str]] = field(default_factory=dict)  # numbers ascending, then words
    # What training's columns of categories and of durations were declared to be. Older models do not say.
    kinds: dict[int, Kind] | None = None

    @property
    def is_plain(self) -> bool:
        """Whether the features are just the columns."""
        return not (self.indicators or self.categories)

    def kind_of(self, slot: int) -> Kind | None:
        return self.kinds.get(slot) if self.kinds else None

    def known_categories(self) -> dict[int, KnownCategories]:
        return {slot: KnownCategories(own, self.kind_of(slot)) for slot, own in self.categories.items()}

    def _features(self) -> Iterator[tuple[int, str | None]]:
        for slot in range(len(self.names)):
            levels = self.categories.get(slot, [None, MISSING] if slot in self.indicators else [None])
            yield from ((slot, level) for level in levels)

    @cached_property
    def feature_at(self) -> dict[tuple[int, str | None], int]:
        """By column and category, which is None for the number itself."""
        return {key: place for place, key in enumerate(self._features())}

    def _feature_name(self, slot: int, level: str | None) -> str:
        if level is None:
            return self.names[slot]
        if level == VERBATIM_NA:
            level = MISSING
        elif level == MISSING and (slot, VERBATIM_NA) in self.feature_at:  # that one has the usual name
            level = "?"
        return f"{self.names[slot]}={level}"

    @property
    def feature_names(self) -> list[str]:
        names: dict[str, None] = {}
        for slot, level in self._features():
            name = self._feature_name(slot, level)
            while name in names:  # a column may itself be called `sex=female`
                name += "'"
            names[name] = None
        return list(names)
