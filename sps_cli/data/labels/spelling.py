"""Which labels are one class, in which order classes stand, and which labels are mistakes."""

import math
import re
from collections.abc import Iterable

import numpy as np

from sps_cli.data.names import tidy
from sps_cli.system.arrays import Array
from sps_cli.system.errors import InputError, listed, quoted

MOST_CLASSES = 10_000
REGRESSION_ADVICE = "to predict a number, use --loss absolute, squared, quantile or the like"
TRUTH_VALUES = {"true": "1", "false": "0"}
NUMBER = re.compile(r"[+-]?(\d++[.,]?\d*+|[.,]\d++)([eE][+-]?\d++)?", re.ASCII)
_WHOLE = re.compile(r"([+-]?\d{1,400}+)([.,]0*+)?", re.ASCII)
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE)

LabelKey = tuple[int, float, str]


def label_key(label: str) -> LabelKey:
    """The key is equal for `1`, `+1` and `1.0`. Numbers sort by value, and before words."""
    text = label.replace("\N{MINUS SIGN}", "-")
    if whole := _WHOLE.fullmatch(text):
        return 0, int(whole[1]), ""
    if NUMBER.fullmatch(text):
        return 0, float(text.replace(",", ".")), ""
    return 1, 0, label


def is_number(label: str) -> bool:
    return label_key(label)[0] == 0


def sort_classes(labels: Iterable[str], verbatim: bool = False) -> list[str]:
    """Returns one spelling for each class: the first that is given. If `verbatim`, each is a class."""
    if verbatim:
        return sorted(set(labels), key=lambda label: (label_key(label), label))
    spellings: dict[LabelKey, str] = {}
    for label in labels:
        spellings.setdefault(label_key(label), label)
    return [spellings[key] for key in sorted(spellings)]


def class_positions(labels: Iterable[str], classes: list[str]) -> Array:
    """Returns each label's place among the classes, or -1.

    The same spelling comes first, as both `042` and `42` may be declared as classes. Truth values are found
    however a source writes them: `True`, `true` or 1.
    """
    by_spelling = {label: place for place, label in enumerate(classes)}
    key_of = _truth_key if _are_truth_values(classes) else label_key
    by_key = {key_of(tidy(label)): place for place, label in enumerate(classes)}
    places = [
        by_spelling[label] if label in by_spelling else by_key.get(key_of(tidy(label)), -1)
        for label in labels
    ]
    return np.array(places, np.int32)


def _truth_key(label: str) -> LabelKey:
    return label_key(TRUTH_VALUES.get(label.lower(), label))


def _are_truth_values(classes: list[str]) -> bool:
    return len(classes) == 2 and set(map(_truth_key, classes)) == {label_key("0"), label_key("1")}


def weights_by_class(given: dict[str, float], classes: list[str]) -> Array:
    """Returns a weight for each class, which is 1 for a class that is not named."""
    places = class_positions(given, classes)
    weights = np.ones(len(classes))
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
