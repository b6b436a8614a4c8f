"""What a source declares a column to hold. Every reader describes its columns in these terms."""

from typing import Literal, NamedTuple, get_args

Kind = Literal["untyped", "number", "boolean", "category", "text", "time", "duration"]
KINDS: tuple[Kind, ...] = get_args(Kind)


class ColumnType(NamedTuple):
    """Only the cells of an untyped column, as in CSV, are looked at to guess what it holds.

    A time is a date, a time of day, or both.
    """

    kind: Kind
    ticks: float = 1.0  # of a time or a duration: how many of the source's units make a second
    values: frozenset[str] | None = None  # of a category, where the source lists all that are allowed

    @property
    def is_verbatim(self) -> bool:
        """Whether two cells are one category or class only if they are spelled alike."""
        return self.kind in ("category", "text")

    @property
    def is_categorical(self) -> bool:
        return self.kind in ("category", "text", "time")

    @property
    def has_unit(self) -> bool:
        return self.kind in ("time", "duration")


UNTYPED = ColumnType("untyped")
NUMBERS = ColumnType("number")
BOOLEANS = ColumnType("boolean")
CATEGORIES = ColumnType("category")
TEXT = ColumnType("text")
