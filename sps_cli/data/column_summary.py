"""What becomes of each column of a table, for notes and for `inspect`."""

from typing import Any, NamedTuple

from sps_cli.data.encoding import Encoding
from sps_cli.system.errors import listed

NAMED_COLUMNS = 3  # of each kind, in a note


class ColumnSummary(NamedTuple):
    name: str
    kind: str  # "numbers", "categories" or "left out"
    missing_values: int
    mean: float | None = None  # of numbers
    categories: int | None = None
    reason: str | None = None  # why it is left out

    def as_dict(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "kind": self.kind,
            "gaps": self.missing_values,
            "mean": self.mean,
            "categories": self.categories,
            "reason": self.reason,
        }


class LearntEncoding(NamedTuple):
    """An encoding, with what was seen while it was learnt. The dictionaries go by the column's name."""

    encoding: Encoding
    left_out: dict[str, str]  # the reasons
    missing_values: dict[str, int]

    def note(self) -> str:
        """Says what is done to the columns that are not plain numbers. It is empty if there are none."""
        encoding = self.encoding
        groups = {
            "one feature a category for": [encoding.names[slot] for slot in sorted(encoding.categories)],
            "missing values get the mean and an indicator in": [
                encoding.names[slot] for slot in sorted(encoding.indicators)
            ],
        }
        for name, reason in self.left_out.items():
            groups.setdefault(f"left out as {reason}:", []).append(name)
        return "; ".join(
            f"{words} {listed(names, NAMED_COLUMNS)}" for words, names in groups.items() if names
        )

    def columns(self, names: list[str]) -> list[ColumnSummary]:
        slot_of = {name: slot for slot, name in enumerate(self.encoding.names)}
        return [self._column(name, slot_of.get(name)) for name in names]

    def _column(self, name: str, slot: int | None) -> ColumnSummary:
        encoding = self.encoding
        missing = self.missing_values.get(name, 0)
        if slot is None:
            return ColumnSummary(name, "left out", missing, reason=self.left_out[name])
        if slot in encoding.categories:
            return ColumnSummary(name, "categories", missing, categories=len(encoding.categories[slot]))
        assert encoding.means is not None
        return ColumnSummary(name, "numbers", missing, mean=float(encoding.means[slot]))
