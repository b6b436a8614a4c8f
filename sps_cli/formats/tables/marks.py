"""The decimal marks of a table, by column. Those in a column of categories have no say."""

import re

import numpy as np

from sps_cli.formats.decimals import DecimalMarks
from sps_cli.native.parser import parse_cells
from sps_cli.system.arrays import Array, Integers

_NUMBER_START = re.compile(r"[-+\N{MINUS SIGN}]?[.,]?\d")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")

# The rows of the table of first lines, as native/cells.pyx has them.
# A mark is certain where it cannot group thousands.
POINT = 0
COMMA = 1
CERTAIN_POINT = 2
CERTAIN_COMMA = 3
MARK_KINDS = 4


def _first_line(lines: Integers) -> int | None:
    """Returns the least of the lines, in which 0 stands for none."""
    return int(lines[lines > 0].min()) if lines.any() else None


class ColumnMarks:
    """Remembers each slot's first line with each kind of mark."""

    def __init__(self, slots: int, points_may_group: bool = False) -> None:
        self._lines: Integers = np.zeros((MARK_KINDS, slots), np.int64)
        self._points_may_group = points_may_group

    def add(self, lines: Integers, lines_before: int) -> None:
        """Takes the table of first lines of one more block."""
        first_seen = (self._lines == 0) & (lines > 0)
        self._lines[first_seen] = lines[first_seen] + lines_before

    def number(self, slot: int, text: str, line: int) -> float | None:
        """Reads a word that may be a number after all, as with a typeset minus sign, and sees its mark."""
        if not _NUMBER_START.match(text):
            return None
        text = text.replace("\N{MINUS SIGN}", "-")
        if not text.isascii():
            return None
        number = np.empty(1)
        first_with_point, first_with_comma, _ = parse_cells([text], number)  # -1 where no cell has one
        if np.isnan(number[0]):
            return None
        if first_with_comma == 0:
            self._see(COMMA, CERTAIN_COMMA, slot, text, line)
        elif first_with_point == 0:
            self._see(POINT, CERTAIN_POINT, slot, text, line)
        return float(number[0])

    def _see(self, kind: int, certain_kind: int, slot: int, text: str, line: int) -> None:
        kinds = [kind] if _THOUSANDS.fullmatch(text) else [kind, certain_kind]
        for row in kinds:
            self._lines[row, slot] = min(self._lines[row, slot] or line, line)

    def conflict(self, marks: DecimalMarks, numeric: Array) -> tuple[int, str] | None:
        """Shows `marks` the slots of the mask. Returns the line and the cause of a conflict."""
        point, comma, certain_point, certain_comma = map(_first_line, self._lines[:, numeric])
        marks.doubtful_point = point if self._points_may_group and certain_point is None else None
        return marks.see(point, comma, certain_comma)
