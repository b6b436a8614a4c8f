"""The names of columns. Those of a table without a header stand for their positions."""

import re
from collections.abc import Iterable

_POSITION = re.compile(r"column ([1-9][0-9]{0,9})")


def tidy(cell: str) -> str:
    """Strips blanks and invisible marks from the ends, and gives accents one spelling."""
    text = cell.strip().strip("\ufeff\u200b")
    if text.isascii():
        return text
    import unicodedata

    return unicodedata.normalize("NFC", text)


def name_at(column: int) -> str:
    return f"column {column + 1}"


def positions_of(names: Iterable[str]) -> list[int] | None:
    """Returns the columns that the names stand for, or None if they are real names."""
    positions = []
    for name in names:
        if not (found := _POSITION.fullmatch(name)):
            return None
        positions.append(int(found[1]) - 1)
    return positions


def are_real(names: Iterable[str] | None) -> bool:
    """Tells whether the names come from a header, and do not just stand for positions."""
    return names is not None and positions_of(names) is None
