"""The type that labels were given in, so that Python gets them back in it."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Literal, NamedTuple, get_args

import numpy as np

from sps_cli.data.labels.spelling import TRUTH_VALUES, label_key
from sps_cli.system.arrays import Array, Floats
from sps_cli.values import LabelUse

LabelKind = Literal["boolean", "text", "bytes", "float32", "date", "duration"]
LABEL_KINDS: tuple[LabelKind, ...] = get_args(LabelKind)
LONGEST_IN_NANOSECONDS = 9e9  # seconds; 64 bits hold no more


class GivenType(NamedTuple):
    """`kind` is None for labels that are just as they are written: numbers, or else words."""

    kind: LabelKind | None = None
    ticks: float = 1.0  # of durations, which are held in seconds: how many of the source's units make one
    spellings: Mapping[str, str] | None = None  # by class, where the text that was given is not tidy

    @property
    def is_verbatim(self) -> bool:
        """Whether `042` and `42` are two classes."""
        return self.kind in ("text", "bytes")

    def for_use(self, use: LabelUse) -> "GivenType":
        """Returns the type of a model's answers. Those of a regression are floats or durations."""
        return self if use == "classes" or use == "numbers" and self.kind == "duration" else GivenType()


def seconds_of(counts: Array, ticks: float) -> Floats:
    """Turns whole numbers of a unit into seconds. Equal durations give the same bits in any unit."""
    if ticks <= 1:
        return counts * float(round(1 / ticks))
    whole, rest = np.divmod(np.abs(counts), round(ticks))
    return np.copysign(whole + rest / ticks, counts)


def durations_of(seconds: Floats) -> Array:
    if np.abs(seconds).max(initial=0) < LONGEST_IN_NANOSECONDS:
        whole = np.trunc(seconds)
        return whole.astype("m8[s]") + np.rint((seconds - whole) * 1e9).astype("m8[ns]")
    return np.rint(seconds).astype("m8[s]")


def label_array(classes: list[str], kind: LabelKind | None, spellings: Mapping[str, str] | None) -> Array:
    """Returns the classes in their type. Without one, they are numbers if all are, and else as written."""
    if kind == "text":
        return np.array([(spellings or {}).get(label, label) for label in classes])
    if kind == "bytes":
        return np.array([label.encode("utf-8", "surrogateescape") for label in classes])
    if kind == "date":
        with suppress(ValueError):  # a date beyond the calendar stays text
            return np.array([label.removesuffix("Z") for label in classes], "M8")
        return np.array(classes)
    keys = [label_key(TRUTH_VALUES.get(label.lower(), label) if kind else label) for label in classes]
    if any(is_word for is_word, _, _ in keys):
        return np.array(classes)
    numbers = np.array([number for _, number, _ in keys])
    if kind == "duration":
        return durations_of(numbers.astype(np.float64))
    return numbers.astype({"boolean": np.bool_, "float32": np.float32}[kind]) if kind else numbers


def checked_type(kind: object, spellings: object) -> GivenType:
    """Takes the type as a file has it. Raises a ValueError for one that is not valid."""
    texts = spellings or {}
    known = next((own for own in LABEL_KINDS if own == kind), None)
    if (
        known != kind
        or not isinstance(texts, dict)
        or not all(isinstance(own, str) for own in texts.values())
    ):
        raise ValueError("'label_type' is not valid")
    return GivenType(known, spellings=texts or None)
