"""How a table's columns become features.

A model keeps this, so that new rows are treated as the training rows were.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sps_cli.data.labels.spelling import NUMBER
from sps_cli.data.vocabulary import MISSING, OTHER, Vocabulary
from sps_cli.native import one_hot
from sps_cli.native.matrix import Matrix
from sps_cli.system.arrays import Array, Floats, Integers
from sps_cli.system.errors import quoted
from sps_cli.system.reporter import Reporter
from sps_cli.system.team import ALONE, Team


@dataclass(frozen=True, eq=False)
class Encoding:
    """A column of numbers is one feature, and a missing value in it gets the mean.

    A column of categories has a feature for each.
    """

    names: list[str]
    means: Floats | None  # None where they are not known, so that a missing value is an error
    indicators: frozenset[int] = frozenset()  # columns of numbers whose missing values are a feature
    categories: dict[int, list[str]] = field(default_factory=dict)  # numbers ascending, then words

    @property
    def is_plain(self) -> bool:
        """Whether the features are just the columns."""
        return not (self.indicators or self.categories)

    def _features(self) -> Iterator[tuple[int, str | None]]:
        for slot in range(len(self.names)):
            levels = self.categories.get(slot, [None, MISSING] if slot in self.indicators else [None])
            yield from ((slot, level) for level in levels)

    @cached_property
    def feature_at(self) -> dict[tuple[int, str | None], int]:
        """By column and category, which is None for the number itself."""
        return {key: place for place, key in enumerate(self._features())}

    @property
    def feature_names(self) -> list[str]:
        names: dict[str, None] = {}
        for slot, level in self._features():
            name = self.names[slot] if level is None else f"{self.names[slot]}={level}"
            while name in names:  # a column may itself be called `sex=female`
                name += "'"
            names[name] = None
        return list(names)


def level_text(number: float) -> str:
    """So 020, 20 and 20.0 are one category, as they are once a data frame has read them."""
    return str(int(number)) if number == int(number) and abs(number) < 1e16 else repr(number)


class Encoder:
    """Applies an encoding to rows as they were read, and counts the categories that it does not know.

    `indices` are those of the table's columns, and `slots` their places in the encoding, or -1.
    """

    def __init__(
        self, encoding: Encoding, indices: Array, slots: Integers, vocabulary: Vocabulary | None
    ) -> None:
        self._encoding = encoding
        self._indices = indices
        self._slots = slots
        self._vocabulary = vocabulary or Vocabulary()
        feature_at = encoding.feature_at
        self._table = np.zeros(len(encoding.names), one_hot.SLOT)
        places = range(len(encoding.names))
        self._table["feature"] = [feature_at.get((slot, None), -1) for slot in places]
        self._table["indicator"] = [
            feature_at[slot, MISSING] if slot in encoding.indicators else -1 for slot in places
        ]
        self._table["mean"] = 0 if encoding.means is None else encoding.means
        levels: list[tuple[float, int]] = []
        for slot, texts in encoding.categories.items():
            self._table["first_level"][slot] = len(levels)
            levels += sorted(
                (float(text), feature_at[slot, text]) for text in texts if NUMBER.fullmatch(text)
            )
            self._table["last_level"][slot] = len(levels)
        self._levels = np.array([number for number, _ in levels], np.float64)
        self._level_features = np.array([feature for _, feature in levels], np.int32)
        # By the place of a raw index among the columns' indices and then the words.
        self._slot_of: Array = slots.astype(np.int32)
        self._meaning: Array = np.full(len(slots), one_hot.NUMBER, np.int32)
        self._unseen: Integers = np.zeros(len(encoding.names), np.int64)
        self._examples: dict[int, str] = {}

    def _learn_new_words(self) -> None:
        encoding = self._encoding
        slots = []
        meanings = []
        for word in self._vocabulary.words[len(self._meaning) - len(self._slots) :]:
            slots.append(slot := int(self._slots[word.slot]))
            if slot in encoding.categories:
                meanings.append(encoding.feature_at.get((slot, word.text), one_hot.STRANGER))
            else:
                meanings.append(
                    one_hot.GAP if word.text == MISSING and encoding.means is not None else one_hot.STRANGER
                )
        if slots:
            self._slot_of = np.append(self._slot_of, np.array(slots, np.int32))
            self._meaning = np.append(self._meaning, np.array(meanings, np.int32))

    def rows(self, matrix: Matrix, features: Array) -> tuple[Integers, Array, Floats]:
        """For a matrix with these raw indices: the ends, the features' places and the values."""
        self._learn_new_words()
        vocabulary = self._vocabulary
        count = len(self._slots)
        raw = features.astype(np.int64)
        places = np.where(
            raw > self._indices[-1], raw - vocabulary.first_index + count, self._indices.searchsorted(raw)
        )
        slot_of = self._slot_of[places]
        misses = np.zeros(len(raw) + len(self._table), np.int64)
        rows = one_hot.expand(
            matrix, slot_of, self._meaning[places], self._table, self._levels, self._level_features, misses
        )
        self._unseen += misses[len(raw) :]
        for column in np.flatnonzero(misses[: len(raw)]).tolist():
            word = vocabulary.words[places[column] - count]
            slot = int(slot_of[column])
            if slot not in self._encoding.categories:
                raise vocabulary.not_a_number(word)
            self._unseen[slot] += misses[column]
            self._examples.setdefault(
                slot, vocabulary.examples[word.slot] if word.text == OTHER else word.text
            )
        return rows

    def matrix(self, matrix: Matrix, features: Array) -> Matrix:
        ends, places, values = self.rows(matrix, features)
        return Matrix(np.append(0, ends)[:-1], ends, places, values, None, len(self._encoding.feature_at))

    def unseen_categories(self, name: str, reporter: Reporter, team: Team = ALONE) -> int:
        """Counts the cells that held one, and notes them if there are any."""
        unseen = team.sum(self._unseen.astype(np.float64))
        if total := int(unseen.sum()):
            slot = int(unseen.argmax())
            example = f", such as {quoted(self._examples[slot])}" if slot in self._examples else ""
            reporter.note(
                "unseen categories",
                f"{name}: {total:,} cell{'s hold' if total > 1 else ' holds'} a category not seen in "
                f"training, which counts as none (most in {quoted(self._encoding.names[slot])}{example})",
            )
        return total
