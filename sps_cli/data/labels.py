"""Which labels are one class, in which order classes stand, and which labels are mistakes."""

import math
import re
from collections.abc import Callable, Iterable

import numpy as np

from sps_cli.data.block import Block
from sps_cli.data.options import ReadOptions
from sps_cli.system.arrays import Array
from sps_cli.system.errors import InputError, quoted

MOST_CLASSES = 10_000
REGRESSION_ADVICE = "to predict a number, use --loss absolute, epsilon-insensitive or quantile"
NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_WHOLE = re.compile(r"([+-]?\d{1,400})([.,]0*)?", re.ASCII)
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE)

LabelKey = tuple[int, float, str]


def label_key(label: str) -> LabelKey:
    """Equal for `1`, `+1` and `1.0`. Numbers sort by value, and before words."""
    text = label.replace("\N{MINUS SIGN}", "-")
    if whole := _WHOLE.fullmatch(text):
        return 0, int(whole[1]), ""
    if NUMBER.fullmatch(text):
        return 0, float(text.replace(",", ".")), ""
    return 1, 0, label


def is_number(label: str) -> bool:
    return label_key(label)[0] == 0


def sort_classes(labels: Iterable[str]) -> list[str]:
    """One spelling for each class, the first given."""
    spellings: dict[LabelKey, str] = {}
    for label in labels:
        spellings.setdefault(label_key(label), label)
    return [spellings[key] for key in sorted(spellings)]


def class_positions(labels: Iterable[str], classes: list[str]) -> Array:
    """Each label's place among the classes, or -1."""
    position = {label_key(label): k for k, label in enumerate(classes)}
    return np.array([position.get(label_key(label), -1) for label in labels], np.int32)


def look_like_measurements(classes: list[str], rows: int) -> bool:
    fractional = any(number != int(number) for _, number, _ in map(label_key, classes))
    return fractional and len(classes) > max(20, rows // 5)


def label_fault(label: str) -> str | None:
    if _NOT_FINITE.fullmatch(label) or abs(label_key(label)[1]) == math.inf:
        return f"the label {quoted(label)} is not a finite number"
    if "\0" in label:
        return "the line holds NUL bytes; the file is damaged"
    return None


class LabelBook:
    """Numbers the classes across blocks and files, in the order they are first seen."""

    def __init__(self, options: ReadOptions) -> None:
        self.labels: list[str] = []
        self.overflowed = False
        self._strict = options.labels == "classes"
        self._by_text: dict[str, int] = {}
        self._by_key: dict[LabelKey, int] = {}

    def enter(self, block: Block, error: Callable[[int, str], InputError]) -> None:
        """Makes the block's codes refer to the book's labels."""
        if block.codes is None:
            return
        numbers = []
        for code, label in enumerate(block.labels):
            if label not in self._by_text and not self.overflowed:
                fault = label_fault(label) or self._add(label)
                if fault:
                    raise error(int(block.lines[np.argmax(block.codes == code)]), fault)
            numbers.append(self._by_text.get(label, 0))
        block.codes = None if self.overflowed else np.array(numbers, np.int32)[block.codes]
        block.labels = self.labels

    def _add(self, label: str) -> str | None:
        self._by_text[label] = self._by_key.setdefault(label_key(label), len(self.labels))
        if self._by_text[label] == len(self.labels):
            self.labels.append(label)
        self.overflowed = len(self.labels) > MOST_CLASSES
        return too_many_classes() if self.overflowed and self._strict else None


def too_many_classes() -> str:
    return f"more than {MOST_CLASSES:,} different labels, the limit for classes; {REGRESSION_ADVICE}"
