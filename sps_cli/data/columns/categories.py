"""A column of categories has a feature of 0 or 1 for each."""

from functools import cached_property
from typing import Any, Self

from sps_cli.data.categories import MISSING, VERBATIM_NA, KnownCategories
from sps_cli.data.column_types import Kind
from sps_cli.data.columns.interface import ColumnEncoding
from sps_cli.data.stored_values import are_different_texts, require


class CategoryColumn(ColumnEncoding):
    """The categories are numbers in ascending order, then words, and last the missing value."""

    kind = "categories"

    def __init__(self, name: str, categories: list[str], declared: Kind | None) -> None:
        super().__init__(name, declared)
        self.categories = categories

    @property
    def width(self) -> int:
        return len(self.categories)

    @cached_property
    def place_of(self) -> dict[str, int]:
        return {category: place for place, category in enumerate(self.categories)}

    @cached_property
    def known(self) -> KnownCategories:
        return KnownCategories(self.categories, self.declared)

    def feature_names(self) -> list[str]:
        # The text NA has the usual name, even beside missing values.
        renamed = {VERBATIM_NA: MISSING, MISSING: "?"} if VERBATIM_NA in self.place_of else {}
        return [f"{self.name}={renamed.get(category, category)}" for category in self.categories]

    def saved(self) -> dict[str, Any]:
        return {"categories": self.categories}

    @classmethod
    def restored(cls, saved: dict[str, Any], declared: Kind | None) -> Self:
        require(are_different_texts(saved["categories"]), "encoding")
        return cls(saved["name"], saved["categories"], declared)

    def facts(self) -> dict[str, Any]:
        return {"categories": self.width}
