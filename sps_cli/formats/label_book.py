"""The classes of a stream of blocks."""

from collections.abc import Callable

import numpy as np

from sps_cli.data.block import Block
from sps_cli.data.labels import MOST_CLASSES, LabelKey, label_fault, label_key, too_many_classes
from sps_cli.formats.options import ReadOptions
from sps_cli.system.errors import InputError


class LabelBook:
    """Numbers the classes across blocks and files, in the order they are first seen."""

    def __init__(self, options: ReadOptions) -> None:
        self.labels: list[str] = []
        self.places: dict[str, str] = {}  # where each spelling first stands
        self.overflowed = False
        self._strict = options.labels == "classes"
        self._by_text: dict[str, int] = {}
        self._by_key: dict[LabelKey, int] = {}

    def enter(
        self, block: Block, error: Callable[[int, str], InputError], place: Callable[[int], str]
    ) -> None:
        """Makes the block's codes refer to the book's labels.

        They must count up in the order of first rows.
        """
        if block.codes is None:
            return
        new = [code for code, label in enumerate(block.labels) if label not in self._by_text]
        if new and not self.overflowed:
            lines = block.lines[np.searchsorted(np.maximum.accumulate(block.codes), new)]
            for code, line in zip(new, lines.tolist(), strict=True):
                label = block.labels[code]
                if fault := label_fault(label) or self._add(label):
                    raise error(line, fault)
                if self.overflowed:
                    break
                self.places.setdefault(label, place(line))
        numbers = np.array([self._by_text.get(label, 0) for label in block.labels], np.int32)
        block.codes = None if self.overflowed else numbers[block.codes]
        block.labels = self.labels

    def _add(self, label: str) -> str | None:
        self._by_text[label] = self._by_key.setdefault(label_key(label), len(self.labels))
        if self._by_text[label] == len(self.labels):
            self.labels.append(label)
        self.overflowed = len(self.labels) > MOST_CLASSES
        return too_many_classes() if self.overflowed and self._strict else None
