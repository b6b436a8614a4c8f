"""Which labels are one class, in which order classes stand, and which labels are mistakes."""

import math
import re
from collections.abc import Iterable

import numpy as np

from sps_cli.system.arrays import Array
from sps_cli.system.errors import InputError, listed, quoted

MOST_CLASSES = 10_000
REGRESSION_ADVICE = "to predict a number, use --loss absolute, squared, quantile or the like"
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


def weights_by_class(given: dict[str, float], classes: list[str]) -> Array:
    """1 for a class that is not named."""
    places, weights = class_positions(given, classes), np.ones(len(classes))
    if (places < 0).any():
        unknown = quoted(list(given)[places.argmin()])
        raise InputError(f"the class weights name {unknown}, but the classes are {listed(classes)}")
    weights[places] = list(given.values())
    return weights


def place_of_positive(label: str, classes: list[str]) -> int:
    if (place := int(class_positions([label], classes)[0])) < 0:
        known = f"the classes are {listed(classes)}" if classes else "a regression has no classes"
        raise InputError(f"the positive class is to be {quoted(label)}, but {known}")
    return place


def look_like_measurements(classes: list[str], rows: int) -> bool:
    fractional = any(number != int(number) for _, number, _ in map(label_key, classes))
    return fractional and len(classes) > max(20, rows // 5)


def label_fault(label: str) -> str | None:
    if _NOT_FINITE.fullmatch(label) or abs(label_key(label)[1]) == math.inf:
        return f"the label {quoted(label)} is not a finite number"
    if "\0" in label:
        return "the line holds NUL bytes; the file is damaged"
    return None


def too_many_classes() -> str:
    return f"more than {MOST_CLASSES:,} different labels, the limit for classes; {REGRESSION_ADVICE}"
