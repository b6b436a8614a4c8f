"""The words and missing values in a table's feature columns.

Until an encoding is learnt, a table is held as it was read. A number stands under its column's index. A word,
or a missing value, is a 1 under an index of its own above those. So an untyped column needs no type before
all rows are seen. Its words become its categories, unless they turn out to be strays among numbers.

Free text, dates and groups are no words: see kept_cells.py.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sps_cli.data.categories import MISSING, KnownCategories, number_in
from sps_cli.data.column_types import CATEGORIES, UNTYPED, ColumnType
from sps_cli.system.arrays import Array
from sps_cli.system.errors import InputError, quoted, shell_word

if TYPE_CHECKING:
    from sps_cli.data.amounts import Amounts
    from sps_cli.data.kept_cells import KeptCells

OTHER = ""  # for every word that a model does not know
MOST_CATEGORIES = 200_000  # of a column
NEARLY_UNIQUE = 0.9  # different values over filled cells
SURELY_UNIQUE = 50_000  # words, at which such a column is given up, so that names and IDs take no memory
VARIED_SHARE = 0.1  # of a column; fewer words than that, beside many different numbers, are strays
LONGEST_ADVISED = 60  # characters of a cell, in an option that a message advises


def missing_option(text: str) -> str:
    """Spells the option that declares this cell missing, for a message."""
    return f"--missing {shell_word(text)}" if len(text) <= LONGEST_ADVISED else "--missing"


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
        self.kept: dict[int, KeptCells] = {}  # by slot
        self.amounts: dict[int, Amounts] = {}  # by slot, where numbers are not written plainly
        self.label_amounts: Amounts | None = None
        self.missing: tuple[str, ...] = ()  # further spellings of a missing value
        self.codes: set[int] = set()  # the slots whose digits are categories as they are spelled
        self.padded: set[int] = set()  # the slots in which digits with leading zeros were read as numbers
        self.surveyed: set[int] = set()  # the slots whose first filled cells have been looked at
        self.second_headers: set[tuple[str, int]] = set()  # the sources and lines of rows that look like one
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
        spelled_plainly = not (self.amounts or self.label_amounts or self.missing)
        return spelled_plainly and not (
            self.words or self.declared or self.types or self.given_up or self.kept
        )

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

    def keep(self, slot: int, cells: "KeptCells") -> None:
        """Keeps a column's cells as they are written. It must have no words yet."""
        self._drop_categorical_type(slot)
        self.kept[slot] = cells

    def read_amounts(self, slot: int, amounts: "Amounts") -> None:
        self._drop_categorical_type(slot)
        self.amounts[slot] = amounts

    def read_codes(self, slot: int) -> None:
        self.codes.add(slot)
        self.types[slot] = CATEGORIES

    def _drop_categorical_type(self, slot: int) -> None:
        if self.type_of(slot).is_categorical:
            del self.types[slot]

    def forget_kept_cells(self) -> None:
        for cells in self.kept.values():
            cells.forget()

    def has_words(self, slot: int) -> bool:
        return slot in self._different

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

    @property
    def padded_columns(self) -> tuple[str, ...]:
        return tuple(self.names[slot] for slot in sorted(self.padded - self.text_slots))

    def raw_features(self, of_columns: Iterable[int]) -> Array:
        """Returns the indices of a table's columns, even those of zeros, and then those of its words."""
        words = range(self.first_index, self.first_index + len(self.words))
        return np.array([*sorted(of_columns), *words], np.uint64)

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
            raise self.stray(words[0])

    def too_many(self, slot: int, place: str) -> InputError:
        return InputError(
            f"{place}: {self.descriptions[slot]} has more than {MOST_CATEGORIES:,} different values, the "
            "limit for categories; leave it out with --ignore-column, or hash it into LIBSVM text"
        )

    def stray(self, word: Word) -> InputError:
        """Refuses a word among a training column's numbers."""
        from sps_cli.data.amounts import marks_that_fit

        if marks_that_fit([word.text]):
            name = shell_word(self.names[word.slot])
            return self.not_a_number(word, f"; correct it, or read the column's amounts with --amount {name}")
        return self.not_a_number(
            word,
            f"; correct it, take it for a missing value with {missing_option(word.text)}, "
            "or name the column with --categorical or --ignore-column",
        )

    def advice_at(self, source: str, line: int) -> str:
        """Returns the end of a message about a fault in this line, if that looks like a second header."""
        if (source, line) not in self.second_headers:
            return ""
        return (
            f"; line {line} looks like units or a second header, and --skip-rows {line - 1} passes over one"
        )

    def not_a_number(self, word: Word, hint: str = "") -> InputError:
        hint = self.advice_at(word.source, word.line) or hint
        fault = f"holds {quoted(word.text)}, which is not a finite number"
        if word.text == MISSING:
            fault = "is empty or missing, and the model has no mean to put there; train it again"
        where = f"{word.source}:{word.line}: row {word.line}, {self.descriptions[word.slot]}"
        return InputError(f"{where} {fault}{hint}")
