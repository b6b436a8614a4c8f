"""What becomes of each column of a table, for notes and for `inspect`."""

from typing import Any, NamedTuple

from sps_cli.data.columns.interface import ColumnEncoding
from sps_cli.data.columns.numbers import NumberColumn
from sps_cli.data.encoding import Encoding
from sps_cli.system.errors import listed

NAMED_COLUMNS = 3  # of each kind, in a note
_TREATMENTS = {
    "categories": "one feature a category for",
    "numbers": "missing values get the mean and an indicator in",
    "dates": "a trend and parts of the calendar for",
    "text": "words and their pairs for",
}


def _needs_note(column: ColumnEncoding) -> bool:
    return not isinstance(column, NumberColumn) or column.indicator


class LearntEncoding(NamedTuple):
    """An encoding, with what was seen while it was learnt. The dictionaries go by the column's name."""

    encoding: Encoding
    left_out: dict[str, str]  # the reasons
    missing_values: dict[str, int]

    def note(self, has_guessed: bool) -> str:
        """Says what is done to the columns that are not plain numbers. It is empty if there are none."""
        groups: dict[str, list[str]] = {words: [] for words in _TREATMENTS.values()}
        for column in filter(_needs_note, self.encoding.columns):
            groups[_TREATMENTS[column.kind]].append(column.name)
        for name, reason in self.left_out.items():
            groups.setdefault(f"left out as {reason}:", []).append(name)
        parts = [f"{words} {listed(names, NAMED_COLUMNS)}" for words, names in groups.items() if names]
        if "nearly unique" in self.left_out.values() and not has_guessed:
            parts.append("--preset auto learns from free text and dates")
        return "; ".join(parts)

    def columns(self, names: list[str]) -> list[dict[str, Any]]:
        """Returns each column's entry in the output of `inspect`."""
        by_name = {column.name: column for column in self.encoding.columns}
        return [self._entry(name, by_name.get(name)) for name in names]

    def _entry(self, name: str, column: ColumnEncoding | None) -> dict[str, Any]:
        entry = {
            "name": name,
            "kind": column.kind if column else "left out",
            "gaps": self.missing_values.get(name, 0),
            "mean": None,
            "categories": None,
            "reason": self.left_out.get(name),
        }
        return entry | column.facts() if column else entry
