"""The words and missing values in a table's feature columns.

Until an encoding is learnt, a table is held as it was read. A number stands under its column's index. A word,
or a missing value, is a 1 under an index of its own above those. So no column needs a type before all rows
are seen. The words of a column become its categories, unless they turn out to be strays among numbers.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from sps_cli.system.errors import InputError, quoted

MISSING = "NA"  # for every way to write one
OTHER = ""  # for every word that a model does not know
MISSING_WORDS = {"", "na", "n/a", "nan", "?", "null", "<na>", "#n/a"}
MOST_CATEGORIES = 200_000  # of a column
NEARLY_UNIQUE = 0.9  # different values over filled cells
SURELY_UNIQUE = 50_000  # words, at which such a column is given up, so that names and IDs take no memory


class Word(NamedTuple):
    slot: int  # its column's place among the feature columns
    text: str
    source: str  # where it first stands
    line: int


class Vocabulary:
    """Gives each word its index. With `known` categories by column, it takes no others and does not grow."""

    def __init__(
        self, known: Mapping[str, Collection[str]] | None = None, fills_missing: bool = True
    ) -> None:
        self.names: list[str] = []
        self.descriptions: list[str] = []  # of the columns, for messages
        self.first_index = 0  # of the words
        self.words: list[Word] = []
        self.declared: set[int] = set()  # the slots that are said to hold categories
        self.given_up: set[int] = set()  # the slots that hold names or IDs, and are no longer read
        self.examples: dict[int, str] = {}  # of the words that became OTHER
        self._known = known
        self._fills_missing = fills_missing
        self._numbers: dict[tuple[int, str], int] = {}  # each word's place in `words`, by slot and text
        self._different: dict[int, int] = {}  # the count of different words, by slot
        self._filled: dict[int, int] = {}  # the count of cells with a word, by slot

    @property
    def closed(self) -> bool:
        return self._known is not None

    def begin(self, index_of_name: Mapping[str, int], descriptions: list[str], declared: set[int]) -> None:
        """Takes the columns of the first table. Later ones have the same."""
        if not self.names:
            self.names = list(index_of_name)
            self.descriptions = descriptions
            self.first_index = max(index_of_name.values(), default=0) + 1
            known = self._known or ()
            self.declared = declared | {slot for slot, name in enumerate(self.names) if name in known}

    @property
    def text_slots(self) -> set[int]:
        """These are the slots of the columns that hold, or may turn out to hold, categories."""
        return self.declared | self._different.keys()

    def word_at(self, index: int) -> Word:
        return self.words[index - self.first_index]

    def index_of(self, word: Word) -> int:
        """Returns the word's index, and adds the word if it is new."""
        slot = word.slot
        text = word.text
        if self._known is not None:
            known = self._known.get(self.names[slot])
            if known is None and not (text == MISSING and self._fills_missing):
                raise self.not_a_number(word)
            if known is not None and text not in known:
                self.examples.setdefault(slot, text)
                text = OTHER
        number = self._numbers.setdefault((slot, text), len(self.words))
        if number == len(self.words):
            self.words.append(word if text is word.text else word._replace(text=text))
            if text != MISSING:
                self._different[slot] = self._different.get(slot, 0) + 1
        return self.first_index + number

    def count(self, slot: int, cells: int, source: str, line: int) -> None:
        """Checks a column after a block that had so many words in it, up to that line."""
        filled = self._filled.get(slot, 0) + cells
        self._filled[slot] = filled
        different = self._different.get(slot, 0)
        if self.closed or different < SURELY_UNIQUE:
            return
        if slot not in self.declared and different >= NEARLY_UNIQUE * filled:
            self.given_up.add(slot)
        elif different > MOST_CATEGORIES:
            raise self.too_many(slot, f"{source}:{line}")

    def too_many(self, slot: int, place: str) -> InputError:
        return InputError(
            f"{place}: {self.descriptions[slot]} has more than {MOST_CATEGORIES:,} different values, the "
            "limit for categories; leave it out with --ignore-column, or hash it into LIBSVM text"
        )

    def not_a_number(self, word: Word, hint: str = "") -> InputError:
        fault = f"holds {quoted(word.text)}, which is not a finite number"
        if word.text == MISSING:
            fault = "is empty or missing, and the model has no mean to put there; train it again"
        where = f"{word.source}:{word.line}: row {word.line}, {self.descriptions[word.slot]}"
        return InputError(f"{where} {fault}{hint}")
