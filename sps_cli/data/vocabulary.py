"""The words and missing values in a table's feature columns.

Until an encoding is learnt, a table is held as it was read. A number stands under its column's index. A word,
or a missing value, is a 1 under an index of its own above those. So an untyped column needs no type before
all rows are seen. Its words become its categories, unless they turn out to be strays among numbers.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from sps_cli.data.categories import MISSING, KnownCategories, number_in
from sps_cli.data.column_types import UNTYPED, ColumnType
from sps_cli.system.errors import InputError, quoted

OTHER = ""  # for every word that a model does not know
MOST_CATEGORIES = 200_000  # of a column
NEARLY_UNIQUE = 0.9  # different values over filled cells
SURELY_UNIQUE = 50_000  # words, at which such a column is given up, so that names and IDs take no memory
VARIED_SHARE = 0.1  # of a column; fewer words than that, beside many different numbers, are strays
STRAY_ADVICE = "; correct it, or name the column with --categorical or --ignore-column"


class Word(NamedTuple):
    slot: int  # its column's place among the feature columns
    text: str
    source: str  # where it first stands
    line: int


class Vocabulary:
    """Gives each word its index. With `known` categories by column, it takes no others and does not grow."""

    def __init__(
        self, known: Mapping[str, KnownCategories] | None = None, fills_missing: bool = True
    ) -> None:
        self.names: list[str] = []
        self.descriptions: Sequence[str] = []  # of the columns, for messages
        self.first_index = 0  # of the words
        self.words: list[Word] = []
        self.declared: set[int] = set()  # the slots that are said to hold categories, however many
        self.types: dict[int, ColumnType] = {}  # by slot, where the source declares more than plain numbers
        self.given_up: set[int] = set()  # the slots that hold names or IDs, and are no longer read
        self.examples: dict[int, str] = {}  # of the words that became OTHER
        self._known = known
        self._fills_missing = fills_missing
        self._numbers: dict[tuple[int, str], int] = {}  # each word's place in `words`, by slot and text
        self._different: Counter[int] = Counter()  # the count of different words, by slot
        self._filled: Counter[int] = Counter()  # the count of cells with a word, by slot

    @property
    def closed(self) -> bool:
        return self._known is not None

    @property
    def is_empty(self) -> bool:
        """Whether the table is plain numbers, so far."""
        return not (self.words or self.declared or self.types or self.given_up)

    def begin(
        self,
        index_of_name: Mapping[str, int],
        descriptions: Sequence[str],
        declared: set[int],
        types: Mapping[int, ColumnType],
    ) -> None:
        """Takes the columns of the first table. Later ones have the same.

        Where a model has set the columns, the types are those of the table that is being read.
        """
        if self.closed:
            self.types = {slot: own for slot, own in types.items() if own.has_unit}
        if self.names:
            return
        self.names = list(index_of_name)
        self.descriptions = descriptions
        self.first_index = max(index_of_name.values(), default=0) + 1
        if self._known is not None:
            self.declared = {slot for slot, name in enumerate(self.names) if name in self._known}
        else:
            self.declared = declared
            self.types = {
                slot: own._replace(values=None)
                for slot, own in types.items()
                if own.is_categorical or own.has_unit
            }

    def type_of(self, slot: int) -> ColumnType:
        return self.types.get(slot, UNTYPED)

    @property
    def categorical(self) -> set[int]:
        """These are the slots that hold categories, whatever their cells look like."""
        if self.closed:
            return self.declared
        return self.declared | {slot for slot, own in self.types.items() if own.is_categorical}

    @property
    def text_slots(self) -> set[int]:
        """These are the slots of the columns that hold, or may turn out to hold, categories."""
        return self.categorical | self._different.keys()

    def word_at(self, index: int) -> Word:
        return self.words[index - self.first_index]

    def index_of(self, word: Word, verbatim: bool = False) -> int:
        """Returns the word's index, and adds the word if it is new. `verbatim` is said of its column."""
        slot = word.slot
        text = word.text
        if self._known is not None:
            known = self._known.get(self.names[slot])
            if known is not None:
                text = known.find(text, verbatim) or OTHER
            elif not (text == MISSING and self._fills_missing):
                raise self.not_a_number(word)
            if text == OTHER:
                self.examples.setdefault(slot, word.text)
        number = self._numbers.setdefault((slot, text), len(self.words))
        if number == len(self.words):
            self.words.append(word if text is word.text else word._replace(text=text))
            if text != MISSING:
                self._different[slot] += 1
        return self.first_index + number

    def count(self, slot: int, cells: int, source: str, line: int) -> None:
        """Checks a column after a block that had so many words in it, up to that line."""
        self._filled[slot] += cells
        different = self._different[slot]
        if self.closed or different < SURELY_UNIQUE:
            return
        if slot not in self.declared and different >= NEARLY_UNIQUE * self._filled[slot]:
            if slot not in self.types:
                self._refuse_strays(slot)
            self.given_up.add(slot)
        elif different > MOST_CATEGORIES:
            raise self.too_many(slot, f"{source}:{line}")

    def _refuse_strays(self, slot: int) -> None:
        """A few words must not make IDs of a column of long numbers."""
        own = (word for word in self.words if word.slot == slot and word.text != MISSING)
        words = [word for word in own if number_in(word.text) is None]
        if 0 < len(words) < VARIED_SHARE * self._different[slot]:
            raise self.not_a_number(words[0], STRAY_ADVICE)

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
