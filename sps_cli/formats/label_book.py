"""The classes of a stream of blocks."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sps_cli.data.block import Block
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
        self._by_text: dict[str, int] = {}
        self._by_key: dict[LabelKey, int] = {}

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
        self._by_text[label] = self._by_key.setdefault(label_key(label), len(self.labels))
        if self._by_text[label] == len(self.labels):
            self.labels.append(label)
        self.overflowed = len(self.labels) > MOST_CLASSES
        return self._refusal if self.overflowed else None
