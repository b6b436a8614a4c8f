"""The classes of a stream of blocks."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sps_cli.data.block import Block
from sps_cli.data.labels.given import GivenType
from sps_cli.data.labels.sets import TOO_MANY_LABELS, label_matrix, memberships
from sps_cli.data.labels.spelling import MOST_CLASSES, LabelKey, label_fault, label_key, too_many_classes
from sps_cli.formats.options import ReadOptions
from sps_cli.native.matrix import Matrix
from sps_cli.system.errors import InputError

ErrorAt = Callable[[int, str], InputError]  # makes the error for a line and a message
PlaceOf = Callable[[int], str]  # names the file and the line, for a note


class LabelBook:
    """Numbers the classes across blocks and files, in the order they are first seen."""

    def __init__(self, options: ReadOptions) -> None:
        self.labels: list[str] = []
        self.places: dict[str, str] = {}  # where each spelling first stands
        self.overflowed = False  # whether the labels are too many to be classes
        # Where the labels may also be numbers, too many of them are no fault.
        self._refusal = {"classes": too_many_classes(), "sets": TOO_MANY_LABELS}.get(options.labels)
        self.are_declared = False  # whether a source declares them to be categories
        self._by_text: dict[str, int] = {}
        self._by_key: dict[LabelKey, int] = {}
        self._given: GivenType | None = None
        self._spellings: dict[str, str] = {}

    @property
    def given(self) -> GivenType:
        """The type that all the sources so far declare for their labels."""
        given = self._given or GivenType()
        return given._replace(spellings=self._spellings) if given.is_verbatim and self._spellings else given

    def declare(self, given: GivenType, name: str) -> None:
        """Takes the type of one more source's labels. `name` is that of the source."""
        if self._given is None:
            self._given = given
        elif given.kind != self._given.kind:
            if "duration" in (given.kind, self._given.kind):
                raise InputError(
                    f"{name}: the labels are durations in only some of the files, so their unit is in doubt; "
                    "give them the same type in all"
                )
            self._given = GivenType()
        self._spellings |= given.spellings or {}

    def remember_spellings(self, labels: list[str], given: list[str]) -> None:
        """Takes the text of some labels as it was before it was tidied."""
        for label, text in zip(labels, given, strict=True):
            if label != text and label not in self._by_text:
                self._spellings.setdefault(label, text)

    def enter(self, block: Block, error: ErrorAt, place: PlaceOf) -> None:
        """Makes the block's codes refer to the book's labels.

        They must count up in the order of first rows.
        """
        if block.label_sets:
            self._enter_sets(block, block.label_sets, error, place)
        if block.codes is None:
            return
        new = [code for code, label in enumerate(block.labels) if label not in self._by_text]
        if new and not self.overflowed:
            first_rows = np.searchsorted(np.maximum.accumulate(block.codes), new)
            for code, line in zip(new, block.lines[first_rows].tolist(), strict=True):
                label = block.labels[code]
                if fault := label_fault(label) or self._add(label):
                    raise error(line, fault)
                if self.overflowed:
                    break
                self.places.setdefault(label, place(line))
        numbers = np.array([self._by_text.get(label, 0) for label in block.labels], np.int32)
        block.codes = None if self.overflowed else numbers[block.codes]
        block.labels = self.labels

    def _enter_sets(self, block: Block, sets: Matrix, error: ErrorAt, place: PlaceOf) -> None:
        """Enters each label of each set as if it had a row of its own."""
        rows, codes = memberships(sets)
        singles = replace(block, codes=codes, lines=block.lines[rows], label_sets=None)
        self.enter(singles, error, place)
        assert singles.codes is not None
        block.label_sets = label_matrix(sets.ends - sets.starts, singles.codes, len(self.labels))
        block.labels = self.labels

    def _add(self, label: str) -> str | None:
        """Numbers a new spelling. Returns the reason to refuse it, if it makes too many classes."""
        if label in self._by_text:  # a block may hold two spellings that are one once they are tidy
            return None
        same_number = self._by_key.setdefault(label_key(label), len(self.labels))
        self._by_text[label] = len(self.labels) if self.given.is_verbatim else same_number
        if self._by_text[label] == len(self.labels):
            self.labels.append(label)
        self.overflowed = len(self.labels) > MOST_CLASSES
        return self._refusal if self.overflowed else None
