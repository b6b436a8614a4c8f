"""Applies an encoding to a table's rows as they were read."""

import numpy as np

from sps_cli.data.categories import MISSING, MISSING_WORDS, number_in
from sps_cli.data.encoding import Encoding
from sps_cli.data.vocabulary import OTHER, Vocabulary, Word
from sps_cli.native import one_hot
from sps_cli.native.matrix import Matrix
from sps_cli.system.arrays import Array, Floats, Integers
from sps_cli.system.errors import InputError, quoted
from sps_cli.system.reporter import Reporter
from sps_cli.system.team import ALONE, Team


class Encoder:
    """Makes the features of rows, and counts the categories that the encoding does not know.

    `indices` are those of the table's columns, and `slots` their places in the encoding, or -1.
    """

    def __init__(
        self, encoding: Encoding, indices: Array, slots: Integers, vocabulary: Vocabulary | None
    ) -> None:
        self._encoding = encoding
        self._indices = indices
        self._slots = slots
        self._vocabulary = vocabulary or Vocabulary()
        self._known = encoding.known_categories()
        feature_at = encoding.feature_at
        self._table = np.zeros(len(encoding.names), one_hot.SLOT)
        places = range(len(encoding.names))
        self._table["feature"] = [feature_at.get((slot, None), -1) for slot in places]
        self._table["indicator"] = [
            feature_at[slot, MISSING] if slot in encoding.indicators else -1 for slot in places
        ]
        self._table["mean"] = 0 if encoding.means is None else encoding.means
        levels: list[tuple[float, int]] = []
        for slot, known in self._known.items():
            self._table["first_level"][slot] = len(levels)
            levels += [(number, feature_at[slot, category]) for number, category in known.by_value()]
            self._table["last_level"][slot] = len(levels)
        self._levels = np.array([number for number, _ in levels], np.float64)
        self._level_features = np.array([feature for _, feature in levels], np.int32)
        # By the place of a raw index among the columns' indices and then the words.
        self._meanings: Array = np.zeros(len(slots), one_hot.MEANING)
        self._meanings["slot"] = slots
        self._meanings["feature"] = one_hot.NUMBER
        self._unseen: Integers = np.zeros(len(encoding.names), np.int64)
        self._examples: dict[int, str] = {}

    def _meaning(self, word: Word) -> tuple[int, int, float]:
        """Returns the word's slot in the encoding, its feature or what else it is, and its number."""
        slot = int(self._slots[word.slot])
        if slot in self._known:
            verbatim = self._vocabulary.type_of(word.slot).is_verbatim
            category = None if word.text == OTHER else self._known[slot].find(word.text, verbatim)
            return (
                slot,
                one_hot.STRANGER if category is None else self._encoding.feature_at[slot, category],
                1,
            )
        if word.text.strip().lower() in MISSING_WORDS and self._encoding.means is not None:
            return slot, one_hot.GAP, 1
        # Declared categories may be digits where the model has numbers. A comma might group thousands.
        number = None if "," in word.text else number_in(word.text)
        return (slot, one_hot.STRANGER, 1) if number is None else (slot, one_hot.NUMBER, number)

    def _follow_vocabulary(self) -> None:
        """Takes in the words that are new, and the units of the table that is being read."""
        vocabulary = self._vocabulary
        count = len(self._slots)
        if new := list(map(self._meaning, vocabulary.words[len(self._meanings) - count :])):
            self._meanings = np.append(self._meanings, np.array(new, one_hot.MEANING))
        self._meanings["factor"][:count] = 1
        for column, own in vocabulary.types.items():
            # The cells hold seconds. Any model but one of durations takes the source's own unit.
            if own.has_unit and self._encoding.kind_of(int(self._slots[column])) != "duration":
                self._meanings["factor"][column] = own.ticks
        for column in vocabulary.given_up:
            if self._slots[column] >= 0 and self._slots[column] not in self._known:
                raise InputError(
                    f"{vocabulary.descriptions[column]} holds text that is nearly unique, so it was not "
                    "kept, and the model needs numbers there; store it as numbers"
                )

    def usual_entries(self, matrix: Matrix) -> int:
        """Estimates the entries of these rows once they are encoded."""
        in_full = matrix.rows * len(self._table)
        return min(in_full, matrix.nonzeros + matrix.rows * len(self._known))

    def rows(self, matrix: Matrix, features: Array) -> tuple[Integers, Array, Floats]:
        """For a matrix with these raw indices: the ends, the features' places and the values."""
        self._follow_vocabulary()
        vocabulary = self._vocabulary
        count = len(self._slots)
        raw = features.astype(np.int64)
        places = np.where(
            raw > self._indices[-1], raw - vocabulary.first_index + count, self._indices.searchsorted(raw)
        )
        meanings = self._meanings[places]
        misses = np.zeros(len(raw) + len(self._table), np.int64)
        rows = one_hot.expand(matrix, meanings, self._table, self._levels, self._level_features, misses)
        self._unseen += misses[len(raw) :]
        for column in np.flatnonzero(misses[: len(raw)]).tolist():
            word = vocabulary.words[places[column] - count]
            slot = int(meanings["slot"][column])
            if slot not in self._known:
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
            example = f", such as {quoted(self._examples[slot].strip())}" if slot in self._examples else ""
            reporter.note(
                "unseen categories",
                f"{name}: {total:,} cell{'s hold' if total > 1 else ' holds'} a category not seen in "
                f"training, which counts as none (most in {quoted(self._encoding.names[slot])}{example})",
            )
        return total
